"""Checkpoints: a run's whole state as named arrays, with the config that made it. Only one process handles them."""

import hashlib
import json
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
_STATE, _RECORD = "state", "checkpoint.json"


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
    """It is written under another name first, so a folder with a number for a name is whole."""
    step, kind, config, arrays = checkpoint
    draft = folder.resolve() / f"{step}.partial"
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir(parents=True)
    with _checkpointer() as checkpointer:
        checkpointer.save(draft / _STATE, arrays)
    files = {path.relative_to(draft).as_posix(): _digest(path) for path in sorted(draft.rglob("*")) if path.is_file()}
    record = {"format": FORMAT, "kind": kind, "config": config, "sha256": files}
    (draft / _RECORD).write_text(json.dumps(record), encoding="utf-8")
    shutil.rmtree(folder / str(step), ignore_errors=True)  # a damaged one
    draft.rename(folder / str(step))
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
    try:
        record = json.loads((path / _RECORD).read_text(encoding="utf-8"))
        newer = record["format"] > FORMAT
        if not newer and any(_digest(path / name) != digest for name, digest in record["sha256"].items()):
            return None
    except (OSError, ValueError, LookupError, TypeError):
        return None
    if newer:
        raise InputError(f"{path}: format {record['format']} is newer than this version reads. Upgrade lsmjax.")
    with _checkpointer() as checkpointer:
        arrays = checkpointer.restore(path.resolve() / _STATE)
    return Checkpoint(int(path.name), record["kind"], record["config"], arrays)


def _checkpointer() -> ocp.Checkpointer:
    # Alone, the first process needs no disk that the others can see.
    alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
    return ocp.Checkpointer(ocp.PyTreeCheckpointHandler(multiprocessing_options=alone), multiprocessing_options=alone)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
