"""Latent Space Mapping for solid-state nanopores. The names here are the public API; each is imported when used."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

# On some processors XLA logs pages of false errors whenever it loads cached code. Real failures are raised.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

if TYPE_CHECKING:
    from lsmjax.analysis.constraints import Constraints
    from lsmjax.barcode import Design, Label
    from lsmjax.designing import design, screen
    from lsmjax.embedding import embed
    from lsmjax.errors import InputError
    from lsmjax.events import Events
    from lsmjax.exporting import export
    from lsmjax.identifying import identify
    from lsmjax.io.designs import read_designs, write_designs
    from lsmjax.io.options import ReadOptions
    from lsmjax.io.sources import read
    from lsmjax.live.stream import Stream
    from lsmjax.loading import detect
    from lsmjax.pipeline import analyze
    from lsmjax.reconstructing import reconstruct
    from lsmjax.result import Result
    from lsmjax.simulating import simulate

__all__ = [
    "Constraints",
    "Design",
    "Events",
    "InputError",
    "Label",
    "ReadOptions",
    "Result",
    "Stream",
    "analyze",
    "design",
    "detect",
    "embed",
    "export",
    "identify",
    "read",
    "read_designs",
    "reconstruct",
    "screen",
    "simulate",
    "write_designs",
]

_HOMES = {
    "Constraints": "analysis.constraints",
    "Design": "barcode",
    "Events": "events",
    "InputError": "errors",
    "Label": "barcode",
    "ReadOptions": "io.options",
    "Result": "result",
    "Stream": "live.stream",
    "analyze": "pipeline",
    "design": "designing",
    "detect": "loading",
    "embed": "embedding",
    "export": "exporting",
    "identify": "identifying",
    "read": "io.sources",
    "read_designs": "io.designs",
    "reconstruct": "reconstructing",
    "screen": "designing",
    "simulate": "simulating",
    "write_designs": "io.designs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lsmjax' has no attribute {name!r}")
    return getattr(import_module(f"lsmjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
