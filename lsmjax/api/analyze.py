"""The whole analysis: its stages in order."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lsmjax.analysis import overview
from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.identification.references import check_references
from lsmjax.analysis.latent.latent_map import FEWEST_EVENTS, LatentMap, fit_map
from lsmjax.analysis.settings import Settings
from lsmjax.api.detect import load_events
from lsmjax.api.result import Result
from lsmjax.api.simulated_setup import given_designs
from lsmjax.barcode import Design
from lsmjax.errors import InputError
from lsmjax.events import Events
from lsmjax.formats.atomic import PathLike, check_writable
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.results import AXES, FORMAT, strict
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.progress import Progress
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare

Sample = Events | PathLike | Sequence[PathLike]


def analyze(
    sample: Sample,
    out: PathLike | None = None,
    *,
    designs: PathLike | Sequence[Design] | None = None,
    control: Sample | None = None,
    references: Mapping[str, Sample] | None = None,
    model: str | Path | Model | None = None,
    mil: str | Path | None = None,
    reading: ReadOptions | None = None,
    linear_only: bool = False,
    min_area_pc: float | None = None,
    tune: bool | None = None,
    counting: str = "corrected",
    clustering: str = "valleys",
    length_bp: int | None = None,
    draw_map: bool = True,
    use_map: PathLike | None = None,
    save_map: PathLike | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    on_answer: Callable[[dict[str, Any]], None] | None = None,
) -> Result:
    """Say what a sample holds. The folder `out` gets events.csv, summary.json, embeddings.npy and report.html.

    `sample`, `control` and each of the pure `references` is a file, a folder, a list of them, or `Events`. `reading`
    applies to them all. The other keywords are the options of `lsmjax analyze`. `on_answer` is given the summary as
    soon as it is known, which is before the map is drawn: UMAP's first start takes a minute or two.
    """
    settings = Settings(linear_only, min_area_pc, tune, counting, clustering, length_bp, draw_map, seed)
    library, designs_file = ([], None) if designs is None else given_designs(designs)
    references, step = references or {}, progress or (lambda *_: None)
    known_files = [path for given in (control, *references.values()) for path in _paths(given)]
    inputs = (*_paths(sample), *known_files, *_paths(designs_file), *_paths(use_map))
    _check_outputs(out, draw_map, use_map, save_map, inputs)
    encoder = load_model(model)
    latent_map = None if use_map is None else LatentMap.load(use_map, encoder.sha256)
    warnings = _overlaps(_paths(sample), known_files)

    def measure(given: Sample, role: str = "") -> overview.Measurement:
        events = given if isinstance(given, Events) else load_events(given, reading, progress)
        step("Embedding", 0, 0)
        prepared = curate(prepare(events), min_area_pc, linear_only)
        warnings.extend(role + text for text in (*events.warnings, *prepared.warnings))
        return overview.Measurement(events, prepared, encoder.embed(events, prepared))

    def background(given: Sample, role: str) -> tuple[Any, Any]:
        _, prepared, embeddings = measure(given, role)
        return embeddings, clear_conformation(prepared)

    events, prepared, embeddings = measure(sample)
    blank = None if control is None else background(control, "Control: ")
    pure = {name: background(given, f"Reference {name!r}: ") for name, given in references.items()}
    check_references({name: known[0] for name, known in pure.items()})

    # JAX is imported only once the input has passed its checks.
    from lsmjax.analysis import findings
    from lsmjax.analysis.clusters.cluster import find_clusters
    from lsmjax.analysis.composition import Measured, compose
    from lsmjax.analysis.identification.identifier import identify
    from lsmjax.analysis.identification.run_conditions import conditions_of_runs, untrained_runs
    from lsmjax.analysis.latent import orientation
    from lsmjax.analysis.latent.coordinates import coordinates
    from lsmjax.models.mil.trained import load_mil
    from lsmjax.report.analysis import analysis_page

    reader, mirror = load_mil(mil), partial(orientation.mirror, encoder)
    identified = None
    if library and prepared.ok.any():
        identified = identify(
            encoder, library, events, prepared, embeddings=embeddings, tune=tune, seed=seed, progress=progress
        )
    step("Looking for variants", 0, 0)
    composition = compose(
        encoder,
        embeddings,
        prepared,
        identified,
        control=None if blank is None else Measured(*blank),
        references={name: Measured(*known) for name, known in pure.items()},
        seed=seed,
    )
    step("Clustering", 0, 0)
    conformation = clear_conformation(prepared)
    clusters = find_clusters(embeddings, mirror, conformation, method=clustering, run=prepared.run, seed=seed)
    step("Reading barcodes", 0, 0)
    found = findings.Findings(library, prepared, composition, clusters, settings)
    table = overview.event_table(events, prepared).assign(**found.columns())
    table[list(AXES)] = coordinates(encoder, embeddings)
    doubts = identified.warnings if identified else untrained_runs(encoder, conditions_of_runs(events, prepared))
    # What bears on the answer comes first, since a folder may bring dozens of warnings about its files.
    warnings[:0] = [*overview.rejection_warnings(prepared), *composition.warnings, *doubts, *clusters.warnings]
    if draw_map and latent_map is None and prepared.ok.sum() < FEWEST_EVENTS:
        warnings.append(f"No map was drawn{' or saved' * bool(save_map)}. That takes {FEWEST_EVENTS} usable events.")
    summary = strict(
        {
            "format": FORMAT,
            "version": version("lsmjax"),
            "model": {"name": encoder.name, "sha256": encoder.sha256},
            "mil": {"name": reader.name, "sha256": reader.sha256},
            "inputs": _paths(sample),
            "settings": {
                "designs": designs_file and Path(designs_file),
                "control": _named(control),
                "references": {name: _named(given) for name, given in references.items()},
                "use_map": use_map and Path(use_map),
                **vars(settings),
                **vars(reading or ReadOptions()),
            },
            "events": overview.event_counts(prepared),
            **found.summary(reader, overview.run_figures(events, prepared)),
            "warnings": list(dict.fromkeys(warnings)),
        }
    )
    if on_answer:
        on_answer(summary)

    if draw_map and latent_map is None:
        step("Drawing the map", 0, 0)
        keep = table["variant"].to_numpy() >= 0
        latent_map = fit_map(embeddings, keep=keep, model_name=encoder.name, model_sha256=encoder.sha256, seed=seed)
    if latent_map is not None:
        table[["umap_1", "umap_2"]] = latent_map.place(embeddings)
    page = analysis_page(summary, table, embeddings, events, found.turned(embeddings, mirror))
    result = Result(table, summary, embeddings, page, inputs)
    if out is not None:
        result.save(out)
    if save_map is not None and latent_map is not None:
        latent_map.save(save_map)
    return result


def _paths(given: Sample | None) -> list[Path]:
    if given is None or isinstance(given, Events):
        return []
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given]


def _named(given: Sample | None) -> list[Path] | list[str]:
    return [f"{len(given):,} events given in Python"] if isinstance(given, Events) else _paths(given)


def _check_outputs(
    out: PathLike | None, draw_map: bool, use_map: PathLike | None, save_map: PathLike | None, inputs: Iterable[Path]
) -> None:
    if not draw_map and (use_map or save_map):
        raise InputError(f"--no-map leaves no map to {'save' if save_map else 'draw on'}. Leave out one of the two.")
    if out is not None:
        check_writable(out, folder=True)
    if save_map is not None:
        if Path(save_map).suffix.lower() != ".npz":
            raise InputError(f"Cannot write {save_map}: a map's name ends in .npz. Give --save-map such a name.")
        check_writable(save_map, inputs)


def _overlaps(sample: list[Path], known: list[Path]) -> list[str]:
    return [
        f"{path} is part of the sample too, so it is compared with itself. Name the sample's own files."
        for path in known
        if any(path.resolve().is_relative_to(place.resolve()) for place in sample)
    ]
