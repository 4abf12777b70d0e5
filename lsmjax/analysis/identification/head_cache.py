"""Fitted heads, kept between runs."""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from lsmjax.analysis.identification.head import Head
from lsmjax.cache import cache_folder

_MOST_HEADS = 64


def cached_head(inputs: object, fit: Callable[[], Head]) -> Head:
    """The head that `fit` gives. `inputs` holds all that it depends on, and must have a faithful `repr`."""
    folder = cache_folder("heads")
    if folder is None:
        return fit()
    path = folder / f"{hashlib.sha256(repr((_code_hash(), inputs)).encode()).hexdigest()[:32]}.npz"
    with (
        suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
        np.load(path, allow_pickle=False) as file,
    ):
        arrays = dict(file)
        return Head(arrays.pop("head_weights"), arrays.pop("head_bias"), arrays)
    head = fit()
    with suppress(OSError):
        partial = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(partial, allow_pickle=False, head_weights=head.weights, head_bias=head.bias, **head.tuned)
        partial.replace(path)
        for stale in sorted(folder.glob("*.npz"), key=os.path.getmtime)[:-_MOST_HEADS]:
            stale.unlink()
    return head


@cache
def _code_hash() -> str:
    """A head is out of date once the simulator or the fitting changes."""
    here = Path(__file__).parent
    names = ("conditions", "conformation", "draw", "inputs", "noise", "pore", "trace", "velocity")
    sources = [here / "head.py", *(here.parents[1] / "forward" / f"{name}.py" for name in names)]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
