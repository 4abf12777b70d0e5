import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import jax
import numba
import numpy as np
import pytest
from jax._src import compilation_cache, config

from lsmjax.process import cache

LOOP = """
from lsmjax.process.cache import compiled_loop
from lsmjax.middle import (
    scaled,
)

@compiled_loop
def answer():
    return scaled(2)
"""
MIDDLE = """
from lsmjax import constants
from lsmjax.process.cache import compiled_loop

@compiled_loop(inline="always")
def scaled(value):
    return constants.GAIN * value
"""


def test_a_loop_is_reused_until_a_constant_two_imports_away_changes(tmp_path):
    (package := tmp_path / "lsmjax").mkdir()
    (package / "process").mkdir()
    with open(cache.__file__, encoding="utf-8") as source:
        for name, text in {"__init__": "", "process/cache": source.read(), "loop": LOOP, "middle": MIDDLE}.items():
            (package / f"{name}.py").write_text(text, "utf-8")
    script = "from lsmjax.loop import answer; print(answer(), len(answer.stats.cache_hits))"
    environment = os.environ | {"LSMJAX_CACHE": str(tmp_path / "cache")}

    def run(gain):
        (package / "constants.py").write_text(f"GAIN = {gain}")
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, env=environment, text=True)

    assert [run(gain).split() for gain in (3, 3, 4)] == [["6", "0"], ["6", "1"], ["8", "0"]]


def test_a_key_covers_late_and_indirect_imports():
    covered = {name for name, digest in cache._code("lsmjax.api.analyze") if digest}
    needed = ("signal.preparation.recipe", "forward.library", "forward.noise", "models.encoder.tower")
    assert {f"lsmjax.{name}" for name in needed} <= covered


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LSMJAX_CACHE", str(tmp_path))
    return tmp_path


def test_other_inputs_or_libraries_give_another_entry(folder, monkeypatch):
    first, again, other = (cache.cache_entry("heads", "lsmjax.signal.events", seed) for seed in (0, 0, 1))
    monkeypatch.setattr(cache, "_versions", lambda: ["later"])
    assert first == again and len({first, other, cache.cache_entry("heads", "lsmjax.signal.events", 0)}) == 3


def test_code_that_changed_while_it_was_running_shares_nothing(monkeypatch):
    monkeypatch.setattr(cache, "_STARTED_S", time.time())
    shared = cache._source.__wrapped__("lsmjax.process.cache")
    monkeypatch.setattr(cache, "_STARTED_S", os.path.getmtime(cache.__file__) - 1)
    assert cache._source.__wrapped__("lsmjax.process.cache")[0] != shared[0]


def test_the_entries_that_were_last_used_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ENTRIES", 2)
    entries = [cache.cache_entry("heads", "lsmjax.signal.events", seed) for seed in (0, 1)]
    for entry in entries:
        os.utime(entry, (0, 0))
    kept = {cache.cache_entry("heads", "lsmjax.signal.events", seed) for seed in (0, 2)}
    assert set((folder / "heads").iterdir()) == kept


def flipped(content):
    return content[: len(content) // 2] + bytes([content[len(content) // 2] ^ 1]) + content[len(content) // 2 + 1 :]


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[:-9],
    "zeros": lambda content: bytes(len(content)),
    "one bit": flipped,
}


def numba_loop(folder):
    """A function of another library, which asks for Numba's cache by itself. Its answer, and whether it was kept."""

    def triple(value):
        return 3 * value

    with cache.loops_kept_in(folder):
        loop = numba.njit(cache=True)(triple)  # noqa: TID251
    return loop(2), bool(loop.stats.cache_hits)


def arrays(folder):
    computed = []
    found = cache.cached_arrays(folder, lambda: computed.append(1) or {"answer": np.array(6)})
    return found["answer"], not computed


def xla_program(folder):
    cache.keep_compiled_code()
    hits = []

    def listen(event, **_):
        hits.append(event.endswith("/cache_hits"))

    with pytest.MonkeyPatch.context() as patch, config.persistent_cache_min_compile_time_secs(0):
        patch.setattr(compilation_cache._cache, "_path", folder)
        jax.monitoring.register_event_listener(listen)
        answer = jax.jit(lambda value: 3 * value)(np.int32(2))
        jax.monitoring.unregister_event_listener(listen)
    return answer, any(hits)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("use", [numba_loop, xla_program, arrays])
class TestEveryUser:
    def test_a_damaged_entry_is_replaced(self, tmp_path, use):
        assert [use(tmp_path), use(tmp_path)] == [(6, False), (6, True)]
        for damage in DAMAGE.values():
            (path,) = tmp_path.iterdir()
            path.write_bytes(damage(path.read_bytes()))
            assert [use(tmp_path), use(tmp_path)] == [(6, False), (6, True)]

    def test_a_full_disk_is_left_with_no_half_file(self, tmp_path, monkeypatch, use):
        def write_half(path, content):
            with path.open("wb") as file:
                file.write(content[: len(content) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(Path, "write_bytes", write_half)
        assert use(tmp_path) == (6, False) and not list(tmp_path.iterdir())

    def test_a_cache_that_cannot_be_written_is_done_without(self, folder, use):
        (folder / "heads").write_text("in the way")
        assert [use(cache.cache_entry("heads", "lsmjax.signal.events")) for _ in range(2)] == [(6, False)] * 2
