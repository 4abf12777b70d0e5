"""One trace, from a barcode and drawn parameters. Traces are blockades in dsDNA levels: 0 open, 1 for one strand."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from lsmjax.forward import pore, velocity
from lsmjax.forward.conformation import Passage, mean_height, passage, zigzag
from lsmjax.forward.draw import Draw
from lsmjax.forward.library import Barcode
from lsmjax.forward.noise import noise_coefficients
from lsmjax.forward.platforms import on_any_mesh
from lsmjax.molecules.barcode import DWELL_EXPONENT, SCAFFOLD_BP

_PLATEAU_TIME = 0.65  # the share of the dwell at which a creeping plateau counts as one level
_KINK_REACH = 0.12
_ENTRY_TIME = 0.035
_LINGER_TIME = 0.03
_DOUBLE_FOLD = (0.04, 0.16)  # the length of its middle strand, as a share of the molecule
_CURVE = 2 * velocity.MODES


class Translocation(NamedTuple):
    """One molecule's way through the pore, before any sampling."""

    passage: Passage
    # Labels and defects, as shares of the length from the end that leads.
    start: Float[Array, " box"]
    size: Float[Array, " box"]
    height: Float[Array, " box"]
    wander: Float[Array, " knot"]
    dwell_s: Scalar
    length_bp: Scalar  # less what a double fold takes up

    def samples_per_bp(self, period_s: Scalar) -> Scalar:
        return self.dwell_s / self.passage.duration / period_s / self.length_bp


@on_any_mesh
def translocate(key: PRNGKeyArray, barcode: Barcode, drawn: Draw) -> Translocation:
    """One molecule's way through the pore: its direction, fold, speed and labels, before any sampling.

    The place in the pore is `x(t) = fold ± ∫ v dt` on the two strands, where log v is a random curve. The result has
    `dwell_s`, `passage.fold` (a share of the length, 0 if unfolded), and each label's `start`, `size` and `height`.

    Args:
        key: A random key.
        barcode: One barcode, with arrays of (slot,).
        drawn: What `draw` gave.
    """
    normal_key, uniform_key = jax.random.split(key)
    count = len(barcode.centre)
    normal = jax.random.normal(normal_key, (3 * _CURVE + count + 2,))
    uniform, (opening, turn, span) = jnp.split(jax.random.uniform(uniform_key, (count + 15,)), [count + 12])
    speed_curve, strand_curve, wander_curve = normal[: 3 * _CURVE].reshape(3, _CURVE)

    centre = jnp.where(drawn["forward_share"], barcode.centre, 1 - barcode.centre)
    size, ring = barcode.size * drawn["label_width"], drawn["ring_share"]
    # A ring is caught anywhere. It passes like a molecule that is cut opposite that place and folded in the middle.
    centre = jnp.where(ring, jnp.clip((centre + opening) % 1, size / 2, 1 - size / 2), centre)
    span = drawn["double_fold_share"] * (1 - ring) * (_DOUBLE_FOLD[0] + (_DOUBLE_FOLD[1] - _DOUBLE_FOLD[0]) * span)
    turn, path = turn * (1 - 3 * span), 1 - 2 * span
    centre, size = zigzag(centre, turn, span) / path, size / path

    reach = jnp.where((barcode.amplitude > 0) & (centre <= 0.5), jnp.abs(centre - drawn["fold_position"]), 1)
    kinked = (reach == reach.min()) & (reach < _KINK_REACH) & (drawn["kink_share"] * drawn["folded_share"] > 0)
    kinked &= ring == 0
    fold = drawn["folded_share"] * jnp.where(kinked.any(), jnp.max(centre * kinked), drawn["fold_position"])
    fold = jnp.where(ring, 0.5, fold)
    own_pace = drawn["strand_speed_sd"] * (normal[-1] + 0.6 * velocity.random_curve(strand_curve, 0.05, 0.0))
    way = passage(velocity.log_speed(speed_curve, uniform[-4:], drawn), own_pace, fold, drawn["fold_slowdown"], ring)
    dwell_s = drawn["dwell_s"] * (barcode.length_bp / SCAFFOLD_BP) ** DWELL_EXPONENT * way.duration * path

    # Amplitude means a label's height as seen, so make up for what the skirts and the slow response spread out.
    gain = drawn["label_amplitude"] / ((1 - 0.85 * drawn["slow_weight"]) * (1 - 0.6 * drawn["skirt_weight"]))
    height = gain * barcode.amplitude * jnp.exp(drawn["label_spread"] * normal[3 * _CURVE : -2])
    height *= uniform[:count] >= drawn["missing_share"]
    # A label at the tip of a fold is one lump, not one on each strand.
    height *= jnp.where(kinked, 0.4 + 0.6 * uniform[-5], 1)
    defects = _defects(uniform[count:-5], drawn, barcode.length_bp, turn / path, span / path)
    defect_start, defect_size, defect_height = defects
    return Translocation(
        way,
        jnp.concatenate([centre - size / 2, defect_start]),
        jnp.concatenate([size, defect_size]),
        jnp.concatenate([height, defect_height]),
        drawn["wander"] * velocity.random_curve(wander_curve, 0.06, 1.0),
        dwell_s * jnp.exp(drawn["dwell_sd"] * normal[-2]),
        barcode.length_bp * path,
    )


