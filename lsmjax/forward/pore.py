"""How the pore and the amplifier blur a blockade. All responses are in the frequency domain."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Scalar

_BESSEL_CUTOFF = 2.1139  # where the four-pole polynomial with unit delay is 3 dB down
_FWHM_PER_SD = 2.3548


def bessel_response(frequency_hz: Array, cutoff_hz: Array) -> Complex[Array, " frequency"]:
    """A four-pole Bessel low-pass filter."""
    w = _BESSEL_CUTOFF * frequency_hz / cutoff_hz
    real, imaginary = w**4 - 45 * w**2 + 105, 105 * w - 10 * w**3
    size = jnp.hypot(real, imaginary)
    return (105 / size) * (real / size - 1j * (imaginary / size))


def sensing_response(radians: Float[Array, " frequency"], width_samples: Scalar) -> Float[Array, " frequency"]:
    """The pore averages over a stretch of the molecule: a Gaussian of this full width at half height."""
    return jnp.exp(-0.5 * (radians * width_samples / _FWHM_PER_SD) ** 2)


def skirt_response(radians: Float[Array, " frequency"], weight: Scalar, reach_samples: Scalar) -> Array:
    """A bulky label is felt before it arrives and after it has left."""
    return 1 - weight + weight / (1 + (radians * reach_samples) ** 2)


def slow_response(radians: Float[Array, " frequency"], time_samples: Scalar) -> Complex[Array, " frequency"]:
    """An exponential relaxation of unit area, as in the cone of a nanopipette."""
    keep = jnp.exp(-1 / time_samples)
    real, imaginary = 1 - keep * jnp.cos(radians), keep * jnp.sin(radians)
    return (1 - keep) * (real - 1j * imaginary) / (real**2 + imaginary**2)
