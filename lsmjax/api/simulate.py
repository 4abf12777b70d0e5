"""From designs to simulated events or a recording, with the truth about each event."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.api.given.simulated_setup import Setup, experiment, files_of
from lsmjax.errors import InputError, check_seed
from lsmjax.formats import kinds
from lsmjax.formats.abf_writer import write_abf
from lsmjax.formats.atomic import PathLike, atomic_folder, check_writable
from lsmjax.formats.events import write_events
from lsmjax.formats.tabular.tables import write_csv
from lsmjax.forward.conditions import Conditions
from lsmjax.forward.words import Occupancy, Words, draw_words
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP, Design
from lsmjax.process.progress import Progress
from lsmjax.signal.events import Events

if TYPE_CHECKING:
    from lsmjax.forward.recording import SimulatedRecording

MOST_EVENTS = 1_000_000
EVENTS_RATE_HZ, RECORDING_RATE_HZ = 500e3, 1e6

_KINDS = {".npz": kinds.SIMULATED_EVENTS, ".abf": kinds.SIMULATED_RECORDING}
# Samples in a typical event. Fewer show no label, and more need gigabytes to render.
_FEWEST_SAMPLES, _MOST_SAMPLES = 10, 2_000_000


@dataclass(frozen=True, eq=False)
class Simulation:
    """`events` is None for a recording, which goes straight to its file.

    `truth` has, for each event: design, orientation, conformation, fold_position, start_s and dwell_s. `start_s`
    counts from the start of a recording, or from the first sample of a cut event. If any design has sites, it has
    `word` too.
    """

    events: Events | None
    truth: dict[str, NDArray[Any]] = field(repr=False)
    conditions: Conditions = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def truth_table(self) -> pd.DataFrame:
        """`truth` as a DataFrame, with a row for each event."""
        return pd.DataFrame(self.truth)


def simulate(
    designs: Designs,
    events: int,
    out: PathLike | None = None,
    *,
    shares: Sequence[float] | Mapping[str, float] | None = None,
    occupancy: Occupancy | None = None,
    words: Words | None = None,
    sample_rate_hz: float | None = None,
    events_per_s: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> Simulation:
    """Simulate one run of a mixture, with the truth about each event.

    Args:
        designs: A designs file, or a list of `Design`.
        events: How many events.
        out: An events file (.npz) or a continuous recording (.abf). The truth goes beside it, in a .csv of its name.
        shares: The designs' shares, as a list or by name. By default they are equal.
        occupancy: The share of molecules whose site is not in its first state, or a list with a share for each state:
            one for all sites, `{site: ...}` or `{design: {site: ...}}`. By default a site's states are equally common.
        words: The only words to draw: `["b01", "b10"]`, `{"b01": 3, "b10": 1}`, or either by design.
        sample_rate_hz: By default that of `like`, or else 500 kHz for cut events and 1 MHz for a recording.
        events_per_s: How often events arrive in a recording.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
        setup: Which pore to simulate: `pore`, `like`, `snr` and the other keywords of the pore.
    """
    check_seed(seed)
    library, source = given_designs(designs)
    target = None if out is None else Path(out)
    continuous = target is not None and target.suffix.lower() == ".abf"
    inputs = [source, *files_of(setup)]
    if not 1 <= events <= MOST_EVENTS:
        raise InputError(f"--events is {events:,}. Give a number from 1 to {MOST_EVENTS:,}.")
    if events_per_s is not None and not continuous:
        raise InputError("--event-rate applies only to a continuous recording. End --out in .abf, or leave it out.")
    if target is not None:
        _check_output(target, inputs)
    weights = _weights(library, shares)
    chosen = experiment(setup, library, progress)
    conditions, warnings = chosen.runs[0], chosen.warnings
    if len(chosen.runs) > 1:
        warnings += (f"{setup.get('like')} has several runs. The one with most events was imitated.",)
    rate_hz = sample_rate_hz
    if rate_hz is None:
        rate_hz = chosen.pores[0].sample_rate_hz or (RECORDING_RATE_HZ if continuous else EVENTS_RATE_HZ)
    _check_samples(library, conditions, rate_hz)

    from lsmjax.forward.recording import simulate_recording
    from lsmjax.forward.simulate import draw_designs, simulate_events

    molecules, which, drawn = draw_words(
        library, draw_designs(events, len(library), weights, seed), occupancy, words, seed
    )
    word_column = {"word": drawn} if any(design.sites for design in library) else {}
    if progress:
        progress("Simulating", 0, 0)
    if target is not None and continuous:
        pace: dict[str, Any] = {} if events_per_s is None else {"events_per_s": events_per_s}
        recording = simulate_recording(molecules, which, conditions, sample_rate_hz=rate_hz, seed=seed, **pace)
        recording.truth.update(word_column)
        with atomic_folder(target.parent, outputs(target), inputs) as drafts:
            write_abf(drafts / target.name, _blocks(recording, progress), rate_hz, recording.pa_per_count)
            write_truth(drafts / target.name, recording.truth)
        return Simulation(None, recording.truth, conditions, warnings)
    cut = simulate_events(molecules, which, conditions, sample_rate_hz=rate_hz, seed=seed)
    cut.truth.update(word_column)
    if target is not None:
        # With no run stored, the file's name stands in, so files that are pooled later stay separate runs.
        columns = {"sample_rate_hz": cut.events.columns["sample_rate_hz"]}
        with atomic_folder(target.parent, outputs(target), inputs) as drafts:
            write_events(drafts / target.name, replace(cut.events, columns=columns))
            write_truth(drafts / target.name, cut.truth)
    return Simulation(cut.events, cut.truth, conditions, warnings)


def outputs(out: Path) -> dict[str, kinds.Kind]:
    """The two files of a simulation."""
    return {out.name: _KINDS[out.suffix.lower()], truth_path(out).name: kinds.TRUTH}


def _check_output(out: Path, inputs: Sequence[PathLike | None]) -> None:
    if out.suffix.lower() not in _KINDS:
        raise InputError(f"Cannot write {out}: end its name in .npz for cut events, or .abf for a recording.")
    for name, kind in outputs(out).items():
        check_writable(out.with_name(name), inputs, kind)
    twins = [out.with_suffix(suffix) for suffix, kind in _KINDS.items() if kind.describes(out.with_suffix(suffix))]
    if twins and not out.exists() and truth_path(out).exists():
        raise InputError(f"{truth_path(out)} is the truth of {twins[0]}, and is not replaced. Choose another --out.")


def truth_path(out: Path) -> Path:
    return out.with_suffix(".csv")


def _weights(designs: Sequence[Design], shares: Sequence[float] | Mapping[str, float] | None) -> list[float] | None:
    if not isinstance(shares, Mapping):
        return None if shares is None else list(shares)
    names = [design.name for design in designs]
    if unknown := [name for name in shares if name not in names]:
        known = ", ".join(names[:12]) + ", ..." * (len(names) > 12)
        raise InputError(f"--shares names {unknown[0]!r}, which is not among the designs. Choose from {known}.")
    return [shares.get(name, 0.0) for name in names]


def _check_samples(designs: Sequence[Design], conditions: Conditions, rate_hz: float) -> None:
    longest = max(designs, key=lambda design: design.length_bp)
    samples = conditions.middle("dwell_s") * (longest.length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT * rate_hz
    if not _FEWEST_SAMPLES <= samples <= _MOST_SAMPLES:
        raise InputError(
            f"At {rate_hz:,.0f} Hz an event of {longest.name!r} lasts {samples:,.1f} samples. Choose a --sample-rate "
            f"or --dwell that gives it from {_FEWEST_SAMPLES} to {_MOST_SAMPLES:,}."
        )


def _blocks(recording: "SimulatedRecording", progress: Progress | None) -> Iterator[NDArray[np.int16]]:
    done = 0
    for block in recording.blocks():
        done += len(block)
        if progress:
            progress("Writing the recording", done, recording.samples)
        yield block


def write_truth(out: Path, truth: dict[str, NDArray[Any]]) -> None:
    columns = [(column.round(9) if column.dtype.kind == "f" else column).tolist() for column in truth.values()]
    write_csv(truth_path(out), ("index", *truth), zip(range(len(columns[0])), *columns, strict=True))
