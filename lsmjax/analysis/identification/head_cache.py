"""Fitted heads, kept between runs."""

import os
import zipfile
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lsmjax.analysis.identification.head import Head
from lsmjax.cache import backend, cache_entry


def cached_head(inputs: object, fit: Callable[[], Head]) -> Head:
    """The head that `fit` gives. `inputs` holds all the data that it depends on, and must have a faithful `repr`."""
    folder = cache_entry("heads", fit.__module__, (inputs, backend()))
    if folder is None:
        return fit()
    path = folder / "head.npz"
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
    return head
