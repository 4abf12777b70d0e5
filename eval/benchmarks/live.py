"""`lsmjax live` on four simulated channels of 10 MHz, at 100 events a second each, through a pipe. Linux only.

A few seconds of recording are played in a loop: at true speed to time the calls, then as fast as they are taken, up to
ten minutes of stream. The writer shares the cores with the command.
"""

import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

from eval import study
from eval.benchmarks.timing import machine
from lsmjax.api.analyze import analyze
from lsmjax.api.detect import detect
from lsmjax.formats.designs import write_designs
from lsmjax.formats.journal import read_journal
from lsmjax.forward.recording import simulate_recording
from lsmjax.forward.simulate import draw_designs
from lsmjax.models.encoder.trained import load_model
from lsmjax.recordings.channel import Channel
from lsmjax.recordings.sources import Sources

CHANNELS, RATE_HZ, EVENTS_PER_S = 4, 10e6, 100
LATENCY_TARGET_S = 0.1
# An amplifier hands over its samples in blocks. Waiting for a block to fill counts towards the latency.
BLOCK_S = 0.005
SAME_EVENT_S = 100e-6
_WARM_UP_S = 2.0
_LONGEST_SILENCE_S = 240
_SEAM_S = 2e-3


def record(designs, least_s, seed):
    """Interleaved counts that end where no channel has an event, so that copies join. Also the true edges."""
    count = round(EVENTS_PER_S * least_s + 4 * (EVENTS_PER_S * least_s) ** 0.5 + 20)
    recordings = [
        simulate_recording(
            designs,
            draw_designs(count, len(designs), None, seed + channel),
            sample_rate_hz=RATE_HZ,
            events_per_s=EVENTS_PER_S,
            seed=seed + channel,
        )
        for channel in range(CHANNELS)
    ]
    edges_s = [np.column_stack([r.truth["start_s"], r.truth["start_s"] + r.truth["dwell_s"]]) for r in recordings]
    starts_s, ends_s = np.vstack(edges_s).T
    times_s = np.arange(least_s, 2 * least_s, BLOCK_S)
    period_s = next(at for at in times_s if not ((starts_s < at + _SEAM_S) & (ends_s > at - _SEAM_S)).any())
    frames = np.empty((round(period_s * RATE_HZ), CHANNELS), np.int16)
    for column, recording in zip(frames.T, recordings, strict=True):
        filled, blocks = 0, recording.blocks()
        while filled < len(column):
            block = next(blocks)[: len(column) - filled]
            column[filled : filled + len(block)] = block
            filled += len(block)
    return frames, recordings[0].pa_per_count, [edges[edges[:, 1] < period_s] for edges in edges_s]


def offline(frames, pa_per_count, designs, model):
    """The rows of `analyze` for one turn of the loop."""
    channels = [Channel.from_array(raw, RATE_HZ, pa_per_count, name=str(n)) for n, raw in enumerate(frames.T)]
    events = detect(Sources(channels, ()))
    return analyze(events, designs=designs, model=model, draw_map=False).events


