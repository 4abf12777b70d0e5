"""Results that appear whole or not at all: write beside the target, then rename.

Whatever is written under a name that users choose is given its `Kind`, and then replaces nothing else.
"""

import os
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from lsmjax.errors import InputError
from lsmjax.formats.kinds import Kind

PathLike = str | os.PathLike[str]

# On Windows an open file cannot be moved or replaced, and virus scanners open every new file for a moment.
_RETRIES_S = (0.01, 0.04, 0.15, 0.3, 0.5, 1.0)


def check_folder(path: PathLike, kinds: Mapping[str, Kind], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output folder in which files of these names and kinds cannot be written. It leaves no trace."""
    check_writable(path, folder=True)
    sources = list(inputs)
    with _explained(Path(path)):
        for name, kind in kinds.items():
            _refuse_input(Path(path, name), sources, within_folders=False)
            _refuse_held(Path(path, name))
            kind.check(Path(path, name))


def check_writable(
    path: PathLike, inputs: Iterable[PathLike | None] = (), kind: Kind | None = None, *, folder: bool = False
) -> None:
    """Refuse an output file (or `folder`) that cannot be written. Call it before long work; it leaves no trace."""
    target = Path(path)
    with _explained(target):
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            wanted = "folder" if folder else "file"
            raise InputError(
                f"Cannot write {target}: it exists and is not a {wanted}. Give --out the name of a {wanted}."
            )
        if not folder:
            _refuse_input(target, inputs, within_folders=True)
            _refuse_held(target)
        if kind:
            kind.check(target)
        home = _real(target) if folder else _real(target).parent
        existing = next(place for place in (home, *home.parents) if place.exists())
        _hidden_folder(existing).rmdir()


@contextmanager
def atomic_file(path: PathLike, inputs: Iterable[PathLike | None] = (), kind: Kind | None = None) -> Iterator[Path]:
    """A path with the same name to write to. It takes the place of `path` if the block ends without an error."""
    check_writable(path, inputs, kind)
    target = _real(Path(path))
    with _explained(Path(path)), _staging(target.parent) as staging:
        draft = staging / Path(path).name
        yield draft
        if kind:
            kind.check(Path(path), draft)
        _move(draft, target)


@contextmanager
def atomic_folder(path: PathLike, kinds: Mapping[str, Kind], inputs: Iterable[PathLike | None] = ()) -> Iterator[Path]:
    """An empty folder to write to. What it holds moves into `path` together, if the block ends without an error.

    `kinds` names all that may be written. An earlier result among them that this run does not write is removed.
    """
    target, sources = Path(path), list(inputs)
    check_writable(target, folder=True)
    with _explained(target), _staging(target) as staging:
        drafts, earlier = staging / "new", staging / "old"
        drafts.mkdir()
        earlier.mkdir()
        yield drafts
        written = sorted(draft.name for draft in drafts.iterdir())
        stale = [name for name, kind in kinds.items() if name not in written and kind.describes(target / name)]
        names = written + stale
        for name in names:
            _refuse_input(target / name, sources, within_folders=False)
            if (target / name).is_dir():
                raise InputError(f"Cannot write {target / name}: it is a folder. Move it, or choose another --out.")
        for name in written:
            kinds[name].check(target / name, drafts / name)
        moves = [(target / name, earlier / name) for name in names if os.path.lexists(target / name)]
        _move_all(moves + [(draft, target / draft.name) for draft in sorted(drafts.iterdir())])


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for origin, destination in moves:
            begun.append((origin, destination))  # first, since Ctrl-C may come just after a move
            _move(origin, destination)
    except BaseException:
        for origin, destination in reversed(begun):
            if not os.path.lexists(origin):
                _move(destination, origin)
        raise


def _move(origin: Path, destination: Path) -> None:
    for pause_s in _RETRIES_S:
        with suppress(PermissionError):
            origin.replace(destination)
            return
        time.sleep(pause_s)
    try:
        origin.replace(destination)
    except PermissionError as error:
        raise InputError(
            f"Cannot replace {destination if os.path.lexists(destination) else origin}: {error.strerror}. "
            "If it is open in another program, such as Excel, close it. Otherwise choose another --out."
        ) from error


def _refuse_held(target: Path) -> None:
    """Moving a file onto itself changes nothing, but is refused whenever replacing it would be."""
    if target.is_file():
        _move(target, target)


def _hidden_folder(parent: Path) -> Path:
    """Not `tempfile.mkdtemp`: on Windows its files stay private when moved out, and it retries a refusal for ever."""
    folder = parent / f".lsmjax-{os.urandom(4).hex()}"
    folder.mkdir()
    return folder


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _refuse_input(target: Path, inputs: Iterable[PathLike | None], within_folders: bool) -> None:
    if not target.exists():
        return
    for source in (Path(given) for given in inputs if given is not None and os.path.exists(given)):
        if target.samefile(source):
            raise InputError(f"{target} is an input, and input is never written to. Choose another --out.")
        if within_folders and _real(source) in _real(target).parents:
            raise InputError(f"{target} is in the input folder {source}, and is not overwritten. Choose another --out.")


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    """A hidden folder inside `folder`, so on the same disk. After a failure, folders made for it go too."""
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    staging = _hidden_folder(folder)
    try:
        yield staging
        made = []
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            for place in made:
                place.rmdir()


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {target}: {cause}. Choose a place that is writable and has room.") from error
