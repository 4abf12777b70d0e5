"""Where compiled code and fitted arrays are kept between runs.

A cache only saves time. Everything in it goes through `Store`, to which a damaged file is an absent one, and which
skips a write that fails. Numba's and JAX's own stores are not used, since they trust whatever they find.
"""

import hashlib
import os
import re
import shutil
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path

_ROOT = Path(__file__).parents[2]
_STARTED_S = time.time()
_IMPORT = re.compile(r"^ *(?:from (lsmjax[\w.]*) import (\([^)]*\)|.*)|import (lsmjax[\w.]*))", re.MULTILINE)
_LIBRARIES = ("numpy", "scipy", "numba", "jax", "jaxlib", "flax", "optax", "scikit-learn", "umap-learn", "pynndescent")
_MOST_ENTRIES = 100


class Store:
    """Files that each end in a checksum. It has the methods that JAX asks of a cache."""

    def __init__(self, folder: Path, suffix: str = "") -> None:
        self._path, self._suffix = folder, suffix

    def get(self, key: str) -> bytes | None:
        """What was put there, or None if it is absent or damaged."""
        with suppress(OSError):
            stored = (self._path / (key + self._suffix)).read_bytes()
            if stored[-4:] == _checksum(key, stored[:-4]):
                return stored[:-4]
        return None

    def put(self, key: str, content: bytes) -> None:
        """Keep it whole, in place of whatever is there, or not at all."""
        draft = self._path / os.urandom(8).hex()
        with suppress(OSError):
            self._path.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(content + _checksum(key, content))
                draft.replace(self._path / (key + self._suffix))
            finally:
                draft.unlink(missing_ok=True)


def cache_root() -> Path:
    return Path(os.environ.get("LSMJAX_CACHE") or user_cache_path("lsmjax"))


def cache_entry(purpose: str, module: str, inputs: object = None) -> Path:
    """The folder for what `module` computes from `inputs`, which must have a faithful `repr`.

    Other code, other libraries or other inputs give another folder, so nothing in it is ever out of date.
    """
    entry = cache_root() / purpose / _digest(_code(module), _versions(), inputs)
    with suppress(OSError):
        is_new = not entry.exists()
        entry.mkdir(parents=True, exist_ok=True)
        os.utime(entry)
        for unused in sorted(entry.parent.glob("*/"), key=os.path.getmtime)[:-_MOST_ENTRIES] if is_new else ():
            shutil.rmtree(unused)
    return entry


def cached_arrays(entry: Path, compute: Callable[[], Mapping[str, Any]]) -> dict[str, Any]:
    """The named arrays that `compute` gives, which it is asked for only if `entry` lacks them."""
    import numpy as np

    if stored := Store(entry).get("arrays.npz"):
        return dict(np.load(BytesIO(stored), allow_pickle=False))
    arrays, packed = dict(compute()), BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    Store(entry).put("arrays.npz", packed.getvalue())
    return arrays


def keep_compiled_code() -> None:
    """Turn on JAX's compilation cache, unless the caller has chosen one."""
    import jax
    from jax._src import compilation_cache, lib

    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_root() / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")  # XLA would write those by itself.
        vars(compilation_cache)["_cache"] = Store(cache_root() / "xla", "-cache")
        # JAX's default, so it was imported before lsmjax could silence XLA's false errors about cached code.
        if os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "1":
            lib.utils.absl_set_min_log_level(3)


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

    options.setdefault("no_cfunc_wrapper", True)  # nothing calls a loop from C
    loop: Any = numba.njit(nogil=True, **options)(function)  # noqa: TID251
    loop._cache = _LoopCache(cache_entry("loops", function.__module__), function)
    return loop


@contextmanager
def loops_kept_in(entry: Path) -> Iterator[None]:
    """Numba functions that a library declares with `cache=True` within this block keep their code in `entry`."""
    from numba.core import caching, dispatcher
    from numba.np.ufunc import ufuncbuilder

    vars(dispatcher)["FunctionCache"] = vars(ufuncbuilder)["FunctionCache"] = partial(_LoopCache, entry)
    try:
        yield
    finally:
        vars(dispatcher)["FunctionCache"] = vars(ufuncbuilder)["FunctionCache"] = caching.FunctionCache


class _LoopCache:
    """What Numba asks of a function's cache. Whatever goes wrong here, the function can still be compiled."""

    def __init__(self, entry: Path, function: Any) -> None:
        self.cache_path, self._store, self._py_func = str(entry), Store(entry), function

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core import caching, compiler

        context.refresh()
        with suppress(Exception):
            if self._store.get(name := self._name(signature, context.codegen())):
                code = caching.IndexDataCacheFile(self.cache_path, "", None)._load_data(name)
                return compiler.CompileResult._rebuild(context, *code)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core import serialize

        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # Addresses hold for one process only.
                self._store.put(self._name(signature, compiled.codegen), serialize.dumps(compiled._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        from numba.core.caching import Cache

        place = self._py_func.__module__, self._py_func.__qualname__, self._py_func.__code__.co_firstlineno
        return f"{_digest(place, Cache._index_key(self, signature, codegen))}.nbc"  # type: ignore[arg-type]


def _checksum(key: str, content: bytes) -> bytes:
    return zlib.crc32(content, zlib.crc32(key.encode())).to_bytes(4)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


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
