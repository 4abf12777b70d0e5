"""What designs and runs leave undecided, and where a run's labels are not as they were designed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logsumexp

from lsmjax.decoding.fitting import log_prior
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.lattice.pieces import seen_marks
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.molecules.barcode import Design, twins
from lsmjax.molecules.symmetry import word_twin_warnings

_MOST_TWINS_NAMED = 10
# A run counts as this many events when two fits of it are compared, since neither model is exact.
_DECIDING_EVENTS = 4
_LEAST_CHANCE = 0.05
_MOST_RIVALS = 6
_MARK_SD = 0.16  # of one label's log width or log height
# Labels within these factors of their design, or this near their places, are not worth a word.
_USUAL_HEIGHT, _USUAL_WIDTH, _USUAL_SHIFT = (0.55, 1.5), (0.67, 1.4), 0.02
_ALLOWED_FOR = "The shares' intervals allow for both. To decide, add some molecules of a known design to the sample."


class Rival(NamedTuple):
    """Another fit of a run, which is about as likely, and in which `mark` is `factor` times as large."""

    mark: str  # "height", "width" or "duration"
    factor: float
    chance: float
    becomes: NDArray[np.float64]  # (design, design): what each design's events would then be
    first: int  # the design that loses most events, and the one that gains them
    second: int


def rivals_of(lattice: Lattice, seen: Peaks, paths: Paths) -> tuple[Rival, ...]:
    """Where two designs differ only in length, or in the size or height of all labels, a run of one may be either."""
    pore, designs = lattice.pore, len(lattice.library.labels)
    rivals, ours = [], paths.by_design(designs)
    for mark, factor, other in _other_fits(lattice):
        if (odds := log_prior(other) - log_prior(pore)) < np.log(_LEAST_CHANCE):
            continue
        again = Lattice(lattice.library, other).paths(seen)
        odds += min(_DECIDING_EVENTS, len(ours)) * (_best_evidence(again, designs) - _best_evidence(paths, designs))
        moved = ours.T @ again.by_design(designs) + 1e-3 * np.eye(designs)
        first, second = np.unravel_index((moved - moved.T).argmax(), moved.shape)
        if expit(odds) > _LEAST_CHANCE and (moved - moved.T).max() > 0.1 * len(ours):
            becomes = moved / moved.sum(axis=1, keepdims=True)
            rivals.append(Rival(mark, factor, float(expit(odds)), becomes, int(first), int(second)))
    return tuple(rivals)


def _other_fits(lattice: Lattice) -> Iterator[tuple[str, float, PoreFit]]:
    pore = lattice.pore
    for mark, factor in _scalings(lattice.library):
        other = replace(pore, **{mark: getattr(pore, mark) * factor})
        if mark == "width":  # the peaks' heights stay as they were seen
            size_bp = float(np.median(lattice.library.kinds[:, 0]))
            kept = seen_marks(size_bp, 1, pore)[0] / seen_marks(size_bp / factor, 1, other)[0]
            other = replace(other, height=other.height * kept)
        yield mark, factor, other
    for usual in pore.log_duration if len(pore.log_duration) > 1 else ():
        factor = float(np.exp(usual - np.mean(pore.log_duration)))
        yield "duration", factor, replace(pore, log_duration=(usual,), duration_chance=(1.0,))


def _scalings(library: Library) -> list[tuple[str, float]]:
    """The factors on all widths, or on all heights, that turn one design into another."""
    found: set[tuple[str, float]] = set()
    for logs in (logs for group, logs in _alike(library) if len(group) <= 300):
        ratios = logs[:, :, None] - logs[:, None]
        uniform, mean = (np.ptp(ratios, axis=3) < 0.15).all(axis=0), ratios.mean(axis=3)
        for mark, own, other in (("width", mean[0], mean[1]), ("height", mean[1], mean[0])):
            found |= {(mark, round(float(np.exp(x)), 2)) for x in own[uniform & (abs(own) > 0.05) & (abs(other) < 0.1)]}
    return sorted(found, key=lambda item: (abs(np.log(item[1])), item))[:_MOST_RIVALS]


def sways_of(designs: Sequence[Design]) -> NDArray[np.float64]:
    """How each design's log odds move with an error in a run's fitted log width, and then in its log height.

    Between two designs with labels in the same places, each label adds error × difference / variance.
    """
    sways = np.zeros((len(designs), 2))
    for group, logs in _alike(Library.of(designs)) if designs else ():
        sways[group] = (logs - logs.mean(axis=1, keepdims=True)).sum(axis=2).T / _MARK_SD**2
    return sways


def _alike(library: Library) -> Iterator[tuple[list[int], NDArray[np.float64]]]:
    """Groups of designs with labels in the same places, and their log sizes and amplitudes as (2, design, label)."""
    for group in library.alike():
        labels = library.labels[group[0]]
        yield group, np.log([library.size_bp[group, :labels], library.amplitude[group, :labels].max(axis=2)])


def _best_evidence(paths: Paths, designs: int) -> float:
    """The mean log likelihood of the events, at the shares that suit them best."""
    logs = np.column_stack([np.log(paths.by_design(designs) * designs + 1e-9) + paths.designed[:, None], paths.free])
    likelihoods, shares = np.exp(logs - logs.max(axis=1, keepdims=True)), np.full(designs + 1, 1 / designs)
    shares[-1] = 1  # the free path holds its share already
    for _ in range(30):
        shares[:-1] *= (1 / (likelihoods @ shares)) @ likelihoods[:, :-1] + 1e-30
        shares[:-1] /= shares[:-1].sum()
    return float(logsumexp(logs, axis=1, b=shares).mean())


def fitted_figures(lattice: Lattice) -> dict[str, Any]:
    """A run's `fit` in summary.json."""
    pore, length_bp = lattice.pore, float(np.median(lattice.library.length_bp))
    size_bp, amplitude, _ = lattice.library.kinds.T
    marks = seen_marks(size_bp, amplitude, pore) * np.exp(pore.of_kinds(lattice.library)[:2])
    columns = np.vstack([size_bp, amplitude, marks])[:, : 20 * bool(lattice.library.mean_labels)].T.tolist()
    return {
        "label_height": pore.height,
        "label_width": pore.width,
        "label_shift_bp": pore.shift * length_bp,
        "blur_bp": pore.blur_bp,
        "speed_spread": pore.unsteadiness,
        "broken_share": pore.broken,
        "foreign_share": pore.foreign,
        "labels": [
            dict(zip(("size_bp", "amplitude", "seen_height", "seen_width_bp"), row, strict=True)) for row in columns
        ],
    }


