"""Noise, made in time from its causes, and the filter that both it and the signal pass."""

import numpy as np
from scipy.signal import bessel, sosfilt

# Charge traps that switch at rates spread evenly in the logarithm add up to 1/f noise.
TRAP_RATES_HZ = np.geomspace(300, 100e3, 12)
_FEWEST_STEPS = 100_000  # over which the noise is scaled to its SD


def recorded(blockade_pa, pore, oversampling, rng):
    """The samples that are stored, from the blockade at `oversampling` steps a sample."""
    rate_hz = pore.sample_rate_hz * oversampling
    sections = bessel(4, pore.bandwidth_hz, fs=rate_hz, norm="mag", output="sos")

    def sampled(values):
        return sosfilt(sections, values)[::oversampling]

    steps = max(len(blockade_pa), _FEWEST_STEPS)
    causes = (
        (1 - pore.flicker_share - pore.capacitive_share, rng.standard_normal(steps, np.float32)),
        # The input's voltage noise drives a current through the chip's capacitance, as its derivative.
        (pore.capacitive_share, np.diff(rng.standard_normal(steps + 1, np.float32))),
        (pore.flicker_share, _traps(steps, rate_hz, rng)),
    )
    noise = sum(np.sqrt(share) / sampled(cause[:_FEWEST_STEPS]).std() * cause for share, cause in causes)
    current_pa = sampled(pore.level_pa / pore.snr * noise[: len(blockade_pa)] - blockade_pa)
    return (pore.open_pa + current_pa).astype(np.float32)


def _traps(steps, rate_hz, rng):
    jumps = np.zeros(steps)
    for trap_hz in TRAP_RATES_HZ:
        times = np.sort(rng.integers(steps, size=rng.poisson(trap_hz * steps / rate_hz)))
        sign = rng.choice([-1, 1])
        jumps[0] -= sign / 2
        np.add.at(jumps, times, sign * (1.0 - 2 * (np.arange(len(times)) % 2)))
    return np.cumsum(jumps)
