"""Gaussian noise with a given spectrum."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray, Scalar

from lsmjax.forward.pore import bessel_response
from lsmjax.forward.velocity import at_time

# Spectra are tables on this grid, whether they were measured or come from a formula.
TABLE_HZ = np.geomspace(1e2, 1e7, 41)
SNR_BAND_HZ = 250e3

_LOG_STEP = float(np.log(TABLE_HZ[1] / TABLE_HZ[0]))
_EDGES_HZ = np.concatenate([TABLE_HZ * np.exp(-_LOG_STEP / 2), TABLE_HZ[-1:] * np.exp(_LOG_STEP / 2)])
_WIDTH_IN_BAND_HZ = np.diff(np.minimum(_EDGES_HZ, SNR_BAND_HZ)).astype(np.float32)


def noise_density(frequency_hz: Float[Array, " frequency"], drawn: dict[str, Array]) -> Float[Array, " frequency"]:
    """One-sided power density after the amplifier, in levels² per hertz: 1 / snr² in all below 250 kHz."""
    table_hz = jnp.asarray(TABLE_HZ, jnp.float32)
    log_table = drawn["log_density"] + drawn["noise_tilt"] * jnp.log(table_hz / SNR_BAND_HZ)
    in_band = jnp.sum(jnp.exp(log_table) * _gain(table_hz, drawn["bandwidth_hz"]) * _WIDTH_IN_BAND_HZ)
    place = jnp.log(jnp.maximum(frequency_hz, TABLE_HZ[0]) / TABLE_HZ[0]) / _LOG_STEP
    log_density = at_time(log_table, place / (len(TABLE_HZ) - 1))
    return jnp.exp(log_density) * _gain(frequency_hz, drawn["bandwidth_hz"]) / (in_band * drawn["snr"] ** 2)


def noise_coefficients(
    key: PRNGKeyArray, drawn: dict[str, Array], samples: int, period_s: Scalar
) -> Complex[Array, " f"]:
    """The real FFT of a stretch of noise. Shaping white noise gives it the random phases that it needs."""
    density = noise_density(jnp.fft.rfftfreq(samples) / period_s, drawn)
    return jnp.fft.rfft(jax.random.normal(key, (samples,))) * jnp.sqrt(density / (2 * period_s))


def _gain(frequency_hz: Array, bandwidth_hz: Array) -> Array:
    response = bessel_response(frequency_hz, bandwidth_hz)
    return response.real**2 + response.imag**2
