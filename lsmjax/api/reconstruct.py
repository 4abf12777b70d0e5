"""From files or events to an unknown molecule's barcode, in one call."""

from dataclasses import replace
from pathlib import Path

from lsmjax.analysis.consensus import consensus
from lsmjax.analysis.discovery.description import consensus_of
from lsmjax.analysis.discovery.discovery import search_blind
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.given.inputs import Sample, given_events, given_paths
from lsmjax.decoding.prior import prior_of
from lsmjax.errors import InputError, check_seed
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.selection import Only, read_listed
from lsmjax.models.mil.trained import MilModel
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import SCAFFOLD_BP
from lsmjax.process.progress import Progress, silent
from lsmjax.process.repeats import once_each
from lsmjax.signal.gating import Gates
from lsmjax.signal.preparation.prepare import network_inputs

_FEWEST_FOR_LATTICE = 24  # Smaller bags are left to the MIL.
_MOST_OTHERS = 0.3


def reconstruct(
    sample: Sample,
    *,
    length_bp: int = SCAFFOLD_BP,
    model: str | Path | MilModel | None = None,
    reading: ReadOptions | None = None,
    encoder: str | Path | None = None,
    tracer: str | Path | None = None,
    level_pa: float | None = None,
    gates: Gates | None = None,
    only: Only | None = None,
    one_run: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> consensus.Consensus:
    """Find the labels of one unknown molecule from its events.

    They may be folded, may have entered by either end, and may include a minority of other molecules.

    Args:
        sample: A file, a folder, a list of them, or `Events`.
        length_bp: The molecule's length, which the traces do not show.
        model: A MIL to read the barcode with, in place of the lattice: "mil", or a folder. It is not an encoder.
        reading: How to read the files, as `ReadOptions`.
        encoder: The model that embeds events: a shipped model's name, or a folder that `lsmjax train` wrote.
        tracer: The model that finds folds and labels: a name or a folder.
        level_pa: The dsDNA level, in place of the one that each run shows.
        gates: Ranges of `dwell_s`, `depth_pa` or `area_pc`, such as `{"dwell_s": (5e-4, None)}`. Others are gated.
        only: A file or DataFrame with the `source`, `channel` and `index` of the events to use. Others are gated.
        one_run: Whether all files are one pore at one voltage.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
    """
    check_seed(seed)
    consensus.check_length(length_bp)
    settings, listed = Settings(seed=seed, level_pa=level_pa, gates=gates, one_run=one_run), read_listed(only)
    pipeline = Pipeline((), Networks(encoder, tracer, model), settings, progress or silent)
    paths = given_paths(sample)
    measured = pipeline.measure(given_events(paths or sample, reading, progress), only=listed)
    (events, prepared), usable = (measured.events, measured.prepared), int(measured.prepared.ok.sum())
    found = search_blind([measured], pipeline.settings) if usable >= _FEWEST_FOR_LATTICE else None
    if found and model is None:
        main, count = found.molecules[found.members.argmax()], round(float(found.weight.sum()))
        strangers, least_error = (
            1 - float(found.members.max()) / count,
            prior_of(pipeline.networks.tracer).labels.place_sd,
        )
        result = consensus_of(main.scaled(length_bp / main.length_bp), count, strangers, least_error)
        result = replace(result, warnings=consensus.bag_warnings(count, strangers))
    else:
        mil = pipeline.networks.mil
        readable = replace(prepared, traces=network_inputs(events, prepared, mil.recipe))
        try:
            result = consensus.reconstruct(readable, model=mil, length_bp=length_bp, seed=seed)
        except InputError as error:
            # A file that could not be read may be why there is nothing to use.
            where = f"{paths[0]}{' and the other files' * (len(paths) > 1)}: " if paths else ""
            raise InputError(" ".join([f"{where}{error}", *events.warnings])) from None
    others = 1 - float(found.members.max() / found.members.sum()) if found else 0
    if not result.warnings and others > _MOST_OTHERS:
        result = replace(result, warnings=(consensus.several_molecules(others),))
    warnings = once_each([*pipeline.judge(measured, {})[1], *measured.warnings, *result.warnings])
    return replace(result, warnings=tuple(warnings))
