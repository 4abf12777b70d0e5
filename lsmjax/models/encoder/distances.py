"""The cosine distances by which an encoder's embeddings are judged. They are stored on its card."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Distance = Annotated[float, Field(gt=0, le=2)]


class Distances(BaseModel):
    """The defaults were tuned to `encoder-1`, and serve any model that was stored without its own."""

    model_config = ConfigDict(frozen=True)

    tight_cluster: Distance = 0.2  # how far an island of the map may lie from the mirror image of its partner
    kernel: Distance = 0.3  # how far a reference's event speaks for its molecule


USUAL = Distances()
