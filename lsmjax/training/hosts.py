"""Several processes as one run: joining them, and letting the first speak for all."""

import io
import json
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from lsmjax.errors import InputError

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Hosts:
    """How a process finds the others. With no `coordinator`, JAX asks Slurm, Open MPI or the TPU pod."""

    coordinator: str | None = None  # HOST:PORT, on which process 0 listens
    processes: int | None = None
    process_id: int | None = None
    wait_s: int = 120

    @property
    def named(self) -> bool:
        """Whether any of the three that `--cluster` leaves to JAX was given."""
        return (self.coordinator, self.processes, self.process_id) != (None, None, None)


def join(hosts: Hosts) -> None:
    """Connect to the other processes. It must come before anything else that JAX computes."""
    # JAX would take SIGTERM for itself; the loop agrees on a last step without it.
    jax.config.update("jax_enable_preemption_service", False)
    given = (hosts.coordinator, hosts.processes, hosts.process_id)
    options: dict[str, Any] = {}
    if hosts.coordinator is not None and hosts.processes is not None and hosts.process_id is not None:
        if not 0 <= hosts.process_id < hosts.processes:
            raise InputError(f"--process-id {hosts.process_id} is out of range. Give 0 to {hosts.processes - 1}.")
        host, port = _address(hosts.coordinator)
        if hosts.process_id:
            _wait_for(host, port, hosts.wait_s)
        else:
            _check_port(host, port)
        options = {"cluster_detection_method": "deactivate"}
        if host in _LOOPBACK:  # JAX otherwise listens on every interface
            options["coordinator_bind_address"] = hosts.coordinator
    elif hosts.named:
        raise InputError("--coordinator, --processes and --process-id go together. Give all three, or only --cluster.")
    try:
        jax.distributed.initialize(*given, initialization_timeout=hosts.wait_s, **options)
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"The processes could not be joined: {str(error).splitlines()[0]} Start all of them within "
            f"{hosts.wait_s} s, each with --coordinator, --processes and --process-id."
        ) from None


def leave() -> None:
    """Part from the other processes, so that they need not wait for what the first still has to do alone."""
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()


def is_leader() -> bool:
    """Whether this is the one process that logs and writes."""
    return jax.process_index() == 0


def on_leader(work: Callable[[], Result]) -> Result:
    """Do `work` in the first process. All get its result, which must fit JSON, or raise its InputError."""
    if jax.process_count() == 1:
        return work()
    try:
        answer: dict[str, Any] = {"result": work() if is_leader() else None}
    except InputError as error:
        answer = {"error": str(error)}
    text = np.frombuffer(json.dumps(answer).encode(), np.uint8)
    # Sizes are rounded up, since each one is compiled.
    room = 4096 * -(-int(from_leader(np.int32(len(text)))) // 4096)
    padded = np.full(room, ord(" "), np.int32)
    padded[: len(text)] = text[:room]
    answer = json.loads(from_leader(padded).astype(np.uint8).tobytes())
    if "error" in answer:
        raise InputError(answer["error"])
    return answer["result"]


def from_leader(arrays: Result) -> Result:
    """The first process's arrays, in place of those of the same shapes that the others give."""
    return arrays if jax.process_count() == 1 else multihost_utils.broadcast_one_to_all(arrays)


def from_all(arrays: list[np.ndarray]) -> list[list[np.ndarray]]:
    """Every process's arrays, of any number and shape, in the order of the processes."""
    np.savez(packed := io.BytesIO(), *arrays)
    own = np.frombuffer(packed.getvalue(), np.uint8)
    sizes = multihost_utils.process_allgather(np.int32(len(own)))
    every = multihost_utils.process_allgather(np.pad(own, (0, sizes.max() - len(own))))
    return [list(np.load(io.BytesIO(row[:size].tobytes())).values()) for row, size in zip(every, sizes, strict=True)]


def _address(coordinator: str) -> tuple[str, int]:
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"--coordinator {coordinator!r} is no address. Give HOST:PORT, such as node1:29500.")
    return host, int(port)


def _wait_for(host: str, port: int, wait_s: float) -> None:
    """JAX's own client aborts the process when nobody answers, so knock first."""
    deadline = time.monotonic() + wait_s
    while True:
        try:
            socket.create_connection((host.strip("[]"), port), timeout=min(wait_s, 5)).close()
            return
        except (OSError, UnicodeError) as error:
            if time.monotonic() >= deadline:
                raise InputError(
                    f"The coordinator at {host}:{port} did not answer within {wait_s:g} s ({error}). "
                    "Start process 0 on that host, and open the port to the others."
                ) from None
        time.sleep(0.2)


def _check_port(host: str, port: int) -> None:
    family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET
    try:
        socket.create_server((host.strip("[]") if host in _LOOPBACK else "", port), family=family).close()
    except OSError as error:
        raise InputError(f"The coordinator cannot listen on port {port} ({error.strerror}). Choose another.") from None
