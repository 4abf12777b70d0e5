"""The health of opened files, as `info` shows it."""

from typing import Any

from lsmjax.api.detect import detect
from lsmjax.process.progress import Progress
from lsmjax.recordings.sources import Sources
from lsmjax.signal.events import Events
from lsmjax.signal.health.clipping import with_clipping
from lsmjax.signal.health.examination import examine


def check_health(sources: Sources, progress: Progress | None = None) -> tuple[list[dict[str, Any]], list[str]]:
    """Each channel's health, whose runs gain `blur_s`, and the warnings. One channel's events are held at a time."""
    channels, warnings = [], []
    for item in sources.items:
        events = with_clipping(item if isinstance(item, Events) else detect(item, progress))
        health, blurs, disturbances, said = examine(events)
        warnings += [*events.warnings, *said, *(one.warning(run) for run, own in disturbances.items() for one in own)]
        widths_s = {run: blur.width_s for run, blur in blurs.items()}
        channels += [
            {**channel, "runs": [{**run, "blur_s": widths_s.get(run["name"])} for run in channel["runs"]]}
            for channel in health
        ]
    return channels, warnings
