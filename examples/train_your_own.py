"""Train a Flax network of your own to count labels. Each batch is simulated inside the compiled step."""

import jax
import optax
from flax import nnx

from lsmjax import core

STEPS, BATCH = 400, 64


class LabelCounter(nnx.Module):
    def __init__(self, rngs):
        self.first = nnx.Conv(1, 16, kernel_size=12, strides=2, rngs=rngs)
        self.second = nnx.Conv(16, 32, kernel_size=9, strides=2, rngs=rngs)
        self.output = nnx.Linear(32, 1, rngs=rngs)

    def __call__(self, traces):
        x = nnx.relu(self.second(nnx.relu(self.first(traces[..., None] - 1))))
        return 10 * self.output(x).mean(axis=(1, 2))


@nnx.jit
def step(network, optimiser, key, pore):
    barcode_key, trace_key = jax.random.split(key)
    barcodes = core.random_barcodes(barcode_key, BATCH)
    traces = jax.vmap(core.trace, (0, 0, None))(jax.random.split(trace_key, BATCH), barcodes, pore)
    counts = (barcodes.amplitude > 0).sum(axis=1)
    error, gradient = nnx.value_and_grad(lambda network: abs(network(traces) - counts).mean())(network)
    optimiser.update(network, gradient)
    return error


network = LabelCounter(nnx.Rngs(0))
optimiser = nnx.Optimizer(network, optax.adam(optax.cosine_decay_schedule(1e-2, STEPS)), wrt=nnx.Param)
pore = core.pore("10nm")
for number, key in enumerate(jax.random.split(jax.random.key(0), STEPS), start=1):
    error = step(network, optimiser, key, pore)
    if number == 1 or number % 200 == 0:
        print(f"Step {number}: the count is off by {error:.2f} labels on average.")
