"""The experiment to simulate: a preset pore or a lab's own recording, with single conditions changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, TypedDict

from lsmjax.api.detect import load_events
from lsmjax.barcode import Design
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.spectrum import read_spectrum
from lsmjax.forward.conditions import Conditions, preset
from lsmjax.progress import Progress
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare

MOST_RUNS = 4
FEWEST_EVENTS = 10

# Each condition's flag, its limits, and those in words.
_LIMITS = {
    "dwell_s": ("--dwell", 2e-5, 0.1, "a time from 20us to 100ms, such as 1.5ms"),
    "snr": ("--snr", 1, 1000, "a ratio from 1 to 1000"),
    "folded_share": ("--folded", 0, 1, "a share from 0 to 1, or a percentage such as 50%"),
    "bandwidth_hz": ("--bandwidth", 1e3, 1e7, "a frequency from 1kHz to 10MHz"),
}


class Setup(TypedDict, total=False):
    """The keywords that `simulate`, `screen` and `design` share. The default is a 10 nm SiN pore."""

    pore: str | float | Conditions | None  # "nanopipette", a SiN diameter in nm, or every condition spelt out
    like: PathLike | None  # a recording, an events file or a folder, to measure the conditions on
    reading: ReadOptions | None  # how to read `like`
    dwell_s: float | None  # of an unfolded 7,228 bp molecule
    snr: float | None  # the dsDNA level over the noise below 250 kHz
    folded_share: float | None
    bandwidth_hz: float | None
    noise_spectrum: PathLike | None  # a table of frequency_hz and density


@dataclass(frozen=True)
class Experiment:
    """`runs` has the conditions of each run, the largest first, and `shares` their shares of the events."""

    name: str
    runs: tuple[Conditions, ...]
    shares: tuple[float, ...] = (1.0,)
    sample_rate_hz: float | None = None
    warnings: tuple[str, ...] = ()


def files_of(setup: Setup) -> list[PathLike | None]:
    return [setup.get("like"), setup.get("noise_spectrum")]


def experiment(setup: Setup, designs: Sequence[Design], progress: Progress | None = None) -> Experiment:
    """The molecules of a `like` recording are taken to be as long as most of `designs`."""
    if unknown := sorted(set(setup) - set(Setup.__annotations__)):
        raise TypeError(f"Unknown keyword {unknown[0]!r}. Conditions are {', '.join(Setup.__annotations__)}.")
    changes, pore, like = _changes(setup), setup.get("pore"), setup.get("like")
    if like is not None and pore is not None:
        raise InputError("--pore and --like both say which pore to simulate. Give one of them.")
    if like is not None:
        return _like(like, setup.get("reading"), median(design.length_bp for design in designs), changes, progress)
    if isinstance(pore, Conditions):
        return Experiment("the given conditions", (pore.pin(**changes),))
    name = "10 nm" if pore is None else str(pore).strip()
    return Experiment(f"the {name} preset", (preset(name).pin(**changes),))


def _changes(setup: Setup) -> dict[str, Any]:
    changes: dict[str, Any] = {name: value for name, value in setup.items() if name in _LIMITS and value is not None}
    for name, value in changes.items():
        flag, low, high, remedy = _LIMITS[name]
        if not low <= value <= high:
            raise InputError(f"{flag} ({name}) is {value:g}. Give {remedy}.")
    if (path := setup.get("noise_spectrum")) is not None:
        changes |= {"noise": read_spectrum(path), "noise_tilt": 0.0}
    return changes


def _like(
    path: PathLike, reading: ReadOptions | None, length_bp: float, changes: dict[str, Any], progress: Progress | None
) -> Experiment:
    from lsmjax.analysis.identification.run_conditions import conditions_like  # JAX

    events = load_events(path, reading, progress)
    prepared = curate(prepare(events))
    usable = {name: int(prepared.ok[rows].sum()) for name, rows in prepared.runs().items()}
    names = sorted((name for name in usable if usable[name] >= FEWEST_EVENTS), key=lambda name: -usable[name])
    if not names:
        raise InputError(
            f"{path} has {max(usable.values(), default=0)} usable events in its largest run, too few to measure its "
            f"conditions. Give --like a recording with {FEWEST_EVENTS} or more, or choose a --pore."
        )
    warnings = [*events.warnings, *prepared.warnings]
    if len(names) > MOST_RUNS:
        warnings.append(f"{path} has {len(names)} runs. The {MOST_RUNS} with most events stand for them all.")
    rows = [prepared.runs()[name] for name in names[:MOST_RUNS]]
    counts = [usable[name] for name in names[:MOST_RUNS]]
    return Experiment(
        f"conditions like {events.columns['source'][rows[0][0]]}",
        tuple(conditions_like(events.select(run), prepared.select(run), length_bp).pin(**changes) for run in rows),
        tuple(count / sum(counts) for count in counts),
        float(events.columns["sample_rate_hz"][rows[0][0]]),
        tuple(warnings),
    )
