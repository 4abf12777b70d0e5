"""Checks that every reader makes, so that each fault has one wording."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path

from lsmjax.errors import InputError


class NoCurrent(InputError):
    """A file that is something other than a recording. Within a folder it is passed over in silence."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what the operating system refuses as bad input."""
    try:
        yield
    except OSError as error:
        name = error.filename or path
        if isinstance(error, FileNotFoundError):
            raise InputError(f"{name} does not exist. Check the name and the folder.") from error
        remedy = "Give a file that you may read"
        if error.errno == errno.ENOSPC:
            remedy = f"Make room in {tempfile.gettempdir()}, or set TMPDIR to another folder"
        raise InputError(f"Cannot read {name}: {error.strerror or error}. {remedy}.") from error


@contextmanager
def isolated(path: Path) -> Iterator[None]:
    """Make any failure to read one file bad input, so that the other files are still read."""
    try:
        with reading(path):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"lsmjax failed on {path} ({error!r}). Please report that. Meanwhile, export it in another format."
        ) from error


def read_small(path: Path, max_bytes: int) -> bytes:
    """The whole of a file that has no reason to be large."""
    with reading(path), path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > max_bytes or len(data := file.read(max_bytes + 1)) > max_bytes:
            raise InputError(
                f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Check that it is the right file."
            )
    return data


def check_format(path: object, found: object, newest: int) -> None:
    """Refuse a file that a later release wrote in a form that this one does not know."""
    if isinstance(found, bool) or not isinstance(found, Integral) or int(found) < 1:
        raise InputError(f"{path}: format {found!r} is not a format number. Set it to {newest}, or leave it out.")
    if int(found) > newest:
        raise InputError(f"{path} has format {found}, newer than the {newest} that this release reads. Upgrade lsmjax.")


def whole_frames(path: Path, data_bytes: int, frame_bytes: int) -> tuple[int, tuple[str, ...]]:
    """How many samples fit in a file's data, and a warning if it ends inside one."""
    samples, spare = divmod(data_bytes, frame_bytes)
    cut = f"{path} ends in the middle of a sample, so it was cut short. Its {samples:,} whole samples were read."
    return samples, (cut,) if spare else ()


def beside(path: Path, stem: str, suffix: str) -> Path | None:
    """The settings file of that name in a recording's folder, if there is one."""
    return next((file for end in (suffix, suffix.upper()) if (file := path.parent / (stem + end)).is_file()), None)
