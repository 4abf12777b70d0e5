"""This checkout beside an earlier release, in turn on the same files: the cold demo, calls, and a large analysis.

Unpack the release first, as with `git archive d1b9df7 | tar -x -C FOLDER`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from eval import codes, simulators, study
from eval.benchmarks.analyze import SHARES, lsmjax
from eval.benchmarks.timing import machine
from lsmjax.cli.terminal.console import print_table
from lsmjax.formats.designs import write_designs
from lsmjax.formats.events import write_events

CALLS = """
import sys, time, lsmjax
from lsmjax.formats.events import read_events
events, designs = read_events(sys.argv[1]), sys.argv[2]
lsmjax.identify(events, designs)
many, began_s = lsmjax.Events.concatenate([events] * int(sys.argv[3])), time.perf_counter()
lsmjax.identify(many, designs)
print(len(many) / (time.perf_counter() - began_s))
"""


def measure(folder, copies):
    """The package is the one in the working directory, and its cache starts empty."""
    began_s = time.perf_counter()
    lsmjax("demo", "--no-map", "--out", folder / "demo")
    figures = {"cold demo, s": time.perf_counter() - began_s}
    command = [sys.executable, "-c", CALLS, folder.parent / "code.npz", folder.parent / "code.toml", str(copies)]
    figures["calls a second, 8 designs"] = float(subprocess.check_output(command))
    options = "--designs", folder.parent / "designs.toml", "--no-map", "--out", folder / "out"
    cost = lsmjax("analyze", folder.parent / "many.npz", *options)
    return figures | {"analyze, s": cost["total_s"], "analyze, GB": cost["peak_gb"]}


def main(args):
    code, molecules = codes.listed(codes.three_sites()), [study.molecules()[name] for name in SHARES]
    trees, results = {"release": args.release.resolve(), "here": Path(__file__).resolve().parents[2]}, {}
    with tempfile.TemporaryDirectory() as scratch:
        folder, count = Path(scratch), 2000 if args.quick else 100_000
        write_events(folder / "code.npz", simulators.simulate("second", code, 500, seed=args.seed)[0])
        for name, designs in (("code", code), ("all", molecules), ("designs", molecules[:-1])):
            write_designs(folder / f"{name}.toml", designs)
        shares = ",".join(map(str, SHARES.values()))
        lsmjax("simulate", folder / "all.toml", "--events", count, "--shares", shares, "--out", folder / "many.npz")
        start = Path.cwd()
        for name, tree in trees.items():
            os.chdir(tree)
            os.environ |= {"PYTHONPATH": str(tree), "LSMJAX_CACHE": str(folder / name / "cache")}
            results[name] = measure(folder / name, 2 if args.quick else 40)
        os.chdir(start)
    rows = [(job, old, results["here"][job]) for job, old in results["release"].items()]
    print_table(("simulated", *trees, "ratio"), [(job, f"{a:.4g}", f"{b:.4g}", f"{b / a:.2f}") for job, a, b in rows])
    study.save(args, "benchmark_release", {"machine": machine(), "events": count, **results})


if __name__ == "__main__":
    parser = study.parser(__doc__)
    parser.add_argument("release", type=Path, metavar="FOLDER")
    study.run(main, parser)
