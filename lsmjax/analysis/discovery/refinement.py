"""One step of expectation-maximisation on molecules: their lengths, and their labels' places, looks and occupancies.

Only whole molecules count, and only where they pass as one strand, since a fold leaves a peak's place open.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.discovery.mixture import Lattices, Mixture, Run
from lsmjax.analysis.discovery.molecule import LABEL, Molecule
from lsmjax.analysis.discovery.places import lengths_bp, places
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.pieces import KEPT, seen_marks
from lsmjax.decoding.pore_fit import PoreFit, contour

# A peak as one molecule explains it. `label` is -1 if it is none of its labels. The marks are logarithms of the
# amplitude and size that would make such a peak.
_PEAK = np.dtype(
    [*((x, int) for x in ("event", "molecule", "label")), *((x, float) for x in ("weight", "place", "height", "width"))]
)
# An event as one molecule, which passed as one strand between the places `low` and `high`.
_PASSAGE = np.dtype([("molecule", int), *((name, float) for name in ("weight", "low", "high", "log_length"))])
_MARGIN = 0.03  # beside a fold, as a share of the length
_SCATTER = 0.03  # of a label's place from event to event, likewise
# A place that this share of the copies fill is a label, or in a molecule with sites a site.
_FIXED, _SITE = 0.5, 0.1
_FEWEST_PEAKS = 4
_SAME_PLACE, _MIRROR_MARK = 0.002, 0.25


def refined(mixture: Mixture, runs: Sequence[Run], lattices: Lattices, keep_labels: bool = False) -> list[Molecule]:
    """Unless it is to `keep_labels`, a molecule loses those that its events lack, and gains one that they share."""
    peaks, passages = explained(mixture, runs, lattices)
    return [
        _refined(molecule, peaks[peaks["molecule"] == n], passages[passages["molecule"] == n], keep_labels)
        for n, molecule in enumerate(mixture.molecules)
    ]


def explained(mixture: Mixture, runs: Sequence[Run], lattices: Lattices) -> tuple[NDArray[Any], NDArray[Any]]:
    """The peaks and the passages of all runs, each once for every way in which a molecule explains it."""
    firsts, membership = np.cumsum([0, *(len(run.seen.count) for run in runs)]), mixture.membership
    parts = zip(runs, lattices, firsts, strict=False)
    peaks, passages = zip(*(_explained(run, *lattice, membership, first) for run, lattice, first in parts), strict=True)
    return np.concatenate(peaks), np.concatenate(passages)


def label_like(height: Any, width_bp: Any, pore: PoreFit) -> tuple[Any, Any]:
    """The size and amplitude of the label that this pore shows so. Within the blur, only its area shows."""
    sizes_bp = pore.blur_bp * np.geomspace(0.8, 200, 100)
    size_bp = np.interp(width_bp, seen_marks(sizes_bp, 1, pore)[1], sizes_bp)
    return size_bp, np.maximum(height / seen_marks(size_bp, 1, pore)[0], 0.05)


def _explained(
    run: Run, lattice: Lattice, paths: Paths, membership: np.ndarray, first: int
) -> tuple[np.ndarray, np.ndarray]:
    (seen, pore, _), edges, library = run, paths.edges, lattice.library
    way, cut = np.divmod(paths.piece, len(KEPT))
    (molecule, reverse), event = np.divmod(way, 2), edges["event"]
    weight = (
        edges["chance"] * membership[first + event, molecule] / paths.by_design(len(library.labels))[event, molecule]
    )
    counted, whole = (cut == 0) & (weight > 1e-3), contour(seen, pore)[event]
    fold_time, trailing = seen.fold_time[event, paths.fold], seen.trailing[event]
    low = (2 * fold_time / pore.slowdown / whole + _MARGIN) * (fold_time > 0)
    high = 1 - (2 * trailing / whole + _MARGIN) * (trailing > 0.01)
    low, high = np.where(reverse, [1 - high, 1 - low], [low, high])
    columns = molecule, weight, low, high, np.log(lengths_bp(seen, pore))[event]
    passages = np.rec.fromarrays([column[counted & (edges["step"] < 0)] for column in columns], _PASSAGE)

    rows = np.flatnonzero(counted & (paths.peak >= 0) & (edges["label1"] < 0) & (edges["knot"] == 0))
    molecule, shown, peak = molecule[rows], edges["label0"][rows], seen.peaks[paths.peak[rows]]
    label = np.where(shown >= 0, lattice.pieces.source[paths.piece[rows], shown], -1)
    place = np.abs(reverse[rows] - places(seen, pore)[paths.peak[rows]])
    due = np.where(shown >= 0, library.centre_bp[molecule, label] / library.length_bp[molecule], place)
    width_bp = np.exp(peak["log_width"]) / whole[rows] * library.length_bp[molecule]
    kept = (low[rows] <= due) & (due <= high[rows]) & ((shown >= 0) | seen.clear[paths.peak[rows]])
    size_bp, amplitude = label_like(np.exp(peak["log_height"]), width_bp, pore)
    of_peaks = first + event[rows], molecule, label, weight[rows], place, np.log(amplitude), np.log(size_bp)
    return np.rec.fromarrays([column[kept] for column in of_peaks], _PEAK), passages


def _refined(molecule: Molecule, peaks: np.ndarray, passages: np.ndarray, keep: bool) -> Molecule:
    def passed(place: np.ndarray) -> NDArray[np.float64]:
        return ((passages["low"] <= place[:, None]) & (place[:, None] <= passages["high"])) @ passages["weight"]

    if passages["weight"].sum() < 1:
        return molecule
    labels = molecule.labels.copy()
    for number, chances in enumerate(passed(labels["place"])):
        if (own := peaks[peaks["label"] == number])["weight"].sum() > 0.5:
            labels[number] = _label(own, own["weight"], chances, labels["site"][number])
        else:
            labels["occupancy"][number] = 1 / (1 + chances)
    if not keep:
        labels = labels[labels["occupancy"] > np.where(labels["site"], _SITE / 2, 0.8 * _FIXED)]
        others, grid, sited = peaks[peaks["label"] < 0], np.linspace(0.02, 0.98, 97), labels["site"].any()
        near = others["weight"] * (np.abs(others["place"] - grid[:, None]) < 1.5 * _SCATTER)
        chances = passed(grid)
        best = np.argmax(near.sum(axis=1) / (chances + _FEWEST_PEAKS))
        if near[best].sum() > max((_SITE if sited else _FIXED) * chances[best], _FEWEST_PEAKS):
            labels = np.append(labels, _label(others, near[best], chances[best], bool(sited)))
    length_bp = np.exp(_middle(passages["log_length"], passages["weight"], 0.1))
    labels = molecule.having(labels).labels
    apart = np.diff(labels["place"], prepend=-1) > _SAME_PLACE
    return _evened(molecule.having(labels[keep | apart])).scaled(length_bp / molecule.length_bp)


def _evened(molecule: Molecule) -> Molecule:
    """A molecule that is nearly symmetric is made so. Else each event would face the way that makes it less so."""
    labels, mirror = molecule.labels.copy(), molecule.mirrored().labels
    unlike = [np.abs(np.log(labels[name] / mirror[name])) > _MIRROR_MARK for name in ("size_bp", "amplitude")]
    if labels["site"].any() or np.any(unlike) or np.any(np.abs(labels["place"] - mirror["place"]) > _SCATTER):
        return molecule
    for name in ("place", "size_bp", "amplitude"):
        labels[name] = (labels[name] + mirror[name]) / 2
    return molecule.having(labels)


def _label(peaks: np.ndarray, weight: np.ndarray, chances: float, site: bool) -> NDArray[Any]:
    place, count = _middle(peaks["place"], weight, _SCATTER), weight.sum()
    size_bp, amplitude = (np.exp(_middle(peaks[name], weight, 0.3)) for name in ("width", "height"))
    error = np.sqrt((weight @ (peaks["place"] - place) ** 2 + _SCATTER**2) / (count * (count + 1)))
    return np.array((place, size_bp, amplitude, min(count / max(chances, 1e-9), 1), error, site), LABEL)


def _middle(values: np.ndarray, weight: np.ndarray, scale: float) -> float:
    """A mean that discounts outliers, as Student's t does."""
    middle = np.average(values, weights=weight)
    for _ in range(3):
        middle = np.average(values, weights=weight / (5 + ((values - middle) / scale) ** 2))
    return float(middle)
