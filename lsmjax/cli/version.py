"""`lsmjax --version`: what a report of a fault should begin with."""

import platform
from typing import Annotated

from typer import Exit, Option


def version(shown: Annotated[bool, Option("--version", help="Show the version, models and devices.")] = False) -> None:
    if not shown:
        return
    from importlib import metadata

    import jax

    from lsmjax.models.weights import SHIPPED, load

    print(f"lsmjax {metadata.version('lsmjax')} on Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {metadata.version(name)}" for name in ("jax", "jaxlib", "flax", "numpy", "numba")))
    for folder in sorted(SHIPPED.glob("*/")):
        print(f"Model {folder.name}: sha256 {load(folder, folder.name.partition('-')[0]).card['sha256']}")
    print("Devices:", ", ".join(f"{device.device_kind} {device.id}" for device in jax.devices()))
    raise Exit
