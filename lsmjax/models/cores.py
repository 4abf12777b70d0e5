"""Sharing out NumPy's and numba's work among the CPU's cores."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Done = TypeVar("Done")

_LIMITING_BLAS = threading.Lock()
_thread = threading.local()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Task], Done], tasks: Sequence[Task]) -> list[Done]:
    """Each core takes whole tasks, since their products are too small to split. Within a task it is a plain loop."""
    if getattr(_thread, "busy", False):
        return [work(task) for task in tasks]
    results: dict[int, Done] = {}
    waiting = list(reversed(range(len(tasks))))

    def take_tasks() -> None:
        _thread.busy = True
        try:
            while waiting:
                try:
                    number = waiting.pop()
                except IndexError:  # another core took the last
                    return
                results[number] = work(tasks[number])
        finally:
            waiting.clear()  # after an error or Ctrl-C, the others stop too
            _thread.busy = False

    with _LIMITING_BLAS, _blas().limit(limits=1):
        others = [_pool(os.getpid()).submit(take_tasks) for _ in range(min(usable_cores(), len(tasks)) - 1)]
        take_tasks()
        for other in others:
            other.result()
    return [results[number] for number in range(len(tasks))]


@contextmanager
def on_one_core() -> Iterator[None]:
    """For work in the background: this thread then takes no other core, and no other thread waits for it."""
    before, _thread.busy = getattr(_thread, "busy", False), True
    try:
        yield
    finally:
        _thread.busy = before


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not outlive a fork."""
    return ThreadPoolExecutor(os.cpu_count())
