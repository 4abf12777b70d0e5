"""Before synthesis: predict how well designs can be told apart."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.api.given.simulated_setup import Experiment, Setup, experiment, files_of
from lsmjax.errors import InputError, check_seed
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_folder, check_folder
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress

if TYPE_CHECKING:
    from lsmjax.codebook.screening import Screening

MOST_SCREENED = 2000


def screen(
    designs: Designs,
    out: PathLike | None = None,
    *,
    model: str | Path | Model | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> "Screening":
    """Predict which designs will be confused, and which sites misread.

    Args:
        designs: A designs file, or a list of `Design`.
        out: A folder for screen.json and report.html.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
        setup: Which pore to simulate: `pore`, `like`, `snr` and the other keywords of the pore.
    """
    check_seed(seed)
    library, source = given_designs(designs)
    where = source or "The list"
    if len(library) < 2 and not library[0].sites:
        raise InputError(f"{where} holds only {library[0].name!r}. Give two or more designs, or one with sites.")
    if len(library) > MOST_SCREENED:
        raise InputError(f"{where} holds {len(library):,} designs. Screen at most {MOST_SCREENED:,} at a time.")
    if out is not None:
        check_folder(out, kinds.SCREENING, [source, *files_of(setup)])
    chosen = experiment(setup, library, progress, model)
    screening = screened(library, chosen, model, tune, seed, progress)
    if out is not None:
        from lsmjax.report.screening import screening_page

        with atomic_folder(out, kinds.SCREENING, [source, *files_of(setup)]) as drafts:
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in screening.as_dict().items())
            (drafts / "screen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
            page = screening_page(screening, chosen.name)
            (drafts / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return screening


def screened(
    designs: list[Design],
    chosen: Experiment,
    model: str | Path | Model | None,
    tune: bool | None,
    seed: int,
    progress: Progress | None,
) -> "Screening":
    # JAX is imported only once the input has passed its checks.
    from lsmjax.analysis.identification.remarks import twin_warnings
    from lsmjax.analysis.identification.run_conditions import outside_training
    from lsmjax.codebook.screening import screen_designs

    encoder = load_model(model)
    outside = [
        f"The experiment lies outside what the model was trained on: {reason}."
        for run in chosen.runs
        for reason in outside_training(encoder, run)
    ]
    warnings = dict.fromkeys([*twin_warnings(designs), *chosen.warnings, *outside])
    screening = screen_designs(encoder, designs, chosen.pores, chosen.shares, tune=tune, seed=seed, progress=progress)
    return replace(screening, warnings=(*warnings, *screening.warnings))
