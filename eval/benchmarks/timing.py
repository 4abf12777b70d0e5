"""What the speed benchmarks share: timing rivals in turn, many events, and naming the machine."""

import os
import platform
import re
import time
from pathlib import Path
from statistics import median

import numpy as np

from lsmjax.models.cores import usable_cores
from lsmjax.signal.events import Events


def seconds(call):
    started_s = time.perf_counter()
    call()
    return time.perf_counter() - started_s


def race(calls, rounds):
    """The median time of each call, after one to warm up. They take turns, so that a slow spell hits all alike."""
    times_s = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            time.sleep(0.02)  # lets the last library's threads stop spinning
            times_s[name].append(seconds(call))
    return {name: median(values[1:]) for name, values in times_s.items()}


def repeated(events, count):
    whole, rest = divmod(count, len(events))
    return Events.concatenate([events] * whole + [events.select(np.arange(rest))])


def machine():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    load = {"load": os.getloadavg()[0]} if hasattr(os, "getloadavg") else {}
    return {"processor": named[1] if named else platform.processor(), "cores": usable_cores(), **load}
