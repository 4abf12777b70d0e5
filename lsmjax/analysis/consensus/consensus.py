"""Reading an unknown barcode from a bag of events of one molecule."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.consensus.labels import labels_from_bins, labels_from_centres
from lsmjax.errors import InputError
from lsmjax.models.mil.trained import MilModel, Profile, load_mil
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Design, Label
from lsmjax.signal.preparation.prepare import Prepared

FEWEST_EVENTS = 8
MOST_EVENTS = 2048  # more change nothing that can be measured
LENGTHS_BP = (N_BINS, 10_000_000)
_MOST_STRANGERS = 0.4  # in a measured run of one molecule, about 0.3 of the events are too distorted to fit
_ONE_WAY = 0.75


@dataclass(frozen=True, eq=False)
class Consensus:
    """A bag's barcode. It starts at the end that nearly all events entered by, or else at the end with more labels."""

    labels: tuple[Label, ...]
    bins: NDArray[np.float32]  # the chance that a label covers each of 241 equal bins
    length_bp: int
    events: int  # how many were read
    stranger_share: float  # of those, how many seem to be of other molecules
    warnings: tuple[str, ...] = ()
    # For each label, unless the MIL read them: its place's standard error, and the share of the copies that carry it
    errors_bp: tuple[float, ...] = ()
    occupancies: tuple[float, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        return {
            "labels": [label.as_dict() for label in self.labels],
            "bins": [round(chance, 4) for chance in self.bins.tolist()],
            "length_bp": self.length_bp,
            "events": self.events,
            "stranger_share": round(self.stranger_share, 3),
            "errors_bp": list(self.errors_bp or [None] * len(self.labels)),
            "occupancies": list(self.occupancies or [1.0] * len(self.labels)),
        }

    def as_design(self, name: str) -> Design:
        return Design(name, self.length_bp, self.labels)


def reconstruct(
    prepared: Prepared, *, model: str | Path | MilModel | None = None, length_bp: int = SCAFFOLD_BP, seed: int = 0
) -> Consensus:
    """The barcode of the `ok` events, taken as one bag. They may be folded, and may have entered by either end.

    `model` is a MIL, not an encoder. `seed` matters only for a bag of more than 256 events, which is read in parts.
    """
    if len(prepared) and not prepared.ok.any():
        causes, counts = np.unique(prepared.status, return_counts=True)
        listed = ", ".join(f"{count:,} {cause}" for cause, count in zip(causes, counts, strict=True))
        raise InputError(f"Every event was rejected ({listed}). Give {FEWEST_EVENTS} or more whole translocations.")
    return reconstruct_traces(prepared.traces[prepared.ok], model=model, length_bp=length_bp, seed=seed)


def reconstruct_traces(
    traces: NDArray[np.float32],
    *,
    model: str | Path | MilModel | None = None,
    length_bp: int = SCAFFOLD_BP,
    seed: int = 0,
) -> Consensus:
    """`reconstruct` for traces that follow the MIL's recipe, as `Prepared.traces` do for the shipped one."""
    check_length(length_bp)
    length_bp = int(length_bp)
    if not len(traces):
        raise InputError(f"There are no events to reconstruct from. Give {FEWEST_EVENTS} or more of one molecule.")
    mil = load_mil(model)
    # Sorting first makes the result independent of the events' order, to the last bit.
    order = np.argsort(traces.sum(axis=1, dtype=np.float64), kind="stable")
    bag = traces[np.random.default_rng(seed).permutation(order)[:MOST_EVENTS]]
    profile = mil.read(bag)
    if mil.config.pooling == "position":
        profile = _facing_forward(profile)
        labels = labels_from_centres(profile, length_bp)
    else:
        labels = labels_from_bins(profile.bins, length_bp)
    strangers = float(profile.roles[:, 2].mean())
    return Consensus(labels, profile.bins, length_bp, len(bag), strangers, bag_warnings(len(bag), strangers))


def check_length(length_bp: float) -> None:
    low, high = LENGTHS_BP
    if not (low <= length_bp <= high and length_bp == int(length_bp)):
        raise InputError(f"A length of {length_bp} bp cannot be used. Give a whole number from {low} to {high:,}.")


def several_molecules(share: float) -> str:
    """The warning for a bag in which this share of the events is not of the main molecule."""
    return (
        f"About {share:.0%} of the events are unlike the rest, so the bag seems to hold several molecules, and the "
        "labels may be a blend of theirs. Run `lsmjax analyze`, which sorts events into clusters and reconstructs each."
    )


def _facing_forward(profile: Profile) -> Profile:
    along, against, _ = profile.roles.sum(axis=0)
    if max(along, against) > _ONE_WAY * (along + against):
        return profile if along > against else profile.mirrored()
    return profile if profile.bins @ np.linspace(-1, 1, N_BINS) <= 0 else profile.mirrored()


def bag_warnings(events: int, strangers: float) -> tuple[str, ...]:
    if events < FEWEST_EVENTS:
        return (
            f"The bag has only {events} usable event{'s' * (events > 1)}, so labels may be missed or misplaced by "
            f"hundreds of bp. Give {FEWEST_EVENTS} or more; 64 is better.",
        )
    return (several_molecules(strangers),) if strangers > _MOST_STRANGERS else ()
