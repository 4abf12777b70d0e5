"""The speed of training on the devices that are here: the simulator's share of a step, and the network against PyTorch.

Both frameworks train the same network with Adam on the paper's loss, on a batch that is already in memory.
"""

import sys
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import jax
import jax.numpy as jnp
import numpy as np

from eval import study
from eval.benchmarks.timing import machine, race
from lsmjax.models.state import as_arrays
from lsmjax.process.cache import keep_compiled_code
from lsmjax.training.config import read_config
from lsmjax.training.objectives.encoder import EncoderObjective, EncoderRun, Group, Loss
from lsmjax.training.sharding import make_mesh, split_cpu
from lsmjax.training.step import Program

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
# Each config's batch on a CPU, where the paper's 800 would take many seconds a step, and the steps in a dispatch.
CPU_SIZES = {"encoder": (512, 8), "paper-encoder": (100, 1)}
ACCELERATOR_STEPS = 50


class Ready(EncoderObjective):
    """The same network with no simulator to speak of: every group is one of a batch that was made beforehand."""

    def __init__(self, config, traces):
        architecture = config.architecture.model_copy(update={"tower_hidden": 0})
        loss = Loss(name="margin", group=config.loss.group)
        shared = {"loop": config.loop, "devices": config.devices, "preprocessing": config.preprocessing}
        super().__init__(EncoderRun(name="ready", architecture=architecture, loss=loss, **shared))
        self.traces = traces

    def group(self, key, validation):
        row = jax.random.key_data(key)[0] % len(self.traces)
        return Group(jnp.asarray(self.traces)[row], None, jnp.full(self.group_size, row))


def program_of(objective):
    return Program(objective, make_mesh(objective.config, objective.group_size))


def stepper(program, steps):
    """A function that makes one dispatch as training does, and the time that compiling it took."""
    started_s = perf_counter()
    state = program.start()
    arrays = as_arrays(program.network(jax.tree.map(np.array, state.parameters)))
    advance = program.advance.lower(state, program.request(1)).compile()

    def dispatch(steps=steps):
        nonlocal state
        state, report = advance(state, program.request(steps))
        if not report.finite:
            raise RuntimeError("The loss is not finite, so the dispatch ended early.")

    return dispatch, arrays, perf_counter() - started_s


def simulator(program, steps):
    """The same for the simulator alone. It gives its last batch."""

    def batch(step):
        return program.simulate(program.keys(step)[0][0])

    started_s = perf_counter()
    batches = jax.jit(lambda first: jax.lax.map(batch, first + jnp.arange(steps))).lower(0).compile()
    return lambda: jax.block_until_ready(batches(0)), perf_counter() - started_s


def measure(name, args):
    batch, steps = CPU_SIZES[name] if jax.default_backend() == "cpu" else (None, ACCELERATOR_STEPS)
    steps = min(steps, 2) if args.quick else steps
    config = read_config(
        CONFIGS / f"{name}.toml",
        EncoderRun,
        {"loop.seed": args.seed, "loop.batch": batch, "devices.precision": "float32"},
    )
    program, compile_s, calls = program_of(EncoderObjective(config)), {}, {}
    calls["step"], _, compile_s["step"] = stepper(program, steps)
    calls["simulator"], compile_s["simulator"] = simulator(program, steps)
    traces = np.asarray(calls["simulator"]().traces)[0]
    ready = Ready(config, traces)
    calls["network"], arrays, compile_s["network"] = stepper(program_of(ready), steps)
    if find_spec("torch"):
        from eval.baselines.torch_encoder import Encoder, trainer

        peer = Encoder(config.architecture, traces.shape[-1], arrays)
        identity, rate = np.repeat(np.arange(len(traces)), traces.shape[1]), ready.config.optimiser.learning_rate
        train = trainer(peer, traces.reshape(len(identity), -1), identity, ready.config.loss.margin, rate)
        calls["torch"] = partial(train, steps)
    step_s = {part: time_s / steps for part, time_s in race(calls, 2 if args.quick else 5).items()}
    numbers = {
        "batch": config.loop.batch,
        "devices": program.mesh.size,
        "compile_s": compile_s,
        "traces_per_s": {part: config.loop.batch / time_s for part, time_s in step_s.items()},
        "simulator_share": step_s["simulator"] / step_s["step"],
    }
    return numbers | ({"times_torch": step_s["torch"] / step_s["network"]} if "torch" in step_s else {})


def main(args):
    split_cpu()
    if not args.fresh:
        keep_compiled_code()
    if not find_spec("torch"):
        print("PyTorch is not installed, so there is no comparison with it.", file=sys.stderr)
    numbers = {"machine": machine() | {"device": jax.devices()[0].device_kind}, "compilation_cache": not args.fresh}
    for name in args.config or (["encoder"] if args.quick else CPU_SIZES):
        numbers[name] = found = measure(name, args)
        rates = found["traces_per_s"]
        print(
            f"{name}, batch {found['batch']} on {found['devices']} × {numbers['machine']['device']}: "
            f"{rates['step']:,.0f} traces a second, {found['simulator_share']:.1%} of it in the simulator; "
            f"compiling took {found['compile_s']['step']:.0f} s"
        )
        peer = f", and {rates['torch']:,.0f} in PyTorch" if "torch" in rates else ""
        print(f"  the network alone: {rates['network']:,.0f} traces a second{peer}")
        if name == "encoder" and "torch" in rates:
            print(study.verdict("The compact network's speed over PyTorch's", found["times_torch"], ">=", 1.4))
    study.save(args, "benchmark_training", numbers)


if __name__ == "__main__":
    arguments = study.parser(__doc__)
    arguments.add_argument("--config", action="append", choices=CPU_SIZES, help="only this one (default: both)")
    arguments.add_argument("--fresh", action="store_true", help="compile afresh, without the cache")
    study.run(main, arguments)
