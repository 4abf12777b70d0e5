"""UMAP in a process of its own, which can compile beside an analysis and be stopped at any moment."""

import io
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent import umap_worker

_waiting: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("umap", default=None)


def layout(distances: NDArray[np.floating], seed: int = 0) -> NDArray[np.float32]:
    """UMAP of points with these distances between them. Exact distances spare it a neighbour search."""
    distances, seed = np.maximum(distances, 0, dtype=np.float32), seed % 2**32
    np.fill_diagonal(distances, 0)
    request = io.BytesIO()
    np.savez(request, distances=distances, seed=seed)
    with umap_starting():
        if process := _waiting.get():
            answer, _ = process.communicate(request.getvalue())
            if len(answer) == 8 * len(distances):
                return np.frombuffer(answer, np.float32).reshape(-1, 2).copy()
    # Here it takes minutes to compile, but it needs no second Python, and any error is seen.
    return umap_worker.run_umap(distances, seed)


@contextmanager
def umap_starting(wanted: bool = True) -> Iterator[None]:
    """Start UMAP for the next `layout` within this block, unless it is waiting already."""
    earlier, process = _waiting.get(), None
    if wanted and (earlier is None or earlier.returncode is not None):
        with suppress(OSError):
            process = _start()
    token = _waiting.set(process or (earlier if earlier and earlier.returncode is None else None))
    try:
        yield
    finally:
        _waiting.reset(token)
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()


def _start() -> "subprocess.Popen[bytes]":
    if not sys.executable:
        raise OSError("There is no Python to start.")
    return subprocess.Popen(
        [sys.executable, "-P", umap_worker.__file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
    )
