"""Work and memory of one train step of the paper's configurations, from XLA's analysis. Nothing is run.

The step is compiled for one of the devices that are here. Another kind of device lays out its memory differently.
"""

from pathlib import Path

import jax

from eval import study
from lsmjax.training.networks import read_objective
from lsmjax.training.sharding import make_mesh
from lsmjax.training.step import Program

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
CASES = (("encoder", {}), ("mil", {}))
# The machine code is never run, so it need not be good.
UNOPTIMISED = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}


def analyse(kind, overrides):
    objective = read_objective(
        kind, CONFIGS / f"paper-{kind}.toml", {"devices.count": 1, "devices.precision": "float32", **overrides}
    )
    devices = objective.config.devices
    program = Program(objective, make_mesh(objective.config, objective.group_size))
    compiled = program.advance.lower(program.shapes, program.request(1)).compile()
    memory = compiled.memory_analysis()
    return {
        "config": objective.config.name,
        "batch": objective.config.loop.batch,
        "accumulate": devices.accumulate,
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(program.shapes.parameters)),
        # XLA counts a loop's body once: here one step, and one part of its batch.
        "flop": compiled.cost_analysis()["flops"] * devices.accumulate,
        "memory_bytes": memory.argument_size_in_bytes + memory.temp_size_in_bytes,
    }


def main(args):
    if jax.default_backend() == "cpu":
        Program.compiler_options = UNOPTIMISED
    rows = [analyse(*case) for case in CASES[: 1 if args.quick else None]]
    print("| Config | Parameters | `accumulate` | TFLOP a step | Memory (GB) |\n|---|---|---|---|---|")
    for row in rows:
        print(
            f"| `{row['config']}` | {row['parameters'] / 1e6:.1f} M | {row['accumulate']} | "
            f"{row['flop'] / 1e12:,.2f} | {row['memory_bytes'] / 1e9:,.1f} |"
        )
    study.save(args, "cost", {"device": jax.devices()[0].device_kind, "jax": jax.__version__, "steps": rows})


if __name__ == "__main__":
    study.run(main)
