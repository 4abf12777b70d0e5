"""Files change between one turn of a session and the next, so nothing here hangs on timing."""

import threading
from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest

from lsmjax.api.detect import load_events
from lsmjax.errors import InputError
from lsmjax.formats.abf_writer import abf_header, write_abf
from lsmjax.formats.journal import read_journal
from lsmjax.formats.options import ReadOptions
from lsmjax.live import feeds, following, session
from lsmjax.live.caller import Caller
from lsmjax.live.following import Follower
from tests.live.recordings import RATE_HZ, STARTS_S, assert_starts, counts

RAW = ReadOptions(RATE_HZ, "pA", "int16")


class Running:
    def __init__(self, source, out, options=RAW):
        self.stop, self.calls = threading.Event(), []
        self.session = session.Session(Follower(source, RAW, 0), Caller(), out, options, session.Goal(), self.stop)
        self._turns = self.session.run()

    def turn(self, yields=8):
        self.calls += [call for calls in islice(self._turns, yields) for call in calls]

    def finish(self):
        self.stop.set()
        self.turn(None)
        events = self.session.events()
        assert len(events) == len(self.calls)
        return events


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def assert_as_offline(events, source):
    offline = load_events(source, RAW)
    np.testing.assert_array_equal(events.current, offline.current)
    for name, column in offline.columns.items():
        np.testing.assert_array_equal(events.columns[name], column)
    assert events.warnings == offline.warnings


def test_a_growing_file_is_followed_through_half_samples_to_a_torn_end(tmp_path):
    path, content = tmp_path / "pore.bin", counts().tobytes() + b"\x01"
    path.touch()
    running = Running(path, tmp_path / "out")
    for at in range(0, len(content), 66_667):
        running.turn(4)
        append(path, content[at : at + 66_667])
    events = running.finish()
    assert_starts(running.calls, STARTS_S)
    assert_as_offline(events, path)
    assert "middle of a sample" in events.warnings[0]


def test_chunks_join_on_each_channel_though_their_headers_are_finished_last(tmp_path):
    running = Running(tmp_path, tmp_path / "out")
    for chunk in range(2):
        for channel in (1, 2):
            path, part = tmp_path / f"pore_CH00{channel}_00{chunk}.abf", np.split(counts(channel), [50_700])[chunk]
            path.write_bytes(abf_header(0, RATE_HZ, 1.0) + part.tobytes())
            running.turn(4)
            with path.open("r+b") as file:
                file.write(abf_header(len(part), RATE_HZ, 1.0))
    events = running.finish()
    assert len(events) == 2 * len(STARTS_S) and not events.warnings
    assert_as_offline(events, sorted(tmp_path.glob("*.abf")))


def test_a_folder_is_waited_on_whatever_else_it_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "PATIENCE_S", 0.0)
    for name, text in {"acquisition.log": "Started\n", "empty.log": "", "notes.txt": "Pore 7\n"}.items():
        (tmp_path / name).write_text(text)
    running = Running(tmp_path, tmp_path / "out")
    running.turn()
    write_abf(tmp_path / "pore.abf", [counts()], RATE_HZ, 1.0)
    assert_as_offline(running.finish(), tmp_path / "pore.abf")


@pytest.mark.parametrize("fault", ["missing", "damaged"])
def test_a_lost_chunk_is_reported_and_the_rest_are_read(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(following, "PATIENCE_S", 0.0)
    for chunk in (0, 2):
        write_abf(tmp_path / f"pore_CH001_00{chunk}.abf", [counts(chunk)], RATE_HZ, 1.0)
    if fault == "damaged":
        (tmp_path / "pore_CH001_001.abf").write_bytes(b"ABF2 broken")
    running = Running(tmp_path, tmp_path / "out")
    (warning,) = running.finish().warnings
    assert {"missing": "chunk is missing", "damaged": "pore_CH001_001.abf"}[fault] in warning
    assert_starts(running.calls, [*STARTS_S, *(0.4 + STARTS_S)])


def test_a_chunk_that_is_only_late_is_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "PATIENCE_S", np.inf)
    running = Running(tmp_path, tmp_path / "out")
    for chunk in (0, 2, 1):
        write_abf(tmp_path / f"pore_CH001_00{chunk}.abf", [counts(chunk)], RATE_HZ, 1.0)
        running.turn()
    assert_as_offline(running.finish(), sorted(tmp_path.glob("*.abf")))