class Command:
    """The running command. It keeps each line with the time of its arrival, to be parsed afterwards."""

    def __init__(self, frames, arguments):
        self._frames = frames
        self.written = 0
        self.lines, self.arrivals_s = [], []
        self.memory = []  # seconds of stream written, and resident megabytes
        command = [sys.executable, "-m", "lsmjax", "live", "-", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        threading.Thread(target=self._read, daemon=True).start()

    @property
    def time_s(self):
        return self.written / RATE_HZ

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / 100

    def write(self, until_s, origin_s=None):
        """Play the loop up to a time of the stream: at true speed if `origin_s` says when the stream began."""
        while self.time_s < until_s - BLOCK_S / 2:
            block = self._frames[self.written % len(self._frames) :][: round(BLOCK_S * RATE_HZ)]
            self.written += len(block)
            if origin_s is not None:
                time.sleep(max(origin_s + self.time_s - time.monotonic(), 0))
            self.process.stdin.write(block.data)
            self.process.stdin.flush()
            if not self.memory or self.time_s >= self.memory[-1][0] + 1:
                status = Path(f"/proc/{self.process.pid}/status").read_text()
                self.memory.append((self.time_s, int(re.search(r"VmRSS:\s*(\d+)", status)[1]) * 1024 / 1e6))

    def catch_up(self):
        """Wait for a call from the last tenth of a second that was written."""
        deadline_s = time.monotonic() + _LONGEST_SILENCE_S
        while not (self.lines and json.loads(self.lines[-1])["start_s"] > self.time_s - 0.1):
            if self.process.poll() is not None or time.monotonic() > deadline_s:
                raise RuntimeError("lsmjax live stopped giving calls.")
            time.sleep(0.01)

    def _read(self):
        for line in self.process.stdout:
            self.arrivals_s.append(time.monotonic())
            self.lines.append(line)


def play(command, paced_s, whole_s):
    """Warm up, time the calls, then flood. The closing analysis is that of `analyze`, and is not waited for."""
    command.write(_WARM_UP_S)
    command.catch_up()
    time.sleep(0.5)
    origin_s, cpu_s = time.monotonic() - command.time_s, command.cpu_s()
    command.write(_WARM_UP_S + paced_s, origin_s)
    cores_paced = (command.cpu_s() - cpu_s) / paced_s
    command.catch_up()
    started_s, cpu_s, flooded_s = time.monotonic(), command.cpu_s(), whole_s - command.time_s
    command.write(whole_s)
    command.catch_up()
    speed = {
        "times_real_time": flooded_s / (time.monotonic() - started_s),
        "stream_s_per_cpu_s": flooded_s / (command.cpu_s() - cpu_s),
        "cores_used_at_true_speed": cores_paced,
    }
    command.write(whole_s + 0.2)  # The last events need some open pore after them.
    command.catch_up()
    time.sleep(0.5)
    return origin_s, speed


def nearest(times_s, among_s):
    """For each time, the row of the nearest one among sorted others, and whether it is the same event."""
    rows = np.searchsorted((among_s[1:] + among_s[:-1]) / 2, times_s)
    return rows, np.abs(among_s[rows] - times_s) < SAME_EVENT_S


def compare(calls, expected, true_edges_s, period_s, whole_s):
    """Each event of every turn of the loop against `analyze`'s row for it. Also when each call's event truly ended."""
    totals = dict.fromkeys(("events_sent", "events_offline", "events_lost", "events_extra", "same_call"), 0)
    turns_s = period_s * np.arange(whole_s // period_s + 1)[:, None]
    ends_s = np.full(len(calls), np.nan)
    for channel, edges_s in enumerate(true_edges_s):
        own = np.flatnonzero((calls["channel"] == str(channel)) & (calls["start_s"] < whole_s))
        ours, theirs = calls.iloc[own], expected[expected["channel"] == str(channel)]
        starts_s = (turns_s + theirs["start_s"].to_numpy()).ravel()
        starts_s = starts_s[starts_s < whole_s]
        rows, found = nearest(starts_s, ours["start_s"].to_numpy())
        verdicts = [(table["status"] + table["design"].fillna("")).to_numpy() for table in (ours, theirs)]
        true_starts_s, true_ends_s = ((turns_s + edges).ravel() for edges in edges_s.T)
        totals["events_sent"] += int((true_starts_s < whole_s).sum())
        totals["events_offline"] += len(starts_s)
        totals["events_lost"] += int((~found).sum())
        totals["events_extra"] += len(ours) - int(found.sum())
        totals["same_call"] += int((found & (verdicts[0][rows] == np.resize(verdicts[1], len(rows)))).sum())
        rows, found = nearest(ours["start_s"].to_numpy(), true_starts_s)
        ends_s[own[found]] = true_ends_s[rows[found]]
    return totals | {"agreement": totals["same_call"] / (totals["events_offline"] + totals["events_extra"])}, ends_s


def plot(latencies_s, memory):
    figure = study.figure()
    latency, resident = figure.subplots(1, 2)
    latency.ecdf(1e3 * latencies_s)
    latency.axvline(1e3 * LATENCY_TARGET_S, color=study.GREY, linestyle=":")
    latency.set(xlim=(0, None), xlabel="From an event's end to its call (ms)", ylabel="Share of calls")
    study.title(latency, "A", "Four channels of 10 MHz, at true speed")
    resident.plot(*memory.T)
    resident.set(ylim=(0, 1.1 * memory[:, 1].max()), xlabel="Stream (s)", ylabel="Resident memory (MB)")
    study.title(resident, "B", "Memory, with a full input buffer once flooded")
    return figure


def main(args):
    period_s, paced_s, whole_s = (
        (1, 2, 12) if args.quick else (args.seconds // 120 or 1, args.seconds // 20, args.seconds)
    )
    designs, model = list(study.molecules().values()), load_model(args.model)
    frames, pa_per_count, true_edges_s = record(designs, period_s, args.seed)
    expected = offline(frames, pa_per_count, designs, model)
    with tempfile.TemporaryDirectory() as folder:
        write_designs(Path(folder, "designs.toml"), designs)
        arguments = ["--out", folder, "--designs", Path(folder, "designs.toml"), "--channels", CHANNELS]
        arguments += ["--sample-rate", RATE_HZ, "--dtype", "int16", "--unit", "pA", "--scale", pa_per_count]
        command = Command(frames, arguments + (["--model", args.model] if args.model else []))
        try:
            origin_s, speed = play(command, paced_s, whole_s)
        finally:
            command.process.kill()
            command.process.wait()
        on_disk = len(read_journal(Path(folder, "live-1.journal")))

    calls = pd.DataFrame(map(json.loads, command.lines), columns=["channel", "start_s", "status", "design"])
    counts, ends_s = compare(calls, expected, true_edges_s, len(frames) / RATE_HZ, whole_s)
    timed = (ends_s > _WARM_UP_S) & (ends_s < _WARM_UP_S + paced_s)
    latencies_s = (np.array(command.arrivals_s) - origin_s - ends_s)[timed]
    memory = np.array(command.memory)
    early_mb, late_mb = (float(np.median(part)) for part in np.array_split(memory[:, 1], 5)[1::3])
    numbers = {
        "machine": machine(),
        "stream_s": whole_s,
        "events_per_s_per_channel": counts["events_sent"] / whole_s / CHANNELS,
        **speed,
        "latency_median_ms": 1e3 * np.median(latencies_s),
        "latency_99_ms": 1e3 * np.quantile(latencies_s, 0.99),
        "calls_within_100_ms": np.mean(latencies_s <= LATENCY_TARGET_S),
        "memory_second_fifth_mb": early_mb,
        "memory_last_fifth_mb": late_mb,
        "memory_most_mb": memory[:, 1].max(),
        **counts,
        "calls_not_on_disk_after_sigkill": max(len(calls) - on_disk, 0),
    }
    for name, value in numbers.items():
        print(name, f"{value:.4g}" if isinstance(value, float) else value)
    study.save(args, "benchmark_live", numbers, plot(latencies_s, memory), model=model)


if __name__ == "__main__":
    parser = study.parser(__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="of stream, from 40 up; 120 takes about a minute")
    study.run(main, parser)
