import inspect
import pickle

import pytest

import lsmjax
from lsmjax.api.given.simulated_setup import Setup
from lsmjax.process.keywords import KEYWORDS, READ_OPTIONS

DESIGN = [lsmjax.Design("bare")]


@pytest.mark.parametrize(
    ("call", "message", "flag"),
    [
        (lambda: lsmjax.analyze([], min_area_pc=-1), "^`min_area_pc` is -1", "--min-area"),
        (lambda: lsmjax.analyze([], draw_map=False, save_map="m.npz"), "^`draw_map=False` leaves", "--no-map"),
        (lambda: lsmjax.simulate(DESIGN, 5, events_per_s=3), "^`events_per_s` .* End `out` in", "--event-rate"),
        (lambda: lsmjax.simulate(DESIGN, 5, seed=-1), "^`seed` is -1", "--seed"),
        (lambda: lsmjax.ReadOptions(start_s=2, stop_s=1), "^`stop_s` 1 s is not after `start_s`", "--stop"),
        (lambda: lsmjax.embed("a --b.bin"), r"^a --b\.bin .*`ReadOptions\.dtype`", "--dtype"),
    ],
)
def test_an_error_names_keywords_and_keeps_its_flags_for_the_commands(tmp_path, monkeypatch, call, message, flag):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a --b.bin").write_bytes(bytes(1000))
    with pytest.raises(lsmjax.InputError, match=message) as error:
        call()
    assert flag in error.value.with_flags and flag not in str(error.value)


def test_every_keyword_that_a_message_can_name_exists():
    calls = (lsmjax.analyze, lsmjax.simulate, lsmjax.design, lsmjax.ReadOptions)
    known = {name for call in calls for name in inspect.signature(call).parameters} | set(Setup.__annotations__)
    assert {keyword.partition("=")[0] for keyword in KEYWORDS.values()} <= known
    assert set(READ_OPTIONS) == set(inspect.signature(lsmjax.ReadOptions).parameters)


def test_public_calls_can_be_sent_to_other_processes():
    assert pickle.dumps(lsmjax.analyze)