def _defects(
    uniform: Float[Array, "7"], drawn: Draw, length_bp: Scalar, turn: Scalar, span: Scalar
) -> tuple[Array, Array, Array]:
    """Two more strands (a double fold if it has a `span`, or else a knot), a stray bump, and a trailing hairpin."""
    hairpin = 0.01 + 0.15 * uniform[0] ** 2
    knot_start = jnp.where(span > 0, turn, 0.95 * uniform[1])
    knot_size = jnp.where(span > 0, span, (40 + 260 * uniform[3]) / length_bp)
    start = jnp.stack([knot_start, 0.95 * uniform[2], 1 - hairpin])
    size = jnp.stack([knot_size, (40 + 200 * uniform[4]) / length_bp, hairpin])
    knot = 2 * drawn["strand_level"] * jnp.maximum(drawn["knot_share"], span > 0)
    bump = drawn["bump_share"] * (0.2 + 0.8 * uniform[5])
    trailing = drawn["trailing_fold_share"] * (1 - drawn["ring_share"]) * (0.8 + 0.2 * uniform[6])
    return start, size, jnp.stack([knot, bump, trailing])


@on_any_mesh
def render(
    key: PRNGKeyArray | None,
    event: Translocation,
    drawn: Draw,
    samples: int,
    start_sample: Scalar | float,
    period_s: Scalar,
) -> Float[Array, " sample"]:
    """The blockade as the amplifier records it, in dsDNA levels: (sample,), with 0 for the open pore.

    It is `Bessel ∗ sensing ∗ (strands + labels) + noise`, filtered by FFT, so the event must end within the window.

    Args:
        key: A random key for the noise, or None for no noise.
        event: What `translocate` gave.
        drawn: What `draw` gave.
        samples: The window's length, a static even number.
        start_sample: Where the event begins. It need not be whole.
        period_s: The time between samples.
    """
    dwell_samples = event.dwell_s / period_s
    backbone, labels = _strands(event, drawn, (jnp.arange(samples + 1) - start_sample) / dwell_samples)

    radians = 2 * jnp.pi * jnp.fft.rfftfreq(samples)
    frequency_hz = jnp.fft.rfftfreq(samples) / period_s
    samples_per_bp = event.samples_per_bp(period_s)
    skirts = pore.skirt_response(radians, drawn["skirt_weight"], drawn["skirt_bp"] * samples_per_bp)
    fast = (1 + drawn["strand_skirts"] * (skirts - 1)) * jnp.fft.rfft(backbone) + skirts * jnp.fft.rfft(labels)
    fast *= pore.sensing_response(radians, drawn["sensing_bp"] * samples_per_bp)
    fast *= pore.bessel_response(frequency_hz, drawn["bandwidth_hz"])
    slow_samples = drawn["slow_time"] * dwell_samples
    slow = drawn["slow_weight"] * fast * pore.slow_response(radians, slow_samples)
    plateau = 1 - drawn["slow_weight"] * jnp.exp(-_PLATEAU_TIME / drawn["slow_time"])
    spectrum = ((1 - drawn["slow_weight"]) * fast + slow) / plateau
    if key is not None:
        spectrum += noise_coefficients(key, drawn, samples, period_s)
    # The FFT wraps the slow tail round to the start, where it is a known exponential.
    wrapped = (2 * slow.real.sum() - slow[0].real - slow[-1].real) / samples / plateau
    return jnp.fft.irfft(spectrum, samples) - wrapped * jnp.exp(-jnp.arange(samples) / slow_samples)


def _strands(event: Translocation, drawn: Draw, time: Float[Array, " edge"]) -> tuple[Array, Array]:
    """The DNA's own blockade and the labels', for samples with these edges in shares of the dwell."""
    way = event.passage
    step = time[1] - time[0]
    inside = jnp.diff(jnp.clip(time, 0, 1)) / step
    clock = way.clock(time)
    curves = jnp.stack(
        [way.fold + way.long_strand, way.fold - way.short_strand, jnp.append(event.wander, event.wander[-1])]
    )
    long_position, short_position, wander = velocity.at_time(curves, clock)
    middle = time[:-1] + step / 2
    rounding = jnp.minimum(drawn["fold_rounding"], way.folded_part / 4) + step / 8
    second = jax.nn.sigmoid((way.folded_part - middle) / rounding) * (way.fold > 0)
    backbone = 1 + wander[1:] + drawn["strand_level"] * jnp.maximum(second, drawn["ring_share"])
    boxes = (event.start, event.size, event.height)
    labels = mean_height(long_position, *boxes) + drawn["strand_level"] * mean_height(short_position, *boxes)
    backbone *= 1 - drawn["entry_ramp"] * jnp.exp(-jnp.abs(middle) / _ENTRY_TIME)
    tail = drawn["linger"] * jnp.exp(-jnp.abs(middle - 1) / _LINGER_TIME) * jnp.clip((time[1:] - 1) / step, 0, 1)
    return inside * backbone + tail, inside * labels
