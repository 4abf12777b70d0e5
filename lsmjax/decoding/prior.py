"""What is believed of pores and molecules before any event has been seen. It is stored on the tracer's card.

Times and places are shares of the dwell and of the length, heights are in dsDNA levels, and an SD is that of a
logarithm unless it belongs to a time or a place.
"""

from functools import cache

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, field_validator

from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.models import weights
from lsmjax.models.tracer.trained import TracerModel, load_tracer

Pair = tuple[PositiveFloat, PositiveFloat]  # for a peak's height, and for its width


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class LogNormal(_Section):
    median: PositiveFloat
    sd: PositiveFloat
    shared: float = Field(0.0, ge=0, lt=1)  # the part of the variance that all runs of one sample have in common
    most: PositiveFloat = 1e9  # a pore's number is never fitted higher


class Labels(_Section):
    """How far the molecules may be from their designs."""

    shift_sd: PositiveFloat  # of all the places of one family of designs
    place_sd: PositiveFloat  # of one label on one molecule
    mark_sd: Pair  # of the usual height and width of a dumbbell of one size
    other_sd: Pair  # of those of a label of another amplitude
    protein_sd: Pair  # of those of what is bound to a site
    protein_spread: LogNormal  # of a protein's marks, from molecule to molecule
    empty_height: LogNormal  # the amplitude of an empty site's own peak
    empty_ratio: PositiveFloat  # its median is at most this share of the protein's
    empty_odds: LogNormal  # that an empty site leaves such a peak
    folded_missing: PositiveFloat  # the further chance that a label leaves no peak beside a second strand
    visibility_sd: PositiveFloat  # how gradually labels are lost in the noise
    lowest_height: PositiveFloat  # at which the tracer loses half of the labels, however quiet the pore
    end_sd: PositiveFloat  # a label this near to an end is lost in the event's edge
    merging_gap: PositiveFloat  # in widths: half of such neighbours make one peak


class Motion(_Section):
    jitter: PositiveFloat  # a random walk's SD after a whole length
    tie: float  # the correlation between the two strands' walks
    speed_sd: PositiveFloat  # of the speed's slow part
    memory: PositiveFloat  # the distance over which that lasts
    fold_speed_sd: PositiveFloat
    strand_speed_sd: PositiveFloat  # of the difference between a fold's strands
    freedom: float = Field(ge=6)  # of Student's t, since some events move far more wildly than most
    exit_sd: PositiveFloat  # of what the last stretch gains by rushing out
    reach: PositiveFloat  # how far beyond a label the speed stays as its width shows it
    fold_sd: PositiveFloat  # how well a fold's end is known, at best
    break_sd: PositiveFloat  # of a break about its place on the lattice's grid


class Tracing(_Section):
    """What the tracer's output means."""

    peaks: PositiveFloat  # in a dwell, and the share of them that are pairs, as its odds assume from training
    pairs: PositiveFloat
    pair_weight: PositiveFloat  # its odds of a pair rest on the height, which the lattice weighs too
    pair_window: PositiveFloat  # two labels make one peak within this many widths
    height_error: PositiveFloat  # with which a full label would be measured in a faint peak's place
    most_blur: PositiveFloat  # at which it misreads half of the runs, if their labels are under half as wide
    any_marks: Pair  # of a label of any kind, and their SDs
    any_sd: Pair


class Faults(_Section):
    """Peaks that are no whole label, and molecules that are no design."""

    large_bumps: PositiveFloat  # the share of bumps that are not so faint
    large_marks: Pair  # their height is over a label's
    large_sd: Pair
    knot_marks: Pair
    knot_sd: Pair
    edge_strays: PositiveFloat  # an event's edges ring in ways that look like labels, for `edge_time`
    edge_time: PositiveFloat
    tip_seen: PositiveFloat  # the chance that a label on a fold's tip is the first peak, within `edge_time`
    tip_reach: PositiveFloat  # a label is on the tip if the fold is this near
    tip_marks: Pair  # its height and its area over a label's, and their further SDs
    tip_sd: Pair
    foreign_sd: Pair  # of a foreign molecule's marks about the designs'
    foreign_unlike: PositiveFloat  # the share of its labels that are unlike the rest
    foreign_labels: PositiveFloat  # the fewest that it has on average
    foreign_alike: PositiveFloat  # the share of foreign molecules that are as long as a design
    foreign_duration_sd: PositiveFloat  # of the others


class Prior(_Section):
    """`pore` has an entry for each field of `PoreFit`.

    Those of `blur_bp`, `faintest` and `duration_s` are factors on what a run's events show before they are called.
    The likelihood is not exact, so a fit weighs it by 1 / `temperature`, and reads at most `events` of each run.
    """

    pore: dict[str, LogNormal]
    labels: Labels
    motion: Motion
    tracing: Tracing
    faults: Faults
    temperature: PositiveFloat
    error_factor: PositiveFloat  # a fit of that many events is off by this many times what its posterior says
    events: PositiveInt

    @field_validator("pore")
    @classmethod
    def _in_order(cls, pore: dict[str, LogNormal]) -> dict[str, LogNormal]:
        if odd := set(pore) ^ set(PoreFit._fields):
            raise ValueError(f"{min(odd)!r} is missing or unknown")
        return {name: pore[name] for name in PoreFit._fields}


@cache
def prior_of(tracer: TracerModel | None = None) -> Prior:
    """A tracer with no prior of its own takes the shipped one's."""
    stored = tracer.stored if tracer and "prior" in tracer.stored.card else load_tracer().stored
    return weights.card_section(stored, "prior", Prior)
