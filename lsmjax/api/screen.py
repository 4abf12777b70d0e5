"""Before synthesis: predict how well designs can be told apart."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from lsmjax.analysis.identification.remarks import twin_warnings
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.run_conditions import outside_training
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.api.given.simulated_setup import Experiment, Setup, experiment, files_of
from lsmjax.codebook.screening import Screening, screen_designs
from lsmjax.errors import InputError, check_seed
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_folder, check_folder
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.process.progress import Progress, silent
from lsmjax.report.screening import screening_page
from lsmjax.training import hosts

MOST_SCREENED = 10_000


def screen(
    designs: Designs,
    out: PathLike | None = None,
    *,
    model: str | Path | Model | None = None,
    tracer: str | Path | None = None,
    tune: bool | None = None,
    seed: int = 0,
    distributed: bool = False,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> Screening:
    """Predict which designs will be confused, and which sites misread.

    Args:
        designs: A designs file, or a list of `Design`.
        out: A folder for screen.json and report.html.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tracer: The model that finds folds and labels: a folder that `lsmjax train tracer` wrote.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
        distributed: Whether the processes of `jax.distributed` share the work. All must call; the first writes `out`.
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
    if out is not None and not distributed:
        check_folder(out, kinds.SCREENING, [source, *files_of(setup)])
    elif out is not None:
        hosts.on_leader(lambda: check_folder(out, kinds.SCREENING, [source, *files_of(setup)]))
    pipeline = Pipeline(library, Networks(model, tracer), Settings(tune=tune, seed=seed), progress or silent)
    chosen = experiment(setup, library, progress, pipeline.networks)
    screening = screened(pipeline, chosen, distributed)
    if out is not None and (not distributed or hosts.is_leader()):
        with atomic_folder(out, kinds.SCREENING, [source, *files_of(setup)]) as drafts:
            lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in screening.as_dict().items())
            (drafts / "screen.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
            page = screening_page(screening, chosen.name)
            (drafts / "report.html").write_text(page, encoding="utf-8", errors="replace")
    return screening


def screened(pipeline: Pipeline, chosen: Experiment, distributed: bool = False) -> Screening:
    outside = [
        f"The experiment lies outside what the model was trained on: {reason}."
        for run in chosen.runs
        for reason in outside_training(pipeline.networks.tracer, run)
    ]
    warnings = dict.fromkeys([*twin_warnings(pipeline.designs), *chosen.warnings, *outside])
    screening = screen_designs(pipeline, chosen.pores, chosen.shares, distributed=distributed)
    return replace(screening, warnings=(*warnings, *screening.warnings))
