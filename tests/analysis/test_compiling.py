from typing import get_args

import pytest

from lsmjax.analysis import compiling
from lsmjax.analysis.compiling import Stage, compile_stage, compiling_ahead, wait_for


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "usable_cores", lambda: 2)
    monkeypatch.setattr(compiling, "cache_entry", lambda *_: tmp_path)
    return tmp_path


def test_the_made_up_events_compile_what_an_analysis_needs():
    from lsmjax.decoding.lattice.growth import grow
    from lsmjax.signal.preparation.measure import cut
    from tests.samples import analysed

    for stage in get_args(Stage):
        compile_stage(stage)
    before = len(grow.signatures), len(cut.signatures)
    analysed()
    assert before[0] == 1 <= before[1] and (len(grow.signatures), len(cut.signatures)) == before


def test_a_stage_is_compiled_by_another_process_and_only_once(folder, monkeypatch):
    compile_stage("preparation")
    with compiling_ahead("preparation"):
        wait_for("preparation")
        assert (folder / "preparation").exists()
    monkeypatch.setattr(compiling.subprocess, "Popen", None)
    with compiling_ahead("preparation"):
        wait_for("preparation")


def test_a_process_that_fails_holds_nothing_up(folder, monkeypatch):
    monkeypatch.setattr(compiling, "_MODULE", "no_such_module")
    with compiling_ahead("lattice", "simulator"):
        wait_for("simulator")
    assert not list(folder.iterdir())
