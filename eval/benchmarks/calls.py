"""How soon the first calls come with an empty cache, and how many events a second follow, beside `embed`."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import lsmjax
from eval import codes, simulators, study
from eval.benchmarks.timing import machine, race, repeated, seconds
from lsmjax.formats.designs import write_designs
from lsmjax.formats.events import write_events

FIRST_CALLS = "import sys, lsmjax; lsmjax.identify(*sys.argv[1:])"


def cases():
    """Designs, changes to the pore, events and the target in events a second."""
    sharp = {"sensing_bp": 30, "snr": 25, "dwell_s": 1.5e-3}
    return {
        "8 designs": (codes.listed(codes.three_sites()), {}, 20_000, 1000),
        "256 designs": (codes.listed(codes.eight_sites()), {}, 4000, 200),
        "8 sites": ([codes.eight_sites()], {}, 10_000, 200),
        "32 sites": ([codes.dense_register()], sharp, 2000, 100),
    }


def first_calls_s(events, designs):
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "events.npz"), Path(folder, "designs.toml")
        write_events(files[0], events)
        write_designs(files[1], designs)
        empty = os.environ | {"LSMJAX_CACHE": str(Path(folder, "cache"))}
        return seconds(partial(subprocess.run, [sys.executable, "-c", FIRST_CALLS, *files], env=empty, check=True))


def main(args):
    numbers = {}
    for name, (designs, changes, count, target) in cases().items():
        few = simulators.simulate("second", designs, 100 if args.quick else 500, seed=args.seed, **changes)[0]
        if not numbers:
            numbers["first_calls_s"] = first_calls_s(few, designs)
            print(study.verdict("Seconds to the first calls, empty cache", numbers["first_calls_s"], "<", 15))
        events = few if args.quick else repeated(few, count)
        calls = {"identify": partial(lsmjax.identify, events, designs), "embed": partial(lsmjax.embed, events)}
        times_s = race(calls, 1)
        rate, ratio = len(events) / times_s["identify"], times_s["identify"] / times_s["embed"]
        print(study.verdict(f"{name}: events a second ({ratio:.1f} times embed's time)", rate, ">=", target))
        numbers[name] = {"events": len(events), "events_a_second": rate, "times_embed": ratio}
    study.save(args, "benchmark_calls", {"machine": machine(), **numbers})


if __name__ == "__main__":
    study.run(main)
