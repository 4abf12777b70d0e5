"""Contrastive losses, on embeddings of unit length.

Their products are in full float32: a TPU would round them to bfloat16, and a temperature magnifies that.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Scalar

from lsmjax.forward.platforms import on_any_mesh


@on_any_mesh
def margin_loss(embeddings: Float[Array, "batch dim"], identity: Int[Array, " batch"], margin: float = 0.2) -> Scalar:
    """The paper's: 1 − cos for two traces of one barcode, else max(0, cos − margin), averaged over all pairs.

    Args:
        embeddings: (batch, dimension), of unit length.
        identity: (batch,): equal integers for traces of one barcode.
        margin: The cosine below which two barcodes are far enough apart.
    """
    cosine = jnp.matmul(embeddings, embeddings.T, precision="highest")
    losses = jnp.where(identity[:, None] == identity[None, :], 1 - cosine, jnp.maximum(cosine - margin, 0))
    count = len(embeddings)
    return jnp.sum(jnp.where(jnp.eye(count, dtype=bool), 0, losses)) / count / (count - 1)


@on_any_mesh
def prototype_loss(
    embeddings: Float[Array, "batch dim"],
    prototypes: Float[Array, "barcode dim"],
    own: Float[Array, "batch dim"],
    temperature: float = 0.06,
) -> Scalar:
    """InfoNCE of each trace's `own` prototype among all `prototypes`, which include it.

    A prototype has no noise, unlike a second trace, so each trace teaches more. The loss is the mean of
    `log Σₖ exp(z·pₖ / T) − z·own / T` over the embeddings z.

    Args:
        embeddings: (batch, dimension), of unit length.
        prototypes: (barcode, dimension), of unit length, such as an encoder's `tower` gives.
        own: (batch, dimension): the prototype of each trace's barcode.
        temperature: T.
    """
    choice = jax.nn.logsumexp(jnp.matmul(embeddings, prototypes.T, precision="highest") / temperature, axis=1)
    return jnp.mean(choice - jnp.sum(embeddings * own, axis=1) / temperature)
