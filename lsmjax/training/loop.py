"""The training loop that the networks share."""

import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import isfinite
from pathlib import Path

import jax
import numpy as np

from lsmjax.errors import InputError
from lsmjax.process.progress import Progress
from lsmjax.training.config import differences
from lsmjax.training.folder import RunFolder, starting_weights
from lsmjax.training.hosts import from_leader, is_leader, on_leader
from lsmjax.training.objectives.objective import Objective
from lsmjax.training.sharding import make_mesh
from lsmjax.training.step import VALIDATE, Program, State, to_host

# A dispatch cannot be interrupted, so this is about the longest that a signal waits.
_DISPATCH_S = 5.0


@dataclass(frozen=True)
class Outcome:
    step: int
    steps: int
    metrics: dict[str, float]  # the last row of metrics.jsonl that this call wrote
    leader: bool  # whether this is the process that writes
    signal: int | None = None  # what stopped the run early, if it came to this process

    @property
    def finished(self) -> bool:
        return self.step >= self.steps


def train(
    objective: Objective,
    folder: Path,
    progress: Progress | None = None,
    warn: Callable[[str], None] | None = None,
    origin: dict[str, object] | None = None,
) -> Outcome:
    """Train, or resume from the last checkpoint in `folder`. The folder then works as a model.

    SIGTERM and Ctrl-C save the run and return. With several processes, every one calls this. `origin` says what
    asked for the run, and goes into model.json.
    """
    config = objective.config
    report = progress if progress and is_leader() else lambda label, done, total: None
    _check_agreement(config.model_dump(mode="json", exclude={"name", "init_from"}))
    program = Program(objective, make_mesh(config, objective.group_size))
    with RunFolder(Path(folder), program, warn or (lambda text: None), origin or {}) as run, _explaining_memory():
        state = _first_state(program, run)
        step = int(to_host(state.step))
        if not config.loop.steps:
            on_leader(partial(run.save, state))
        if step >= config.loop.steps:
            return Outcome(step, config.loop.steps, {}, is_leader())
        count, platform = program.mesh.size, program.mesh.devices[0].platform.upper()
        resuming = f", to resume from step {step:,}" if step else ""
        report(f"Compiling for {count} {platform} device{'s' * (count > 1)}{resuming}", 0, 0)
        return _run(program, state, run, report)


def _check_agreement(own: dict[str, object]) -> None:
    for key, first, here in differences(on_leader(lambda: own), own):
        raise InputError(f"{key} is {here} here and {first} in process 0. Give every process the same config.")


def _first_state(program: Program, run: RunFolder) -> State:
    state, parameters = None, None

    def look() -> str:
        nonlocal state, parameters
        if (state := run.open()) is not None:
            return "checkpoint"
        if program.config.init_from is None:
            return "random"
        parameters = starting_weights(program, program.config.init_from, run.warn)
        return "model"

    source = on_leader(look)
    if source == "random":
        return program.start()
    blank = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), program.shapes)
    if source == "model":
        return program.start(from_leader(blank.parameters if parameters is None else parameters))
    return program.place(from_leader(blank if state is None else state))


def _run(program: Program, state: State, run: RunFolder, report: Progress) -> Outcome:
    loop = program.config.loop
    advance = program.advance.lower(state, program.request(1)).compile()
    step = logged = saved = int(to_host(state.step))
    began, stride, label = time.perf_counter() - run.earlier_s, 1, "Training"
    sums: Counter[str] = Counter()
    record: dict[str, float] = {}
    with _noting_signals() as signals:
        while True:
            due = min(loop.steps, *(every * (step // every + 1) for every in (loop.log_every, loop.save_every)))
            dispatched, before = time.perf_counter(), step
            state, dispatch = advance(state, program.request(0 if signals else min(stride, due - step)))
            reached, (added, finite, stop) = to_host((state.step, dispatch))
            step = int(reached)
            step_s = (time.perf_counter() - dispatched) / max(step - before, 1)
            stride = max(int(_DISPATCH_S / step_s), 1)
            sums.update({name: float(value) for name, value in added.items()})

            last = bool(stop or not finite or step == loop.steps)
            saving = step > saved and (last or step % loop.save_every == 0)
            if step > logged and (saving or step % loop.log_every == 0):
                state, dispatch = advance(state, program.request(VALIDATE))
                held_out = to_host(dispatch.sums)
                record = {"step": step, **{name: total / (step - logged) for name, total in sums.items()}}
                record |= {f"validation_{name}": float(value) for name, value in held_out.items()}
                record["seconds"] = round(time.perf_counter() - began, 3)
                if is_leader():
                    run.log(record)
                label = _label(record, (loop.steps - step) * step_s)
                logged, sums = step, Counter()
            # Weights that are finite may already be too large to use, and must not replace a good checkpoint.
            usable = isfinite(record.get("validation_loss", 0))
            if saving and usable:
                on_leader(partial(run.save, state))
                saved = step
            if not (finite and usable):
                raise InputError(_diverged(run.path, step + 1, saved))
            report(label, step, loop.steps)
            if last:
                return Outcome(step, loop.steps, record, is_leader(), signals[0] if signals else None)


def _label(record: dict[str, float], left_s: float) -> str:
    left = (
        f"{left_s / 3600:.1f} h" if left_s >= 5400 else f"{left_s / 60:.0f} min" if left_s >= 90 else f"{left_s:.0f} s"
    )
    return (
        f"Step {record['step']:,}, loss {record['loss']:.4f}, validation {record['validation_loss']:.4f}, {left} left"
    )


def _diverged(folder: Path, step: int, saved: int) -> str:
    kept = f"The last good state, of step {saved:,}, is kept" if saved else "There was no good state to keep"
    start = f", with --init-from {folder}" if saved else ""
    return (
        f"{folder}: the loss or its gradient is not finite at step {step:,}, so training stopped. {kept}. Lower "
        f"optimiser.learning_rate or set optimiser.clip_norm, and start a run in another --out{start}."
    )


@contextmanager
def _explaining_memory() -> Iterator[None]:
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        cause = str(error).partition("\n")[0].rstrip(".")
        if "RESOURCE_EXHAUSTED" not in cause and "Out of memory" not in cause:
            raise
        raise InputError(
            f"A step does not fit in a device's memory ({cause}). Use more devices, raise --accumulate for the MIL, "
            "set devices.rematerialise, or lower --batch."
        ) from None


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """A list that gains SIGTERM and SIGINT as they come. Only the main thread can catch them."""
    received: list[int] = []
    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda number, frame: received.append(number)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
