"""Figures that no nanopore gives, and that a wrong rate or unit does. Such mistakes are mostly by a factor of 1,000."""

from collections.abc import Iterator

# Amplifiers for solid-state pores sample at 10 kHz to 200 MHz, and reach a few hundred nanoamperes.
_RATES_HZ = (5e3, 2e8)
_MOST_CURRENT_PA, _MOST_DEPTH_PA = 1e6, 5e4
# The quietest amplifiers have about 0.1 pA of noise.
_LEAST_DEPTH_PA, _LEAST_NOISE_PA = 2.0, 0.05
_LONGEST_DWELL_S = 0.1


def implausible(
    sample_rate_hz: float, current_pa: float, depth_pa: float | None, noise_pa: float | None, dwell_s: float = 0.0
) -> Iterator[str]:
    """What is wrong with a run's typical figures. None stands for one that was not measured."""
    rate_remedy = "Check --sample-rate, or the unit of the file's times. Until then, trust no time, rate or area."
    if not _RATES_HZ[0] <= sample_rate_hz <= _RATES_HZ[1]:
        speed = "low" if sample_rate_hz < _RATES_HZ[0] else "high"
        yield f"a sample rate of {sample_rate_hz:,.6g} Hz is implausibly {speed} for a nanopore. {rate_remedy}"
    elif dwell_s > _LONGEST_DWELL_S:
        yield f"events of {dwell_s:.2g} s are implausibly slow, so the sample rate may be too low. {rate_remedy}"

    unit_remedy = "Check --unit, or the gain that the file states. Until then, trust no current or area."
    if current_pa > _MOST_CURRENT_PA:
        yield f"an open-pore current of {current_pa / 1e6:,.3g} µA is implausibly large for a nanopore. {unit_remedy}"
    elif depth_pa is not None and not _LEAST_DEPTH_PA <= depth_pa <= _MOST_DEPTH_PA:
        size = "small" if depth_pa < _LEAST_DEPTH_PA else "large"
        yield f"blockades of {depth_pa:,.3g} pA are implausibly {size} for DNA in a nanopore. {unit_remedy}"
    elif depth_pa is None and noise_pa is not None and noise_pa < _LEAST_NOISE_PA:
        yield f"noise of {noise_pa:.2g} pA is implausibly small for any amplifier. {unit_remedy}"
