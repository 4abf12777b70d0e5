"""What a pore has done so far: the levels at which it rested, and which way its events point."""

from collections import deque
from dataclasses import dataclass, field

# Two resting levels this close are the same voltage.
_SAME_SHARE = 0.06
_SAME_SD = 6.0
# The open pore may have drifted further while a clog hid it.
_SAME_SHARE_AFTER_CLOG = 0.12
# A pore that carries less current than before and is this much noisier is clogged: a lower voltage adds no noise.
_CLOG_NOISE = 2.0
_COLLISION_SHARE = 0.15


@dataclass
class Level:
    """One voltage, or one clog. `run` numbers the levels that gave events, in order."""

    current_pa: float
    noise_pa: float
    # The open pore that this level may be a clog of.
    parent: "Level | None" = None
    run: int | None = None
    # Time spent in excursions above the baseline, less that spent below.
    upward_s: float = 0.0
    depths_pa: deque[float] = field(default_factory=lambda: deque(maxlen=32))
    dwells_s: deque[float] = field(default_factory=lambda: deque(maxlen=32))

    @property
    def usual_depth_pa(self) -> float:
        """The lower quartile of recent events' mean depths, which is near one strand's, or 0 if there are too few."""
        return sorted(self.depths_pa)[len(self.depths_pa) // 4] if len(self.depths_pa) >= 8 else 0.0

    @property
    def clogged(self) -> bool:
        return self.parent is not None and self.noise_pa > _CLOG_NOISE * self.parent.noise_pa

    @property
    def direction(self) -> int:
        """The sign of this level's events, or 0 if nothing tells it yet."""
        towards_zero = 0 if abs(self.current_pa) < 20 * self.noise_pa else -1 if self.current_pa > 0 else 1
        lead_s = self.upward_s + 1.5e-3 * towards_zero
        return (lead_s > 0) - (lead_s < 0)

    def too_brief(self, dwell_s: float) -> bool:
        """Less current never makes molecules faster, so a far briefer event than before is a collision.

        Curation could not tell: in a clog, such events are all that the run holds.
        """
        earlier_s = sorted(self.parent.dwells_s) if self.parent else []
        return len(earlier_s) >= 8 and dwell_s < _COLLISION_SHARE * earlier_s[3 * len(earlier_s) // 4]

    def accepts(self, sign: int, depth_pa: float, dwell_s: float) -> bool:
        """Count an excursion, and say whether it is an event.

        A blockade always is. The other way round it must side with most excursions, as it does when the open-pore
        current was subtracted or when molecules raise the current.
        """
        self.upward_s += sign * min(dwell_s, 1e-3)
        return (sign * self.current_pa < 0 and depth_pa < abs(self.current_pa)) or sign == self.direction


class PoreHistory:
    """A return to an earlier level, after a clog, a zap or another voltage, continues that level's run."""

    def __init__(self) -> None:
        self.level: Level | None = None
        self._with_events: list[Level] = []

    def settle(self, current_pa: float, noise_pa: float) -> Level:
        last = self.level
        open_pore = last and (last.parent if last.clogged else last)
        known = [level for level in (*self._with_events, last, last and last.parent) if level is not None]
        nearest = min(known, key=lambda level: abs(level.current_pa - current_pa), default=None)
        share = _SAME_SHARE_AFTER_CLOG if last and last.clogged else _SAME_SHARE
        if nearest and abs(nearest.current_pa - current_pa) <= max(
            share * abs(current_pa), _SAME_SD * min(noise_pa, nearest.noise_pa)
        ):
            self.level = nearest
            nearest.current_pa, nearest.noise_pa = current_pa, noise_pa
        else:
            lower = open_pore is not None and 0 < current_pa * open_pore.current_pa < open_pore.current_pa**2
            self.level = Level(current_pa, noise_pa, open_pore if lower else None)
        return self.level

    def run_of(self, level: Level) -> int:
        if level.run is None:
            level.run = len(self._with_events)
            self._with_events.append(level)
        return level.run
