"""Fitting the lattice's numbers to a run, from its unlabelled events, by expectation-maximisation.

The designs are taken to be equally common, so that nothing that is learned here favours one of them.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from lsmjax.decoding.lattice.durations import fit_durations
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.pieces import KEPT, seen_marks
from lsmjax.decoding.lattice.steps import MOTION_FREEDOM, backgrounds
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour

MOST_EVENTS = 300
_ROUNDS = 4
# Among more designs than this, later rounds try only those that the first found possible for each event.
_MANY_DESIGNS = 32
# Each assumption counts as this many events or labels.
_PRIOR_COUNT = 8.0
# That of few foreign molecules counts more: a run of one design with few labels feigns them, as the designs are taken
# to be equally common.
_FOREIGN_PRIOR_COUNT = 40.0
_ASSUMED = PoreFit()
# The SDs about what is assumed, of the logarithms of height, width and blur, and of the tails; and that of the model's
# own error in a mark.
_PRIOR_SD, _MODEL_SD = np.array([0.5, 0.25, 0.3, 0.15]), 0.03
# Where the tracer is unsure of a mark it leans toward the usual one, by about this many times its error's variance.
_LEANING = 4.0
_SIZE_ERROR = 0.01  # of the fitted log width, where the tracer has no doubt at all
_FOLDED_DISCOUNT = 0.85  # beside a second strand it leans more, so such labels count that much less
# A smaller shift is no more than the speed's trend and the labels' shapes can feign.
_LEAST_SHIFT = 0.008


def fit_pore(library: Library, seen: Peaks) -> tuple[PoreFit, NDArray[np.bool_] | None]:
    """What a few hundred of a run's events say of its pore, and the designs that each could be at all."""
    speed_bp = float(np.median(library.length_bp)) / contour(seen, _ASSUMED)
    blur_bp = float(np.median(seen.blur * speed_bp))
    # Three times the noise of a matched filter, and the plateau's own unrest.
    pore = PoreFit(blur_bp=blur_bp, faintest=float(np.hypot(3 * np.median(seen.noise * np.sqrt(speed_bp)), 1)))
    shortlist = None
    for _ in range(_ROUNDS):
        lattice = Lattice(library, pore)
        paths = lattice.paths(seen, shortlist)
        designed, by_design = expit(paths.designed - paths.free), paths.by_design(len(library.labels))
        weight = paths.edges["chance"] * designed[paths.edges["event"]]
        sized = weight * _among_alike(library, by_design)[paths.edges["event"], paths.piece // (2 * len(KEPT))]
        changes = _labels(lattice, paths, seen, sized, blur_bp) | _faults(lattice, paths, seen, weight, designed)
        changes |= _motion(lattice, paths, seen, weight, designed)
        pore = replace(pore, **changes | fit_durations(library, pore, seen, by_design))
        if shortlist is None and len(library.labels) > _MANY_DESIGNS:
            shortlist = by_design > 0
    return pore, shortlist


def log_prior(pore: PoreFit) -> float:
    """Of the labels' height and width, before any event has been seen."""
    return -0.5 * float(
        np.sum((np.log([pore.height / _ASSUMED.height, pore.width / _ASSUMED.width]) / _PRIOR_SD[:2]) ** 2)
    )


def _among_alike(library: Library, by_design: NDArray[np.float64]) -> NDArray[np.float64]:
    """Factors on the chances of (event, design) that keep a common size of label from passing for the pore's.

    Of designs that differ only in their labels' sizes or heights, a rare one would take the edge of a common one's
    events, and so pull the fitted width toward it. No call is weighed by these.
    """
    factors = np.ones_like(by_design)
    for group in library.alike():
        chances, own = by_design[:, group] + 1e-12, factors[:, group]
        for _ in range(10):
            shares = (chances * own).sum(axis=0) + 1
            own = shares * (chances.sum(axis=1) / (chances @ shares))[:, None]
        factors[:, group] = own
    return factors


def _labels(lattice: Lattice, paths: Paths, seen: Peaks, weight: np.ndarray, blur_bp: float) -> dict[str, Any]:
    """The heights and widths of the peaks that are one label each."""
    library, pore, edges = lattice.library, lattice.pore, paths.edges
    rows = np.flatnonzero((paths.peak >= 0) & ((edges["label0"] >= 0) != (edges["label1"] >= 0)) & (weight > 1e-3))
    if not len(rows):
        return {}
    edges, weight, peaks, piece = edges[rows], weight[rows], seen.peaks[paths.peak[rows]], paths.piece[rows]
    label, state = np.maximum(edges["label0"], edges["label1"]), edges["state0"] + edges["state1"]
    design, expected = lattice.pieces.table["design"][piece], lattice.pieces.states[piece, label, state]
    which = design, lattice.pieces.source[piece, label], state
    kind, event, folded = library.kind[which], edges["event"], peaks["folded"]
    # Labels that all designs share are surely there. Were the others to count as much, a run of one design would learn
    # that its faint bumps are the labels of the rest.
    weight = weight * library.commonness()[which] ** 4
    pace = KEPT[piece % len(KEPT)] / contour(seen, pore)[event] / (1 + folded * (pore.slowdown - 1))
    height = peaks["log_height"] - folded * np.log(pore.folded_height) - expected["log_height"]
    width = peaks["log_width"] - folded * np.log(pore.folded_width) + np.log(pace) - expected["log_width"]
    errors = np.stack([height, width])
    noise = np.stack([peaks["height_error"], peaks["width_error"]]) ** 2
    spread = noise + np.stack([expected["height_error"] + pore.event_height_sd**2, expected["width_error"]])
    weight = weight * 8 / (6 + (errors**2 / spread).sum(axis=0))  # Student's t discounts outliers

    kinds = len(library.kinds)
    alone = weight * (1 - _FOLDED_DISCOUNT * folded)
    count = np.bincount(kind, alone, kinds)
    mean = np.array([np.bincount(kind, alone * error, kinds) for error in errors]) / (count + 1e-9)
    errors -= mean[:, kind]
    size_bp, amplitude, rough = library.kinds.T
    observed = mean + np.log(seen_marks(size_bp, amplitude, pore)) + pore.of_kinds(library)[:2]
    # What is known only roughly says little of the pore.
    leaning = _LEANING * np.array([np.bincount(kind, alone * part, kinds) for part in noise]) / (count + 1e-9)
    variance = (_MODEL_SD**2 + leaning**2) * np.count_nonzero(count > 1) + 0.3**2 / (count + 1e-9) + 0.25 * rough
    fitted = _response(library, pore, observed, variance, blur_bp)

    # A label's height need not follow its amplitude, nor a faint one's width its size. Of a protein, neither is known.
    own_marks = np.stack([0.7 * (amplitude != 1), 0.7 * (leaning[1] > 4 * leaning[1, count.argmax()])])
    trust = np.maximum(rough, own_marks) * count / (count + _PRIOR_COUNT)
    offsets = np.clip(trust * (observed - np.log(seen_marks(size_bp, amplitude, fitted))), -0.7, 0.7)
    excess, count = weight * (errors**2 - noise), np.bincount(kind, weight, kinds)
    own = np.array([np.bincount(kind, part, kinds) + _PRIOR_COUNT * 0.4**2 for part in excess]) / (count + _PRIOR_COUNT)
    plain = rough[kind] == 0
    total = (excess[:, plain].sum(axis=1) + _PRIOR_COUNT * 0.25**2) / (weight[plain].sum() + _PRIOR_COUNT)

    # What different peaks of one event share is the event's factor.
    peak, first = np.unique(paths.peak[rows], return_index=True)
    sums = [np.bincount(paths.peak[rows], part * plain)[peak] for part in (*(weight * errors), weight)]
    product, alike, pairs = ((np.bincount(event[first], part) ** 2).sum() - (part**2).sum() for part in sums)
    shared = max((product + _PRIOR_COUNT * 0.15**2) / (pairs + _PRIOR_COUNT), 0.05**2)
    # The lattice takes widths to be independent, so what they share must count once for each of the other labels.
    total[1] += max(alike, 0) / (weight[plain].sum() + _PRIOR_COUNT)
    lean = folded - np.average(folded, weights=weight)
    slopes = errors @ (weight * lean) / ((weight * lean) @ lean + _PRIOR_COUNT)
    return {
        **{name: getattr(fitted, name) for name in ("height", "width", "blur_bp", "tails")},
        "folded_height": float(np.clip(pore.folded_height * np.exp(slopes[0]), 0.75, 1.2)),
        "folded_width": float(np.clip(pore.folded_width * np.exp(slopes[1]), 0.75, 1.2)),
        "height_sd": float(np.sqrt(np.clip(total[0] - shared, 0.07**2, 0.25**2))),
        "event_height_sd": float(np.sqrt(shared)),
        "width_sd": float(np.sqrt(max(total[1], 0.12**2))),
        "size_error": float(_SIZE_ERROR + 0.25 * np.average(peaks["width_error"], weights=alone + 1e-12)),
        "kinds": tuple(map(tuple, np.vstack([offsets, rough * np.maximum(own - total[:, None], 0)]).T.tolist())),
    }


def _response(library: Library, pore: PoreFit, observed: np.ndarray, variance: np.ndarray, blur_bp: float) -> PoreFit:
    """The height, width, blur and tails that best give each kind of label its observed marks, by Gauss and Newton."""
    assumed = np.append(np.log([_ASSUMED.height, _ASSUMED.width, blur_bp]), _ASSUMED.tails)

    def having(logs: np.ndarray) -> PoreFit:
        height, width, blur = np.exp(logs[:3]).tolist()
        return replace(pore, height=height, width=width, blur_bp=blur, tails=float(logs[3]))

    def misfit(logs: np.ndarray) -> np.ndarray:
        marks = np.log(seen_marks(library.kinds[:, 0], library.kinds[:, 1], having(logs)))
        return np.concatenate([((marks - observed) / np.sqrt(variance)).ravel(), (logs - assumed) / _PRIOR_SD])

    logs = np.append(np.log([pore.height, pore.width, pore.blur_bp]), pore.tails)
    for _ in range(5):
        now = misfit(logs)
        slopes = np.stack([(misfit(logs + nudge) - now) / 1e-4 for nudge in 1e-4 * np.eye(4)], axis=1)
        logs -= np.linalg.lstsq(slopes, now)[0].clip(-0.5, 0.5)
    return having(logs)


def _faults(lattice: Lattice, paths: Paths, seen: Peaks, weight: np.ndarray, designed: np.ndarray) -> dict[str, Any]:
    """How often peaks are no labels, and molecules are broken or foreign."""
    edges, events = paths.edges, designed.sum() + _PRIOR_COUNT

    def rate(name: str, count: float) -> float:
        return float((count + _PRIOR_COUNT * getattr(_ASSUMED, name)) / events)

    other = (paths.peak >= 0) & (edges["label0"] < 0) & (edges["label1"] < 0)
    unexplained = np.bincount(paths.peak[other], (weight * (1 - edges["knot"]))[other], len(seen.peaks))
    parts = np.stack(backgrounds(seen, lattice.pore))
    _, bumps, strays = unexplained * parts / parts.sum(axis=0)
    marks, count = np.stack([seen.peaks["log_height"], seen.peaks["log_width"]]), bumps.sum() + _PRIOR_COUNT
    mean = (marks @ bumps + _PRIOR_COUNT * np.array(_ASSUMED.bump_marks)) / count
    variance = ((marks - mean[:, None]) ** 2 @ bumps + _PRIOR_COUNT * np.square(_ASSUMED.bump_sd)) / count
    # With the likelihoods at hand, this one share can be taken to its end.
    foreign, odds = lattice.pore.foreign, paths.free - paths.designed - logit(lattice.pore.foreign)
    for _ in range(20):
        count = expit(odds + logit(foreign)).sum() + _FOREIGN_PRIOR_COUNT * _ASSUMED.foreign
        foreign = float(count / (len(odds) + _FOREIGN_PRIOR_COUNT))
    broken = weight[(edges["step"] < 0) & (paths.piece % len(KEPT) > 0)].sum()
    return {
        "bumps": rate("bumps", bumps.sum()),
        "bump_marks": tuple(mean.tolist()),
        "bump_sd": tuple(np.sqrt(variance).clip(0.3).tolist()),
        "strays": rate("strays", strays.sum()),
        "knots": rate("knots", weight @ edges["knot"]),
        "broken": min(rate("broken", broken), 0.7),
        "foreign": foreign,
    }


def _motion(lattice: Lattice, paths: Paths, seen: Peaks, weight: np.ndarray, designed: np.ndarray) -> dict[str, Any]:
    """How unsteady the speed is, how much folds favour labels, and whether all labels lie off their places."""
    pore, edges, ending = lattice.pore, paths.edges, paths.edges["child"] == 1
    shown = (edges["label0"] >= 0).astype(int) + (edges["label1"] >= 0)
    misfit, labels = (np.bincount(edges["event"], edges["chance"] * part) for part in (edges["misfit"], shown))
    usual = designed * (MOTION_FREEDOM + labels) / (MOTION_FREEDOM + misfit)
    scale = (usual @ misfit + _PRIOR_COUNT / pore.unsteadiness**2) / (usual @ labels + _PRIOR_COUNT)

    on_label, elsewhere = (weight[ending & (edges["folded"] > 0) & (shown == count)].sum() for count in (1, 0))
    assumed = _ASSUMED.kink * lattice.library.mean_labels
    kink = (on_label + _PRIOR_COUNT * assumed) / (elsewhere + _PRIOR_COUNT) / max(lattice.library.mean_labels, 1)

    # A shift shows as labels that come early when one end leads, and late when the other does.
    rows = np.flatnonzero((edges["label0"] >= 0) & ~ending & (edges["folded"] == 0) & (paths.piece % len(KEPT) == 0))
    event, piece = edges["event"][rows], paths.piece[rows]
    left = (1 - seen.peaks["time"][paths.peak[rows]] + seen.trailing[event]) / contour(seen, pore)[event]
    late = (1 - left - lattice.pieces.labels["position"][piece, edges["label0"][rows]]).clip(-0.08, 0.08)
    reverse = piece // len(KEPT) % 2
    count = np.bincount(reverse, weight[rows], 2) + _PRIOR_COUNT / 2
    shift = pore.shift - np.diff(np.bincount(reverse, weight[rows] * late, 2) / count)[0] / 2
    return {
        "unsteadiness": float(np.clip(pore.unsteadiness * np.sqrt(scale), 0.5, 2.5)),
        "kink": float(np.clip(kink, 0.005, 0.4)),
        "shift": float(shift if abs(shift) > max(_LEAST_SHIFT, 0.08 / np.sqrt(count.min())) else 0),
    }
