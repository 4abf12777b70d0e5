"""The wait with an empty cache: two steps of training, and a first gradient through the simulator and the encoder."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from eval import study
from eval.benchmarks.timing import machine, seconds

ROOT = Path(__file__).resolve().parents[2]


def main(args):
    times_s = {}
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            f"train {kind}": (
                target_s,
                "-m",
                "lsmjax",
                "train",
                kind,
                f"configs/{kind}.toml",
                "--steps",
                "2",
                "--out",
                Path(folder, kind),
            )
            for kind, target_s in (("encoder", 25), ("tracer", 35))
        }
        commands["gradient, and 40 steps"] = (20, "examples/move_designs_apart.py")
        for name, (target_s, *words) in commands.items():
            environment = os.environ | {"LSMJAX_CACHE": tempfile.mkdtemp(dir=folder)}
            run = partial(subprocess.run, cwd=ROOT, env=environment, capture_output=True, check=True)
            times_s[name] = seconds(partial(run, [sys.executable, *words]))
            print(study.verdict(f"{name}, in seconds", times_s[name], "<", target_s), flush=True)
    study.save(args, "benchmark_compiling", {"machine": machine(), "seconds": times_s})


if __name__ == "__main__":
    study.run(main)
