"""Prints, as JSON, what becomes of the paper's two train steps on eight devices. Nothing is run."""

import json
import re

import jax

from lsmjax.training.networks import read_objective
from lsmjax.training.sharding import make_mesh, split_cpu
from lsmjax.training.step import Program
from tests.training.toy import CONFIGS, QUICK

COLLECTIVE = r"= (.*?) (all-reduce|all-gather|all-to-all|reduce-scatter|collective-\w+)(?:-start)?\("


def transfers(compiled):
    """The operation, type and shape of each array that passes between devices."""
    return [
        (operation, dtype, [int(size) for size in sizes.split(",") if size])
        for results, operation in re.findall(COLLECTIVE, compiled.as_text())
        for dtype, sizes in re.findall(r"(\w+)\[([\d,]*)\]", results)
    ]


def describe(kind):
    objective = read_objective(kind, CONFIGS / f"paper-{kind}.toml")
    program = Program(objective, make_mesh(objective.config, objective.group_size))
    arguments = program.shapes, program.wish(1)
    found = {"devices": program.mesh.size, "batch": objective.config.loop.batch}
    for platform in ("cuda", "tpu"):
        # Exporting refuses host callbacks, and whatever has no rule for the platform.
        exported = jax.export.export(program.advance, platforms=[platform])(*arguments)
        text = exported.mlir_module()
        found[platform] = {
            "platforms": exported.platforms,
            "operations": sorted(set(re.findall(r"stablehlo\.(\w+)", text))),
            "calls": sorted(set(re.findall(r"custom_call @([\w.]+)", text))),
            "donated": len(re.findall(r"tf\.aliasing_output|jax\.buffer_donor", text)),
        }
    found["state_arrays"] = len(jax.tree.leaves(program.shapes))
    found["parameters"] = sum(leaf.size for leaf in jax.tree.leaves(program.shapes.parameters))
    found["transfers"] = transfers(program.advance.lower(*arguments).compile())
    return found


if __name__ == "__main__":
    Program.compiler_options = QUICK
    split_cpu(8)
    jax.default_backend = lambda: "gpu"  # so that the layers are those that an accelerator gets
    print(json.dumps({kind: describe(kind) for kind in ("encoder", "mil")}))
