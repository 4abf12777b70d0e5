import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from lsmjax.errors import InputError
from lsmjax.formats import atomic
from lsmjax.formats.atomic import atomic_file, atomic_folder, check_folder, check_writable
from lsmjax.formats.kinds import Kind

OLD, OTHER = Kind("old", lambda path: path.read_text() == "old"), Kind("another", lambda path: False)


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_a_file_appears_only_when_it_is_whole(make):
    path = make.file("a.txt", "old")
    for target in (path, make.folder / "new" / "deep" / "b.txt"):
        with pytest.raises(KeyboardInterrupt), atomic_file(target) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt
    assert contents(make.folder) == {"a.txt": "old"}
    with atomic_file(path) as draft:
        draft.write_text("new")
        assert path.read_text() == "old"
    assert contents(make.folder) == {"a.txt": "new"}


def test_results_replace_earlier_ones_and_leave_other_files(make):
    for name in ("a", "gone", "mine"):
        make.file(name, "old")
    with atomic_folder(make.folder, dict.fromkeys(["a", "gone"], OLD) | {"mine": OTHER}) as drafts:
        (drafts / "a").write_text("new")
    assert contents(make.folder) == {"a": "new", "mine": "old"}


def write_new(folder):
    with atomic_folder(folder, dict.fromkeys("abc", OLD)) as drafts:
        for name in "abc":
            (drafts / name).write_text("new")


@pytest.mark.parametrize("failing_move", range(5))
@pytest.mark.parametrize("failure", ["disk error", "Ctrl-C before the move", "Ctrl-C after the move"])
def test_a_failure_while_moving_restores_earlier_results(make, monkeypatch, failing_move, failure):
    moves, replace = iter(range(99)), Path.replace

    def flaky(origin, destination):
        if next(moves) != failing_move:
            return replace(origin, destination)
        if "after" in failure:
            replace(origin, destination)
        raise KeyboardInterrupt if "Ctrl-C" in failure else OSError(5, "Input/output error")

    for name in "ab":
        make.file(name, "old")
    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises(KeyboardInterrupt if "Ctrl-C" in failure else InputError):
        write_new(make.folder)
    assert contents(make.folder) == {"a": "old", "b": "old"}


@pytest.fixture
def hold(monkeypatch):
    """Opens a file as another program would. Only Windows then refuses to move it, so elsewhere that is imitated."""
    files, replace = [], Path.replace

    def as_on_windows(origin, destination):
        if any(not file.closed and Path(file.name) in (origin, destination) for file in files):
            raise PermissionError(13, "It is being used by another process")
        return replace(origin, destination)

    if sys.platform != "win32":
        monkeypatch.setattr(Path, "replace", as_on_windows)
    monkeypatch.setattr(atomic, "_RETRIES_S", (0, 0))
    yield lambda path: files.append(path.open()) or files[-1]
    for file in files:
        file.close()


def test_a_result_that_is_open_elsewhere_is_named_before_the_work_and_after_it(make, hold):
    make.file("a", "old")
    hold(held := make.file("b", "old"))
    for attempt in (
        lambda: check_folder(make.folder, dict.fromkeys("ab", OLD)),
        lambda: check_writable(held),
        lambda: write_new(make.folder),
    ):
        with pytest.raises(InputError, match="close it") as refusal:
            attempt()
        assert f"{held}:" in str(refusal.value) and contents(make.folder) == {"a": "old", "b": "old"}


def test_a_file_that_is_open_for_a_moment_is_waited_for(make, hold, monkeypatch):
    scanner = hold(make.file("a", "old"))
    monkeypatch.setattr(atomic.time, "sleep", lambda _: scanner.close())
    write_new(make.folder)
    assert contents(make.folder) == dict.fromkeys("abc", "new")


def test_drafts_are_made_in_a_folder_that_is_no_more_private_than_any_other(make):
    (make.folder / "plain").mkdir()
    with atomic_file(make.folder / "a") as draft:
        draft.touch()
        assert draft.parent.stat().st_mode == (make.folder / "plain").stat().st_mode


def test_a_folder_that_refuses_new_entries_is_tried_once(make, monkeypatch):
    tries = []

    def refuse(*arguments):
        assert not tries
        tries.append(arguments)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    monkeypatch.setattr("tempfile._os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(InputError, match=r"Cannot write .*Access is denied"):
        check_writable(make.folder / "a")


def test_inputs_and_impossible_places_are_refused(make):
    recording = make.file("in/a.npy", "data")
    # Windows lets only administrators make symbolic links.
    (Path.hardlink_to if sys.platform == "win32" else Path.symlink_to)(make.folder / "link.npy", recording)
    for target, inputs in [(make.folder / "link.npy", [None, recording]), (recording, [recording.parent])]:
        with pytest.raises(InputError, match="input"):
            check_writable(target, inputs)
    with pytest.raises(InputError, match="is an input"), atomic_folder(recording.parent, {}, [recording]) as drafts:
        (drafts / "a.npy").write_text("result")
    for target, folder in [(recording / "under", False), (recording, True), (recording.parent, False)]:
        with pytest.raises(InputError, match="Cannot write"):
            check_writable(target, folder=folder)
    assert contents(recording.parent) == {"a.npy": "data"}
