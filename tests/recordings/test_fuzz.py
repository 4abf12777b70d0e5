"""A damaged file gives its good samples or one InputError, in little memory. It never gives more than it holds."""

import json
import os
import random
import tracemalloc

import numpy as np
import pytest

from lsmjax.api.health import check_health
from lsmjax.errors import InputError
from lsmjax.formats.designs import read_designs
from lsmjax.formats.journal import Journal
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.overview import describe
from lsmjax.recordings.sources import read
from lsmjax.signal.events import Events

ROUNDS = int(os.environ.get("LSMJAX_FUZZ_ROUNDS", 60))
VALUES = np.arange(-60, 60, dtype=np.int16)
NOISY = np.random.default_rng(0).permutation(VALUES)
OPTIONS = ReadOptions(1e6, "pA", "i2,i2")
NASTY = [b"\xff\xff\xff\x7f", b"\xff" * 8, bytes(4), b"\0\0\xc0\x7f", b"\x01", b"-", b'"', b",", b"\n", b"9e999", b"["]


def npy(make):
    np.save(make.folder / "a.npy", VALUES)
    return make.folder / "a.npy"


def edh(make):
    make.file("a_000.dat", VALUES.astype("<f4").tobytes())
    return make.edh("a.edh")


def vc100(make):
    make.file("a.log", NOISY.tobytes())
    names = ("SETUP_ADCBITS", "SETUP_ADCVREF", "SETUP_TIAgain", "SETUP_preADCgain", "SETUP_pAoffset", "ADCSAMPLERATE")
    return make.matlab("a.mat", dict(zip(names, (14, 2.5, 1e8, 1, 0, 1e6), strict=True)))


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
    "raw": lambda make: make.file("a.bin", np.column_stack([NOISY, NOISY // 2]).tobytes()),
    "vc100": vc100,
    "tdms": lambda make: make.tdms("a.tdms", VALUES.reshape(4, -1), wf_increment=1e-6, unit_string="pA"),
    "tdms events": lambda make: make.tdms_channels("a.tdms", {f"run/event {n}": NOISY[n:40] for n in range(4)}),
    "hdf5": lambda make: make.hdf5("a.h5", {"@sample_rate": 1e6, "run/current": np.tile(NOISY, 20)}),
    "hdf5 in chunks": lambda make: make.hdf5("a.h5", {"current": np.tile(NOISY, 9)}, chunks=(120,), compression="gzip"),
    "hdf5 events": lambda make: make.hdf5("a.h5", {f"event_{n}": np.tile(NOISY, 4) + n for n in range(4)}),
    "matlab 4": lambda make: make.matlab("a.mat", {"fs": 1e6, "current": NOISY}, format="4"),
    "matlab 6": lambda make: make.matlab("a.mat", {"run": {"fs": 1e6, "unit": "pA", "current": NOISY}}),
    "matlab 7": lambda make: make.matlab("a.mat", {"fs": 1e6, "current": NOISY}, do_compression=True),
    "matlab events": lambda make: make.matlab("a.mat", {"events": np.array([NOISY, NOISY[:50], NOISY[9:]], object)}),
    "matlab 7.3": lambda make: make.matlab_73("a.mat", {"fs": 1e6, "events": [NOISY, NOISY[:50], NOISY[9:]]}),
    "poriscope": lambda make: make.poriscope("a.db", [VALUES[:5]] * 3),
    "mosaic": lambda make: make.mosaic("a.db", [VALUES[:5]] * 3, ["normal"] * 3),
    "text": lambda make: make.file("a.csv", "t (us),I (nA)\n" + "".join(f"{at},1.{at:02}\n" for at in range(12))),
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
            assert path.name in str(error) or "a.log" in str(error)
            assert "lsmjax failed" not in str(error)
            refused += 1
    return refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", RECORDINGS)
def test_damaged_recordings(make, kind):
    def use(path):
        overview = describe(sources := read(path, OPTIONS))
        json.dumps([overview, check_health(sources)], allow_nan=False)
        assert all(channel["samples"] <= 4000 for channel in overview.get("channels", []))

    use(path := RECORDINGS[kind](make))
    tracemalloc.start()
    try:
        refused, peak_bytes = refusals(path, use), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Bare samples have nothing to be refused by.
    assert (kind != "raw") <= refused < ROUNDS and peak_bytes < 50e6


def samples_pa(path):
    sources = read(path, OPTIONS)
    item = sources.items[0]
    damage = [
        text
        for text in sources.warnings
        if "--unit" not in text and "--sample-rate" not in text and "--dtype" not in text
    ]
    return item.current[: item.offsets[-1]] if isinstance(item, Events) else item.current_pa(), damage


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", RECORDINGS)
def test_a_cut_file_gives_its_first_samples_and_says_so(make, kind):
    path, generator = RECORDINGS[kind](make), random.Random(0)
    stored, (whole, _) = path.read_bytes(), samples_pa(path)
    whole, partial = np.array(whole), 0
    for size in [len(stored) - 1 - int(len(stored) * generator.random() ** 3) for _ in range(ROUNDS // 2)]:
        path.write_bytes(stored[:size])
        try:
            values, damage = samples_pa(path)
        except InputError as error:
            assert path.name in str(error) and "lsmjax failed" not in str(error)
            continue
        partial += len(values) < len(whole)
        np.testing.assert_array_equal(values, whole[: len(values)], f"cut at {size}")
        # A file that states no length, cut between two samples or segments, is simply a shorter file.
        shorter = kind in ("raw", "edh", "vc400", "text", "journal") or stored[size:].startswith(b"TDSm")
        assert damage or len(values) == len(whole) or shorter, f"cut at {size}"
    # These end in what is needed to make sense of the rest, or are too small to hold anything before their last page.
    assert partial or kind in ("npz", "edh", "vc100", "poriscope", "mosaic")


@pytest.mark.filterwarnings("ignore:.*does not say its encoding")
@pytest.mark.parametrize("name", DESIGNS)
def test_damaged_designs(make, name):
    assert refusals(make.file(name, DESIGNS[name]), read_designs) > 0
