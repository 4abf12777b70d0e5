"""On a first run, a second process compiles the later stages into the cache while this one compiles the earlier.

A stage is compiled by running it on a few made-up events. Nothing depends on this but the time.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

import numpy as np

from lsmjax.models.cores import usable_cores
from lsmjax.molecules.barcode import Design, Label
from lsmjax.process.cache import cache_entry

Stage = Literal["preparation", "lattice", "simulator"]

_MODULE = "lsmjax.analysis.compiling"
# The process, and the stages that it has yet to report.
_ahead: ContextVar["tuple[subprocess.Popen[bytes], list[Stage]] | None"] = ContextVar("compiling", default=None)


@contextmanager
def compiling_ahead(*stages: Stage) -> Iterator[None]:
    """Start on those `stages` that the cache lacks, in order, unless an outer block has made its own choice."""
    folder = cache_entry("ahead", _MODULE) if usable_cores() > 1 and sys.executable and not _ahead.get() else None
    missing = [stage for stage in stages if folder and os.access(folder, os.W_OK) and not (folder / stage).exists()]
    process = None
    # A second JAX must not take a GPU's memory.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": "cpu"}
    with suppress(OSError):
        command = [sys.executable, "-P", "-m", _MODULE, str(folder), *missing]
        if missing:
            process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)
    token = _ahead.set((process, missing) if process else _ahead.get())
    try:
        yield
    finally:
        _ahead.reset(token)
        if process:
            with process:
                process.kill()


def wait_for(stage: Stage) -> None:
    """Return once the stage is in the cache, or at once if nobody is compiling it."""
    process, coming = _ahead.get() or (None, [])
    while process and process.stdout and stage in coming:
        process.stdout.readline()  # If it has failed, this returns at once.
        coming.pop(0)


def compile_stage(stage: str) -> None:
    """Each stage imports only what it needs, so that the first is ready soon."""
    from lsmjax.signal.preparation.prepare import STANDARD, prepare

    designs = [Design("one label", labels=(Label(2000, 300),))]
    levels = np.repeat([0, 1, 2, 1, 0], [16, 50, 10, 164, 16]) + np.random.default_rng(0).normal(0, 0.02, (12, 256))
    if stage == "preparation":
        from lsmjax.models.encoder.trained import load_model
        from lsmjax.signal.curation import curate
        from lsmjax.signal.events import Events
        from lsmjax.signal.health.clipping import with_clipping

        events = with_clipping(Events.from_traces(list(5000 - 500 * levels), 500e3))
        load_model().embed_inputs(curate(prepare(events)).traces)
    elif stage == "lattice":
        from lsmjax.decoding.fitting import fit_sample
        from lsmjax.decoding.library import Library
        from lsmjax.decoding.peaks import find_peaks
        from lsmjax.decoding.posterior import Run
        from lsmjax.decoding.prior import prior_of
        from lsmjax.models.tracer.trained import load_tracer

        seen = find_peaks(load_tracer().tracks(levels.astype(np.float32)), np.full(12, 1e-3), np.full(12, 0.003))
        fit_sample([Run(seen)], Library.of(designs), prior_of())
    else:
        from lsmjax.forward.conditions import sin_pore
        from lsmjax.forward.inputs import simulate_inputs

        simulate_inputs(designs, np.zeros(1, int), sin_pore(), STANDARD)


if __name__ == "__main__":
    for name in sys.argv[2:]:
        compile_stage(name)
        Path(sys.argv[1], name).touch()
        print(flush=True)
