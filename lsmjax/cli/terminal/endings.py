"""Turn what would end a process at once, a signal or a closed pipe, into a request to finish its work."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from math import inf
from threading import Event
from typing import Any, TextIO, cast

# Launchers pass on a signal that their whole group also got, so one that follows this soon is the same request.
_ECHO_S = 1.0


@contextmanager
def stop_requests() -> Iterator[Event]:
    """An event that Ctrl-C, SIGTERM, a hang-up or closed standard output sets. A later signal ends the process."""
    stop, first_s = Event(), inf

    def on_signal(number: int, frame: object) -> None:
        nonlocal first_s
        if time.monotonic() - first_s >= _ECHO_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        first_s = min(first_s, time.monotonic())
        stop.set()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
        numbers.append(signal.SIGHUP)
    if sys.platform == "win32":  # Ctrl-Break, which is also the only signal that another program can send there
        numbers.append(signal.SIGBREAK)
    earlier = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        with (
            redirect_stdout(cast(TextIO, _Forgiving(sys.stdout, stop.set))),
            redirect_stderr(cast(TextIO, _Forgiving(sys.stderr, lambda: None))),
        ):
            yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


class _Forgiving:
    """A stream that writes nowhere once its reader has gone."""

    def __init__(self, stream: TextIO, on_closed: Callable[[], None]) -> None:
        self._stream, self._on_closed = stream, on_closed

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self._on_closed()
        return len(text)
