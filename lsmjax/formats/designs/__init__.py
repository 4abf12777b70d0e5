"""Designs files: TOML, or a spreadsheet."""

from lsmjax.formats.designs.files import designs_kind, read_designs, write_designs
from lsmjax.formats.designs.values import MAX_DESIGNS

__all__ = ["MAX_DESIGNS", "designs_kind", "read_designs", "write_designs"]
