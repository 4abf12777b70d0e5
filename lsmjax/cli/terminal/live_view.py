"""What `lsmjax live` shows on standard error: a panel on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from lsmjax.cli.terminal.console import printable

if TYPE_CHECKING:
    from lsmjax.analysis.mixture.shares import Mixture
    from lsmjax.live.session import Session

_RATE_WINDOW_S = 5.0
_LOG_INTERVAL_S = 5.0
_NOTED_PAUSE_S = 2.0
_MOST_SHOWN = 12
_BAR_WIDTH = 24


class Activity:
    """A progress callback that remembers what is under way."""

    label = ""

    def __call__(self, label: str, done: int, total: int) -> None:
        self.label = "" if 0 < total <= done else label


class View:
    def __init__(self, session: "Session", activity: Activity) -> None:
        self._session, self._activity, self._with_bars = session, activity, sys.stderr.isatty()
        self._counts: deque[tuple[float, int]] = deque([(0.0, 0)])
        self._mixture: Mixture | None = None

    def lines(self) -> list[str]:
        """The state of the whole, of each pore, and of each design."""
        session, caller = self._session, self._session.caller
        detectors = dict(session.channels.detectors)
        if not detectors:
            return ["Waiting for samples"]
        time_s = session.channels.time_s
        notes = [self._activity.label.lower()] if self._activity.label else []
        if (paused_s := time.monotonic() - session.last_samples_s) > _NOTED_PAUSE_S:
            notes.append(f"no samples for {paused_s:.0f} s")
        notes += [f"{caller.waiting} waiting for their run's level"] if caller.waiting else []
        head = [
            f"{time_s:.1f} s: {caller.events:,} events, {caller.ok:,} usable",
            f"{self._rate(time_s, caller.ok):.1f} a second",
            f"backlog {session.backlog_s:.2f} s",
        ]
        pores = [
            f"channel {name}: {detector.pore_state}" + (f", {pa / 1e3:.2f} nA" if (pa := detector.baseline_pa) else "")
            for (_, name, _), detector in list(detectors.items())[:_MOST_SHOWN]
        ]
        return [printable(line, sys.stderr) for line in [", ".join(head), *notes, *pores, *self._shares()]]

    def _rate(self, time_s: float, count: int) -> float:
        if time_s > self._counts[-1][0]:
            self._counts.append((time_s, count))
        while len(self._counts) > 2 and time_s - self._counts[1][0] >= _RATE_WINDOW_S:
            self._counts.popleft()
        earlier_s, earlier = self._counts[0]
        return (count - earlier) / max(time_s - earlier_s, 1e-3)

    def _shares(self) -> list[str]:
        caller = self._session.caller
        # In a long session the estimate is slow to make, and slow to change.
        if caller.ok > 1.01 * (self._mixture.events if self._mixture else 0):
            self._mixture = caller.mixture()
        if self._mixture is None or not self._mixture.events:
            return []
        shares = self._mixture.shares
        shown = set(sorted(shares, key=lambda name: -shares[name].fraction)[:_MOST_SHOWN])
        width = max(map(len, shown))
        return [
            f"{name:<{width}} {share.fraction:6.1%} ({share.low:5.1%} to {share.high:5.1%})"
            + (f" {'#' * round(_BAR_WIDTH * share.fraction)}" if self._with_bars else "")
            for name, share in shares.items()
            if name in shown
        ]


@contextmanager
def shown(view: View, quiet: bool) -> Iterator[None]:
    """Draws from a thread of its own, so that drawing never delays a call and goes on while a head is fitted."""
    if quiet:
        yield
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        # Calls that go to the same terminal must pass through the panel's console to scroll above it.
        with Live(
            console=Console(stderr=True, soft_wrap=True),
            get_renderable=lambda: Text("\n".join(view.lines())),
            refresh_per_second=2,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ):
            yield
    else:
        done = threading.Event()
        thread = threading.Thread(target=_log, args=(view, done), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()


def _log(view: View, done: threading.Event) -> None:
    due_s = time.monotonic() + 1
    while True:
        last = done.wait(due_s - time.monotonic())
        sys.stderr.write("; ".join(" ".join(line.split()) for line in view.lines()) + "\n")
        if last:
            return
        due_s = time.monotonic() + _LOG_INTERVAL_S
