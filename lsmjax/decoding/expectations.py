"""The E-step: what one forward and backward pass of the lattice says of a run, reduced to a few tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from lsmjax.decoding.lattice.durations import CUT_SD, foreign_durations, foreign_weights, log_duration
from lsmjax.decoding.lattice.moves import MARK_FREEDOM
from lsmjax.decoding.lattice.paths import LEAST_CHANCE, Lattice, Paths
from lsmjax.decoding.lattice.pieces import KEPT, visibility
from lsmjax.decoding.lattice.steps import backgrounds, steps_of
from lsmjax.decoding.library import HEIGHT_SPREAD, VISIBLE
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import chance, contour, contour_with

# Less than this chance is left out of the tables, to keep them short.
_NEGLIGIBLE = 0.003
# The step in log unsteadiness, and how much a label's time says of that, beside a sample of a Gaussian.
_NUDGE, _TIMING = 0.06, 0.3


class Events(NamedTuple):
    log_dwell: np.ndarray
    folded: np.ndarray
    trailing: np.ndarray
    log_floor: np.ndarray  # the likelihood of the paths that the lattice dropped


class Components(NamedTuple):
    """What each event may be: a design with so much of its length, or a foreign molecule."""

    event: np.ndarray
    design: np.ndarray  # -1 if it is foreign
    broken: np.ndarray
    log_likelihood: np.ndarray
    log_duration: np.ndarray  # as expected, over that of 7,228 bp
    duration_sd: np.ndarray  # beyond the pore's own


class Matches(NamedTuple):
    """Peaks that may be one label each. From `marks` on there are columns for log height and for log width in bp."""

    component: np.ndarray
    kind: np.ndarray
    weight: np.ndarray  # given the component
    folded: np.ndarray
    marks: np.ndarray
    noise: np.ndarray  # variances
    robustness: np.ndarray  # Student's t counts an outlier this much


class Kinds(NamedTuple):
    """How many labels of each kind whole molecules showed and did not, and the share that had room to show."""

    seen: np.ndarray
    unseen: np.ndarray
    exposed: np.ndarray


class Totals(NamedTuple):
    """Expected sums over the run's designed molecules."""

    events: np.ndarray
    bumps: np.ndarray
    strays: np.ndarray
    knots: np.ndarray
    bump_moments: np.ndarray  # (power 0 to 2, mark) of the faint bumps
    timed_labels: np.ndarray  # the count and the sum of squares of Gaussian errors that would say as much of the
    misfit: np.ndarray  # unsteadiness as the labels' times do
    folds: np.ndarray
    labels_on_folded: np.ndarray  # on each folded molecule
    tips: np.ndarray  # folds with a label on their tip


class Expectations(NamedTuple):
    log_likelihood: float  # of all the events, at the shares given
    events: Events
    components: Components
    matches: Matches
    kinds: Kinds
    totals: Totals
    states: NDArray[np.float64]  # the count of each (design, label, state)
    lateness: NDArray[np.float64]  # (events or their summed lateness, design, reversed), in shares of the length


