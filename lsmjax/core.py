"""The simulator and the networks as pytrees, pure functions and Flax modules: the code that training itself runs.

A function that takes a key and a barcode makes one event. Use `jax.vmap` for a batch, and `jax.jit` for speed.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray
from pydantic import ValidationError

from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.errors import InputError
from lsmjax.forward.conditions import RANGES, Conditions, preset
from lsmjax.forward.draw import Ranges, as_ranges, draw
from lsmjax.forward.driver import capture
from lsmjax.forward.inputs import simulate_input
from lsmjax.forward.library import Barcode, as_barcodes, random_family
from lsmjax.forward.platforms import on_any_mesh
from lsmjax.forward.trace import render, translocate
from lsmjax.forward.truth import Annotated, annotated_event
from lsmjax.models import weights
from lsmjax.models.encoder.losses import margin_loss, prototype_loss
from lsmjax.models.encoder.network import Encoder
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.mil.network import Mil
from lsmjax.models.mil.trained import load_mil
from lsmjax.models.tracer.network import Tracer
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.molecules.barcode import Design
from lsmjax.signal.preparation.prepare import STANDARD
from lsmjax.training.objectives.encoder import EncoderRun

__all__ = [  # noqa: RUF022 (the order of the reference)
    "Barcode",
    "barcodes",
    "random_barcodes",
    "Ranges",
    "pore",
    "trace",
    "raw_trace",
    "annotated_trace",
    "draw",
    "translocate",
    "render",
    "encoder",
    "mil",
    "tracer",
    "margin_loss",
    "prototype_loss",
]

# How the shipped encoder was trained.
_TRAINING = EncoderRun.model_validate(weights.load(None, "encoder").card["training"])


def barcodes(designs: Designs | Design) -> Barcode:
    """Designs as a `Barcode` of (design, slot). Slots come in tens, so that most lists share one compilation.

    A site holds its label; `Design.with_word` gives a molecule with other states.

    Args:
        designs: A designs file, a list of `Design`, or one `Design`.
    """
    listed, _ = given_designs([designs] if isinstance(designs, Design) else designs)
    if rings := [design.name for design in listed if design.circular]:
        raise InputError(
            f"Design {rings[0]!r} is circular, which a Barcode cannot say. Give it without `circular`, and simulate "
            "it in core.pore(name, ring_share=1)."
        )
    return jax.tree.map(jnp.asarray, as_barcodes(listed))


@on_any_mesh
def random_barcodes(key: PRNGKeyArray, count: int) -> Barcode:
    """A `Barcode` of (count, 10), drawn as for the shipped encoder's training.

    Each eight in a row are a family: they fill different sites of one layout, so they are hard to tell apart. Two of
    a family can be the same, and a barcode can be bare.

    Args:
        key: A random key.
        count: How many, a static number.
    """
    members, other_scaffolds = _TRAINING.loss.group, _TRAINING.families.other_scaffolds
    keys = jax.random.split(key, -(-count // members))
    families = jax.vmap(lambda key: random_family(key, members, other_scaffolds))(keys)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], families)


def pore(name: str | float | Conditions = "10nm", **changes: float | tuple[float, float]) -> Ranges:
    """The ranges from which each event draws its parameters, as arrays. Another pore needs no new compilation.

    Args:
        name: A SiN pore from "5nm" to "30nm", "nanopipette", the `conditions` of a simulation, or "any" for the mixture
            of pores on which the shipped encoder was trained. That one has larger arrays than the others.
        changes: Any of [the simulator's parameters](simulator.md), as one number or (low, high), such as `snr=8`.
    """
    if unknown := sorted(changes.keys() - Conditions.model_fields.keys()):
        raise InputError(f"The simulator has no parameter {unknown[0]!r}. It has {', '.join(RANGES)}.")
    try:
        if name == "any":
            return jax.tree.map(jnp.asarray, _TRAINING.simulator.ranges(**changes))
        conditions = name if isinstance(name, Conditions) else preset(str(name))
        return jax.tree.map(jnp.asarray, as_ranges(conditions.pin(**changes)))
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}.") from None


@on_any_mesh
def trace(key: PRNGKeyArray, barcode: Barcode, pore: Ranges) -> Float[Array, " sample"]:
    """One simulated event as the shipped networks read it: (256,) in dsDNA levels, with the event in the middle 90%.

    This is `draw`, `translocate` and `render`, and then the edge finding and resampling that measured events get.

    Args:
        key: A random key.
        barcode: One barcode, with arrays of (slot,).
        pore: What `pore` gave.
    """
    return simulate_input(key, _one(barcode), pore, STANDARD)


@on_any_mesh
def raw_trace(
    key: PRNGKeyArray, barcode: Barcode, pore: Ranges, sample_rate_hz: float = 500e3, samples: int = 2048
) -> Float[Array, " sample"]:
    """One event as an amplifier records it, in pA: `level_pa (1 / depth − blockade)`, with shape (samples,).

    The event begins an eighth of the way in. If it does not end within the window, every sample is NaN.

    Args:
        key: A random key.
        barcode: One barcode, with arrays of (slot,).
        pore: What `pore` gave.
        sample_rate_hz: Samples a second.
        samples: The window's length, a static even number.
    """
    noise_key, event, drawn = capture(jax.random.split(key, 3), _one(barcode), pore)
    blockade = render(noise_key, event, drawn, samples, samples / 8, jnp.asarray(1 / sample_rate_hz))
    fits = event.dwell_s * sample_rate_hz < 7 / 8 * samples
    return jnp.where(fits, drawn["level_pa"] * (1 / drawn["depth"] - blockade), jnp.nan)


@on_any_mesh
def annotated_trace(key: PRNGKeyArray, barcode: Barcode, pore: Ranges, samples: int = 256) -> Annotated:
    """One event with the truth about each sample, as the tracer learns from it.

    The result has `trace` in dsDNA levels, and the masks `inside`, `leading_fold` and `trailing_fold`, each (samples,).
    For each label and defect, `peaks` has the `centre` and `width` in samples, the `height`, and the number of
    `labels` of the peak that it is part of. That number is 0 for an empty slot.

    Args:
        key: A random key.
        barcode: One barcode, with arrays of (slot,).
        pore: What `pore` gave.
        samples: The trace's length, a static multiple of 32.
    """
    draw_key, event_key = jax.random.split(key)
    return annotated_event(event_key, _one(barcode), draw(draw_key, pore), samples, STANDARD.fill)


def encoder(model: str | Path | None = None) -> Encoder:
    """The encoder with its weights, as a Flax NNX module that is yours to change.

    It takes traces of (batch, 256) to unit vectors of (batch, 128). Its `tower` takes a batch of barcodes to their
    prototypes: the places where their traces gather when they enter forward.

    Args:
        model: A shipped model's name, or a folder that `lsmjax train` wrote, whose sizes may differ.
    """
    return nnx.clone(load_model(model).network)


def mil(model: str | Path | None = None) -> Mil:
    """The multi-instance learner with its weights, as a Flax NNX module.

    It takes one molecule's traces, of (trace, 256). The result's `bins`, of (1, 241), are the logits that a label
    covers each 241st of the length, from either end. A mask of (bag, trace) as second argument reads several bags.

    Args:
        model: A shipped model's name, or a folder that `lsmjax train` wrote.
    """
    return nnx.clone(load_mil(model).network)


def tracer(model: str | Path | None = None) -> Tracer:
    """The tracer with its weights, as a Flax NNX module.

    It takes traces of (batch, sample), for any multiple of 32 samples. For each sample the result has `strands`, the
    logits of an open pore, one strand, a leading fold and a trailing fold, and `labels`, those of none, one and more.

    Args:
        model: A shipped model's name, or a folder that `lsmjax train` wrote.
    """
    return nnx.clone(load_tracer(model).network)


def _one(barcode: Barcode) -> Barcode:
    if barcode.centre.ndim != 1:
        raise InputError(
            f"These barcodes have the shape {barcode.centre.shape}, and an event has one. Pick it with "
            "barcodes.take(0), or use jax.vmap."
        )
    return barcode
