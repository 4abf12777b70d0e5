"""Time and peak memory of `lsmjax analyze` on 10,000 and 100,000 simulated events, map and report included.

Each analysis is a process of its own, timed from its start, with compiled code already cached.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from eval import study
from eval.benchmarks.timing import machine
from lsmjax.formats.designs import write_designs
from lsmjax.models.encoder.trained import load_model

# DB11DB6 is left out of the designs, so that there is a variant to find.
SHARES = {"DB5": 0.3, "DB9": 0.2, "DB11": 0.25, "polyT": 0.24, "DB11DB6": 0.01}
_BYTES_PER_MAXRSS = 1 if sys.platform == "darwin" else 1024


def lsmjax(*arguments):
    """Seconds to the first line of output and to the end, CPU seconds and peak memory."""
    command = [sys.executable, "-m", "lsmjax", *map(str, arguments), "--quiet"]
    started_s = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        answer_s = time.perf_counter() - started_s
        process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return {
        "answer_s": answer_s,
        "total_s": time.perf_counter() - started_s,
        "cpu_s": usage.ru_utime + usage.ru_stime,
        "peak_gb": usage.ru_maxrss * _BYTES_PER_MAXRSS / 1e9,
    }


def opening_s(report):
    """Until Chromium has loaded the report and painted it, or None without that browser."""
    if not (find_spec("playwright") and shutil.which("chromium")):
        return None
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        started_s = time.perf_counter()
        page.goto(report.as_uri())
        page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        return time.perf_counter() - started_s


def measure(args, folder, sizes):
    molecules = [study.molecules()[name] for name in SHARES]
    write_designs(folder / "all.toml", molecules)
    write_designs(folder / "designs.toml", molecules[:-1])
    shares, seed = ",".join(map(str, SHARES.values())), ("--seed", args.seed)
    options = ["--designs", folder / "designs.toml", "--out", folder / "out", *seed]
    options += ["--model", args.model] if args.model else []
    for size in sizes:
        events = folder / f"{size}.npz"
        # A child starts with its parent's peak memory, so even the simulation is kept out of this process.
        lsmjax("simulate", folder / "all.toml", "--events", size, "--shares", shares, "--out", events, *seed)
        if size == sizes[0]:
            lsmjax("analyze", events, *options, "--no-map")
        cost = lsmjax("analyze", events, *options, "--no-map" if args.quick else "--map")
        summary = json.loads((folder / "out" / "summary.json").read_text("utf-8"))
        yield {
            "events": size,
            **cost,
            "report_mb": (folder / "out" / "report.html").stat().st_size / 1e6,
            "worst_share_error": max(
                abs(summary["mixture"][m.name]["fraction"] - SHARES[m.name]) for m in molecules[:-1]
            ),
            "variant_shares": [variant["fraction"] for variant in summary["variants"]],
        }


def main(args):
    model = load_model(args.model)
    with tempfile.TemporaryDirectory() as folder:
        small, large = runs = list(measure(args, Path(folder), (2000, 20_000) if args.quick else (10_000, 100_000)))
        large["opening_s"] = opening_s(Path(folder, "out", "report.html"))
    for run in runs:
        print(
            f"{run['events']:>7,} simulated events: answer after {run['answer_s']:.1f} s, done after "
            f"{run['total_s']:.1f} s ({run['cpu_s']:.1f} CPU-s), {run['peak_gb']:.2f} GB, "
            f"report {run['report_mb']:.1f} MB"
        )
    # The map costs the same at any size, so it would flatter the ratio.
    ratio = large["answer_s"] / small["answer_s"]
    if not args.quick:
        print(study.verdict("Minutes for 100,000 events", large["total_s"] / 60, "<", 5))
        print(study.verdict("Peak memory (GB)", large["peak_gb"], "<", 4))
        print(study.verdict("Report (MB)", large["report_mb"], "<", 10))
        if large["opening_s"]:
            print(study.verdict("Seconds to open the report", large["opening_s"], "<", 3))
    print(study.verdict("Time to the answer for ten times the events", ratio, "<", 10))
    numbers = {"machine": machine(), "map": not args.quick, "runs": runs, "answer_ratio": ratio}
    study.save(args, "benchmark_analyze", numbers, model=model)


if __name__ == "__main__":
    study.run(main)
