"""A run's folder: what it resumes from, its metrics, and the model that it publishes."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import jax
import numpy as np
import tomli_w
from flax import nnx
from pydantic import ValidationError

from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import atomic_file, check_writable
from lsmjax.models import weights
from lsmjax.models.state import as_arrays, restore
from lsmjax.models.weights import card_section
from lsmjax.signal.preparation.recipe import Recipe
from lsmjax.training import checkpoints
from lsmjax.training.checkpoints import Checkpoint
from lsmjax.training.config import RunConfig, differences
from lsmjax.training.origin import of_this_code
from lsmjax.training.step import Program, State, to_host

METRICS, CHECKPOINTS, RESOLVED = "metrics.jsonl", "checkpoints", "resolved.toml"

# What a resumed run may change without becoming another run, and what it may change with a warning.
_FREE = ("name", "init_from", "loop.log_every", "loop.save_every", "devices.")
_NOTED = ("devices.precision", "loop.steps")


class RunFolder(ExitStack):
    """Only the first process uses its folder."""

    def __init__(self, path: Path, program: Program, warn: Callable[[str], None], origin: dict[str, object]):
        super().__init__()
        self.path, self.program, self.config, self.warn = path, program, program.config, warn
        self.kind = program.objective.kind
        self.earlier_s = 0.0  # how long the run had trained before this process
        self.made_by = [{"from_step": 0, **origin, **of_this_code()}]

    def open(self) -> State | None:
        """Claim the folder, and give the state to resume from, if there is one."""
        check_writable(self.path, folder=True)
        if (self.path / weights.CARD).exists() and not checkpoints.steps(self.path / CHECKPOINTS):
            raise InputError(
                f"{self.path} holds a model but no checkpoint, so it cannot be resumed and is not overwritten. "
                f"Choose another --out; --init-from {self.path} starts from its weights."
            )
        self._refuse_others_files()
        with self._writing():
            self._lock()
            checkpoint = checkpoints.latest(self.path / CHECKPOINTS, self.warn)
            state = None if checkpoint is None else self._resume(checkpoint)
            self._forget_after(checkpoint.step if checkpoint else 0)
            if checkpoint and state:
                if not self._is_published(checkpoint.step):
                    self._publish(state, checkpoint.made_by)
                self.made_by = [*checkpoint.made_by, self.made_by[0] | {"from_step": checkpoint.step}]
        return state

    def _refuse_others_files(self) -> None:
        """Before its first checkpoint, a run of ours has written nothing but its metrics and its lock."""
        check_writable(self.path / METRICS, kind=kinds.METRICS)
        saved = self.path / CHECKPOINTS
        if checkpoints.steps(saved):
            return
        found = [self.path / name for name in (weights.WEIGHTS, RESOLVED, "axes.json") if (self.path / name).exists()]
        if not (saved / ".lock").exists():
            found += saved.glob("*")
        if found:
            raise InputError(f"{found[0]} is not part of a run of lsmjax, and is not replaced. Choose another --out.")

    def log(self, record: dict[str, float]) -> None:
        row = {name: value if np.isfinite(value) else None for name, value in record.items()}
        with self._writing(), (self.path / METRICS).open("a", encoding="utf-8") as file:
            file.write(json.dumps(row) + "\n")

    def save(self, state: State) -> None:
        state = to_host(state)
        settings, arrays = self.config.model_dump(mode="json"), checkpoints.named(state)
        with self._writing():
            checkpoints.save(
                self.path / CHECKPOINTS, Checkpoint(int(state.step), self.kind, settings, self.made_by, arrays)
            )
            self._publish(state, self.made_by)

    def _publish(self, state: State, made_by: list[dict[str, object]]) -> None:
        network = self.program.network(state.parameters)
        card = {
            "kind": self.kind,
            "name": self.config.name,
            "steps": int(state.step),
            "made_by": made_by,
            "architecture": network.config.model_dump(mode="json"),
            "preprocessing": self.config.preprocessing.model_dump(mode="json"),
            "training": self.config.model_dump(mode="json"),
        }
        weights.save(self.path, card, as_arrays(network))
        # With every default spelt out, it still describes this run when a later version has other defaults.
        with atomic_file(self.path / RESOLVED) as draft:
            draft.write_text(tomli_w.dumps(self.config.model_dump(mode="json", exclude_none=True)), encoding="utf-8")

    def _is_published(self, step: int) -> bool:
        try:
            return weights.load(self.path, self.kind).card.get("steps") == step
        except InputError:
            return False

    def _resume(self, checkpoint: Checkpoint) -> State:
        remedy = f"or start a new run in another --out, with --init-from {self.path} to keep the weights"
        if checkpoint.kind != self.kind:
            raise InputError(f"{self.path} holds a run of kind {checkpoint.kind!r}. Choose another --out.")
        before = checkpoint.config
        with suppress(ValidationError):  # fills in the settings that its version did not have
            before = type(self.config).model_validate(before).model_dump(mode="json")
        changes = {
            key: f"{key} was {json.dumps(old)} and is now {json.dumps(new)}"
            for key, old, new in differences(before, self.config.model_dump(mode="json"))
        }
        free = _FREE + ("loop.steps",) * _same_so_far(self.config, before["loop"]["steps"], checkpoint.step)
        if refused := [text for key, text in changes.items() if not key.startswith(free)]:
            raise InputError(
                f"{self.path} is at step {checkpoint.step} of a run with another config: {'; '.join(refused)}. "
                f"Change it back, give {self.path / RESOLVED} as the config, {remedy}."
            )
        for key in _NOTED:
            if key in changes:
                self.warn(f"The run in {self.path} goes on with a change: {changes[key]}.")
        shapes = checkpoints.named(self.program.shapes)
        for name, shape in shapes.items():
            if name not in checkpoint.arrays or np.shape(checkpoint.arrays[name]) != shape.shape:
                raise InputError(
                    f"{self.path}: the checkpoint has no {name!r} that fits. Use the version that wrote it, {remedy}."
                )
        leaves = [np.asarray(checkpoint.arrays[name], shape.dtype) for name, shape in shapes.items()]
        return jax.tree.unflatten(jax.tree.structure(self.program.shapes), leaves)

    def _forget_after(self, step: int) -> None:
        """Drop the metrics of steps that will be made again, and a line that a kill cut short."""
        path, kept = self.path / METRICS, []
        if not path.exists():
            return
        for line in path.read_text(encoding="utf-8", errors="replace").splitlines():
            with suppress(ValueError, KeyError, TypeError):
                if (row := json.loads(line))["step"] <= step:
                    self.earlier_s = float(row["seconds"])
                    kept.append(line + "\n")
        with atomic_file(path) as draft:
            draft.write_text("".join(kept), encoding="utf-8")

    def _lock(self) -> None:
        (self.path / CHECKPOINTS).mkdir(parents=True, exist_ok=True)
        # The system's own lock ends with its process, so a killed run leaves nothing to clear away.
        lock = filelock.FileLock(self.path / CHECKPOINTS / ".lock", 0, fallback_to_soft=False, preserve_lock_file=True)
        with suppress(OSError):  # some cluster file systems have no locks
            try:
                self.enter_context(lock)
            except filelock.Timeout:
                raise InputError(f"Another run is training in {self.path}. Stop it, or choose another --out.") from None

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or error
            raise InputError(
                f"Cannot write {self.path}: {cause}. Make room or allow writing, and run again."
            ) from error


def starting_weights(program: Program, model: str, warn: Callable[[str], None]) -> nnx.State:
    """The parameters of a trained model, for a run with the same shapes."""
    stored = weights.load(model, program.objective.kind)
    own = program.network(program.shapes.parameters).config.model_dump(mode="json")
    try:
        network = restore(lambda: program.objective.build(nnx.Rngs(0)), stored)
        fits = len(jax.tree.leaves(network)) == len(stored.arrays)
    except InputError:
        fits = False
    if not fits:
        changes = differences(stored.card["architecture"], own, "architecture")
        found = "; ".join(f"{key} is {theirs} there and {ours} here" for key, theirs, ours in changes)
        raise InputError(
            f"init_from: the weights in {stored.folder} do not fit this network ({found or 'its input differs'}). "
            f"Copy the architecture and preprocessing from its {weights.CARD}."
        )
    if program.config.loop.steps and card_section(stored, "preprocessing", Recipe) != program.config.preprocessing:
        warn(f"{stored.folder} was trained with other preprocessing, so its weights may be a poor start.")
    return jax.tree.map(np.asarray, nnx.state(network))


def _same_so_far(config: RunConfig, earlier_steps: int, step: int) -> bool:
    """Whether a run of another length had the same learning rates up to `step`, so that it can be cut or extended."""
    return step <= min(earlier_steps, config.loop.steps) * (1 - config.optimiser.decay_share)
