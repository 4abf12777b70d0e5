"""Simulated traces, embeddings and screened designs a second, on all the devices that JAX finds. Compiling is apart."""

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import lsmjax
from eval import study
from eval.benchmarks.timing import machine, race, seconds
from lsmjax import core
from lsmjax.forward.library import fixed_library
from lsmjax.training.sharding import split_cpu


def main(args):
    split_cpu()
    devices, encoder = jax.devices(), core.encoder(args.model)
    mesh, rows = jax.sharding.Mesh(np.array(devices), ("events",)), PartitionSpec("events")
    batch = len(devices) * (128 if devices[0].platform == "cpu" else 8192)
    keys = jax.device_put(jax.random.split(jax.random.key(args.seed), batch), NamedSharding(mesh, rows))
    barcodes = core.barcodes(fixed_library(128, (150, 210, 330), args.seed)).take(np.arange(batch) % 128)
    barcodes, pore = jax.device_put(barcodes, NamedSharding(mesh, rows)), core.pore("10nm")

    def on_all(function):
        return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows))

    def rate(function, *inputs):
        call = {"ten": lambda: jax.block_until_ready([function(*inputs) for _ in range(10)])}
        return 10 * batch / race(call, 2 if args.quick else 15)["ten"]

    simulate = on_all(jax.vmap(lambda key, barcode: core.trace(key, barcode, pore)))
    rates = {"traces": rate(simulate, keys, barcodes)}
    traces = jax.device_put(np.resize(simulate(keys, barcodes), (batch, encoder.samples)), keys.sharding)
    with jax.default_matmul_precision("highest"):  # as `embed` computes
        rates["embeddings"] = rate(on_all(lambda traces: encoder(traces)), traces)
    designs = fixed_library(8 if args.quick else args.designs, (150, 210, 330), args.seed)
    lsmjax.screen(designs[:4], model=args.model, seed=args.seed)
    rates["screened designs"] = len(designs) / seconds(lambda: lsmjax.screen(designs, model=args.model, seed=args.seed))

    found = machine() | {"device": devices[0].device_kind, "devices": len(devices), "jax": jax.__version__}
    print("{devices} × {device}, JAX {jax}, with {cores} cores of {processor}".format(**found))
    for name, value in rates.items():
        print(f"{value:>12,.1f} {name} a second")
    study.save(args, "benchmark_throughput", {"machine": found, "designs": len(designs), "per_s": rates})


if __name__ == "__main__":
    arguments = study.parser(__doc__)
    arguments.add_argument("--designs", type=int, default=200, help="how many to screen")
    study.run(main, arguments)
