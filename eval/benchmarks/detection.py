"""Speed and memory of detection on simulated 10 MHz int16 recordings, and speed against nano-ext on the same file.

The full run writes 5 GB to the temporary folder. The peer is optional, and is best kept out of the environment:

    uv pip install --no-deps --target peers nano-ext
    PYTHONPATH=peers uv run python -m eval.benchmarks.detection
"""

import subprocess
import sys
import tempfile
import time
import warnings
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path

import numpy as np

from eval import study
from eval.benchmarks.timing import machine
from eval.studies.detection import match, record
from lsmjax.api.detect import load_events
from lsmjax.formats.abf_writer import write_abf

# The command reports its own peak: the operating system's count for a child starts from its parent's.
_MEASURED_COMMAND = """
import atexit, re, sys
from lsmjax.cli import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1], file=sys.stderr))
main()
"""


def run_command(*arguments):
    """The wall time and peak memory of a command, start-up included. Linux only."""
    started_s = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED_COMMAND, *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - started_s, int(finished.stderr.split()[-1]) * 1024


def ours(path):
    events = load_events(path)
    return np.column_stack([events.columns["start_s"], events.columns["end_s"]])


def peer(path):
    """With its own suggested settings, and without its sub-level analysis, which is more than detection."""
    from nano_ext import run_pipeline, suggest_config
    from nano_ext.io.abf_reader import read_abf

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        signal = read_abf(path)
        events = run_pipeline(signal, suggest_config(signal), analyze_sublevel=False).events
    return np.array([(event.start_time, event.end_time) for event in events]).reshape(-1, 2)


def timed(detect, path, recording):
    started_s = time.perf_counter()
    found_s = detect(path)
    elapsed_s = time.perf_counter() - started_s
    start_s, dwell_s = recording.truth["start_s"], recording.truth["dwell_s"]
    paired, _ = match(found_s, np.column_stack([start_s, start_s + dwell_s]))
    return {"samples_per_s": recording.samples / elapsed_s, "recall": len(paired) / len(start_s)}


def main(args):
    # No drift, so that copies of the recording join into a longer one.
    recording = record("10nm", 10 if args.quick else 200, args.seed, drift=0, clog_s=0)
    counts = np.concatenate(list(recording.blocks()))
    numbers = {"machine": machine(), "samples": recording.samples, "files": []}
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "recording.abf"), Path(folder, "events.npz")
        write_abf(path, [counts], recording.sample_rate_hz, recording.pa_per_count)
        ours(path)  # Compiles its loops, or loads them.
        numbers["lsmjax"] = timed(ours, path, recording)
        if find_spec("nano_ext"):
            import nano_ext  # noqa: F401  (importing is left out of the time, for both)

            numbers["nano_ext"] = timed(peer, path, recording)
            numbers["times_nano_ext"] = numbers["lsmjax"]["samples_per_s"] / numbers["nano_ext"]["samples_per_s"]
        else:
            print("nano-ext is not installed, so there is no comparison.", file=sys.stderr)

        per_copy = len(ours(path))
        for size_bytes in (2e7, 1e8) if args.quick else (0.4e9, 5e9):
            copies = round(size_bytes / counts.nbytes)
            samples = write_abf(path, repeat(counts, copies), recording.sample_rate_hz, recording.pa_per_count)
            elapsed_s, peak_bytes = run_command("detect", path, "--out", out, "--quiet")
            with np.load(out) as events:
                found = {"events": len(events["start_s"]), "last_event_s": events["start_s"][-1]}
            sizes = {"gb": path.stat().st_size / 1e9, "samples": samples, "expected_events": per_copy * copies}
            numbers["files"].append(
                sizes | found | {"command_samples_per_s": samples / elapsed_s, "peak_mb": peak_bytes / 1e6}
            )

    for name in ("lsmjax", "nano_ext"):
        if name in numbers:
            print(
                f"{name}: {numbers[name]['samples_per_s'] / 1e6:.1f} M samples/s, recall {numbers[name]['recall']:.3f}"
            )
    if "times_nano_ext" in numbers:
        print(f"lsmjax is {numbers['times_nano_ext']:.1f} times as fast as nano-ext")
    for file in numbers["files"]:
        print(
            f"lsmjax detect on {file['gb']:.2f} GB: {file['command_samples_per_s'] / 1e6:.0f} M samples/s with "
            f"start-up, peak {file['peak_mb']:.0f} MB, {file['events']} events of {file['expected_events']}"
        )
    study.save(args, "benchmark_detection", numbers)


if __name__ == "__main__":
    study.run(main)
