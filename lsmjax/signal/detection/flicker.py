"""Tell the flicker of a clog from molecules, by comparing its blockades with those of the open pore.

At a lower voltage molecules come less often, take longer, block the same share of the current, and still show their
folds and labels. Whatever sticks in a pore switches between two flat levels, at a depth and a pace of its own, and
without memory, so that its blockades differ widely in length.
"""

import math
import struct

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import compiled_loop

# `wait_s` is the time since the blockade before, and `depth_pa` is negative for one that lowers the current.
_FIELDS = ("start_s", "index", "wait_s", "dwell_s", "depth_pa", "baseline_pa", "noise_pa", "epoch", "flat")
ROW = struct.Struct("<dIfffffI?")
BLOCKADE = np.dtype(list(zip(_FIELDS, ROW.format[1:], strict=True))).newbyteorder("<")
Blockades = NDArray[np.void]

# It takes this many blockades to know what a pore's events are like.
FEWEST = 8
# A pore that carries less current than before and is this much noisier is clogged: a lower voltage adds no noise.
CLOG_NOISE = 2.0
_FLAT_SHARE, _FEWER_FEATURES = 0.75, 0.25
_DEPTH_SLACK, _DWELL_SLACK, _RATE_SLACK = 1.4, 2.5, 2.0
# ln(dwell) has an SD of 1.28 without memory, and under 0.4 for molecules of one length, folded or not.
_WIDE_SD = 0.7
# Chance alone passes this log-likelihood ratio about once in 10,000 tries.
_EVIDENCE = 7.0
_COLLISION_S, _COLLISION_SHARE = 60e-6, 0.15
_BOXES = 32
_SURGE, _SURGE_EVIDENCE = 4.0, 12.0


def is_clog(suspect: Blockades, open_pore: Blockades) -> bool:
    """Whether blockades at a level with less current than the `open_pore`'s are no molecules."""
    ours, (theirs, their_s) = suspect[_no_collision(suspect)], _without_collisions(open_pore)
    if like_molecules(ours) and not like_molecules(theirs):
        return False
    voltage = min(float(np.median(ours["baseline_pa"]) / np.median(theirs["baseline_pa"])), 1.0)
    depth, dwell = (float(np.median(ours[key]) / np.median(theirs[key])) for key in ("depth_pa", "dwell_s"))
    # A narrowed pore keeps the depth that a lower voltage scales. A few events may all be folded, or none.
    slack = _DEPTH_SLACK * (1 + 1 / min(len(ours), len(theirs)) ** 0.5)
    unlike = [
        not voltage / slack < depth < slack,
        not 1 / _DWELL_SLACK < dwell < _DWELL_SLACK / max(voltage, 0.01),
        outnumber(suspect, len(theirs), their_s),
    ]
    scattered = len(ours) >= 2 * FEWEST and _log_sd(ours) > max(_WIDE_SD, 2 * _log_sd(theirs))
    noisy = np.median(ours["noise_pa"]) > CLOG_NOISE * np.median(theirs["noise_pa"])
    # One sign is not enough: bare DNA may be flat, and the sample may have been changed.
    signs = sum(map(bool, (mostly_flat(ours), any(unlike), scattered, noisy, _flatter(ours, theirs))))
    # But less current never turns molecules round, or makes them far faster.
    return signs >= 2 or depth < 0 or dwell < _COLLISION_SHARE


def mostly_flat(blockades: Blockades) -> bool:
    return bool(blockades["flat"][_no_collision(blockades)].mean() >= _FLAT_SHARE)


def outnumber(blockades: Blockades, other_count: int, other_s: float) -> bool:
    """Whether they come clearly more often than `other_count` events in `other_s` did."""
    own, own_s = _without_collisions(blockades)
    return _surplus(len(own), other_count, _RATE_SLACK * own_s, other_s) > _EVIDENCE


def like_molecules(blockades: Blockades) -> bool:
    """Whether they have features, and a typical length."""
    return not mostly_flat(blockades) and _log_sd(blockades[_no_collision(blockades)]) < _WIDE_SD


