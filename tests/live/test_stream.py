import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.live import runs
from lsmjax.live.stream import Stream
from tests.live.recordings import RATE_HZ, STARTS_S, assert_starts, counts


@pytest.mark.parametrize("block", [500, 7777, 100_000])
def test_every_event_is_called_once_whatever_the_blocks(block):
    stream, frames = Stream(RATE_HZ, channels=2, pa_per_count=0.5), np.column_stack([counts(0), -counts(1)])
    calls = [call for at in range(0, len(frames), block) for call in stream.push(frames[at : at + block])]
    calls += stream.flush()
    for channel in "01":
        assert_starts([call for call in calls if call["channel"] == channel], STARTS_S)
    assert {(call["status"], call["conformation"], call["design"]) for call in calls} == {("ok", "linear", None)}
    np.testing.assert_allclose([call["area_pc"] for call in calls], 0.3, rtol=0.05)
    assert stream.mixture() is None and not stream.warnings


def test_the_first_events_wait_for_the_level_and_later_ones_do_not():
    stream = Stream(RATE_HZ, channels=2)
    assert stream.pore_states == ["settling", "settling"]
    given = [len(stream.push(block, channel=1)) for block in np.split(counts(), 80)]
    assert [count for count in given if count] == [runs.FIRST_EVENTS] + [1] * (len(STARTS_S) - runs.FIRST_EVENTS)
    assert stream.pore_states == ["settling", "open"]


def test_a_slow_run_is_not_kept_waiting(monkeypatch):
    monkeypatch.setattr(runs, "LONGEST_WAIT_S", 0.03)
    stream = Stream(RATE_HZ)
    assert_starts([call for block in np.split(counts()[:25_000], 20) for call in stream.push(block)], STARTS_S[:18])


def test_what_a_run_remembers_is_bounded(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_SAMPLED", 40)
    stream = Stream(RATE_HZ)
    assert sum(len(stream.push(counts())) for _ in range(10)) == 10 * len(STARTS_S)
    (run,) = stream._caller._runs.values()
    assert sum(map(len, run._sampled)) <= 80 and run.sample.prepared.level_pa[0] == pytest.approx(600, rel=0.01)


@pytest.mark.parametrize(
    ("block", "channel", "message"),
    [
        (np.zeros(9), None, "shape"),
        (np.zeros((2, 9)), None, "shape"),
        (np.zeros(9), 2, "no channel"),
        (["a"], 0, "numb"),
    ],
)
def test_a_wrong_block_is_refused(block, channel, message):
    with pytest.raises(InputError, match=message):
        Stream(RATE_HZ, channels=2).push(block, channel)
