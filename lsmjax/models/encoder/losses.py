"""Contrastive losses, on embeddings of unit length.

Their products are in full float32: a TPU would round them to bfloat16, and a temperature magnifies that.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar


def margin_loss(embeddings: Float[Array, "batch dim"], identity: Int[Array, " batch"], margin: float = 0.2) -> Scalar:
    """The paper's: 1 − cos for two traces of one barcode, else max(0, cos − margin), averaged over all pairs."""
    cosine = jnp.matmul(embeddings, embeddings.T, precision="highest")
    losses = jnp.where(identity[:, None] == identity[None, :], 1 - cosine, jnp.maximum(cosine - margin, 0))
    count = len(embeddings)
    return jnp.sum(jnp.where(jnp.eye(count, dtype=bool), 0, losses)) / count / (count - 1)


def prototype_loss(
    embeddings: Float[Array, "batch dim"],
    prototypes: Float[Array, "barcode dim"],
    own: Float[Array, "batch dim"],
    temperature: float,
) -> Scalar:
    """InfoNCE of each trace's `own` prototype among all `prototypes`, which include it.

    A prototype has no noise, unlike a second trace, so each trace teaches more.
    """
    choice = jax.nn.logsumexp(jnp.matmul(embeddings, prototypes.T, precision="highest") / temperature, axis=1)
    return jnp.mean(choice - jnp.sum(embeddings * own, axis=1) / temperature)