def bursts(blockades: Blockades) -> list[slice]:
    """The stretches in which flat blockades flood a pore whose events are otherwise mostly not flat.

    A real surge of molecules brings its share of folds and labels with it.
    """
    rows = np.flatnonzero(_no_collision(blockades))
    flat, clock_s = blockades["flat"][rows], np.cumsum(blockades["wait_s"], dtype=float)[rows]
    shaped = len(rows) - int(flat.sum())
    if min(shaped, flat.sum()) < 2 * FEWEST:
        return []
    # The usual rate is the median over slices of time. The other events bound it, in case flicker fills most slices.
    slices = shaped // FEWEST
    flat_counts, shaped_counts = (np.histogram(clock_s[which], slices, (0, clock_s[-1]))[0] for which in (flat, ~flat))
    usual = min(np.median(flat_counts) + 1, 2 * np.quantile(shaped_counts, 0.75)) * slices / clock_s[-1]
    scores = np.log(_SURGE) - (_SURGE - 1) * usual * np.diff(clock_s[flat], prepend=0)
    found = [(rows[flat][first - 1], rows[flat][last - 1] + 1) for first, last in _high_stretches(scores)]
    calm = np.ones(len(blockades), bool)
    for first, last in found:
        calm[first:last] = False
    if not found or (calm[rows] & ~flat).sum() < FEWEST:
        return []
    rest, rest_s = _without_collisions(blockades[calm])

    def floods(burst: Blockades) -> bool:
        crowded = outnumber(burst[1:], len(rest), rest_s)
        return crowded and mostly_flat(burst) and _flatter(burst[_no_collision(burst)], rest)

    return [slice(first, last) for first, last in found if floods(blockades[first:last])]


def _high_stretches(scores: NDArray[np.float64]) -> list[tuple[int, int]]:
    """The stretches with the highest total score, at a price for each: Viterbi's path through two states."""
    scores = np.concatenate([[-np.inf], scores[1:]])
    total = np.cumsum(scores.clip(-2 * _SURGE_EVIDENCE))
    if (total - np.minimum.accumulate(total)).max() < _SURGE_EVIDENCE:
        return []
    lead, leads = 0.0, []
    for score in scores.tolist():
        lead = min(max(lead, 0.0), _SURGE_EVIDENCE) + score
        leads.append(lead)
    inside, path = False, []
    for lead in reversed(leads):
        inside = lead > (0 if inside else _SURGE_EVIDENCE)
        path.append(inside)
    edges = np.flatnonzero(np.diff(path[::-1], prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _no_collision(blockades: Blockades) -> NDArray[np.bool_]:
    dwell_s = blockades["dwell_s"]
    slow_s = dwell_s[dwell_s > _COLLISION_S]
    if len(slow_s) < max(min(FEWEST, len(dwell_s) / 4), 1):
        return np.ones(len(dwell_s), bool)
    return dwell_s > max(_COLLISION_S, _COLLISION_SHARE * np.median(slow_s))


def _without_collisions(blockades: Blockades) -> tuple[Blockades, float]:
    """The blockades that are long enough for molecules, and the time that they all took to come."""
    return blockades[_no_collision(blockades)], float(blockades["wait_s"].sum(dtype=float))


def _log_sd(blockades: Blockades) -> float:
    low, high = np.quantile(np.log(blockades["dwell_s"]), [0.16, 0.84])
    return float(high - low) / 2


def _flatter(ours: Blockades, theirs: Blockades) -> bool:
    """Whether far fewer of our blockades have features."""
    our_count, their_count = (int((~blockades["flat"]).sum()) for blockades in (ours, theirs))
    if their_count / len(theirs) < our_count / len(ours) + _FEWER_FEATURES:
        return False
    pooled = _binomial_fit(our_count + their_count, len(ours) + len(theirs))
    return _binomial_fit(our_count, len(ours)) + _binomial_fit(their_count, len(theirs)) - pooled > _EVIDENCE


def _binomial_fit(count: int, total: int) -> float:
    """The log-likelihood of `count` in `total`, at its own share."""
    return sum(n * math.log(n / total) for n in (count, total - count) if n)


def _surplus(count: int, other_count: int, exposure: float, other_exposure: float) -> float:
    """The log-likelihood ratio that the first of two Poisson counts has the higher rate, or 0 if it has the lower."""
    if count < FEWEST or min(exposure, other_exposure) <= 0 or count * other_exposure <= other_count * exposure:
        return 0.0
    rate = (count + other_count) / (exposure + other_exposure)
    return sum(n * math.log(n / (rate * time)) for n, time in ((count, exposure), (other_count, other_exposure)) if n)


@compiled_loop(error_model="numpy", fastmath={"reassoc"})
def is_flat(blockade_pa: NDArray[np.float32], depth_pa: float, noise_pa: float, noise_samples: int) -> bool:
    """Whether a blockade is seen to have no fold and no label. `noise_pa` is that of a mean over `noise_samples`."""
    margin = len(blockade_pa) // 10 + 1
    size = max((len(blockade_pa) - 2 * margin) // _BOXES, noise_samples)
    low_pa, high_pa = np.inf, -np.inf
    for first in range(margin, len(blockade_pa) - margin - size + 1, size):
        box, total_pa = blockade_pa[first : first + size], 0.0
        for sample in range(len(box)):
            total_pa += box[sample]
        low_pa, high_pa = min(low_pa, total_pa / size), max(high_pa, total_pa / size)
    # Noise that is not white falls more slowly than the square root of a box's size.
    blur_pa = 6 * noise_pa * (noise_samples / size) ** 0.35
    return high_pa - low_pa < max(0.25 * depth_pa, blur_pa) < 0.6 * depth_pa
