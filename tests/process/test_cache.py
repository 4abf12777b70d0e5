import os
import subprocess
import sys
import time

import pytest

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


def test_a_cache_that_cannot_be_written_is_done_without(folder):
    (folder / "heads").write_text("in the way")
    assert cache.cache_entry("heads", "lsmjax.signal.events") is None
