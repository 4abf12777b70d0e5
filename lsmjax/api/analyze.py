"""The whole analysis: its stages in order."""

from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lsmjax.analysis.compiling import compiling_ahead
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.analysis.latent.latent_map import FEWEST_EVENTS, LatentMap, fit_map
from lsmjax.analysis.latent.layout import umap_starting
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.samples.series import compare_samples
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.analysis_inputs import Inputs
from lsmjax.api.given.inputs import Designs, Sample, given_designs, given_paths
from lsmjax.api.given.sample_sheet import given_sheet, origins_of_runs
from lsmjax.api.result import Result
from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.analysis.results import FORMAT, strict
from lsmjax.formats.atomic import PathLike, check_folder, check_writable
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.selection import Only, read_listed
from lsmjax.models.encoder.trained import Model
from lsmjax.models.networks import Networks
from lsmjax.process.progress import Progress, silent
from lsmjax.process.repeats import once_each
from lsmjax.report.analysis import analysis_page
from lsmjax.signal.events import Events
from lsmjax.signal.gating import Gates

if TYPE_CHECKING:
    from lsmjax.analysis.findings import Findings


def analyze(
    sample: Sample | None = None,
    out: PathLike | None = None,
    *,
    designs: Designs | None = None,
    samples: PathLike | None = None,
    control: Sample | None = None,
    references: Mapping[str, Sample] | None = None,
    model: str | Path | Model | None = None,
    mil: str | Path | None = None,
    tracer: str | Path | None = None,
    reading: ReadOptions | None = None,
    linear_only: bool = False,
    min_area_pc: float | None = None,
    level_pa: float | None = None,
    gates: Gates | None = None,
    only: Only | None = None,
    one_run: bool = False,
    tune: bool | None = None,
    counting: str = "corrected",
    clustering: str = "molecules",
    varying_labels: str = "auto",
    length_bp: int | None = None,
    draw_map: bool = True,
    use_map: PathLike | None = None,
    save_map: PathLike | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    on_answer: Callable[[dict[str, Any]], None] | None = None,
) -> Result:
    """Say what a sample holds: its designs, their shares and sites, its clusters and its variants.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        out: A folder for the result files. They are written before the map is drawn, and again with it.
        designs: A designs file, or a list of `Design`. Without designs or references, events are only clustered.
        samples: In place of `sample`: a sheet of files and the sample that each holds.
        control: A sample with no variant in it, to look for variants against.
        references: Measured pure samples, by name.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        mil: A MIL to read the clusters' barcodes with, in place of the lattice: "mil", or a folder.
        tracer: The model that finds folds and labels: a folder that `lsmjax train tracer` wrote.
        reading: How to read the sample, the control and the references, as `ReadOptions`.
        linear_only: Whether to reject folded and knotted events.
        min_area_pc: The smallest area of a whole molecule, in place of the one that each run suggests.
        level_pa: The dsDNA level, in place of the one that each run shows.
        gates: Ranges of `dwell_s`, `depth_pa` or `area_pc`, such as `{"dwell_s": (5e-4, None)}`. Others are gated.
        only: A file or DataFrame with the `source`, `channel` and `index` of the events to use. Others are gated.
        one_run: Whether all files are one pore at one voltage.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        counting: "corrected" for confusion between designs, or the paper's "nearest-centroid".
        clustering: "molecules", or the paper's "umap-dbscan".
        varying_labels: Whether labels that come and go are "sites" of one molecule or make "words", or "auto".
        length_bp: The length of the commonest molecule, unless a listed design sets the scale. 7,228 is assumed.
        draw_map: Whether to run UMAP.
        use_map: A saved map (.npz) to draw on, in place of a new one. By default the encoder is then the map's own.
        save_map: An .npz file to keep the map in.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
        on_answer: Called with the summary as soon as it is known, which is before the map is drawn.
    """
    settings = Settings(
        linear_only,
        min_area_pc,
        tune,
        counting,
        clustering,
        length_bp,
        draw_map,
        seed,
        level_pa,
        gates,
        one_run,
        varying_labels,
    )
    inputs = Inputs(
        *given_sheet(sample, samples),
        *given_designs(designs),
        control,
        references or {},
        use_map,
        reading,
        read_listed(only),
    )
    _check_outputs(out, draw_map, use_map, save_map, inputs)
    encoder, latent_map, remarks = inputs.encoder_and_map(model)
    step = progress or silent
    pipeline = Pipeline(inputs.designs, Networks(encoder, tracer, mil), settings, step)
    new_map = draw_map and latent_map is None

    later = compiling_ahead("lattice", "simulator") if inputs.designs else compiling_ahead("lattice")
    with later, umap_starting(new_map):
        measured, blank, pure, of_files = inputs.measure(pipeline)
        found = pipeline.run(measured, blank, pure)
        step("Reading barcodes", 0, 0)
        if new_map and measured.prepared.ok.sum() < FEWEST_EVENTS:
            remarks.append(f"No map was drawn{' or saved' * bool(save_map)}. That takes {FEWEST_EVENTS} usable events.")
            new_map = False
        table, summary = found.table(), _summary(inputs, found, remarks + of_files)
        if inputs.sheet:
            table["sample"] = measured.events.columns["sample"]
        if on_answer:
            on_answer(summary)
        step("Aligning events", 0, 0)
        explainer = Explainer(table, summary, found.traces(table))
        if new_map:
            if out is not None:
                _result(inputs, found, explainer, summary, None, draft=True).save(out)
            step("Drawing the map", 0, 0)
            names = {"model_name": encoder.name, "model_sha256": encoder.sha256}
            latent_map = fit_map(measured.embeddings, keep=table["variant"].to_numpy() >= 0, seed=seed, **names)

    result = _result(inputs, found, explainer, summary, latent_map)
    if out is not None:
        result.save(out)
    if save_map is not None and latent_map is not None:
        latent_map.save(save_map)
    return result