def expect(lattice: Lattice, seen: Peaks, shares: NDArray[np.float64], shortlist: np.ndarray | None) -> Expectations:
    """`shares` are the designs', among the molecules that are not foreign."""
    designs, foreign = len(shares), chance(lattice.pore.foreign)
    paths, logs = lattice.paths(seen, shortlist), np.log(np.append((1 - foreign) * shares, foreign))
    each = logsumexp(paths.log_likelihoods(designs) + logs, axis=1)
    # The paths do not say which part of a label's error in time is the speed's, so that takes a second pass.
    wilder = lattice.with_motion(lattice.pore.unsteadiness * np.exp(_NUDGE)).paths(seen, shortlist)
    slope = np.sum(logsumexp(wilder.log_likelihoods(designs) + logs, axis=1) - each) / _NUDGE
    # The edges' chances take the designs to be equally common.
    factor = np.exp(paths.designed - each)[:, None] * designs * (1 - foreign) * shares
    weight = paths.edges["chance"] * factor[paths.edges["event"], paths.piece // (2 * len(KEPT))]
    events = Events(np.log(seen.dwell_s), seen.folded, seen.trailing, paths.designed + np.log(LEAST_CHANCE))
    components, given = _components(lattice, seen, paths)
    kinds, states = _labels(lattice, paths, weight)
    tables = (
        events,
        components,
        _matches(lattice, seen, paths, *given),
        kinds,
        _totals(lattice, seen, paths, weight, slope),
    )
    return Expectations(float(each.sum()), *tables, states, _lateness(lattice, seen, paths, weight))


def _components(lattice: Lattice, seen: Peaks, paths: Paths) -> tuple[Components, tuple[np.ndarray, np.ndarray]]:
    """With them, each edge's component and its chance given that."""
    library, edges, designs = lattice.library, paths.edges, len(lattice.library.labels)
    cut = np.argmax(KEPT[:, None] == KEPT, axis=1)[paths.piece % len(KEPT) * paths.broken]  # whichever end is lost
    cell = (edges["event"].astype(np.intp) * designs + paths.piece // (2 * len(KEPT))) * len(KEPT) + cut
    cells, component = np.unique(cell, return_inverse=True)
    total = np.bincount(component, edges["chance"] * (edges["step"] < 0)) + 1e-30
    event, design, cut = np.unravel_index(cells, (len(seen.count), designs, len(KEPT)))
    lasting = log_duration(library.length_bp[design] * KEPT[cut]), CUT_SD[cut]
    ours = event, design, cut > 0, paths.designed[event] + np.log(designs * total), *lasting

    choices = foreign_weights(library, lattice.pore, lattice.prior, seen)
    event, choice = np.indices(choices.shape).reshape(2, -1)
    free = (paths.free[:, None] + np.log(choices / choices.sum(axis=1, keepdims=True))).ravel()
    others = event, 0 * event - 1, event < 0, free, *foreign_durations(library, lattice.prior)[1:, choice]
    both = Components(*map(np.concatenate, zip(ours, others, strict=True)))
    return both, (component, edges["chance"] / total[component])


def _matches(lattice: Lattice, seen: Peaks, paths: Paths, component: np.ndarray, weight: np.ndarray) -> Matches:
    library, pore, pieces, edges = lattice.library, lattice.pore, lattice.pieces, paths.edges
    alone = (edges["label0"] >= 0) != (edges["label1"] >= 0)
    rows = np.flatnonzero((paths.peak >= 0) & alone & (weight > _NEGLIGIBLE))
    edges, piece, peak, fold = edges[rows], paths.piece[rows], paths.peak[rows], paths.fold[rows]
    label, state = np.maximum(edges["label0"], edges["label1"]), edges["state0"] + edges["state1"]
    design, expected, event = pieces.table["design"][piece], pieces.states[piece, label, state], edges["event"]
    kind, steps = library.kind[design, pieces.source[piece, label], state], steps_of(seen, pore, lattice.prior)[peak]

    fold_time = seen.fold_time[event, fold]
    lasting = contour_with(fold_time, seen.trailing[event], pore)
    log_pace = pieces.table["log_kept"][piece] - np.log(lasting * np.where(steps["time"] < fold_time, pore.slowdown, 1))
    marks = [seen.peaks["log_height"][peak], np.log(steps["width"] * library.length_bp[design]) + log_pace]
    errors = [steps["log_height"] - expected["log_height"], steps["log_width"] + log_pace - expected["log_width"]]
    variances = [steps[name] + expected[name] for name in ("height_error", "width_error")]

    # Many edges take one peak for one kind of label.
    cell = (component[rows] * len(library.kinds) + kind) * len(seen.peaks) + peak
    _, first, match = np.unique(cell, return_index=True, return_inverse=True)
    total, component, kind = np.bincount(match, weight[rows]), component[rows[first]], kind[first]
    means = np.array([np.bincount(match, weight[rows] * part) / total for part in (*marks, *errors, *variances)])
    mark, error, variance = means.reshape(3, 2, -1)
    own = np.square([[pore.height_sd], [pore.width_sd]])
    own = own + np.exp(2 * library.marks_of(lattice.prior)[kind, HEIGHT_SPREAD:VISIBLE]).T

    robustness, shared = np.ones_like(error), np.square([[pore.event_height_sd], [pore.event_width_sd]])
    for _ in range(2):
        precision = total * robustness / variance
        sums = np.array([np.bincount(component, part)[component] for part in (*precision * error, *precision)])
        left = error - sums[:2] / (sums[2:] + 1 / shared)
        misfit, low = left**2 / variance, left[0] < 0  # the lower tail of the height is Gaussian
        robustness[:] = (MARK_FREEDOM + 2) / (MARK_FREEDOM + misfit[0] * ~low + misfit[1])
        robustness[0, low] = 1
    return Matches(component, kind, total, seen.peaks["folded"][peak[first]], mark.T, (variance - own).T, robustness.T)


def _labels(lattice: Lattice, paths: Paths, weight: np.ndarray) -> tuple[Kinds, np.ndarray]:
    library, pieces, edges = lattice.library, lattice.pieces, paths.edges
    weight, design = weight * ~paths.broken, paths.piece // (2 * len(KEPT))
    seen = np.zeros(library.prior.shape)
    for label, state in ((edges["label0"], edges["state0"]), (edges["label1"], edges["state1"])):
        rows = np.flatnonzero(label >= 0)
        np.add.at(seen, (design[rows], pieces.source[paths.piece[rows], label[rows]], state[rows]), weight[rows])
    molecules, forward = np.bincount(design, weight * (edges["step"] < 0), len(seen)), slice(None, None, 2 * len(KEPT))
    unseen = np.maximum(molecules[:, None] - seen.sum(axis=2), 0)[..., None] * pieces.unseen[forward, :, 0]
    there = library.kind >= 0
    shown = (seen + unseen) * np.exp(pieces.states["log_prior"][forward]) / np.maximum(library.prior, 1e-30)
    of_kinds = [np.bincount(library.kind[there], part[there], len(library.kinds)) for part in (seen, unseen, shown)]
    expected = (of_kinds[0] + of_kinds[1]) * visibility(library, lattice.pore, lattice.prior)
    exposed = np.minimum(of_kinds[2] / (expected + 1e-30), 1) * (1 - lattice.prior.labels.folded_missing / 2)
    return Kinds(of_kinds[0], of_kinds[1], exposed), seen + unseen


def _totals(lattice: Lattice, seen: Peaks, paths: Paths, weight: np.ndarray, slope: float) -> Totals:
    pore, edges, first = lattice.pore, paths.edges, paths.edges["step"] < 0
    shown = (edges["label0"] >= 0).astype(int) + (edges["label1"] >= 0)
    other = (paths.peak >= 0) & (shown == 0)
    unexplained = np.bincount(paths.peak[other], (weight * (1 - edges["knot"]))[other], len(seen.peaks))
    parts = backgrounds(seen, pore, lattice.prior)
    _, faint, large, strays = unexplained * parts / parts.sum(axis=0)
    marks = np.stack([seen.peaks["log_height"], seen.peaks["log_width"]]).astype(float)

    timed = max(_TIMING * (weight @ shown), -1.5 * slope)
    misfit = (timed + slope) * pore.unsteadiness**2 * np.exp(_NUDGE)
    folded = weight * (edges["child"] == 1) * edges["folded"]
    carried = np.expm1(lattice.pieces.table["log_fold_norm"][paths.piece]) / pore.kink
    faults = faint.sum() + large.sum(), strays.sum(), weight @ edges["knot"], [marks**n @ faint for n in range(3)]
    folds = folded.sum(), folded @ carried / (folded.sum() + 1e-9), folded @ shown
    return Totals(*map(np.array, (weight @ first, *faults, timed, misfit, *folds)))


def _lateness(lattice: Lattice, seen: Peaks, paths: Paths, weight: np.ndarray) -> NDArray[np.float64]:
    """A shift of a design's labels makes them come late when one end leads, and early when the other does."""
    edges, designs = paths.edges, len(lattice.library.labels)
    plain = (edges["label0"] >= 0) & (paths.peak >= 0) & (edges["folded"] == 0) & (paths.piece % len(KEPT) == 0)
    event, piece = edges["event"][plain], paths.piece[plain]
    left = (1 - seen.peaks["time"][paths.peak[plain]] + seen.trailing[event]) / contour(seen, lattice.pore)[event]
    late = (1 - left - lattice.pieces.labels["position"][piece, edges["label0"][plain]]).clip(-0.08, 0.08)
    # The labels of one event are late together.
    each = weight[plain] / np.maximum(np.bincount(event, weight[plain])[event], 1)
    sums = [np.bincount(piece // len(KEPT), part, 2 * designs) for part in (each, each * late)]
    return np.reshape(sums, (2, designs, 2))
