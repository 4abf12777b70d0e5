"""Prints, as JSON, what a loss through the simulator and the encoder and its gradient are on four CPU devices."""

import json

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from lsmjax import Design, Label, core
from lsmjax.forward.conditions import RANGES
from tests.training.toy import QUICK

DESIGN = Design("two", labels=(Label(1800, 300), Label(4600, 300)))
OTHER = Design("near", labels=(Label(2100, 300), Label(4600, 450, 1.3)))
# A leaf of (barcode, pore, encoder), a place in it, and a step.
STEPS = {
    "centre": (0, 0, 1e-4),
    "size": (1, 1, 1e-4),
    "amplitude": (2, 1, 1e-2),
    "pore": (4, (0, RANGES.index("label_amplitude")), 1e-2),
    "weight": (7, 0, 1e-3),
}


def loss(inputs, keys):
    barcode, pore, encoder = inputs
    embeddings = encoder(jax.vmap(core.trace, (0, None, None))(keys, barcode, pore))
    return jnp.mean(embeddings @ encoder.tower(core.barcodes(OTHER))[0])


def scanned(inputs, keys):
    return jax.lax.scan(lambda _, keys: (None, loss(inputs, keys)), None, keys)[1].mean()


def everything(inputs, keys):
    """What has a row for each event, and what does not."""
    barcode, pore, encoder = inputs
    barcodes = jax.vmap(lambda key: core.random_barcodes(key, 1).take(0))(keys[0])
    traces, raw, truth = (
        jax.vmap(f, (0, 0, None))(keys[0], barcodes, pore) for f in (core.trace, core.raw_trace, core.annotated_trace)
    )
    event = jax.vmap(lambda key: core.translocate(key, barcode, core.draw(key, pore)))(keys[0])
    z, own = encoder(traces), encoder.tower(barcodes)
    whole = core.mil()(traces), core.margin_loss(z, barcodes.length_bp), core.prototype_loss(z, own, own)
    return (traces, raw, truth.trace, event.dwell_s, z, own, core.tracer()(traces).labels), whole


def main():
    jax.config.update("jax_num_cpu_devices", 4)
    mesh, whole, columns = jax.make_mesh((4,), ("events",)), PartitionSpec(), PartitionSpec(None, "events")
    # A fold that slips to a label is a step, which no gradient sees. The 10 nm pore has none.
    inputs = core.barcodes(DESIGN).take(0), core.pore("10nm", forward_share=1), core.encoder()
    keys = jax.random.split(jax.random.key(0), (2, 32))
    shared_out = jax.device_put(keys, NamedSharding(mesh, columns))
    with_gradient = jax.jit(jax.value_and_grad(scanned), compiler_options=QUICK)

    def moved(leaf, place, step):
        leaves, structure = jax.tree.flatten(jax.tree.map(np.array, inputs))
        leaves[leaf][place] += step
        placed = jax.device_put(jax.tree.unflatten(structure, leaves), NamedSharding(mesh, whole))
        with jax.transfer_guard("disallow"):
            return jax.device_get(with_gradient(placed, shared_out))

    value, gradient = moved(0, 0, 0)
    gradient, slopes = jax.tree.leaves(gradient), {}
    for name, (leaf, place, step) in STEPS.items():
        # The encoder's ReLUs bend the loss within a step, so a difference is the mean of the gradient along it.
        along = [moved(leaf, place, share * step) for share in np.linspace(-1, 1, 5)]
        mean = np.trapezoid([jax.tree.leaves(slope)[leaf][place].sum() for _, slope in along]) / 4
        slopes[name] = mean, (along[-1][0] - along[0][0]) / (2 * step)
    on_each = jax.shard_map(
        lambda *own: jax.lax.pmean(scanned(*own), "events"), mesh=mesh, in_specs=(whole, columns), out_specs=whole
    )
    alone, mapped = (jax.jit(f, compiler_options=QUICK)(inputs, k) for f, k in ((scanned, keys), (on_each, shared_out)))
    found = {"losses": [alone, value, mapped], "slopes": slopes}
    found["finite"] = all(np.isfinite(leaf).all() for leaf in gradient)
    found["axes"] = [shape.sharding.spec[0] for shape in jax.eval_shape(everything, inputs, shared_out)[0]]
    print(json.dumps(found, default=float))


if __name__ == "__main__":
    main()
