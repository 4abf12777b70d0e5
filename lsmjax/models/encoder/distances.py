"""The cosine distances by which an encoder's embeddings are judged. They are stored on its card."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Distance = Annotated[float, Field(gt=0, le=2)]


class Distances(BaseModel):
    """The defaults were tuned to `encoder-1`, and serve any model that was stored without its own."""

    model_config = ConfigDict(frozen=True)

    tight_cluster: Distance = 0.2  # a minor cluster's linear events lie this near their centre, in the median
    tight_variant: Distance = 0.25  # and a variant's. Junk scatters further
    stray: Distance = 0.35  # an event with no two others this near is a stray
    resolution: Distance = 0.1  # centres or orientations nearer than this are not told apart
    kernel: Distance = 0.3  # how far a reference's event speaks for its molecule
    reach: Distance = 0.55  # how far an event may lie from its molecule's centre
    folded_reach: Distance = 0.72  # and how far if it is deeply folded
    mirror_error: Distance = 0.35  # between an event's mirror image and true events of the other orientation
    same_molecule: Distance = 0.04  # populations this near are one molecule, seen through pores that differ
    pore_shift: Distance = 0.25  # how far two very different pores may put one molecule
    drift: Distance = 0.35  # how far another pore, or an inexact design, may move the bulk of its events
    never_joined: Distance = 0.5  # populations this far apart are two, with or without a valley
    satellite: Distance = 0.6  # how far a molecule that lacks a label may lie from the whole one
    outlying: Distance = 0.08  # a group this much further out gets e times the share of the significance level


USUAL = Distances()
