"""Prints, as JSON, what becomes of each config's train step on eight devices. Nothing is run."""

import gc
import json
import re

import jax

from lsmjax.training.networks import read_objective
from lsmjax.training.sharding import make_mesh, split_cpu
from lsmjax.training.step import Program
from tests.training.toy import CONFIGS, QUICK

COLLECTIVE = r"= (.*?) (all-reduce|all-gather|all-to-all|reduce-scatter|collective-\w+)(?:-start)?\("
# Adam stands in for Muon, which has a loop of its own for each kernel and is slow to trace.
RUNS = {
    "paper-encoder": {},
    "paper-mil": {"devices.accumulate": 10, "architecture.layers": 2},  # further layers repeat these
    "encoder": {"optimiser.name": "adam"},
    "mil": {"optimiser.name": "adam", "loop.batch": 48, "bags.sizes": [[8], [24]]},
    "tracer": {"optimiser.name": "adam", "devices.precision": "bfloat16"},
}


def transfers(compiled):
    """The operation, type and shape of each array that passes between devices."""
    return [
        (operation, dtype, [int(size) for size in sizes.split(",") if size])
        for results, operation in re.findall(COLLECTIVE, compiled.as_text())
        for dtype, sizes in re.findall(r"(\w+)\[([\d,]*)\]", results)
    ]


def describe(name, overrides):
    objective = read_objective(name.removeprefix("paper-"), CONFIGS / f"{name}.toml", overrides)
    program = Program(objective, make_mesh(objective.config, objective.group_size))
    arguments = program.shapes, program.request(1)
    found = {"devices": program.mesh.size, "batch": objective.config.loop.batch}
    # One module holds both platforms' forms, so what they share is lowered once.
    exported = jax.export.export(program.advance, platforms=["cuda", "tpu"])(*arguments)
    text = exported.mlir_module()
    found |= {
        "platforms": exported.platforms,
        "operations": sorted(set(re.findall(r"stablehlo\.(\w+)", text))),
        "calls": sorted(set(re.findall(r"custom_call @([\w.]+)", text))),
        "donated": len(re.findall(r"tf\.aliasing_output|jax\.buffer_donor", text)),
        "loops": text.count("stablehlo.while"),
        "products": [
            ("bf16" in line, "HIGHEST" in line)
            for line in re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
        ],
    }
    state = jax.tree.leaves(program.shapes)
    found["state_arrays"], found["state_types"] = len(state), sorted({leaf.dtype.name for leaf in state})
    found["parameters"] = sum(leaf.size for leaf in jax.tree.leaves(program.shapes.parameters))
    if name.startswith("paper"):
        found["transfers"] = transfers(program.advance.lower(*arguments).compile())
    return found


if __name__ == "__main__":
    gc.disable()  # tracing makes many objects, and the process is short-lived
    Program.compiler_options = QUICK
    split_cpu(8)
    print(json.dumps({name: describe(name, overrides) for name, overrides in RUNS.items()}))
