"""Checkpoints: a run's whole state as named arrays, with the config that made it. Only one process handles them."""

import json
import re
import shutil
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.atomic import atomic_file

FORMAT = 2
_KEPT = 2
_RECORD, _ARRAYS = "checkpoint.json", "state.npz"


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
    earlier = [folder / str(saved) for saved in steps(folder) if saved < step]
    path = folder / str(step)
    with atomic_file(path / _ARRAYS) as draft:
        np.savez(draft, allow_pickle=False, **arrays)
    digests = {_ARRAYS: _digest(path / _ARRAYS)}
    record = {"format": FORMAT, "kind": kind, "config": config, "made_by": made_by, "sha256": digests}
    with atomic_file(path / _RECORD) as draft:
        draft.write_text(json.dumps(record), encoding="utf-8")
    # What lies beyond this step was damaged, or left unfinished by a kill.
    for other in set(folder.glob("*/")) - {*[*earlier, path][-_KEPT:]}:
        if re.fullmatch(r"\d+(\.orbax-checkpoint-tmp.*)?", other.name):
            shutil.rmtree(other)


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
    if record["format"] == 1:
        arrays = _orbax_arrays(path / "state")
    else:
        with np.load(path / _ARRAYS, allow_pickle=False) as archive:
            arrays = dict(archive)
    return Checkpoint(step, record["kind"], record["config"], record.get("made_by", []), arrays)


def _orbax_arrays(path: Path) -> dict[str, np.ndarray]:
    """Format 1 was written by Orbax, as a Zarr array for each name in a TensorStore database."""
    import tensorstore

    database = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{path.resolve().as_posix()}/"}}
    entries = json.loads((path / "_METADATA").read_bytes())["tree_metadata"].values()
    names = [entry["key_metadata"][0]["key"] for entry in entries]
    specs = {name: {"driver": "zarr", "kvstore": database | {"path": name}} for name in names}
    return {name: tensorstore.open(spec, read=True).result().read().result() for name, spec in specs.items()}


def _digest(path: Path) -> str:
    return sha256(path.read_bytes()).hexdigest()
