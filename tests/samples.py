"""Simulated samples with a known truth, and one analysis of them that several test files look at."""

from dataclasses import replace
from functools import cache

import numpy as np

from lsmjax import Design, Label, analyze
from lsmjax.forward.simulate import simulate_events

RULER = Design("<script>alert(1)</script>", labels=tuple(Label(1032 * site, 330) for site in range(1, 7)))
# Its labels are in the high half, whereas a consensus on its own would start from the end that has more.
PAIR = Design("=1+1", labels=(Label(4130, 330), Label(6196, 330)))
STRANGER = Design("stranger", labels=(Label(1500, 330), Label(2400, 330), Label(5400, 330)))
DESIGNS = [RULER, PAIR]
SOURCE = "<img src=x onerror=alert(1)>.npz"
DAMAGED = 3


@cache
def simulated(rulers, pairs, strangers=0, seed=0):
    which = np.random.default_rng(seed).permutation(np.repeat(range(3), (rulers, pairs, strangers)))
    return simulate_events([*DESIGNS, STRANGER], which, seed=seed)


@cache
def mixed():
    """Events and their truth: 600 rulers, 360 pairs and 40 strangers in two runs. One event holds a NaN."""
    sample = simulated(600, 360, 40)
    current = sample.events.current.copy()
    current[sample.events.offsets[DAMAGED] + 100] = np.nan
    origin = {"run": np.repeat(["@first", "second"], 500), "source": np.full(1000, SOURCE)}
    return replace(sample.events, current=current, columns=sample.events.columns | origin), sample.truth


@cache
def analysed():
    return analyze(mixed()[0], designs=DESIGNS, tune=False, draw_map=False)
