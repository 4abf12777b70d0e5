"""What a pore has done so far: the levels at which it rested, when, and which way its events point."""

from collections import deque
from dataclasses import dataclass, field

from lsmjax.signal.detection.baseline import Baseline
from lsmjax.signal.detection.flicker import CLOG_NOISE, FEWEST

# Two resting levels this close are the same voltage.
SAME_SHARE = 0.06
_SAME_SD = 6.0
# The open pore may have drifted further while a clog hid it.
_SAME_SHARE_AFTER_CLOG = 0.12
# A level without events that is this much quieter than the next was no open pore, but an amplifier near its limit.
_TOO_QUIET = 8.0


@dataclass(eq=False)
class Level:
    """One voltage, or one clog. It is `flat` if it has no noise at all."""

    current_pa: float
    noise_pa: float
    flat: bool = False
    # The open pore that this level may be a clog of.
    parent: "Level | None" = None
    # Time spent in excursions above the baseline, less that spent below.
    upward_s: float = 0.0
    depths_pa: deque[float] = field(default_factory=lambda: deque(maxlen=32))

    @property
    def usual_depth_pa(self) -> float:
        """The lower quartile of recent events' mean depths, which is near one strand's, or 0 if there are too few."""
        return sorted(self.depths_pa)[len(self.depths_pa) // 4] if len(self.depths_pa) >= FEWEST else 0.0

    @property
    def noisy(self) -> bool:
        """Whether it has less current and more noise than the open pore before it, as most clogs have."""
        if self.parent is None or self.noise_pa <= CLOG_NOISE * self.parent.noise_pa:
            return False
        return bool(self.parent.depths_pa) or self.noise_pa < _TOO_QUIET * self.parent.noise_pa

    @property
    def direction(self) -> int:
        """The sign of this level's events, or 0 if nothing tells it yet."""
        towards_zero = 0 if abs(self.current_pa) < 20 * self.noise_pa else -1 if self.current_pa > 0 else 1
        lead_s = self.upward_s + 1.5e-3 * towards_zero
        return (lead_s > 0) - (lead_s < 0)

    def accepts(self, sign: int, depth_pa: float, dwell_s: float) -> bool:
        """Count an excursion, and say whether it is an event.

        A blockade always is. The other way round it must side with most excursions, as it does when the open-pore
        current was subtracted or when molecules raise the current.
        """
        self.upward_s += sign * min(dwell_s, 1e-3)
        return (sign * self.current_pa < 0 and depth_pa < abs(self.current_pa)) or sign == self.direction

    def may_yet_accept(self, depth_pa: float) -> bool:
        """Whether a refused excursion may be among the first of events that raise the current. A zap is too large."""
        return len(self.depths_pa) < FEWEST and depth_pa < abs(self.current_pa) / 2


@dataclass(eq=False)
class Epoch:
    """An unbroken time at one level, with its `Baseline`'s figures and the current at its end."""

    number: int
    level: Level
    start_s: float
    stop_s: float
    current_pa: float
    noise_pa: float
    last_pa: float
    fast_noise_pa: float
    # The noise of the slowest running mean, as last measured.
    wander_pa: float = 0.0


class PoreHistory:
    """A return to an earlier level, after a clog, a zap or another voltage, continues that level."""

    def __init__(self) -> None:
        self.epochs: list[Epoch] = []
        self._open_pore: Level | None = None
        self._with_events: list[Level] = []

    @property
    def level(self) -> Level | None:
        return self.epochs[-1].level if self.epochs else None

    def settle(self, baseline: Baseline, time_s: float) -> Epoch:
        current_pa, noise_pa, last = baseline.current_pa, baseline.noise_pa, self.level
        if last and last.depths_pa and last not in self._with_events:
            self._with_events.append(last)
        if last and not (last.flat or last.noisy):
            self._open_pore = last
        open_pore = self._open_pore
        known = (*self._with_events, last, last and last.parent, open_pore)
        alike = [level for level in known if level is not None and level.flat == baseline.flat]
        level = min(alike, key=lambda level: abs(level.current_pa - current_pa), default=None)
        share = _SAME_SHARE_AFTER_CLOG if last and last.noisy else SAME_SHARE
        if level and abs(level.current_pa - current_pa) <= max(
            share * abs(current_pa), _SAME_SD * min(noise_pa, level.noise_pa)
        ):
            level.current_pa, level.noise_pa = current_pa, noise_pa
        else:
            lower = open_pore is not None and 0 < current_pa * open_pore.current_pa < open_pore.current_pa**2
            level = Level(current_pa, noise_pa, baseline.flat, open_pore if lower else None)
        self.epochs.append(
            Epoch(len(self.epochs), level, time_s, time_s, current_pa, noise_pa, current_pa, baseline.fast_noise_pa)
        )
        return self.epochs[-1]
