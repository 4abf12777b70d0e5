"""Where compiled code and fitted heads are kept between runs. Deleting any of it only costs time."""

import os
from pathlib import Path

from platformdirs import user_cache_path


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
