"""How fast a config trains on the devices that are here: traces a second, the simulator's share, and the scaling.

The batch is the same on any number of devices, as in training. Nothing is saved but the numbers.
"""

from pathlib import Path

import jax

from eval import study
from eval.benchmarks.timing import machine, race, seconds
from eval.benchmarks.training import program_of, stepper
from lsmjax.errors import InputError
from lsmjax.process.cache import keep_compiled_code
from lsmjax.training.networks import read_objective
from lsmjax.training.sharding import split_cpu

DISPATCH_S = 2.0  # long enough that starting one does not count


def traces_a_step(program):
    """What `loop.batch` counts, or for the MIL the traces in that many bags, without padding."""
    config = program.config
    if not hasattr(config, "bags"):
        return config.loop.batch
    return config.loop.batch * sum(sum(sizes) / len(sizes) for sizes in config.bags.sizes) / len(config.bags.sizes)


def simulator(program):
    """A function that simulates the batches of some steps in one dispatch, and keeps only their sum."""

    def add(number, total):
        step, part = divmod(number, program.config.devices.accumulate)
        return total + sum(leaf.sum() for leaf in jax.tree.leaves(program.simulate(program.keys(step)[0][part])))

    run = program.jit(lambda steps: jax.lax.fori_loop(0, steps * program.config.devices.accumulate, add, 0.0))
    return lambda steps: run(steps).block_until_ready()


def measure(program, rounds):
    (train, _, compile_s), simulate = stepper(program, 1), simulator(program)
    train()
    steps = max(int(DISPATCH_S / seconds(train)), 1)
    time_s = race({"step": lambda: train(steps), "simulator": lambda: simulate(steps)}, rounds)
    return {
        "devices": program.mesh.size,
        "traces_per_s": steps * traces_a_step(program) / time_s["step"],
        "simulator_share": time_s["simulator"] / time_s["step"],
        "compile_s": compile_s,
    }


def main(args):
    split_cpu()
    keep_compiled_code()
    overrides = {"loop.batch": args.batch, "devices.accumulate": args.accumulate, "devices.precision": args.precision}
    overrides |= {"loop.seed": args.seed, "loop.steps": 10**9}
    config = read_objective(args.network, args.config, overrides).config
    available, rows = jax.local_device_count(), []
    print(f"{config.name}, batch {config.loop.batch} in {config.devices.precision}, on {jax.devices()[0].device_kind}")
    print("| Devices | Traces a second | Simulator's share | Speed-up | Compiling (s) |\n|---|---|---|---|---|")
    for count in sorted({2**power for power in range(available.bit_length())} | {available}):
        try:
            program = program_of(read_objective(args.network, args.config, overrides | {"devices.count": count}))
            row = measure(program, 1 if args.quick else 5)
        except (InputError, jax.errors.JaxRuntimeError) as error:  # a batch that does not divide, or does not fit
            print(f"| {count} | Left out: {str(error).splitlines()[0]} | | | |")
            continue
        rows.append(row | {"speed_up": row["traces_per_s"] / (rows or [row])[0]["traces_per_s"]})
        cells = "| {devices} | {traces_per_s:,.0f} | {simulator_share:.0%} | {speed_up:.2f} | {compile_s:.0f} |"
        print(cells.format(**rows[-1]), flush=True)
    if not rows:
        raise InputError(f"{args.config} ran on no number of devices. Change --batch or --accumulate.")
    settings = {"config": config.name, "batch": config.loop.batch, "precision": config.devices.precision}
    study.save(
        args,
        "benchmark_devices",
        {"machine": machine() | {"device": jax.devices()[0].device_kind}, **settings, "rows": rows},
    )


if __name__ == "__main__":
    arguments = study.parser(__doc__)
    arguments.add_argument("network", choices=("encoder", "mil", "tracer"))
    arguments.add_argument("config", type=Path, help="a TOML file such as those in configs/")
    for name, kind in (("batch", int), ("accumulate", int), ("precision", str)):
        arguments.add_argument(f"--{name}", type=kind, help="in place of the config's")
    study.run(main, arguments)
