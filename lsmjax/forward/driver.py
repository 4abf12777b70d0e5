"""From random keys and barcodes to molecules in the pore, for whatever records them."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from lsmjax.forward.conditions import Conditions
from lsmjax.forward.draw import Draw, Ranges, as_ranges, draw
from lsmjax.forward.library import Barcode, as_barcodes
from lsmjax.forward.platforms import QUICK_COMPILATION
from lsmjax.forward.trace import Translocation, translocate
from lsmjax.molecules.barcode import Design
from lsmjax.process.cache import keep_compiled_code

_CHUNK = 256  # events in one call, so that any number of them shares one compilation
Record = TypeVar("Record")


def capture(
    keys: Iterable[PRNGKeyArray], barcode: Barcode, ranges: Ranges, circular: Array | bool = False
) -> tuple[PRNGKeyArray, Translocation, Draw]:
    """One molecule, from three keys. The result is the first arguments of `render` and `observe`."""
    draw_key, event_key, record_key = keys
    drawn = draw(draw_key, ranges)
    drawn["ring_share"] = jnp.maximum(drawn["ring_share"], circular)
    return record_key, translocate(event_key, barcode, drawn), drawn


def each_event(
    record: Callable[..., Record],
    designs: Sequence[Design],
    which: np.ndarray,
    conditions: Conditions,
    seed: int,
    *options: Hashable,
) -> Record:
    """`record(*capture(…), *options)` for an event of `designs[i]` for each i in `which`, stacked as NumPy arrays."""
    keep_compiled_code()
    barcodes, ranges = as_barcodes(designs), as_ranges(conditions)
    circular = np.array([design.circular for design in designs])
    padded = np.resize(which, max(-(-len(which) // _CHUNK), 1) * _CHUNK).astype(int).reshape(-1, _CHUNK)
    # JAX takes 32 bits, and a plain int only 31.
    word = np.uint32(seed) if 0 <= seed < 2**32 else np.random.SeedSequence(seed).generate_state(1)[0]
    chunks = [
        _recorded(record, options, _captured(word, number, barcodes.take(rows), circular[rows], ranges))
        for number, rows in enumerate(padded)
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(which)], *chunks)


# Apart from the record, so that every kind of record shares this compilation, which is the long one.
@partial(jax.jit, compiler_options=QUICK_COMPILATION)
def _captured(seed: np.uint32, number: int, barcodes: Barcode, circular: Array, ranges: Ranges) -> tuple:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), number), _CHUNK)
    return jax.vmap(lambda key, one, ring: capture(jax.random.split(key, 3), one, ranges, ring))(
        keys, barcodes, circular
    )


@partial(jax.jit, static_argnums=(0, 1), compiler_options=QUICK_COMPILATION)
def _recorded(record: Callable[..., Record], options: tuple, captured: tuple) -> Record:
    return jax.vmap(lambda one: record(*one, *options))(captured)
