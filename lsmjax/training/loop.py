"""The training loop that both networks share."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import optax
import orbax.checkpoint as ocp
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from lsmjax.models import weights
from lsmjax.models.state import as_arrays
from lsmjax.training.objective import Objective
from lsmjax.training.optimiser import make_optimiser


def train(objective: Objective, folder: Path, progress: Callable[[str, int, int], None] | None = None) -> None:
    """Train, or resume from the last checkpoint in `folder`. The folder then works as a model."""
    config, loop = objective.config, objective.config.loop
    mesh = Mesh(np.array(jax.devices()), ("data",))
    network = objective.build(nnx.Rngs(loop.seed))
    graph, parameters = nnx.split(network)
    optimiser = make_optimiser(config.optimiser, loop.steps)
    state = jax.device_put((parameters, optimiser.init(parameters)), NamedSharding(mesh, PartitionSpec()))

    def batch(key: jax.Array, validation: bool) -> Any:
        groups = jax.vmap(lambda key: objective.group(key, validation))
        shared_out = PartitionSpec("data")
        generate = jax.shard_map(groups, mesh=mesh, in_specs=shared_out, out_specs=shared_out, check_vma=False)
        return generate(jax.random.split(key, loop.batch // objective.group_size))

    def update(state: Any, step: jax.Array) -> tuple[Any, dict[str, jax.Array]]:
        parameters, moments = state
        batch_key, dropout_key = jax.random.split(jax.random.fold_in(jax.random.key(loop.seed), step + 1))
        groups = batch(batch_key, False)
        (loss, metrics), gradients = jax.value_and_grad(
            lambda parameters: objective.loss(nnx.merge(graph, parameters), groups, dropout_key), has_aux=True
        )(parameters)
        changes, moments = optimiser.update(gradients, moments, parameters)
        return (optax.apply_updates(parameters, changes), moments), {"loss": loss, **metrics}

    step_once = jax.jit(update, donate_argnums=0)
    held_out = jax.jit(lambda: batch(jax.random.fold_in(jax.random.key(loop.seed), 0), True))()
    validate = jax.jit(lambda parameters, groups: objective.loss(nnx.merge(graph, parameters), groups, None)[0])

    folder.mkdir(parents=True, exist_ok=True)
    with ocp.CheckpointManager(folder.resolve() / "checkpoints", options=ocp.CheckpointManagerOptions(max_to_keep=2)) as saved:
        step = saved.latest_step() or 0
        if step:
            leaves, structure = jax.tree.flatten(state)
            state = structure.unflatten(saved.restore(step, args=ocp.args.StandardRestore(leaves)))
        recent, began = [], time.monotonic()
        while step < loop.steps:
            state, metrics = step_once(state, step)
            recent.append(metrics)
            step += 1
            if step % loop.log_every == 0 or step == loop.steps:
                record = {name: float(np.mean([row[name] for row in recent])) for name in metrics}
                record |= {"validation_loss": float(validate(state[0], held_out)), "seconds": time.monotonic() - began}
                with (folder / "metrics.jsonl").open("a") as log:
                    log.write(json.dumps({"step": step, **record}) + "\n")
                recent = []
                if progress:
                    progress(f"Training, loss {record['loss']:.3f}", step, loop.steps)
            if step % loop.save_every == 0 or step == loop.steps:
                saved.save(step, args=ocp.args.StandardSave(jax.tree.leaves(state)))
                saved.wait_until_finished()
                card = {
                    "kind": objective.kind,
                    "name": config.name,
                    "steps": step,
                    "architecture": network.config.model_dump(mode="json"),
                    "preprocessing": config.preprocessing.model_dump(mode="json"),
                    "training": config.model_dump(mode="json"),
                }
                weights.save(folder, card, as_arrays(nnx.merge(graph, state[0])))
