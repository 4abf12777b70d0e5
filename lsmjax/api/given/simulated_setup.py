"""The experiment to simulate: a preset pore or a lab's own recording, with single conditions changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, TypedDict

import numpy as np

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.run_conditions import conditions_like
from lsmjax.api.detect import load_events
from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.codebook.pore import Pore, fitted_pore
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.spectrum import read_spectrum
from lsmjax.forward.conditions import Conditions, preset
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design
from lsmjax.process.progress import Progress, silent

MOST_RUNS = 4
FEWEST_EVENTS = 10
_MOST_FITTED_DESIGNS = 2000
USUAL_LABELS = (
    "The labels' height and blur and the spread of speed are those of a usual pore, not measured on the recording. To "
    "measure them, give --like-designs the molecules that it holds."
)

# Each condition's flag, its limits, and those in words.
_LIMITS = {
    "dwell_s": ("--dwell", 2e-5, 0.1, "a time from 20us to 100ms, such as 1.5ms"),
    "snr": ("--snr", 1, 1000, "a ratio from 1 to 1000"),
    "folded_share": ("--folded", 0, 1, "a share from 0 to 1, or a percentage such as 50%"),
    "bandwidth_hz": ("--bandwidth", 1e3, 1e7, "a frequency from 1kHz to 10MHz"),
}


class Setup(TypedDict, total=False):
    """The keywords that `simulate`, `screen`, `design` and `export` share. The default is a 10 nm SiN pore.

    Args:
        pore: "nanopipette", a SiN diameter in nm, or the `conditions` of an earlier simulation.
        like: A recording, an events file or a folder, to measure the conditions on.
        like_designs: The molecules in `like`, if they are not the designs at hand.
        reading: How to read `like`, as `ReadOptions`.
        dwell_s: The dwell of an unfolded 7,228 bp molecule.
        snr: The blockade of one bare strand, over the noise below 250 kHz.
        folded_share: The share of events that are folded.
        bandwidth_hz: The amplifier's bandwidth.
        noise_spectrum: A table of frequency_hz and density.
    """

    pore: str | float | Conditions | None
    like: PathLike | None
    like_designs: Designs | None
    reading: ReadOptions | None
    dwell_s: float | None
    snr: float | None
    folded_share: float | None
    bandwidth_hz: float | None
    noise_spectrum: PathLike | None


@dataclass(frozen=True)
class Experiment:
    """`pores` has each run, the largest first, and `shares` their shares of the events."""

    name: str
    pores: tuple[Pore, ...]
    shares: tuple[float, ...] = (1.0,)
    warnings: tuple[str, ...] = ()

    @property
    def runs(self) -> tuple[Conditions, ...]:
        return tuple(pore.conditions for pore in self.pores)


def files_of(setup: Setup) -> list[PathLike | None]:
    held = setup.get("like_designs")
    return [setup.get("like"), setup.get("noise_spectrum"), held if isinstance(held, str | Path) else None]


def experiment(
    setup: Setup, designs: Sequence[Design], progress: Progress | None = None, networks: Networks | None = None
) -> Experiment:
    """A `like` recording is taken to hold the `designs`, unless `like_designs` says otherwise."""
    if unknown := sorted(set(setup) - set(Setup.__annotations__)):
        raise TypeError(f"Unknown keyword {unknown[0]!r}. Conditions are {', '.join(Setup.__annotations__)}.")
    changes, pore, like = _changes(setup), setup.get("pore"), setup.get("like")
    if like is not None and pore is not None:
        raise InputError("--pore and --like both say which pore to simulate. Give one of them.")
    if like is not None:
        held = given_designs(setup.get("like_designs"))[0] or designs
        found = _like(like, setup.get("reading"), held, networks or Networks(), progress or silent)
        pores = tuple(pore._replace(conditions=pore.conditions.pin(**changes)) for pore in found.pores)
        return replace(found, pores=pores)
    if setup.get("like_designs") is not None:
        raise InputError("--like-designs says which molecules a recording holds. Give --like too, or leave it out.")
    if isinstance(pore, Conditions):
        return Experiment("the given conditions", (Pore(pore.pin(**changes)),))
    name = "10 nm" if pore is None else str(pore).strip()
    return Experiment(f"the {name} preset", (Pore(preset(name).pin(**changes)),))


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
    path: PathLike, reading: ReadOptions | None, designs: Sequence[Design], networks: Networks, progress: Progress
) -> Experiment:
    pipeline = Pipeline(designs, networks, progress=progress)
    measured = pipeline.measure(load_events(path, reading, progress))
    events, prepared, usable = measured.events, measured.prepared, {name: len(x) for name, x in measured.runs.items()}
    names = sorted((name for name in usable if usable[name] >= FEWEST_EVENTS), key=lambda name: -usable[name])
    if not names:
        raise InputError(
            f"{path} has {max(usable.values(), default=0)} usable events in its largest run, too few to measure its "
            f"conditions. Give --like a recording with {FEWEST_EVENTS} or more, or choose a --pore."
        )
    warnings = [*events.warnings, *prepared.warnings]
    if len(names) > MOST_RUNS:
        warnings.append(f"{path} has {len(names)} runs. The {MOST_RUNS} with most events stand for them all.")
    names, length_bp, pores = names[:MOST_RUNS], median(design.length_bp for design in designs), []
    fits = {}
    if len(designs) > _MOST_FITTED_DESIGNS:
        warnings.append(USUAL_LABELS)
    elif any(design.labels for design in designs):
        rows = np.flatnonzero(np.isin(prepared.run, names))
        measured = replace(measured, events=events.select(rows), prepared=prepared.select(rows))
        (fits,) = pipeline.fit(measured)
    for name in names:
        run = events.select(prepared.run == name), prepared.select(prepared.run == name)
        plain = Pore(conditions_like(*run, length_bp), sample_rate_hz=float(run[0].columns["sample_rate_hz"][0]))
        fitted = fitted_pore(plain, fits[name], measured.peaks.select(measured.runs[name])) if fits else None
        pores.append(fitted or plain)
        if fits and not fitted:
            warnings.append(f"Run {name!r} does not seem to hold these designs. {USUAL_LABELS}")
    source, counts = events.columns["source"][prepared.run == names[0]][0], [usable[name] for name in names]
    shares = tuple(count / sum(counts) for count in counts)
    return Experiment(f"conditions like {source}", tuple(pores), shares, tuple(warnings))
