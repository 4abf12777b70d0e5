"""What `lsmjax live` shows on standard error: a panel on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from lsmjax.cli.terminal.console import printable

if TYPE_CHECKING:
    from lsmjax.analysis.mixture.shares import Mixture
    from lsmjax.live.session import Session

_RATE_WINDOW_S = 5.0
_LOG_INTERVAL_S = 5.0
_NOTED_PAUSE_S = 2.0
_MOST_SHOWN, _MOST_SITE_LINES, _MOST_WORDS = 12, 3, 4
_ESTIMATING_SHARE = 0.05  # of the time, at most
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
        self._due_s = 0.0

    def lines(self, last: bool = False) -> list[str]:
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
        return [printable(line, sys.stderr) for line in [", ".join(head), *notes, *pores, *self._shares(last)]]

    def _rate(self, time_s: float, count: int) -> float:
        if time_s > self._counts[-1][0]:
            self._counts.append((time_s, count))
        while len(self._counts) > 2 and time_s - self._counts[1][0] >= _RATE_WINDOW_S:
            self._counts.popleft()
        earlier_s, earlier = self._counts[0]
        return (count - earlier) / max(time_s - earlier_s, 1e-3)

    def _shares(self, last: bool) -> list[str]:
        caller, started_s = self._session.caller, time.monotonic()
        # In a long session the estimate is slow to make, and slow to change.
        if caller.ok > 1.01 * (self._mixture.events if self._mixture else 0) and (started_s >= self._due_s or last):
            self._mixture = caller.mixture()
            self._due_s = started_s + (time.monotonic() - started_s) / _ESTIMATING_SHARE
        if self._mixture is None or not self._mixture.events:
            return []
        shares, lines = self._mixture.shares, []
        shown = set(sorted(shares, key=lambda name: -shares[name].fraction)[:_MOST_SHOWN])
        width = max(map(len, shown))
        for name in filter(shown.__contains__, shares):
            bar = f" {'#' * round(_BAR_WIDTH * shares[name].fraction)}" if self._with_bars else ""
            lines.append(f"{name:<{width}} {_with_interval(shares[name]._asdict())}{bar}")
            if shares[name].low > 0:
                lines += _site_lines(self._mixture.sites.get(name, {}), self._mixture.words.get(name, {}))
        return lines


def _site_lines(sites: dict[str, Any], words: dict[str, Any]) -> list[str]:
    """A few sites get a line each. Many share one, without their intervals."""
    lines = [f"  {name} filled {_with_interval(share)}" for name, share in sites.items()]
    if len(sites) > _MOST_SITE_LINES:
        lines = [f"  filled: {_listed(sites, _MOST_SHOWN)}"]
    return lines + [f"  words: {_listed(words, _MOST_WORDS)}"] * (len(sites) > 1 and bool(words))


def _listed(shares: dict[str, Any], most: int) -> str:
    listed = ", ".join(f"{name} {share['fraction']:.0%}" for name, share in list(shares.items())[:most])
    return listed + f" and {len(shares) - most} more" * (len(shares) > most)


def _with_interval(share: dict[str, Any]) -> str:
    return f"{share['fraction']:6.1%} ({share['low']:5.1%} to {share['high']:5.1%})"


@contextmanager
def shown(view: View, quiet: bool) -> Iterator[None]:
    """Draws from a thread of its own, so that drawing never delays a call and goes on while a run is fitted."""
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
        sys.stderr.write("; ".join(" ".join(line.split()) for line in view.lines(last)) + "\n")
        if last:
            return
        due_s = time.monotonic() + _LOG_INTERVAL_S
