"""The MIL's settings, and what it returns."""

from typing import Literal, NamedTuple

from jaxtyping import Array, Float
from pydantic import BaseModel, ConfigDict, Field, PositiveInt, model_validator

from lsmjax.signal.preparation.recipe import Recipe


class MilConfig(BaseModel):
    """`token` pooling is the paper's Transformer. `position` pooling is the compact network that ships."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pooling: Literal["position", "token"] = "position"
    channels: PositiveInt = 32  # of a trace's tokens
    layers: PositiveInt = 3  # rounds of attention across the bag
    feed_forward: PositiveInt = 64  # with position pooling, the width of the layers that work on the whole bag
    heads: PositiveInt = 2
    dropout: float = Field(0.0, ge=0, lt=1)

    @model_validator(mode="after")
    def _check(self) -> "MilConfig":
        if self.pooling == "token" and self.channels % self.heads:
            raise ValueError("channels must be a multiple of heads")
        if self.pooling == "position" and self.dropout:
            raise ValueError("dropout applies only to token pooling")
        return self

    def cannot_read(self, recipe: Recipe) -> str:
        """Why this network cannot read events by this recipe, or nothing."""
        if self.pooling == "position" and recipe != Recipe():
            return "position pooling reads the default preprocessing only"
        return "" if recipe.method == "resample" else "the MIL's windows need preprocessing.method 'resample'"


class Marks(NamedTuple):
    """What one trace shows by itself, for each stretch of its time."""

    centres: Float[Array, "trace token"]  # logits of the count of label centres
    log_size: Float[Array, "trace token"]
    folded: Float[Array, "trace token"]  # logits of two strands in the pore


class Detail(NamedTuple):
    """What position pooling gives beside the bins."""

    centres: Float[Array, "bag bin"]  # logits; over a label, their probabilities sum to CENTRE_MASS
    log_size: Float[Array, "bag bin"]  # of a label centred here, relative to USUAL_SIZE
    amplitude: Float[Array, "bag bin"]
    roles: Float[Array, "round bag trace 3"]  # log probabilities: reads as `seen` does, reversed, a stranger
    marks: Marks
    seen: Float[Array, "bag bin"]  # the mean of the traces' own labels, in the direction that `roles` refers to


class Reading(NamedTuple):
    bins: Float[Array, "bag bin"]  # logits
    detail: Detail | None


CENTRE_MASS = 3.0
USUAL_SIZE = 0.03  # as a share of the molecule's length
