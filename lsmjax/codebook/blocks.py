"""Work in numbered blocks, shared out among cores, devices and processes. The result does not depend on how many."""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from lsmjax.models.cores import on_all_cores
from lsmjax.process.progress import Progress
from lsmjax.training import hosts


def over_blocks(
    work: Callable[[int], Sequence[np.ndarray]], blocks: int, label: str, progress: Progress, distributed: bool = False
) -> list[np.ndarray]:
    """Each of the arrays that `work` gives for a block, joined over all blocks in their order.

    If it is `distributed`, every process of `jax.distributed` must call it, and each gets the whole result.
    """
    first, step = (jax.process_index(), jax.process_count()) if distributed else (0, 1)
    own, devices, done = range(first, blocks, step), jax.local_devices(), iter(range(blocks))

    def one(block: int) -> Sequence[np.ndarray]:
        progress(label, next(done), len(own))
        with jax.default_device(devices[block // step % len(devices)]):
            return work(block)

    results = on_all_cores(one, own)
    if step > 1:
        by_process = hosts.from_all([array for result in results for array in result])
        width = len(by_process[0]) // len(range(0, blocks, step))
        results = [by_process[block % step][block // step * width :][:width] for block in range(blocks)]
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]
