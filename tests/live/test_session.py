"""Files change between one turn of a session and the next, so nothing here hangs on timing."""

import os
import threading
import time
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from lsmjax.analysis.pipeline import Pipeline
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
        feed, caller = Follower(source, RAW, 0), Caller(Pipeline())
        self.session = session.Session(feed, caller, out, options, session.Goal(), self.stop)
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


def test_a_feed_waits_while_too_many_events_wait_for_their_calls(tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_MOST_UNCALLED_SAMPLES", 60_000)
    monkeypatch.setattr(session, "_JOB_SAMPLES", 10_000)
    monkeypatch.setattr(session, "_DRAIN_S", 600)
    np.tile(counts(), 10).tofile(tmp_path / "pore.bin")
    running, ahead = Running(tmp_path / "pore.bin", tmp_path / "out"), []
    calls, collect = running.session.caller.calls, running.session._collect
    monkeypatch.setattr(running.session.caller, "calls", lambda now_s: awaited.acquire(timeout=60) and calls(now_s))
    awaited = threading.Semaphore(0)

    def slow_collect(timeout_s):
        """A job ends only when the session has to wait for it."""
        ahead.append(running.session.channels.time_s - (running.calls[-1]["start_s"] if running.calls else 0))
        if timeout_s is None and running.session._job:
            awaited.release()
        return collect(None if timeout_s is None else 0)

    monkeypatch.setattr(running.session, "_collect", slow_collect)
    running.stop.set()
    for found in running._turns:
        running.calls += found
    assert_starts(running.calls, np.add.outer(0.4 * np.arange(10), STARTS_S).ravel())
    assert 0.4 < max(ahead) < 1.5  # of the recording's 4 s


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


def write_chunk(folder, number, seed):
    path = folder / f"pore_CH001_00{number}.abf"
    path.write_bytes(abf_header(100_000, RATE_HZ, 1.0) + counts(seed).tobytes())
    return path


def samples_given(follower, polls=12):
    return np.concatenate([[], *(piece.raw for _ in range(polls) for piece in follower.poll())])


def recordings(*seeds):
    return np.concatenate([counts(seed) for seed in seeds])


@pytest.mark.parametrize("old", [1, 2, 3])
@pytest.mark.parametrize("manner", ["chunk by chunk", "between two polls", "after emptying the folder"])
def test_a_restart_that_reuses_names_is_read_once_and_in_order(tmp_path, monkeypatch, old, manner):
    monkeypatch.setattr(following, "PATIENCE_S", 0.0)
    paths = [write_chunk(tmp_path, number, number) for number in range(old)]
    for path in paths:
        os.utime(path, (0, 0))
    follower = Follower(tmp_path, RAW, 0)
    given = [samples_given(follower)]
    for path in paths if "emptying" in manner else ():
        path.unlink()
    for number in range(3):
        given += [] if "between" in manner else [samples_given(follower)]
        write_chunk(tmp_path, number, 10 + number)
    given.append(samples_given(follower))
    np.testing.assert_array_equal(np.concatenate(given), recordings(*range(old), 10, 11, 12))
    assert follower.warnings and not any("missing" in text for text in follower.warnings)


def test_a_restart_waits_for_the_backlog_and_begins_after_a_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "PATIENCE_S", 0.0)
    paths = [write_chunk(tmp_path, number, number) for number in range(3)]
    os.utime(paths[0], (0, 0))
    follower = Follower(tmp_path, RAW, 0)
    pieces = [piece for _ in range(3) for piece in follower.poll()]
    write_chunk(tmp_path, 0, 10)
    pieces += [piece for _ in range(9) for piece in follower.poll()]
    np.testing.assert_array_equal(np.concatenate([piece.raw for piece in pieces]), recordings(0, 1, 2, 10))
    assert [piece.start for piece in pieces[1:] if piece.after_gap] == [300_000]
    assert follower.warnings == [f"{paths[0]} holds a new recording. It is read as if it followed the old one."]


@pytest.mark.parametrize("change", ["copied over", "out of reach for a moment", "cut at its end"])
def test_the_same_samples_are_never_read_twice(tmp_path, change):
    path = write_chunk(tmp_path, 0, 0)
    os.utime(path, (0, 0))
    follower = Follower(path, RAW, 0)
    assert len(samples_given(follower)) == 100_000
    if change == "copied over":
        write_chunk(tmp_path, 0, 0)
    elif change == "cut at its end":
        os.truncate(path, 50_000)
    else:
        away = path.rename(tmp_path / "away")
        samples_given(follower)
        away.rename(path)
    assert not len(samples_given(follower))
    (warning,) = follower.warnings
    assert str(path) in warning


@pytest.mark.parametrize("manner", ["header at close", "locked"])
def test_chunks_that_can_be_read_only_once_closed_are_waited_for(tmp_path, monkeypatch, manner):
    clock, unclosed, opened = SimpleNamespace(s=0.0), set(), Path.open

    def open_unless_locked(path, mode="r", *others, **named):
        if manner == "locked" and path in unclosed and mode == "rb":
            raise PermissionError(13, "Permission denied")
        return opened(path, mode, *others, **named)

    monkeypatch.setattr(Path, "open", open_unless_locked)
    monkeypatch.setattr(following, "time", SimpleNamespace(monotonic=lambda: clock.s, time=time.time))
    follower, given, header = Follower(tmp_path, RAW, idle_s=30), [], abf_header(100_000, RATE_HZ, 1.0)
    for number in range(3):
        unclosed.add(path := tmp_path / f"pore_CH001_00{number}.abf")
        path.write_bytes(bytes(1024) + header[1024:] if "header" in manner else header)
        for part in np.split(counts(number), 4):
            append(path, part.tobytes())
            given.append(samples_given(follower, 3))
            clock.s += 20
            given.append(samples_given(follower, 1))
            assert not follower.finished and len(follower.warnings) == (number == 0)
        if number < 2:  # The last one is left open by a crash.
            with path.open("r+b") as file:
                file.write(header)
            unclosed.clear()
    clock.s += 20
    np.testing.assert_array_equal(np.concatenate([*given, samples_given(follower)]), recordings(0, 1))
    follower.close()
    (warning,) = follower.warnings
    assert follower.finished and str(path) in warning and "Copy" not in warning


def test_settings_that_are_written_last_are_waited_for_while_the_file_grows(make, monkeypatch):
    monkeypatch.setattr(following, "_HEADER_BYTES", 1000)
    monkeypatch.setattr(following, "PATIENCE_S", np.inf)
    path = make.vc400("run.log", counts())
    settings = path.with_suffix(".json").rename(make.folder / "later")
    follower, too_late = Follower(path, ReadOptions(), 0), Follower(path, ReadOptions(), 0)
    assert not len(samples_given(follower)) and "Waiting" in follower.warnings[0]
    monkeypatch.setattr(following, "PATIENCE_S", 0.0)
    with pytest.raises(InputError, match="no settings file"):
        samples_given(too_late)
    settings.rename(path.with_suffix(".json"))
    assert len(samples_given(follower)) == 100_000 and not follower.warnings
