"""Look back over all that a pore did. Only now may it be clear that a level was a clog, as at the start of a file."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.detection.acceptance import Acceptance, nearest_above
from lsmjax.signal.detection.flicker import FEWEST, Blockades, bursts, is_clog, mostly_flat, outnumber
from lsmjax.signal.detection.levels import SAME_SHARE, Epoch, Level
from lsmjax.signal.health.record import Stretch

_STEP_SD = 4.0


@dataclass
class Clogs:
    """`kept` has each level's run and events. `retracted` has the indices of those that were flicker after all.

    A `doubtful` run has flat blockades at less current than the pore had for a while without any.
    """

    kept: dict[Level, tuple[int, Blockades]] = field(default_factory=dict)
    retracted: list[int] = field(default_factory=list)
    left_out: list[Stretch] = field(default_factory=list)
    doubtful: list[int] = field(default_factory=list)
    flickers: int = 0
    runs: int = 0


def find_clogs(epochs: list[Epoch], acceptance: Acceptance) -> Clogs:
    admitted = acceptance.events()
    found = Clogs(runs=len(admitted))
    rested_s: defaultdict[Level, float] = defaultdict(float)
    for epoch in epochs:
        rested_s[epoch.level] += epoch.stop_s - epoch.start_s
    idle = [
        level for level in rested_s if not level.flat and (level not in admitted or len(admitted[level][1]) < FEWEST)
    ]
    level_pa = {level: float(np.median(events["baseline_pa"])) for level, (_, events) in admitted.items()}
    clogs_s = {epoch: [(skipped.start_s, skipped.stop_s)] for epoch, skipped in acceptance.skipped.items()}

    for level in sorted(admitted, key=lambda level: -abs(level_pa[level])):
        run, events = admitted[level]
        open_pore = nearest_above(level_pa[level], [kept for _, kept in found.kept.values()])
        whole = open_pore is not None and is_clog(events, open_pore)
        higher = [other for other in idle if open_pore is None and _is_below(level_pa[level], other)]
        if higher and mostly_flat(events):
            # A blank has no events to compare with. But a pore rests longer when open than during a zap.
            quiet_s = sum(rested_s[other] for other in higher)
            if outnumber(events, sum(len(admitted[other][1]) for other in higher if other in admitted), quiet_s):
                whole = quiet_s > rested_s[level]
                found.doubtful += [run] * (not whole)
        flicker = np.full(len(events), True) if whole else _flicker_within(events, epochs, clogs_s)
        found.retracted += events["index"][flicker].tolist()
        if not flicker.all():
            found.kept[level] = run, events[~flicker]

    found.flickers = len(found.retracted) + sum(skipped.count for skipped in acceptance.skipped.values())
    for epoch in epochs:
        if epoch.level in found.kept:
            for start_s, stop_s in clogs_s.get(epoch, ()):
                found.left_out.append({"start_s": start_s, "stop_s": stop_s, "reason": "clogged"})
        elif reason := _why_idle(epoch, epoch.level in admitted or epoch in clogs_s, list(found.kept)):
            found.left_out.append({"start_s": epoch.start_s, "stop_s": epoch.stop_s, "reason": reason})
    return found


def _flicker_within(
    events: Blockades, epochs: list[Epoch], clogs_s: dict[Epoch, list[tuple[float, float]]]
) -> NDArray[np.bool_]:
    """Which events of one level fell in a shallow clog or in a burst. Their times are added to `clogs_s`."""
    flicker = np.zeros(len(events), bool)
    numbers, firsts, counts = np.unique(events["epoch"], return_index=True, return_counts=True)
    rows = {epochs[n]: slice(first, first + count) for n, first, count in zip(numbers, firsts, counts, strict=True)}
    lowered = _lowered(list(rows))
    open_pore = events[~np.isin(events["epoch"], [epoch.number for epoch in lowered])]
    for epoch, own in rows.items():
        suspect = events[own]
        comparable = epoch in lowered and min(len(suspect), len(open_pore)) >= FEWEST
        if comparable and mostly_flat(suspect) and is_clog(suspect, open_pore):
            clogs_s[epoch] = [(epoch.start_s, epoch.stop_s)]
        for start_s, stop_s in clogs_s.get(epoch, ()):
            flicker[own] |= (suspect["start_s"] >= start_s) & (suspect["start_s"] < stop_s)
    rest = np.flatnonzero(~flicker)
    for burst in bursts(events[rest]) if len(rest) else ():
        flicker[rest[burst]] = True
        first, last = events[rest[burst][[0, -1]]]
        times_s = float(first["start_s"]), float(last["start_s"] + last["dwell_s"])
        clogs_s.setdefault(epochs[first["epoch"]], []).append(times_s)
    return flicker


def _lowered(epochs: list[Epoch]) -> set[Epoch]:
    """Those that begin a step below the open pore before them, or end a step below the one after."""
    lowered = set()
    for ordered, near, far in ((epochs, "current_pa", "last_pa"), (epochs[::-1], "last_pa", "current_pa")):
        open_pa = 0.0
        for epoch in ordered:
            if abs(getattr(epoch, near)) < open_pa - _STEP_SD * epoch.noise_pa:
                lowered.add(epoch)
            else:
                open_pa = abs(getattr(epoch, far))
    return lowered


def _is_below(current_pa: float, level: Level) -> bool:
    return abs(level.current_pa) > 20 * level.noise_pa and 0 < current_pa / level.current_pa < 1 - SAME_SHARE


def _why_idle(epoch: Epoch, flickered: bool, working: list[Level]) -> str | None:
    """Why a level gave no events, or None if it may simply have had no molecules."""
    if epoch.level.flat:
        return "flat"
    below = abs(epoch.current_pa) > 20 * epoch.noise_pa and any(_is_below(epoch.current_pa, level) for level in working)
    if flickered or below or epoch.level.noisy:
        return "clogged"
    return "other_level" if working else None
