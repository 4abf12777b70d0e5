"""What opened files hold, in figures that users can check against their own software."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lsmjax.errors import InputError
from lsmjax.process.progress import Progress
from lsmjax.recordings.channel import Block, Channel
from lsmjax.recordings.sources import Sources
from lsmjax.signal.events import Events

FORMAT = 1
_BLOCK_SAMPLES = 1 << 20


def describe(sources: Sources, progress: Progress | None = None) -> dict[str, Any]:
    """`channels` for recordings, `events` and `runs` for cut events, and `warnings`."""
    overview: dict[str, Any] = {"format": FORMAT}
    warnings = list(sources.warnings)
    if channels := [item for item in sources.items if isinstance(item, Channel)]:
        overview["channels"] = [_channel(channel, warnings, progress) for channel in channels]
    if cut := [item for item in sources.items if isinstance(item, Events)]:
        runs = [run for events in cut for run in _runs(events)]
        rates_hz = {run["sample_rate_hz"] for run in runs}
        overview["events"] = sum(map(len, cut))
        overview["sample_rate_hz"] = rates_hz.pop() if len(rates_hz) == 1 else None
        overview["runs"] = runs
    return overview | {"warnings": warnings}


@np.errstate(over="ignore", invalid="ignore")
def _channel(channel: Channel, warnings: list[str], progress: Progress | None) -> dict[str, Any]:
    window = channel.window
    read, count, mean, squares = 0, 0, np.float64(0), np.float64(0)
    for block in _readable_blocks(channel, warnings):
        read += len(block.raw)
        if progress:
            progress(f"Measuring {channel.source}", block.start - window.start, len(window))
        values = (block.raw[np.isfinite(block.raw)] if block.raw.dtype.kind == "f" else block.raw).astype(np.float64)
        if len(values):
            # Merging each block's own moments stays exact where the mean dwarfs the spread.
            block_mean = values.mean()
            values -= block_mean
            share = len(values) / (count + len(values))
            squares += values @ values + (block_mean - mean) ** 2 * count * share
            mean += (block_mean - mean) * share
            count += len(values)
    if count < read:
        warnings.append(f"{channel.source}: {read - count:,} samples are not finite. Its figures leave them out.")
    figures = {
        "mean_pa": mean * channel.pa_per_count + channel.offset_pa,
        "sd_pa": np.sqrt(squares / max(count, 1)) * abs(channel.pa_per_count),
    }
    return {
        "source": channel.source,
        "name": channel.name,
        "sample_rate_hz": channel.sample_rate_hz,
        "samples": len(window),
        "duration_s": len(window) / channel.sample_rate_hz,
        **{key: float(value) if count and np.isfinite(value) else None for key, value in figures.items()},
    }


def _readable_blocks(channel: Channel, warnings: list[str]) -> Iterator[Block]:
    try:
        yield from channel.blocks(_BLOCK_SAMPLES)
    except InputError as error:
        warnings.append(f"{error} Its figures are of the samples before that.")


def _runs(events: Events) -> list[dict[str, Any]]:
    rows: dict[str, list[int]] = {}
    for row, run in enumerate(events.columns["run"].tolist()):
        rows.setdefault(run, []).append(row)
    lengths = np.diff(events.offsets)
    return [
        {
            "name": run,
            "source": str(events.columns["source"][own[0]]),
            "events": len(own),
            "sample_rate_hz": float(events.columns["sample_rate_hz"][own[0]]),
            "unit": events.unit,
            "median_samples": int(np.median(lengths[own])),
        }
        for run, own in rows.items()
    ]
