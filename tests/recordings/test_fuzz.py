"""A damaged file is read or refused with an InputError. It never crashes, and never gives more than it holds."""

import json
import os
import random

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.events import Events
from lsmjax.formats.designs import read_designs
from lsmjax.formats.journal import Journal
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.overview import describe
from lsmjax.recordings.sources import read

ROUNDS = int(os.environ.get("LSMJAX_FUZZ_ROUNDS", 150))
VALUES = np.arange(-60, 60, dtype=np.int16)
NASTY = [b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(4), b"\0\0\xc0\x7f", b"\x01", b"-", b'"', b",", b"\n", b"9e999", b"["]


def npy(make):
    np.save(make.folder / "a.npy", VALUES)
    return make.folder / "a.npy"


def edh(make):
    make.file("a_000.dat", VALUES.astype("<f4").tobytes())
    return make.edh("a.edh")


def journal(make):
    written = Journal(make.folder)
    for channel in "0101":
        written.add(channel, Events.from_traces([VALUES[:5]], 1e6, channel=channel))
    return written.path


RECORDINGS = {
    "abf1": lambda make: make.abf1("a.abf", VALUES.reshape(-1, 2), 1e4, sweeps=3, telegraph=2),
    "abf2": lambda make: make.abf2("a_CH001_000.abf", VALUES),
    "edh": edh,
    "vc400": lambda make: make.vc400("a.log", VALUES[:9], embedded=True),
    "npy": npy,
    "npz": lambda make: make.events(run=["a", "b"]),
    "journal": journal,
    "poriscope": lambda make: make.poriscope("a.db", [VALUES[:5]] * 3),
    "mosaic": lambda make: make.mosaic("a.db", [VALUES[:5]] * 3, ["normal"] * 3),
    "text": lambda make: make.file("a.csv", "t (us),I (nA)\n" + "".join(f"{at},1.{at}\n" for at in range(12))),
}
DESIGNS = {
    "d.csv": 'design,length_bp,centre_bp,size_bp,amplitude\n"a",7228,1032,330,0.5\nb,900,,,\n',
    "d.toml": 'format = 1\n[[design]]\nname = "a"\nlength_bp = 7228\nlabels = [{ centre_bp = 900, size_bp = 90 }]\n',
}


def refusals(path, use):
    generator, original, refused = random.Random(0), path.read_bytes(), 0
    # Headers are mostly zeros that nothing reads.
    places = [at for at in range(len(original)) if any(original[at : at + 4])]
    for _ in range(ROUNDS):
        stored = bytearray(original)
        for at in generator.choices(places, k=generator.randint(1, 3)):
            patch = generator.choice([*NASTY, generator.randbytes(1), generator.randbytes(4)])
            stored[at : at + len(patch)] = patch
        path.write_bytes(stored[: generator.choice(places)] if generator.random() < 0.15 else stored)
        try:
            use(path)
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    return refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", RECORDINGS)
def test_damaged_recordings(make, kind):
    def use(path):
        overview = describe(read(path, ReadOptions(1e6, "pA")))
        json.dumps(overview, allow_nan=False)
        assert all(channel["samples"] <= 4000 for channel in overview.get("channels", []))

    assert 0 < refusals(RECORDINGS[kind](make), use) < ROUNDS


@pytest.mark.parametrize("name", DESIGNS)
def test_damaged_designs(make, name):
    assert refusals(make.file(name, DESIGNS[name]), read_designs) > 0
