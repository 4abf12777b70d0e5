"""Whole commands: the wait for `--help` and a small `embed`, beside importing JAX, and a large `embed`'s memory."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from eval import study
from eval.benchmarks.timing import machine, race, repeated, seconds
from lsmjax.formats.events import write_events
from lsmjax.forward.simulate import simulate_events

FEW, MANY = 128, 100_000
# A child's peak starts at its parent's, so a small process stands between this one and the command.
WATCHER = """
import resource, subprocess, sys, time
started_s = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - started_s, peak * (1 if sys.platform == "darwin" else 1024))
"""


def python(*arguments):
    return partial(subprocess.run, [sys.executable, *map(str, arguments)], capture_output=True, check=True)


def main(args):
    molecules, many = list(study.molecules().values()), 5000 if args.quick else MANY
    events = simulate_events(molecules, np.arange(FEW) % len(molecules), seed=args.seed).events
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "events.npz"), Path(folder, "embeddings.npy")
        embed = ("-m", "lsmjax", "embed", path, "--out", out, *(("--model", args.model) if args.model else ()))
        write_events(path, events)
        first_s = seconds(python(*embed))
        calls = {
            "python": python("-c", "pass"),
            "import jax, flax": python("-c", "import jax, flax.nnx"),
            "lsmjax --help": python("-m", "lsmjax", "--help"),
            "lsmjax embed": python(*embed),
        }
        times_s = race(calls, 1 if args.quick else 5)
        write_events(path, repeated(events, many))
        large_s, peak_bytes = map(float, python("-c", WATCHER, *embed)().stdout.split())
        large = {"events": many, "embedded": np.isfinite(np.load(out)[:, 0]).sum(), "file_bytes": path.stat().st_size}
    for name, time_s in times_s.items():
        print(f"{name}: {time_s:.2f} s")
    print(f"The first embed took {first_s:.2f} s; after an installation it also compiles its preprocessing.")
    print(f"{many:,} events in {large['file_bytes'] / 1e6:,.0f} MB: {large_s:.1f} s, {peak_bytes / 1e9:.2f} GB at most")
    numbers = {"machine": machine(), "events": FEW, "first_embed_s": first_s, "seconds": times_s}
    study.save(args, "benchmark_startup", numbers | {"large": large | {"seconds": large_s, "peak_bytes": peak_bytes}})


if __name__ == "__main__":
    study.run(main)
