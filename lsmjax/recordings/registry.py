"""The formats that can be read. A new one is a file in `readers/` and a line in `FORMATS`."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.events import read_events
from lsmjax.formats.journal import SIGNATURE, read_journal
from lsmjax.recordings.channel import Channel
from lsmjax.recordings.file import File
from lsmjax.recordings.readers import abf, chimera, databases, hdf5, matlab, raw, tdms, text_recording
from lsmjax.signal.events import Events


class Format(NamedTuple):
    """A file is of this format if it starts with the pattern `signature`, or failing any such match, by its suffix.

    A reader that `chooses` applies --channel itself, since it cannot give everything that might be current.
    """

    read: Callable[[File], list[Channel] | Events]
    suffixes: tuple[str, ...]
    signature: bytes | None = None
    chooses: bool = False


def _ours(file: File, events: Events) -> Events:
    """No option overrules an events file: `detect` has already applied it to the recording."""
    if len(events):
        replace(file, overruling=()).calibrate(events.columns["sample_rate_hz"][0], events.unit)
    return events


TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".atf", ".asc", ".lvm")
FORMATS = (
    Format(abf.read_abf, (".abf",), b"ABF[ 2]"),
    Format(chimera.read_chimera, (".log",)),
    Format(tdms.read_tdms, (".tdms",), b"TDSm", chooses=True),
    Format(hdf5.read_hdf5, (".h5", ".hdf5", ".hdf"), hdf5.SIGNATURE, chooses=True),
    Format(matlab.read_matlab, (".mat",), matlab.SIGNATURE, chooses=True),
    Format(raw.refuse_heka, (".hkd",), raw.HEKA_SIGNATURE),
    Format(databases.read_database, (".sqlite", ".sqlite3", ".db"), b"SQLite format 3"),
    Format(text_recording.read_text, TEXT_SUFFIXES),
    Format(raw.read_npy, (".npy",), b"\x93NUMPY"),
    Format(
        lambda file: _ours(file, read_events(file.path, file.options, file.source)), (".npz",), rb"PK\x03\x04.*\.npy"
    ),
    Format(lambda file: _ours(file, read_journal(file.path)), (".journal",), SIGNATURE),
    Format(raw.read_other, (".bin", ".raw", ".dat")),
)


def format_of(file: File) -> Format:
    path, suffix = file.path, file.path.suffix.lower()
    if not path.is_file():
        raise NoCurrent(f"{path} is not an ordinary file. Save its content to one, or use lsmjax live for a stream.")
    if not (head := file.head()) and suffix != ".log":
        refusal = NoCurrent if suffix in TEXT_SUFFIXES else InputError
        raise refusal(f"{path} is empty. Check that it was copied whole.")
    signed = [kind for kind in FORMATS if kind.signature and re.match(kind.signature, head, re.DOTALL)]
    return (signed or [kind for kind in FORMATS if suffix in kind.suffixes] or FORMATS[-1:])[0]
