"""Pictures as PNG or SVG. Each ends with a checksum, so that one which a user has edited is never replaced."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_file, check_writable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_DPI = 200
_PNG_END_BYTES = 12


def check_picture(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    if Path(path).suffix.lower() not in (".png", ".svg"):
        raise InputError(f"Cannot write {path}: a picture's name ends in .png or .svg. Give --out such a name.")
    check_writable(path, inputs, kinds.PICTURE)


def write_picture(path: PathLike, figure: "Figure") -> None:
    check_picture(path)
    content = picture_bytes(figure, Path(path).suffix.lower()[1:])
    with atomic_file(path, kind=kinds.PICTURE) as draft:
        draft.write_bytes(content)


def picture_bytes(figure: "Figure", form: str) -> bytes:
    """Text in an SVG stays text, so that it can be edited for a paper."""
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "lsmjax"}), io.BytesIO() as drawn:
        with warnings.catch_warnings(record=True, action="always") as caught:
            figure.savefig(drawn, format=form, dpi=_DPI, metadata={"Date": None})
        content = drawn.getvalue()
    if form == "svg":
        return _signed(content + b"<!-- ") + b" -->\n"
    if any("missing from font" in str(warning.message) for warning in caught):
        warnings.warn("A name has letters that a PNG cannot show. Save the picture as SVG to keep them.", stacklevel=2)
    text = b"Comment\0"
    head = content[:-_PNG_END_BYTES] + struct.pack(">I", len(_signed(text)))
    signed = _signed(head + b"tEXt" + text)
    return signed + struct.pack(">I", zlib.crc32(signed[len(head) :])) + content[-_PNG_END_BYTES:]


def _signed(content: bytes) -> bytes:
    return content + b"lsmjax picture, format %d, CRC %08x" % (FORMAT, zlib.crc32(content))
