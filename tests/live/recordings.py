"""A small recording of plain boxes, whose events are known without the simulator."""

import numpy as np

RATE_HZ = 250e3
STARTS_S = np.arange(0.0125, 0.39, 0.005)
RAW_OPTIONS = ["--sample-rate", "250kHz", "--dtype", "int16", "--unit", "pA"]


def counts(seed=0):
    current = np.random.default_rng(seed).normal(14000, 30, 100_000)
    for start in np.rint(STARTS_S * RATE_HZ).astype(int):
        current[start : start + 250] -= 600
    return current.astype(np.int16)


def assert_starts(calls, expected_s):
    np.testing.assert_allclose([call["start_s"] for call in calls], expected_s, atol=1e-5)
