"""Move two designs apart in the latent space, by a gradient through the simulator and the encoder."""

import jax
import jax.numpy as jnp
import optax

from lsmjax import Design, Label, core

STEPS, EVENTS = 40, 32  # events of each design in a step

first = Design("first", labels=(Label(1500, 200), Label(3000, 200), Label(5000, 200)))
second = Design("second", labels=(Label(1500, 200), Label(3200, 200), Label(5000, 200)))
start, encoder = core.barcodes([first, second]), core.encoder()
pore = core.pore("10nm", forward_share=1)  # a molecule's two directions lie apart in the latent space
optimiser = optax.adam(2e-3)  # about 14 bp a step


def cosine(centre, key):
    """Between the mean embeddings of fresh events of the two designs."""
    barcodes = start._replace(centre=centre).take(jnp.repeat(jnp.arange(2), EVENTS))
    traces = jax.vmap(core.trace, (0, 0, None))(jax.random.split(key, 2 * EVENTS), barcodes, pore)
    return optax.cosine_similarity(*encoder(traces).reshape(2, EVENTS, -1).mean(axis=1))


@jax.jit
def step(centre, moments, key):
    value, gradient = jax.value_and_grad(cosine)(centre, key)
    change, moments = optimiser.update(gradient, moments)
    return jnp.clip(centre + change, 0.05, 0.95), moments, value


centre, moments, cosines = start.centre, optimiser.init(start.centre), []
for key in jax.random.split(jax.random.key(0), STEPS):
    centre, moments, value = step(centre, moments, key)
    cosines.append(float(value))

print(f"The cosine went from {cosines[0]:.2f} to {cosines[-1]:.2f}.")
for design, places in zip((first, second), centre.tolist(), strict=True):
    print(design.name, [round(place * design.length_bp) for place in places[: len(design.labels)]], "bp")
