"""Checkpoints: a run's whole state as named arrays, with the config that made it. Only one process handles them."""

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import orbax.checkpoint as ocp

from lsmjax.errors import InputError

FORMAT = 1
_KEPT = 2


class Checkpoint(NamedTuple):
    step: int
    kind: str
    config: dict[str, Any]
    arrays: dict[str, np.ndarray]


def named(tree: Any) -> dict[str, Any]:
    """The leaves in order, under names that do not depend on the devices."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="-"): leaf for path, leaf in leaves}


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """Orbax writes under another name and renames, so a folder with a number for a name is whole."""
    step, kind, config, arrays = checkpoint
    record = {"format": FORMAT, "kind": kind, "config": config, "sha256": _digest(arrays)}
    folder.mkdir(exist_ok=True)
    with _checkpointer() as checkpointer:
        items = ocp.args.Composite(state=ocp.args.PyTreeSave(arrays), record=ocp.args.JsonSave(record))
        checkpointer.save(folder.resolve() / str(step), items, force=True)
    kept = [saved for saved in steps(folder) if saved <= step][-_KEPT:]
    for path in folder.iterdir():
        if path.name.partition(".")[0].isdecimal() and path.name not in map(str, kept):
            shutil.rmtree(path, ignore_errors=True)


def steps(folder: Path) -> list[int]:
    return sorted(int(path.name) for path in folder.glob("*") if path.name.isdecimal())


def latest(folder: Path, warn: Callable[[str], None]) -> Checkpoint | None:
    """The last checkpoint that is whole, or None if there never was one."""
    saved = steps(folder)
    for step in reversed(saved):
        if checkpoint := _read(folder / str(step)):
            if step != saved[-1]:
                warn(f"{folder / str(saved[-1])} is damaged, so the run goes on from step {step}.")
            return checkpoint
    if saved:
        raise InputError(
            f"{folder}: every checkpoint is damaged. Copy the folder again, or keep its weights by starting "
            f"a run elsewhere with --init-from {folder.parent}."
        )
    return None


def _read(path: Path) -> Checkpoint | None:
    record = _restore(path, "record", ocp.args.JsonRestore())
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return None
    if record["format"] > FORMAT:
        raise InputError(f"{path}: format {record['format']} is newer than this version reads. Upgrade lsmjax.")
    arrays = _restore(path, "state", ocp.args.PyTreeRestore())
    if arrays is None or record.get("sha256") != _digest(arrays) or not {"kind", "config"} <= set(record):
        return None
    return Checkpoint(int(path.name), record["kind"], record["config"], arrays)


def _restore(path: Path, item: str, how: Any) -> Any:
    try:
        with _checkpointer() as checkpointer:
            return checkpointer.restore(path.resolve(), ocp.args.Composite(**{item: how}))[item]
    except Exception:  # Orbax and TensorStore raise anything up to a bare Exception for a damaged file
        return None


def _checkpointer() -> ocp.Checkpointer:
    # Alone, the first process needs no disk that the others can see.
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    handlers = ocp.DefaultCheckpointHandlerRegistry()
    state = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    record = ocp.JsonCheckpointHandler(multiprocessing_options=alone)
    for item, handler, kinds in (
        ("state", state, (ocp.args.PyTreeSave, ocp.args.PyTreeRestore)),
        ("record", record, (ocp.args.JsonSave, ocp.args.JsonRestore)),
    ):
        for kind in kinds:
            handlers.add(item, kind, handler)
    options = ocp.CompositeOptions(multiprocessing_options=alone)
    both = ocp.CompositeCheckpointHandler(composite_options=options, handler_registry=handlers)
    return ocp.Checkpointer(both, multiprocessing_options=alone)


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + np.asarray(arrays[name]).tobytes())
    return digest.hexdigest()
