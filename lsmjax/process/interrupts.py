"""Ctrl-C that always stops.

Python raises KeyboardInterrupt wherever it happens to be. During JAX's work that is often a callback of the garbage
collector, which prints the exception and carries on; an import may turn it into another error.
"""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_AGAIN_S = 0.01


@contextmanager
def sure_interrupts() -> Iterator[None]:
    """After Ctrl-C this block ends in KeyboardInterrupt, which is raised again for as long as it gets swallowed."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield  # Someone else has chosen what Ctrl-C does.
        return
    asked, ended, usual_hook = threading.Event(), threading.Event(), sys.unraisablehook

    def on_signal(number: int, frame: object) -> None:
        asked.set()
        if not (ended.is_set() or _cleaning_up()):
            raise KeyboardInterrupt

    def on_swallowed(swallowed: "sys.UnraisableHookArgs") -> None:
        if swallowed.exc_type is not KeyboardInterrupt:
            usual_hook(swallowed)

    def insist() -> None:
        while asked.wait() and not ended.wait(_AGAIN_S):
            _thread.interrupt_main()

    insisting = threading.Thread(target=insist, daemon=True)
    insisting.start()
    sys.unraisablehook = on_swallowed
    signal.signal(signal.SIGINT, on_signal)
    try:
        yield
    finally:
        ended.set()
        interrupted = asked.is_set()
        asked.set()
        insisting.join()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = usual_hook
        if interrupted and not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt from None


def _cleaning_up() -> bool:
    """Whether an interrupt is on its way out. Another would cut short the undoing of half-written results."""
    error = sys.exception()
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
