"""Before synthesis: search for designs that are easy to tell apart, or lay out a code of several bits."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import count as counting
from itertools import islice
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.api.given.simulated_setup import USUAL_LABELS, Experiment, Setup, experiment, files_of
from lsmjax.api.screen import screened
from lsmjax.codebook.layouts import CodeSpace, code_layouts, resolved_gap_bp
from lsmjax.codebook.risks import Risks
from lsmjax.codebook.screening import Screening
from lsmjax.codebook.search import search_designs
from lsmjax.codebook.selection import best_candidates, best_layout
from lsmjax.errors import InputError, check_seed
from lsmjax.formats.atomic import PathLike, check_writable
from lsmjax.formats.designs import designs_kind, write_designs
from lsmjax.formats.kinds import Kind
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design
from lsmjax.molecules.constraints import Constraints, Space
from lsmjax.process.progress import Progress, silent

MOST_SEARCHED = 512


def design(
    count: int | None = None,
    out: PathLike | None = None,
    *,
    candidates: Designs | None = None,
    bits: int | None = None,
    states: Sequence[float] | None = None,
    constraints: Constraints | None = None,
    length_bp: int | None = None,
    sizes_bp: Sequence[float] | None = None,
    sites_bp: Sequence[float] | None = None,
    fewest_labels: int | None = None,
    most_labels: int | None = None,
    spacing_bp: float | None = None,
    keep: Designs = (),
    model: str | Path | Model | None = None,
    tracer: str | Path | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> Screening:
    """Search for designs that are easy to tell apart, or lay out a code of several bits.

    The result is a screening on other events than the search saw. The library is its `.designs`.

    Args:
        count: How many designs to find.
        out: A designs file to write.
        candidates: A designs file, or a list of `Design`, to choose from in place of a search within limits.
        bits: In place of `count`: lay out one design with a site for each of this many bits.
        states: The two amplitudes of a bit. By default it is absent or present.
        constraints: The six limits below as one `Constraints`. A limit that is given by itself takes precedence.
        length_bp: The scaffold's length.
        sizes_bp: The sizes that a label may have.
        sites_bp: The places allowed for a label's centre. With none, any on a fine grid.
        fewest_labels: The fewest labels on a design. Unless this is 0 or 1, a single label is a last resort.
        most_labels: The most labels on a design.
        spacing_bp: The least bare DNA between two labels' edges, and between a label and an end.
        keep: Designs that the library must hold. They count towards `count`.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tracer: The model that finds folds and labels: a folder that `lsmjax train tracer` wrote.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
        setup: Which pore to simulate: `pore`, `like`, `snr` and the other keywords of the pore.
    """
    check_seed(seed)
    keywords: dict[str, Any] = {
        "length_bp": length_bp,
        "sizes_bp": None if sizes_bp is None else tuple(sizes_bp),
        "sites_bp": None if sites_bp is None else tuple(sites_bp),
        "fewest_labels": fewest_labels,
        "most_labels": most_labels,
        "spacing_bp": spacing_bp,
    }
    limits = (asdict(constraints) if constraints else {}) | {key: x for key, x in keywords.items() if x is not None}
    kept, source = given_designs(keep) if keep else ([], None)
    listed, listed_in = given_designs(candidates)
    if candidates is not None and (limits or bits is not None):
        raise InputError("--from takes its designs as they are. Leave out --bits, --sizes and the other limits.")
    if out is not None:
        if Path(out).suffix.lower() not in (".toml", ".csv", ".tsv"):
            raise InputError(f"Cannot write {out}: a designs file ends in .toml or .csv. Give --out such a name.")
        check_writable(out, [source, listed_in, *files_of(setup)], _written_library([*kept, *listed]))
    pipeline = Pipeline((), Networks(model, tracer), Settings(seed=seed), progress or silent)
    if bits is not None and count is None:
        if kept or fewest_labels is not None or most_labels is not None:
            raise InputError("--keep, --min-labels and --max-labels are for a library. Leave them out with --bits.")
        if tune:
            raise InputError("--tune cannot adapt the encoder to sites. Leave it out with --bits.")
        library, chosen = _code(bits, states, limits, setup, pipeline)
    elif count is not None and bits is None:
        if states is not None:
            raise InputError("--states is for the sites of a code. Give --bits in place of --count, or leave it out.")
        _check_count(count, kept, source)
        if candidates is None:
            singles = (fewest_labels is not None and fewest_labels <= 1) or limits.get("most_labels") == 1
            library, chosen = _searched(count, kept, Space(Constraints(**limits)), singles, setup, pipeline)
        else:
            library, chosen = _chosen(count, kept, listed, listed_in, setup, pipeline)
    else:
        raise InputError("Give either --count, for a library of that many designs, or --bits, for a code with sites.")
    if setup.get("like") is not None and setup.get("like_designs") is None:
        chosen = replace(chosen, warnings=(*chosen.warnings, USUAL_LABELS))
    screening = screened(replace(pipeline, designs=library, settings=Settings(tune=tune, seed=seed)), chosen)
    if out is not None:
        write_designs(out, library)
    return screening


def _written_library(given: list[Design]) -> Kind:
    """What an earlier run of the same command may have left."""
    names = {design.name for design in given}
    return designs_kind(
        "a library that lsmjax design wrote", lambda held, _: re.fullmatch(r"code\d*", held[-1]) or names >= set(held)
    )


def _check_count(count: int, kept: list[Design], source: Path | None) -> None:
    if not 2 <= count <= MOST_SEARCHED:
        raise InputError(f"--count is {count:,}. Give a number from 2 to {MOST_SEARCHED}.")
    if len(kept) >= count:
        raise InputError(
            f"{source or 'The list'} has {len(kept)} designs to keep, and --count {count} includes them. "
            "Raise --count, or use screen to check them."
        )
    _check_fixed(kept, source, "--keep")


def _check_fixed(designs: list[Design], source: Path | None, flag: str) -> None:
    if varying := [design.name for design in designs if design.sites]:
        raise InputError(
            f"{source or 'The list'}: design {varying[0]!r} has sites, and the search compares fixed molecules. "
            f"Leave it out of {flag}, and screen it with the library afterwards."
        )


def _searched(
    count: int, kept: list[Design], space: Space, singles: bool, setup: Setup, pipeline: Pipeline
) -> tuple[list[Design], Experiment]:
    seed, progress = pipeline.settings.seed, pipeline.progress
    start = space.distinct(np.random.default_rng(seed), count - len(kept), kept)
    chosen = experiment(setup, [space.design(())], progress, pipeline.networks)
    risks = Risks(chosen.runs[0], count, singles)
    codes = search_designs(pipeline.networks.encoder, space, start, risks, kept, seed=seed, progress=progress)
    taken = {design.name for design in kept}
    names = (name for number in counting(1) if (name := f"code{number:0{len(str(count))}}") not in taken)
    library = [*kept, *map(space.design, codes, islice(names, len(codes)))]
    return library, replace(chosen, warnings=(*chosen.warnings, *risks.warnings(library)))


def _chosen(
    count: int, kept: list[Design], listed: list[Design], source: Path | None, setup: Setup, pipeline: Pipeline
) -> tuple[list[Design], Experiment]:
    _check_fixed(listed, source, "--from")
    taken = {design.name for design in kept}
    if len(free := [design for design in listed if design.name not in taken]) < count - len(kept):
        raise InputError(
            f"{source or 'The list'} has {len(free):,} designs to choose from, and {count - len(kept)} are needed. "
            "Lower --count, or give --from more designs."
        )
    chosen = experiment(setup, [Design("scaffold", free[0].length_bp)], pipeline.progress, pipeline.networks)
    risks = Risks(chosen.runs[0], count)
    library = [*kept, *best_candidates(pipeline, free, kept, chosen.pores[0], risks, pipeline.settings.seed)]
    return library, replace(chosen, warnings=(*chosen.warnings, *risks.warnings(library)))


def _code(
    bits: int, states: Sequence[float] | None, limits: dict[str, Any], setup: Setup, pipeline: Pipeline
) -> tuple[list[Design], Experiment]:
    space = CodeSpace(
        bits,
        None if states is None else tuple(states),
        limits.get("length_bp", Constraints.length_bp),
        tuple(limits.get("sizes_bp", Constraints.sizes_bp)),
        tuple(limits.get("sites_bp", ())),
        limits.get("spacing_bp", 0),
    )
    chosen = experiment(setup, [Design("scaffold", space.length_bp)], pipeline.progress, pipeline.networks)
    if "spacing_bp" not in limits:
        space = replace(space, spacing_bp=resolved_gap_bp(chosen.runs[0], space.length_bp))
    return [best_layout(pipeline, code_layouts(space), chosen.pores[0], pipeline.settings.seed)], chosen
