"""The program that `layout.py` starts: distances and a seed on standard input, UMAP's places on standard output."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.process.cache import cache_entry, loops_kept_in

_NEIGHBOURS = 15


def run_umap(distances: NDArray[np.float32], seed: int) -> NDArray[np.float32]:
    with warnings.catch_warnings(action="ignore"):
        # The worker compiles UMAP's loops otherwise than a plain import does, so the two must not share them.
        with loops_kept_in(cache_entry("umap", "lsmjax.analysis.latent.umap_worker", __name__)):
            from umap import UMAP

        neighbours = min(_NEIGHBOURS, len(distances) - 1)
        umap = UMAP(n_neighbors=neighbours, metric="precomputed", n_epochs=200, random_state=seed, n_jobs=1)
        return np.nan_to_num(umap.fit_transform(distances)).astype(np.float32)


def _compile_only_what_is_used() -> None:
    """Importing UMAP compiles a neighbour search and six optimisers that we never call, for over a minute.

    Without their signatures, numba waits for a call. A seeded UMAP runs on one thread, so loops are not made parallel
    either, which is the slowest part of compiling them.
    """
    import numba

    njit: Any = numba.njit  # noqa: TID251

    def lazily(first: Any = None, **options: Any) -> Any:
        if callable(first) and hasattr(first, "__code__"):
            return lazily(**options)(first)

        def decorate(function: Callable[..., Any]) -> Any:
            # UMAP's small helpers keep their signatures, which set how their results are rounded.
            is_helper = function.__module__ in ("umap.utils", "umap.layouts") and not options.get("parallel")
            return njit(first if is_helper else None, **options | {"parallel": False})(function)

        return decorate

    vars(numba)["njit"] = lazily


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Whoever started this process also ends it.
    if hasattr(os, "nice"):
        os.nice(19)  # The analysis comes first.
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    _compile_only_what_is_used()
    line = np.linspace(0, 1, 64, dtype=np.float32)
    run_umap(np.abs(line - line[:, None]), 0)  # This compiles while the analysis still runs.
    request = np.load(io.BytesIO(sys.stdin.buffer.read()), allow_pickle=False)
    answer.write(run_umap(request["distances"], int(request["seed"])).tobytes())


if __name__ == "__main__":
    _serve()
