"""Where on its thread a molecule is at each moment.

The logarithm of a strand's speed is a constant for the event plus two Ornstein-Uhlenbeck processes in time, a quick
one and a slow one. Their sizes give the measured spreads: about 0.18 for the time over 400 bp, 0.13 over 1.5 kbp, and
0.09 for the dwell.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from eval.second_simulator.settings import REFERENCE_BP

DWELL_POWER = 1.26  # of the length: Storm and others, 2005
EVENT_SPREAD = 0.055
PROCESSES = ((0.21, 0.028), (0.07, 0.35))  # the SD of each, and its memory as a share of the reference dwell
ARM_SPREAD = 0.1  # of the ratio of a free arm's speed to the body's
ARM_COUPLING = 0.5  # the correlation of their fluctuations
APPROACH = 4  # the field snatches a molecule, so it comes this much faster than it passes

# The pull slows by 5% along the way, and quickens once little of the coil is left to drag.
_PROGRESS = np.linspace(0, 1, 101)
_PACE = (1 - 0.05 * _PROGRESS) * (1 + 0.6 * np.clip(_PROGRESS / 0.08 - 11.5, 0, 1) ** 2)
_EFFORT = np.concatenate([[0], np.cumsum(2 / (_PACE[1:] + _PACE[:-1]))])
_EFFORT /= _EFFORT[-1]


class Drift:
    """A sum of Ornstein-Uhlenbeck processes, each an SD and a memory in steps, handed out in unrelated pieces."""

    def __init__(self, processes, rng):
        self._processes, self._rng = processes, rng
        self._stock = np.empty(0)
        self._gap = int(3 * max(memory for _, memory in processes))

    def take(self, steps):
        if len(self._stock) < steps:
            size = max(steps, 32 * self._gap)
            self._stock = sum(self._process(sd, memory, size) for sd, memory in self._processes)
        piece, self._stock = self._stock[:steps], self._stock[steps + self._gap :]
        return piece

    def _process(self, sd, memory, size):
        kept = np.exp(-1 / memory)
        kicks = self._rng.standard_normal(size)
        kicks[1:] *= np.sqrt(1 - kept**2)
        return lfilter([sd], [1, -kept], kicks)


class Passage(NamedTuple):
    """Places on the thread, in bp, at each step from the start of the padding."""

    body_bp: np.ndarray
    leading_bp: np.ndarray | None
    trailing_bp: np.ndarray | None
    steps_inside: int


class Motion:
    def __init__(self, pore, rate_hz, padding, rng):
        self._steps, self._padding, self._rng = pore.dwell_s * rate_hz, padding, rng
        self._unsteadiness = pore.unsteadiness
        processes = [(sd * pore.unsteadiness, memory * self._steps) for sd, memory in PROCESSES]
        self._drift = Drift(processes, rng)
        self._mean_gain = np.exp(sum(sd**2 for sd, _ in processes) / 2)

    def passage(self, shape, length_bp):
        usual_bp = length_bp / (self._steps * (length_bp / REFERENCE_BP) ** DWELL_POWER)
        step_bp = usual_bp * self._rng.lognormal(0, EVENT_SPREAD * self._unsteadiness) / self._mean_gain
        drift = effort_bp = np.zeros(1)
        allowed = int(1.3 * shape.thread_bp / step_bp) + 2
        while effort_bp[-1] < shape.thread_bp:
            drift = self._drift.take(allowed)
            effort_bp = step_bp * np.cumsum(np.exp(drift))
            allowed *= 2
        inside = int(np.searchsorted(effort_bp, shape.thread_bp)) + 1
        drift = drift[:inside]
        body_bp = shape.thread_bp * np.interp(effort_bp[:inside] / shape.thread_bp, _EFFORT, _PROGRESS)
        leading_bp = trailing_bp = None
        if shape.leading_arm is not None:
            arm_bp = self._arm(body_bp, drift)
            if shape.truth["fold"] == "ring":  # its two sides are joined, so whichever is ahead drags the other
                arm_bp += (body_bp[-1] - arm_bp[-1]) * (body_bp / body_bp[-1]) ** 2
            leading_bp = self._padded(arm_bp, usual_bp)
        if shape.trailing_arm is not None:
            arm_bp = self._arm(body_bp, drift)
            trailing_bp = self._padded(arm_bp + shape.thread_bp - arm_bp[-1], usual_bp)
        return Passage(self._padded(body_bp, usual_bp), leading_bp, trailing_bp, inside)

    def _arm(self, body_bp, drift):
        own = ARM_COUPLING * drift + np.sqrt(1 - ARM_COUPLING**2) * self._drift.take(len(drift))
        ratio = np.exp(own - drift + self._rng.normal(0, ARM_SPREAD * self._unsteadiness))
        return np.cumsum(np.diff(body_bp, prepend=0) * ratio)

    def _padded(self, place_bp, step_bp):
        away_bp = step_bp * np.arange(1, self._padding + 1)
        return np.concatenate([place_bp[0] - APPROACH * away_bp[::-1], place_bp, place_bp[-1] + away_bp])