@pytest.mark.parametrize("fault", ["shrank", "vanished"])
def test_a_file_that_shrinks_is_reported_and_what_was_read_is_kept(tmp_path, fault):
    path = tmp_path / "pore.bin"
    counts().tofile(path)
    running = Running(path, tmp_path / "out")
    running.turn()
    path.write_bytes(b"") if fault == "shrank" else path.unlink()
    running.turn(2)
    (warning,) = running.session.warnings
    assert f"pore.bin {fault}" in warning
    append(path, counts(1).tobytes())
    assert running.finish().warnings == (warning,)
    assert_starts(running.calls, [*STARTS_S, *(0.4 + STARTS_S)])


@pytest.mark.parametrize("drain_s", [np.finfo(float).max, 0.0], ids=["caught up", "cut short"])
def test_falling_behind_is_said_and_so_is_what_a_stop_leaves_out(tmp_path, monkeypatch, drain_s):
    monkeypatch.setattr(session, "_DRAIN_S", drain_s)
    np.tile(counts(), 5).tofile(tmp_path / "pore.bin")
    running = Running(tmp_path / "pore.bin", tmp_path / "out")
    events = running.finish()
    assert "s behind the recording. Nothing is dropped" in running.session.warnings[0]
    if drain_s:
        assert len(events) == 5 * len(STARTS_S) and not events.warnings
    else:
        assert "1.7 s behind the recording. That part was not analysed" in events.warnings[0]


def test_events_reach_the_disk_while_calling_is_held_up(tmp_path, monkeypatch):
    counts().tofile(tmp_path / "pore.bin")
    running, learnt = Running(tmp_path / "pore.bin", tmp_path / "out"), threading.Event()
    calls = running.session.caller.calls
    monkeypatch.setattr(running.session.caller, "calls", lambda now_s: learnt.wait(60) and calls(now_s))
    running.turn()
    on_disk, called, backlog_s = (
        read_journal(running.session.journal.path),
        len(running.calls),
        running.session.backlog_s,
    )
    learnt.set()
    assert (len(on_disk), called) == (len(STARTS_S), 0) and backlog_s > 0.1
    assert len(running.finish()) == len(STARTS_S)


def test_one_channel_and_a_stretch_of_time_can_be_chosen(tmp_path):
    for channel in (1, 2):
        write_abf(tmp_path / f"pore_CH00{channel}_000.abf", [counts(channel)], RATE_HZ, 1.0)
    running = Running(tmp_path, tmp_path / "out", ReadOptions(channel="CH002", start_s=0.1, stop_s=0.3))
    running.turn(None)
    assert {call["channel"] for call in running.calls} == {"CH002"}
    assert_starts(running.calls, STARTS_S[(STARTS_S > 0.1) & (STARTS_S < 0.3)])
    with pytest.raises(InputError, match="0: CH001, 1: CH002"):
        Running(tmp_path, tmp_path / "out", ReadOptions(channel="CH003")).finish()


def test_a_replay_gives_no_sample_before_its_time(tmp_path, monkeypatch):
    counts().tofile(tmp_path / "pore.bin")
    clock = iter([7.0, 7.0, 7.125, 7.25, 9.0])
    monkeypatch.setattr(feeds, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    replay = feeds.Replay(tmp_path / "pore.bin", RAW)
    given = [(sum(len(piece.raw) for piece in replay.poll()), replay.finished) for _ in range(4)]
    assert given == [(0, False), (31_250, False), (31_250, False), (37_500, True)]
