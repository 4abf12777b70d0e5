"""The devices of a run, and how a batch is shared out among them."""

import os

import jax
import numpy as np
from jax.sharding import Mesh

from lsmjax.errors import InputError
from lsmjax.models.cores import usable_cores
from lsmjax.training.config import RunConfig

AXIS = "data"

_MOST_CPU_DEVICES = 16
_EXTRAS = {"gpu": "cuda", "tpu": "tpu"}


def split_cpu(count: int | None = None) -> None:
    """Present the CPU as `count` devices, by default one a core: XLA's convolution gradients barely use a second.

    It does nothing once JAX has computed anything, or if the environment has chosen a number.
    """
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if count or not chosen:
        try:
            jax.config.update("jax_num_cpu_devices", count or min(usable_cores(), _MOST_CPU_DEVICES))
        except RuntimeError:
            return


def make_mesh(config: RunConfig, group_size: int) -> Mesh:
    """The devices that the config asks for, in a row. Refuses a batch that they cannot share equally."""
    settings, batch, processes = config.devices, config.loop.batch, jax.process_count()
    found = _devices(settings.platform)
    local = [[device for device in found if device.process_index == process] for process in range(processes)]
    count = available = min(map(len, local))
    unit = group_size * settings.accumulate * processes
    if settings.count:
        count = settings.count
        if count > available:
            raise InputError(
                f"devices.count is {count}, but a process has only {available} of platform {found[0].platform!r}. "
                "Lower it, or leave it out to use all."
            )
    elif found[0].platform == "cpu":  # these are only slices of one processor, so take as many as suit
        count = max((fewer for fewer in range(1, available + 1) if batch % (unit * fewer) == 0), default=1)
    if batch % (multiple := unit * count):
        reasons = [f"{count * processes} device{'s' * (count * processes > 1)}"]
        reasons += [f"groups of {group_size}"] * (group_size > 1)
        reasons += [f"{settings.accumulate} accumulated parts"] * (settings.accumulate > 1)
        nearest = sorted({max(batch // multiple, 1) * multiple, (batch // multiple + 1) * multiple})
        raise InputError(
            f"loop.batch is {batch}, which does not divide into {' × '.join(reasons)}. "
            f"Make it a multiple of {multiple}, such as {' or '.join(map(str, nearest))}, or change the devices."
        )
    return Mesh(np.array([device for devices in local for device in devices[:count]]), (AXIS,))


def _devices(platform: str) -> list[jax.Device]:
    try:
        return jax.devices(None if platform == "auto" else platform)
    except RuntimeError:
        extra = (
            f"Install lsmjax[{_EXTRAS[platform]}] where there is one" if platform in _EXTRAS else "Unset JAX_PLATFORMS"
        )
        raise InputError(
            f'devices.platform is {platform!r}, but JAX finds no such device. {extra}, or set it to "auto".'
        ) from None
