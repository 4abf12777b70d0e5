"""Objectives that compile quickly, and a process that trains them: `toy.py JSON`."""

import gc
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from lsmjax.errors import InputError
from lsmjax.models.encoder.losses import margin_loss
from lsmjax.models.layers import dropout, unit_length
from lsmjax.training import hosts
from lsmjax.training.config import RunConfig, Section
from lsmjax.training.loop import train
from lsmjax.training.networks import read_objective
from lsmjax.training.sharding import make_mesh, split_cpu
from lsmjax.training.step import Program, to_host

CONFIGS = Path(__file__).parents[2] / "configs"
KILL = 9  # On Windows `os.kill` ends a process at once, whatever the number, and makes that its status.
# Compiling takes a seventh of the time, and for a few steps it is all the cost.
QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0}
NARROW = {
    "encoder": {"architecture.channels": [8, 16, 32], "architecture.hidden": 32, "loss.group": 4, "loop.batch": 16},
    "mil": {
        **{"architecture.channels": 8, "architecture.layers": 1, "architecture.heads": 2},
        **{"architecture.feed_forward": 8, "bags.sizes": [[2, 4]], "loop.batch": 4, "devices.accumulate": 2},
        "preprocessing.samples": 512,
        "optimiser.learning_rate": 3e-3,  # the paper's rate is for 32 times the width
    },
}


def narrow(kind, devices=None):
    """The paper's config at a small width, for 63 steps with a checkpoint three before the end."""
    short = {"loop.steps": 63, "loop.log_every": 10, "loop.save_every": 60, "library.barcodes": 200}
    short["devices.precision"] = "float32"  # bfloat16 would hide a difference between devices in its rounding
    return read_objective(kind, CONFIGS / f"paper-{kind}.toml", NARROW[kind] | short | {"devices.count": devices})


class Shape(Section):
    width: int = 8


class ToyRun(RunConfig):
    architecture: Shape = Shape()
    contrastive: bool = True
    largest_weight: float = 1e9  # beyond it, the training loss is NaN
    largest_usable_weight: float = 1e9  # and beyond this, the validation loss


class Network(nnx.Module):
    def __init__(self, config, rngs):
        self.config = config
        self.kernel = nnx.Param(jax.random.uniform(rngs.params(), (6, config.width), minval=-1))


class Toy:
    kind, group_size = "toy", 2

    def __init__(self, steps=12, batch=32, rate=0.02, log_every=3, save_every=4, **settings):
        loop = {"steps": steps, "batch": batch, "log_every": log_every, "save_every": save_every}
        self.config = ToyRun(**{"name": "toy", "loop": loop, "optimiser": {"learning_rate": rate}, **settings})

    def build(self, rngs):
        return Network(self.config.architecture, rngs)

    def group(self, key, validation):
        """Two views that share three values, and differ in three more."""
        values = jax.random.uniform(key, (3, 3), minval=-1)
        return jnp.concatenate([jnp.tile(values[:1], (2, 1)), values[1:]], axis=1)

    def loss(self, network, groups, key):
        outputs = groups.reshape(-1, 6) @ network.kernel[...]
        if self.config.contrastive:
            loss = margin_loss(unit_length(dropout(key, outputs, 0.1)), jnp.arange(len(outputs)) // 2)
        else:
            loss = jnp.mean((outputs - 5 * groups.reshape(-1, 6)[:, :1]) ** 2)
        size = jnp.abs(network.kernel[...]).max()
        limit = self.config.largest_usable_weight if key is None else self.config.largest_weight
        return jnp.where(size > limit, jnp.nan, loss), {"size": size}


def use_plain_forms(monkeypatch):
    """Makes the CPU compute what an accelerator would be given."""
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *inputs, cpu, default: default(*inputs))


def first_gradient(objective):
    program = Program(objective, make_mesh(objective.config, objective.group_size))
    gradient = program.jit(program.gradient)
    gradient, metrics = to_host(gradient(program.start().parameters, 0))
    return {
        "devices": program.mesh.size,
        "loss": float(metrics["loss"]),
        "gradient": np.ravel(jax.tree.leaves(gradient)).tolist(),
    }


def launch(devices, *tasks, **job):
    command = [
        sys.executable,
        __file__,
        json.dumps({"devices": devices, "tasks": tasks, **job}, default=str),
    ]
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=environment)


def answers(process, status=0):
    try:
        out, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, errors
    return [json.loads(line) for line in out.splitlines() if line.startswith("{")]


def main(job):
    """Prints a line of JSON for each task. A task with a `signal` sends it to this process at the step `at`."""
    gc.disable()  # tracing makes many objects, and the process is short-lived
    Program.compiler_options = QUICK
    split_cpu(job["devices"])
    if "hosts" in job:
        hosts.join(hosts.Hosts(**job["hosts"]))
    for task in job["tasks"]:
        objective, logged, labels = narrow(task["paper"]) if "paper" in task else Toy(**task.get("toy", {})), [], []

        def progress(label, done, total, task=task, logged=logged, labels=labels):
            labels.append(label)
            logged.append(done)
            if done == task.get("at"):
                os.kill(os.getpid(), KILL) if task["signal"] == KILL else signal.raise_signal(task["signal"])

        try:
            if "folder" in task:
                outcome = train(objective, Path(task["folder"]), progress)
                answer = {
                    "step": outcome.step,
                    "signal": outcome.signal,
                    "logged": logged,
                    "label": labels[:1] and labels[0],
                }
            else:
                answer = first_gradient(objective)
        except InputError as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