def disagreements(run: str, designs: Sequence[Design], lattice: Lattice, rivals: Sequence[Rival]) -> Iterator[str]:
    pore, found = lattice.pore, []
    if not _USUAL_HEIGHT[0] < pore.height < _USUAL_HEIGHT[1]:
        found.append(f"are {pore.height:.1f} times as high as designed")
    if not _USUAL_WIDTH[0] < pore.width < _USUAL_WIDTH[1]:
        found.append(f"are {pore.width:.1f} times as wide as designed")
    if abs(pore.shift) > _USUAL_SHIFT:
        shift_bp = round(pore.shift * float(np.median(lattice.library.length_bp)), -1)
        found.append(f"lie about {abs(shift_bp):.0f} bp {'beyond' if shift_bp > 0 else 'before'} their designed places")
    if found:
        yield f"In run {run!r} the labels {' and '.join(found)}. The calls allow for that. Check the designs file."
    for first, second in sorted({tuple(sorted(rival[-2:])) for rival in rivals if rival.mark == "duration"}):
        yield (
            f"Run {run!r} cannot tell {designs[first].name!r} from {designs[second].name!r}. They differ in length, "
            f"but its molecules are all about as long, and their speed depends on the pore. {_ALLOWED_FOR}"
        )
    for rival in (rival for rival in rivals if rival.mark != "duration"):
        word = {"width": ("narrower", "wider"), "height": ("lower", "higher")}[rival.mark][rival.factor > 1]
        yield (
            f"Run {run!r} cannot tell {designs[rival.first].name!r} from {designs[rival.second].name!r} with {word} "
            f"labels, since a label's size and height depend on the pore too. {_ALLOWED_FOR}"
        )


def twin_warnings(designs: Sequence[Design]) -> list[str]:
    pairs = twins(designs)
    warnings = [
        f"Designs {first.name!r} and {second.name!r} are {reason}, so they cannot be told apart"
        f"{': a molecule enters by either end' if reason != 'identical' else ''}. Only their sum means anything."
        for first, second, reason in pairs[:_MOST_TWINS_NAMED]
    ]
    if len(pairs) > _MOST_TWINS_NAMED:
        warnings.append(f"{len(pairs) - _MOST_TWINS_NAMED} more pairs of designs cannot be told apart.")
    return warnings + word_twin_warnings(designs)
