from pathlib import Path

import pytest

from lsmjax.errors import InputError
from lsmjax.formats.atomic import atomic_file, atomic_folder, check_writable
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


@pytest.mark.parametrize("failing_move", range(4))
def test_a_failure_while_moving_restores_earlier_results(make, monkeypatch, failing_move):
    moves, replace = iter(range(99)), Path.replace

    def flaky(origin, destination):
        if next(moves) == failing_move:
            raise PermissionError(13, "The file is open in another program")
        return replace(origin, destination)

    names = [make.file(name, "old").name for name in "ab"]
    monkeypatch.setattr(Path, "replace", flaky)
    with (
        pytest.raises(InputError, match="open in another program"),
        atomic_folder(make.folder, dict.fromkeys("ab", OLD)) as drafts,
    ):
        for name in names:
            (drafts / name).write_text("new")
    assert contents(make.folder) == {"a": "old", "b": "old"}


def test_inputs_and_impossible_places_are_refused(make):
    recording = make.file("in/a.npy", "data")
    (make.folder / "link.npy").symlink_to(recording)
    for target, inputs in [(make.folder / "link.npy", [None, recording]), (recording, [recording.parent])]:
        with pytest.raises(InputError, match="input"):
            check_writable(target, inputs)
    with pytest.raises(InputError, match="is an input"), atomic_folder(recording.parent, {}, [recording]) as drafts:
        (drafts / "a.npy").write_text("result")
    for target, folder in [(recording / "under", False), (recording, True), (recording.parent, False)]:
        with pytest.raises(InputError, match="Cannot write"):
            check_writable(target, folder=folder)
    assert contents(recording.parent) == {"a.npy": "data"}
