"""Checkpoints: a run's whole state as named arrays, with the config that made it. Only one process handles them."""

import json
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import orbax.checkpoint as ocp

from lsmjax.errors import InputError
from lsmjax.formats.atomic import atomic_file

FORMAT = 1
_KEPT = 2
_RECORD = "checkpoint.json"


class Checkpoint(NamedTuple):
    step: int
    kind: str
    config: dict[str, Any]
    made_by: list[dict[str, object]]  # each command that has trained it, in order
    arrays: dict[str, np.ndarray]


def named(tree: object) -> dict[str, Any]:
    """The leaves in order, under names that do not depend on the devices."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="-"): leaf for path, leaf in leaves}


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """The record is written last, so a checkpoint that has one was finished."""
    step, kind, config, made_by, arrays = checkpoint
    with _manager(folder) as manager:
        for damaged in [saved for saved in manager.all_steps() if saved >= step]:
            manager.delete(damaged)
        manager.save(step, args=ocp.args.Composite(state=ocp.args.PyTreeSave(arrays)))
    path = folder / str(step)
    files = {file.relative_to(path).as_posix(): _digest(file) for file in sorted(path.rglob("*")) if file.is_file()}
    record = {"format": FORMAT, "kind": kind, "config": config, "made_by": made_by, "sha256": files}
    with atomic_file(path / _RECORD) as draft:
        draft.write_text(json.dumps(record), encoding="utf-8")


def steps(folder: Path) -> list[int]:
    return sorted(int(path.parent.name) for path in folder.glob(f"*/{_RECORD}") if path.parent.name.isdecimal())


def latest(folder: Path, warn: Callable[[str], None]) -> Checkpoint | None:
    """The last checkpoint that is whole, or None if there never was one."""
    saved = steps(folder)
    for step in reversed(saved):
        if checkpoint := _read(folder, step):
            if step != saved[-1]:
                warn(f"{folder / str(saved[-1])} is damaged, so the run goes on from step {step}.")
            return checkpoint
    if saved:
        raise InputError(
            f"{folder}: every checkpoint is damaged. Copy the folder again, or keep its weights by starting "
            f"a run elsewhere with --init-from {folder.parent}."
        )
    return None


def _read(folder: Path, step: int) -> Checkpoint | None:
    path = folder / str(step)
    try:
        record = json.loads((path / _RECORD).read_text(encoding="utf-8"))
        newer = record["format"] > FORMAT
        if not newer and any(_digest(path / name) != digest for name, digest in record["sha256"].items()):
            return None
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if newer:
        raise InputError(f"{path}: format {record['format']} is newer than this version reads. Upgrade lsmjax.")
    with _manager(folder) as manager:
        arrays = manager.restore(step, args=ocp.args.Composite(state=ocp.args.PyTreeRestore())).state
    return Checkpoint(step, record["kind"], record["config"], record.get("made_by", []), arrays)


def _manager(folder: Path) -> ocp.CheckpointManager:
    # Alone, the first process needs no disk that the others can see.
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    options = ocp.CheckpointManagerOptions(
        max_to_keep=_KEPT, cleanup_tmp_directories=True, enable_async_checkpointing=False, multiprocessing_options=alone
    )
    handlers = {"state": ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)}
    return ocp.CheckpointManager(folder.resolve(), options=options, item_handlers=handlers)


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()
