"""Where compiled code and fitted heads are kept between runs. Deleting any of it only costs time."""

import hashlib
import os
import re
import shutil
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_ROOT = Path(__file__).parents[2]
_STARTED_S = time.time()
_IMPORT = re.compile(r"^ *(?:from (lsmjax[\w.]*) import (\([^)]*\)|.*)|import (lsmjax[\w.]*))", re.MULTILINE)
_LIBRARIES = ("numpy", "scipy", "numba", "jax", "jaxlib", "flax", "optax", "scikit-learn")
_MOST_ENTRIES = 100


def cache_folder(purpose: str) -> Path | None:
    """A folder under LSMJAX_CACHE or the user's cache folder, or None if it cannot be written."""
    folder = Path(os.environ.get("LSMJAX_CACHE") or user_cache_path("lsmjax")) / purpose
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def keep_compiled_code() -> None:
    """Turn on JAX's compilation cache, unless the caller has chosen one."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := cache_folder("xla")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def cache_entry(purpose: str, module: str, inputs: object = None) -> Path | None:
    """The folder for what `module` computes from `inputs`, which must have a faithful `repr`.

    Other code, other libraries or other inputs give another folder, so nothing in it is ever out of date.
    """
    if (folder := cache_folder(purpose)) is None:
        return None
    entry = folder / hashlib.sha256(repr((_code(module), _versions(), inputs)).encode()).hexdigest()[:32]
    with suppress(OSError):
        is_new = not entry.exists()
        entry.mkdir(exist_ok=True)
        os.utime(entry)
        for unused in sorted(folder.glob("*/"), key=os.path.getmtime)[:-_MOST_ENTRIES] if is_new else ():
            shutil.rmtree(unused)
    return entry if os.access(entry, os.W_OK) else None


def backend() -> tuple[object, ...]:
    """What JAX computes on, and how exactly. It belongs among the inputs of whatever JAX computes."""
    import jax

    settings = ("jax_enable_x64", "jax_default_matmul_precision", "jax_default_prng_impl", "jax_threefry_partitionable")
    return jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS"), *(jax.config.values[name] for name in settings)


def compiled_loop(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit` with these options, without the GIL, and cached.

    Numba freezes imported constants and functions into a loop, but its own cache only watches the loop's file.
    """
    if function is None:
        return partial(compiled_loop, **options)
    import numba

    entry = cache_entry("loops", function.__module__)
    options.setdefault("no_cfunc_wrapper", True)  # nothing calls a loop from C
    settings: Any = numba.config
    usual, settings.CACHE_DIR = settings.CACHE_DIR, str(entry or "")
    try:
        return numba.njit(cache=entry is not None, nogil=True, **options)(function)  # noqa: TID251
    finally:
        settings.CACHE_DIR = usual


@cache
def _code(module: str) -> list[tuple[str, str]]:
    """A digest of the module, and of each of the package's modules that it can import, however late or indirectly."""
    digests: dict[str, str] = {}
    waiting = {module}
    while waiting:
        name = waiting.pop()
        digests[name], imported = _source(name)
        waiting |= imported - digests.keys()
    return sorted(digests.items())


@cache
def _source(module: str) -> tuple[str, set[str]]:
    """A module's digest, and the names that it imports. Those that are no modules have an empty digest."""
    stem = _ROOT.joinpath(*module.split("."))
    path = next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)
    if module in sys.modules and (path is None or _STARTED_S < path.stat().st_mtime < time.time()):
        # What runs may not be what is on disk, as after an upgrade under an open notebook. Share nothing.
        return f"{os.getpid()} {_STARTED_S}", set()
    text, imported = path.read_text("utf-8") if path else "", set()
    for parent, names, whole in _IMPORT.findall(text):
        imported |= {parent or whole, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))}
    return text and hashlib.sha256(text.encode()).hexdigest(), imported


@cache
def _versions() -> list[str]:
    from importlib.metadata import distributions

    found = (entry for name in _LIBRARIES for entry in distributions(name=name))
    return [sys.version, *(entry.version for entry in found)]
