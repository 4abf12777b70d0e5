"""Before synthesis: predict how well designs can be told apart, and search for better ones."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import count as counting
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from lsmjax.api.simulated_setup import Experiment, Setup, experiment, files_of, given_designs
from lsmjax.barcode import Design
from lsmjax.constraints import Constraints, Space
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, atomic_folder, check_writable
from lsmjax.formats.designs import write_designs
from lsmjax.progress import Progress

# JAX is imported only once the input has passed its checks.
if TYPE_CHECKING:
    from lsmjax.codebook.screening import Screening
    from lsmjax.models.encoder.trained import Model

MOST_SCREENED = 2000
MOST_SEARCHED = 512


def screen(
    designs: PathLike | Sequence[Design],
    out: PathLike | None = None,
    *,
    model: "str | Path | Model | None" = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> "Screening":
    """Predict which of `designs` will be confused. The folder `out` gets screen.json and report.html."""
    library, source = given_designs(designs)
    where = source or "The list"
    if len(library) < 2:
        raise InputError(f"{where} holds only {library[0].name!r}. Give two or more designs to tell apart.")
    if len(library) > MOST_SCREENED:
        raise InputError(f"{where} holds {len(library):,} designs. Screen at most {MOST_SCREENED:,} at a time.")
    if out is not None:
        check_writable(out, folder=True)
    chosen = experiment(setup, library, progress)
    screening = _screened(library, chosen, model, tune, seed, progress)
    if out is not None:
        from lsmjax.report.screening import screening_page

        with atomic_folder(out, [source, *files_of(setup)]) as drafts:
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in screening.as_dict().items())
            (drafts / "screen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
            page = screening_page(screening, chosen.name)
            (drafts / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return screening


def design(
    count: int,
    out: PathLike | None = None,
    *,
    length_bp: int = Constraints.length_bp,
    sizes_bp: Sequence[float] = Constraints.sizes_bp,
    sites_bp: Sequence[float] = Constraints.sites_bp,
    fewest_labels: int = Constraints.fewest_labels,
    most_labels: int = Constraints.most_labels,
    spacing_bp: float = Constraints.spacing_bp,
    keep: PathLike | Sequence[Design] = (),
    model: "str | Path | Model | None" = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> "Screening":
    """Search for `count` designs that are easy to tell apart, those to `keep` among them.

    `sites_bp` are the places allowed for a label's centre, and `spacing_bp` the least bare DNA between labels and at
    each end. The result is their screening, on other events than the search saw; the library is its `.designs`.
    """
    if not 2 <= count <= MOST_SEARCHED:
        raise InputError(f"--count is {count:,}. Give a number from 2 to {MOST_SEARCHED}.")
    kept, source = given_designs(keep) if keep else ([], None)
    if len(kept) >= count:
        raise InputError(
            f"{source or 'The list'} has {len(kept)} designs to keep, and --count {count} includes them. "
            "Raise --count, or use screen to check them."
        )
    if out is not None:
        if Path(out).suffix.lower() not in (".toml", ".csv", ".tsv"):
            raise InputError(f"Cannot write {out}: a designs file ends in .toml or .csv. Give --out such a name.")
        check_writable(out, [source, *files_of(setup)])
    space = Space(Constraints(length_bp, tuple(sizes_bp), tuple(sites_bp), fewest_labels, most_labels, spacing_bp))
    start = space.distinct(np.random.default_rng(seed), count - len(kept), kept)
    chosen = experiment(setup, [space.design(())], progress)

    from lsmjax.codebook.search import search_designs
    from lsmjax.models.encoder.trained import load_model

    encoder = load_model(model)
    codes = search_designs(encoder, space, start, chosen.runs[0], kept, seed=seed, progress=progress)
    taken = {design.name for design in kept}
    names = (name for number in counting(1) if (name := f"code{number:0{len(str(count))}}") not in taken)
    library = [*kept, *map(space.design, codes, islice(names, len(codes)))]
    screening = _screened(library, chosen, encoder, tune, seed, progress)
    if out is not None:
        write_designs(out, library)
    return screening


def _screened(
    designs: list[Design],
    chosen: Experiment,
    model: "str | Path | Model | None",
    tune: bool | None,
    seed: int,
    progress: Progress | None,
) -> "Screening":
    from lsmjax.analysis.identification.identifier import twin_warnings
    from lsmjax.analysis.identification.run_conditions import outside_training
    from lsmjax.codebook.screening import screen_designs
    from lsmjax.models.encoder.trained import load_model

    encoder = load_model(model)
    outside = [
        f"The experiment lies outside what the model was trained on: {reason}."
        for run in chosen.runs
        for reason in outside_training(encoder, run)
    ]
    warnings = dict.fromkeys([*twin_warnings(designs), *chosen.warnings, *outside])
    screening = screen_designs(encoder, designs, chosen.runs, chosen.shares, tune=tune, seed=seed, progress=progress)
    return replace(screening, warnings=tuple(warnings))
