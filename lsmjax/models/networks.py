"""The three networks of an analysis, as the user chose them."""

from pathlib import Path
from typing import TYPE_CHECKING

from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.tracer.trained import TracerModel, load_tracer

if TYPE_CHECKING:
    from lsmjax.models.mil.trained import MilModel


class Networks:
    """Each is a shipped model's name, a folder, or a loaded model. A default is loaded when it is first used."""

    def __init__(
        self,
        encoder: str | Path | Model | None = None,
        tracer: str | Path | TracerModel | None = None,
        mil: "str | Path | MilModel | None" = None,
    ):
        self._encoder = None if encoder is None else load_model(encoder)
        self._tracer = None if tracer is None else load_tracer(tracer)
        self.mil_chosen = mil is not None  # it then reads the barcodes in the lattice's place
        self._mil = None if mil is None else _load_mil(mil)

    @property
    def encoder(self) -> Model:
        return load_model(self._encoder)

    @property
    def tracer(self) -> TracerModel:
        return load_tracer(self._tracer)

    @property
    def mil(self) -> "MilModel":
        return _load_mil(self._mil)


def _load_mil(mil: "str | Path | MilModel | None") -> "MilModel":
    from lsmjax.models.mil.trained import load_mil

    return load_mil(mil)
