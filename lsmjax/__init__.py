"""Latent Space Mapping for solid-state nanopores. The names here are the public API; each is imported when used."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lsmjax.process.interrupts import sure_interrupts
from lsmjax.process.keywords import naming_keywords

# On some processors XLA logs pages of false errors whenever it loads cached code. Real failures are raised.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

if TYPE_CHECKING:
    from lsmjax import core as core
    from lsmjax.api.analyze import analyze as analyze
    from lsmjax.api.design import design as design
    from lsmjax.api.detect import detect as detect
    from lsmjax.api.embed import embed as embed
    from lsmjax.api.export import export as export
    from lsmjax.api.identify import identify as identify
    from lsmjax.api.reconstruct import reconstruct as reconstruct
    from lsmjax.api.result import Result as Result
    from lsmjax.api.screen import screen as screen
    from lsmjax.api.simulate import simulate as simulate
    from lsmjax.errors import InputError as InputError
    from lsmjax.formats.designs import read_designs as read_designs
    from lsmjax.formats.designs import write_designs as write_designs
    from lsmjax.formats.options import ReadOptions as ReadOptions
    from lsmjax.live.stream import Stream as Stream
    from lsmjax.molecules.barcode import Design as Design
    from lsmjax.molecules.barcode import Label as Label
    from lsmjax.molecules.constraints import Constraints as Constraints
    from lsmjax.recordings.sources import read as read
    from lsmjax.signal.events import Events as Events

_HOMES = {
    "Constraints": "molecules.constraints",
    "Design": "molecules.barcode",
    "Events": "signal.events",
    "InputError": "errors",
    "Label": "molecules.barcode",
    "ReadOptions": "formats.options",
    "Result": "api.result",
    "Stream": "live.stream",
    "analyze": "api.analyze",
    "design": "api.design",
    "detect": "api.detect",
    "embed": "api.embed",
    "export": "api.export",
    "identify": "api.identify",
    "read": "recordings.sources",
    "read_designs": "formats.designs",
    "reconstruct": "api.reconstruct",
    "screen": "api.screen",
    "simulate": "api.simulate",
    "write_designs": "formats.designs",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "core":
        return import_module("lsmjax.core")
    if name not in _HOMES:
        raise AttributeError(f"module 'lsmjax' has no attribute {name!r}")
    public = getattr(import_module(f"lsmjax.{_HOMES[name]}"), name)
    if not isinstance(public, type):
        public = naming_keywords(sure_interrupts()(public))
        public.__module__ = __name__  # so that pickle finds it
    return globals().setdefault(name, public)


def __dir__() -> list[str]:
    return [*__all__, "core"]
