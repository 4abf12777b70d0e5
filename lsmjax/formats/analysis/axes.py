"""A model's structural axes as a small JSON file. They can be computed again, so one that does not fit is ignored."""

import json
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lsmjax.formats.atomic import atomic_file

FORMAT = 1


def write_axes_file(path: Path, sha256: str, rows: dict[str, NDArray[np.float32]]) -> None:
    """`sha256` is that of the weights to which these vectors belong."""
    lines = [f'"format": {FORMAT}', f'"sha256": "{sha256}"']
    lines += [f'"{name}": [{", ".join(map(str, row))}]' for name, row in rows.items()]
    with atomic_file(path) as draft:
        draft.write_text("{\n " + ",\n ".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


def read_axes_file(path: Path, sha256: str, names: tuple[str, ...], size: int) -> NDArray[np.float32] | None:
    """A row for each name, or None if the file is absent, damaged, or made for other weights."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        rows = np.array([content[name] for name in names], np.float32)
        current = (content["format"], content["sha256"]) == (FORMAT, sha256)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return rows if current and rows.shape == (len(names), size) and np.isfinite(rows).all() else None