def _summary(inputs: Inputs, found: "Findings", remarks: list[str]) -> dict[str, Any]:
    def named(given: Sample | None) -> list[Path] | list[str]:
        return [f"{len(given):,} events given in Python"] if isinstance(given, Events) else given_paths(given)

    settings = {
        "designs": inputs.designs_file,
        "control": named(inputs.control),
        "references": {name: named(given) for name, given in inputs.references.items()},
        "use_map": inputs.saved_map and Path(inputs.saved_map),
        "only": inputs.only and inputs.only.name,
        **vars(found.settings),
        **vars(inputs.reading or ReadOptions()),
    }
    entries, tracer = found.summary(), found.measured.networks.tracer
    if inputs.sheet:
        compared, doubts = compare_samples(inputs.sheet, entries, origins_of_runs(found.measured.events))
        entries, remarks = entries | compared, doubts + remarks
        settings["samples"] = inputs.sheet.path
    warnings = list(dict.fromkeys([*found.warnings, *remarks]))
    return strict(
        {
            "format": FORMAT,
            "version": version("lsmjax"),
            "model": {"name": found.measured.networks.encoder.name, "sha256": found.measured.networks.encoder.sha256},
            "mil": {"name": found.measured.networks.mil.name, "sha256": found.measured.networks.mil.sha256},
            "tracer": {"name": tracer.name, "sha256": tracer.sha256},
            "inputs": given_paths(inputs.sample),
            "settings": settings,
            **entries,
            # What bears on the answer comes first, since a folder may bring dozens of warnings about its files.
            "warnings": once_each(warnings, found.measured.events.columns["source"]),
            "warnings_in_full": warnings,
        }
    )


def _result(
    inputs: Inputs,
    found: "Findings",
    explainer: Explainer,
    summary: dict[str, Any],
    latent_map: LatentMap | None,
    draft: bool = False,
) -> Result:
    table, embeddings = explainer.table, found.measured.embeddings
    if latent_map is not None:
        table[["umap_1", "umap_2"]] = latent_map.place(embeddings)
    labels = found.labels()
    page = analysis_page(summary, explainer, embeddings, found.turned(), found.disagreements(), draft, labels)
    return Result(table, summary, embeddings, page, inputs.files, explainer.traces, _labels=labels)


def _check_outputs(
    out: PathLike | None, draw_map: bool, use_map: PathLike | None, save_map: PathLike | None, inputs: Inputs
) -> None:
    if not draw_map and (use_map or save_map):
        raise InputError(f"--no-map leaves no map to {'save' if save_map else 'draw on'}. Leave out one of the two.")
    if out is not None:
        written = {name: kind for name, kind in kinds.ANALYSIS.items() if inputs.sheet or name != "shares.csv"}
        check_folder(out, written, inputs.files)
    if save_map is not None:
        if Path(save_map).suffix.lower() != ".npz":
            raise InputError(f"Cannot write {save_map}: a map's name ends in .npz. Give --save-map such a name.")
        check_writable(save_map, inputs.files, kinds.MAP)
