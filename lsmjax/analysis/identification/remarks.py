"""A fit in words: what designs and runs leave undecided, and where a run's labels are not as they were designed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lsmjax.analysis.identification.identifier import RunFit, RunMode
from lsmjax.decoding.lattice.pieces import kind_marks
from lsmjax.decoding.library import EMPTY_SITE, HEIGHT, PROTEIN, VISIBLE
from lsmjax.decoding.pore_fit import chance
from lsmjax.molecules.barcode import Design, twins
from lsmjax.molecules.symmetry import word_twin_warnings

_MOST_NAMED = 10
# Labels within these factors of their design, or this near their places, are not worth a word.
_USUAL_HEIGHT, _USUAL_WIDTH, _USUAL_PROTEIN, _USUAL_SHIFT = (0.55, 1.5), (0.67, 1.4), (0.7, 1.45), 0.018
# Nor is what concerns less than this share of the molecules.
_SOME = 0.1


def fitted_figures(fit: RunFit) -> dict[str, Any]:
    """A run's `fit` in summary.json."""
    mode, pore, library = fit.modes[0], fit.pore, fit.modes[0].library
    shown = (library.kinds[:, 2] != EMPTY_SITE) & bool(library.mean_labels)
    columns = np.vstack([library.kinds.T[:2], kind_marks(library, pore, fit.prior)]).T[shown][:20].tolist()
    return {
        "label_height": pore.height,
        "label_width": pore.width,
        "label_shift_bp": _shift_bp(mode),
        "blur_bp": pore.blur_bp,
        "speed_spread": pore.unsteadiness,
        "broken_share": chance(pore.broken),
        "foreign_share": chance(pore.foreign),
        "missing_label_share": chance(pore.missing),
        "labels": [
            dict(zip(("size_bp", "amplitude", "seen_height", "seen_width_bp"), row, strict=True)) for row in columns
        ],
        "objective": list(fit.objective),
        "modes": [mode.chance for mode in fit.modes],
    }


def disagreements(run: str, fit: RunFit) -> Iterator[str]:
    best, pore, found = fit.modes[0], fit.pore, []
    if not _USUAL_HEIGHT[0] < pore.height < _USUAL_HEIGHT[1]:
        found.append(f"are {pore.height:.1f} times as high as designed")
    if not _USUAL_WIDTH[0] < pore.width < _USUAL_WIDTH[1]:
        found.append(f"are {pore.width:.1f} times as wide as designed")
    if best.shares @ np.abs(best.shift) > _USUAL_SHIFT:
        way = "beyond" if best.shares @ best.shift > 0 else "before"
        shift_bp = np.round(best.shares @ (np.abs(best.shift) * best.library.length_bp), -1)
        found.append(f"lie about {shift_bp:.0f} bp {way} their designed places")
    if found and chance(pore.foreign) < 0.5:
        yield f"In run {run!r} the labels {' and '.join(found)}. The calls allow for that. Check the designs file."
    yield from _odd_sites(fit)
    for other in fit.modes[1:]:
        if (gained := other.shares - best.shares).max() > _SOME:
            first, second = (fit.designs[int(row)].name for row in (gained.argmin(), gained.argmax()))
            yield (
                f"Run {run!r} cannot tell {first!r} from {second!r}{_cause(best, other)}. The shares' intervals allow "
                "for both. To decide, add some molecules of a known design to the sample, or give a --reference."
            )


def _shift_bp(mode: RunMode) -> float:
    """The molecules' mean, or zero if that is no more than the speed's trend and the labels' shapes can feign."""
    shift_bp = float(mode.shares @ (mode.shift * mode.library.length_bp))
    return shift_bp if abs(mode.shares @ mode.shift) > _USUAL_SHIFT / 2 else 0.0


def _cause(best: RunMode, other: RunMode) -> str:
    changes = {name: np.log(getattr(other.pore, name) / getattr(best.pore, name)) for name in _CAUSES}
    name = max(changes, key=lambda name: abs(changes[name]) * (2 if name == "width" else 1))
    return _CAUSES[name][0].format(_CAUSES[name][1 + bool(changes[name] > 0)])


_CAUSES = {
    "width": (" with {} labels, since a label's size depends on the pore too", "narrower", "wider"),
    "height": (" with {} labels, since a label's height depends on the pore too", "lower", "higher"),
    "duration_s": (" in a {} pore. They differ in length, and a length shows only beside another", "faster", "slower"),
}


def _odd_sites(fit: RunFit) -> Iterator[str]:
    """By name, the sites whose protein is far from its amplitude, or that show a peak while empty."""
    mode, library = fit.modes[0], fit.modes[0].library
    molecules = mode.shares[:, None, None] * mode.states
    for kind, ((_, amplitude, role), marks) in enumerate(zip(library.kinds, library.marks_of(fit.prior), strict=True)):
        places, factor = np.argwhere(library.kind == kind).tolist(), np.exp(marks[HEIGHT])
        names = list(dict.fromkeys(repr(fit.designs[design].labels[slot].site) for design, slot, _ in places))
        sites = f"site{'s' * (len(names) > 1)} {', '.join(names[:4])}" + " and others" * (len(names) > 4)
        seen = f"like a label of amplitude {factor * amplitude:.2g}, where the designs file has {amplitude:g}"
        share = molecules[library.kind == kind].sum() * chance(np.exp(marks[VISIBLE])) / max(len(names), 1)
        if role == PROTEIN and share > _SOME and not _USUAL_PROTEIN[0] < factor < _USUAL_PROTEIN[1]:
            yield f"What is bound to {sites} looks {seen}. Check the file, since the occupancy depends on that."
        if role == EMPTY_SITE and share > _SOME:
            yield (
                f"A faint peak often shows at {sites}, {seen}. It is counted as empty. If it is what binds there, "
                "lower the site's amplitude. If not, `states` can give both heights."
            )


def twin_warnings(designs: Sequence[Design]) -> list[str]:
    pairs = twins(designs)
    warnings = [
        f"Designs {first.name!r} and {second.name!r} are {reason}, so they cannot be told apart"
        f"{': a molecule enters by either end' if reason != 'identical' else ''}. Only their sum means anything."
        for first, second, reason in pairs[:_MOST_NAMED]
    ]
    if len(pairs) > _MOST_NAMED:
        warnings.append(f"{len(pairs) - _MOST_NAMED} more pairs of designs cannot be told apart.")
    return warnings + word_twin_warnings(designs)
