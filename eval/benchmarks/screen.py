"""The time and memory of `screen` on a large library, and its shortcut against the whole lattice on the same events."""

import resource
import sys
import tempfile
import time

import numpy as np

from eval import study
from eval.benchmarks.timing import machine
from lsmjax import Constraints, screen, simulate
from lsmjax.analysis.identification.identifier import call_peaks
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook import readout
from lsmjax.models.networks import Networks
from lsmjax.molecules.constraints import Space

AT_ONCE = 16  # events, since the whole lattice's memory grows with events times designs


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--count", type=int, default=1000, help="designs, from 300 to 10,000")
    parser.add_argument("--events", type=int, default=1000, help="on which the shortcut is checked")
    return parser


def random_designs(count, seed):
    space = Space(Constraints(fewest_labels=2))
    codes = list(dict.fromkeys(space.sample(np.random.default_rng(seed), 2 * count)))[:count]
    return [space.design(code, f"code{number}") for number, code in enumerate(codes)]


def check_shortcut(pipeline, centroids, events, seed):
    """Both readings have one fit of the pore, so they differ only in the designs that they try."""
    designs, few = pipeline.designs, np.arange(32)
    start = pipeline.measure(simulate(designs[: len(few)], 300, seed=seed).events)
    (fit,) = readout.fit_to_few(pipeline, start, few).values()
    some = np.random.default_rng(seed).permutation(len(designs))[:events]
    run = simulate([designs[row] for row in some], events, seed=seed + 1)
    measured, row_of = pipeline.measure(run.events), {design.name: row for row, design in enumerate(designs)}
    rows = np.flatnonzero(measured.prepared.ok)
    true = np.array([row_of[name] for name in run.truth["design"]])
    near, calls = readout.near_neighbours(measured.embeddings, centroids, true), []
    for part in np.array_split(rows, -(-len(rows) // AT_ONCE)):
        calls.append([call_peaks(measured.peaks.select(part), fit, tried).design for tried in (near[part], None)])
    short, whole = np.concatenate(calls, axis=1)
    accuracy = {"shortcut": np.mean(short == true[rows]), "whole lattice": np.mean(whole == true[rows])}
    return {"events": len(rows), "same_call": np.mean(short == whole), "accuracy": accuracy}


def main(args):
    count, events = (300, 64) if args.quick else (args.count, args.events)
    designs, started_s, started_cpu_s = random_designs(count, args.seed), time.monotonic(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        found = screen(designs, folder, model=args.model, seed=args.seed)
    numbers = {
        "designs": count,
        "wall_s": time.monotonic() - started_s,
        "cpu_s": time.process_time() - started_cpu_s,
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        / (1e9 if sys.platform == "darwin" else 1e9 / 1024),
        "accuracy": found.accuracy,
    }
    numbers["check"] = check_shortcut(Pipeline(designs, Networks(args.model)), found.centroids, events, args.seed)
    print(*(f"{name}: {value}" for name, value in study.plain(numbers).items()), sep="\n")
    study.save(args, "screen-speed", numbers | {"machine": machine()})


if __name__ == "__main__":
    study.run(main, arguments())
