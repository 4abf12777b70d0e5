import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

from lsmjax.cli import build_app
from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions, parse_rate_hz
from lsmjax.recordings.overview import describe
from lsmjax.recordings.sources import read

VALUES = np.arange(-500, 500, dtype=np.int16)


@pytest.mark.parametrize("text", ["10MHz", "10 mhz", "10000 kHz", "1e7", "10,000,000", "10 000 000 Hz", "0,01GHz", 1e7])
def test_a_rate_may_be_spelt_many_ways(text):
    assert parse_rate_hz(text) == pytest.approx(1e7)


@pytest.mark.parametrize(
    "given",
    [{"sample_rate_hz": text} for text in ("fast", "0", "-5", "nan", "1e999", "1,250 MHz", "10 ms")]
    + [{"unit": "mV"}, {"start_s": -1}, {"start_s": 2, "stop_s": "200ms"}, {"stop_s": "soon"}],
)
def test_a_bad_option_names_its_keyword(given):
    with pytest.raises(InputError, match=f"`{next(iter(given))}`"):
        ReadOptions(**given)


@pytest.mark.parametrize("embedded", [False, True])
def test_vc400_is_scaled_by_its_settings(make, embedded):
    (channel,) = read(make.vc400("a.log", VALUES, embedded)).items
    assert channel.sample_rate_hz == 5e6
    np.testing.assert_allclose(channel.current_pa(), VALUES * -1.25 - 100, atol=1e-9)


def test_vc100_drops_its_low_bits_and_needs_its_settings(make):
    path = make.file("a.log", np.array([32768 + 3, 49152 + 2, 0], "<u2").tobytes())
    with pytest.raises(InputError, match=r"a\.mat"):
        read(path)
    settings = {"SETUP_ADCBITS": 14, "SETUP_ADCVREF": 2.5, "SETUP_TIAgain": 1e8, "SETUP_preADCgain": 0.5}
    scipy.io.savemat(make.folder / "a.mat", settings | {"ADCSAMPLERATE": 4e6})
    with pytest.raises(InputError, match="SETUP_pAoffset"):
        read(path)
    scipy.io.savemat(make.folder / "a.mat", settings | {"ADCSAMPLERATE": 4e6, "SETUP_pAoffset": 2e-10})
    (channel,) = read([path, make.folder / "a.mat"]).items
    np.testing.assert_allclose(channel.current_pa(), [200, 25_200, -49_800])


def test_an_interrupted_tdms_gives_what_is_there(make):
    whole = make.tdms("a.tdms", VALUES.reshape(4, -1), wf_increment=4e-6, unit_string="nA")
    full, cut = read([whole, make.file("cut.tdms", whole.read_bytes()[:-83])]).items
    assert (full.sample_rate_hz, full.warnings) == (250e3, ())
    np.testing.assert_array_equal(cut.current_pa(100), VALUES[100:-11] * 1e3)
    assert "cut.tdms was truncated" in cut.warnings[0]


@pytest.mark.parametrize("unit", ["", "Volts"])
def test_tdms_without_a_unit_of_current_asks_for_one(make, unit):
    path = make.tdms("a.tdms", [VALUES], unit_string=unit)
    with pytest.raises(InputError, match="--unit"):
        read(path)
    with pytest.raises(InputError, match="--sample-rate"):
        read(path, ReadOptions(unit="nA"))
    np.testing.assert_array_equal(read(path, ReadOptions(1e5, "nA")).items[0].current_pa(), VALUES * 1e3)


def test_bare_samples_are_never_guessed_at(make):
    raw = make.file("a.bin", VALUES.astype(">f4").tobytes() + b"\0")
    np.save(array := make.folder / "a.npy", VALUES[:, None])
    for path, options, flag in [
        (raw, ReadOptions(1e5, "pA"), "give --dtype "),
        (raw, ReadOptions(1e5, "pA", "O"), "--dtype 'O'"),
        (array, ReadOptions(unit="pA"), "--sample-rate"),
        (array, ReadOptions(1e5), "--unit"),
    ]:
        with pytest.raises(InputError, match=flag):
            read(path, options)
    sources = read([raw, array, make.file("cut.npy", array.read_bytes()[:-20])], ReadOptions(1e5, "nA", ">f4"))
    for channel, expected in zip(sources.items, (VALUES, VALUES, VALUES[:-10]), strict=True):
        np.testing.assert_array_equal(channel.current_pa(), expected * 1e3)
    assert [len(channel.warnings) for channel in sources.items] == [1, 0, 1]


def test_databases_give_events_with_their_runs_and_times(make):
    traces = [VALUES[:50], VALUES[50:80], VALUES[80:]]
    paths = [
        make.poriscope("p #1%41.db", traces, (0, 3)),
        make.mosaic("m.sqlite", traces, ["normal", "eFit", "normal"]),
    ]
    poriscope, mosaic = read(paths).items
    assert poriscope.columns["run"].tolist() == ["p #1%41.db:0"] * 3 + ["p #1%41.db:3"] * 3
    assert poriscope.columns["index"].tolist() == [0, 1, 2] * 2
    np.testing.assert_array_equal(poriscope.trace_pa(4), traces[1])
    np.testing.assert_array_equal(mosaic.trace_pa(1), traces[2])
    assert mosaic.columns["cut_start_s"].tolist() == pytest.approx([0.005, 0.005])
    (chosen,) = read(paths[0], ReadOptions(channel=3, start_s=0.5, stop_s=1.5)).items
    assert (chosen.columns["channel"].tolist(), chosen.columns["cut_start_s"].tolist()) == (["3"], [1.0])


@pytest.mark.skipif(sys.platform == "win32", reason="the first folder of a POSIX path plays the server")
def test_a_database_opens_from_a_windows_share(make, monkeypatch):
    path = make.poriscope("p.sqlite3", [VALUES])
    monkeypatch.setattr(type(path), "as_uri", lambda path: PureWindowsPath(f"/{path}").as_uri())
    assert len(read(path).items[0]) == 1


def test_a_truncated_database_gives_its_first_events(make):
    whole = make.poriscope("p.sqlite3", [VALUES] * 20).read_bytes()
    (events,) = read(make.file("cut.sqlite3", whole[: len(whole) // 8192 * 4096])).items
    assert 5 < len(events) < 20 and "truncated" in events.warnings[0]


def test_a_database_that_is_still_open_is_read_whole_and_left_alone(make):
    path = make.poriscope("p.sqlite3", [VALUES])
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        writer.execute("PRAGMA journal_mode = WAL")
        writer.execute("INSERT INTO events SELECT * FROM events")
        assert len(read(path).items[0]) == 2
    before = path.read_bytes()
    assert len(read(path).items[0]) == 2
    assert (list(make.folder.iterdir()), path.read_bytes()) == ([path], before)


def test_a_folder_gives_its_recordings_in_order_and_passes_over_the_rest(make):
    make.abf2("run10.abf", VALUES)
    make.vc400("run2.log", VALUES)
    make.events("sub/cut.npz")
    for name, content in {
        "notes.txt": "Pore 3, 200 mV\n12\n",
        "amplifier.log": "started at 12:00\n",
        "iv.csv": "Voltage (mV),Current (nA)\n-100,-3\n100,3\n",
        "truth.csv": "design,start_s,dwell_s,area_pc\n" + "".join(f"DB5,{at},0.001,0.4\n" for at in range(600)),
        "._run10.abf": "left by macOS",
        "Thumbs.db": b"\xd0\xcf\x11\xe0\0\0",
        "photo.png": b"\x89PNG\0",
    }.items():
        make.file(name, content)
    np.save(make.folder / "embeddings.npy", np.zeros((5, 8)))
    np.savez(make.folder / "other.npz", weights=[1])
    sources = read(make.folder)
    assert ([item.source for item in sources.items[:2]], len(sources.items)) == (["run2.log", "run10.abf"], 3)
    assert sources.warnings == ()


def test_one_unreadable_file_is_a_warning_and_all_are_an_error(make):
    good, bad = make.abf2("good.abf", VALUES), [make.file("bad.abf", b"ABF2junk"), make.folder / "absent.abf"]
    sources = read([*bad, good, good])
    assert [item.source for item in sources.items] == ["good.abf"]
    assert all(any(path.name in text for text in sources.warnings) for path in bad)
    with pytest.raises(InputError, match=r"absent\.abf does not exist.*bad\.abf"):
        read(bad)
    (make.folder / "empty").mkdir()
    with pytest.raises(InputError, match="No recordings"):
        read(make.folder / "empty")


def test_files_with_one_name_stay_apart(make):
    for day in ("mon", "tue"):
        make.abf2(f"{day}/a.abf", VALUES)
        make.events(f"{day}/bare.npz")
        make.events(f"{day}/cut.npz", run=["pore", "pore"], source=["x.abf", "x.abf"])
    items = read(make.folder).items
    assert [item.source for item in items[::3]] == ["mon/a.abf", "tue/a.abf"]
    for column in ("source", "run"):
        assert len({items[at].columns[column][0] for at in (1, 2, 4, 5)}) == 4


def test_events_saved_beside_their_recording_are_not_counted_twice(make):
    make.abf2("a.abf", VALUES)
    make.events(source=["a.abf", "a.abf"])
    sources = read(make.folder)
    assert len(sources.items) == 1 and "events.npz was passed over" in sources.warnings[0]


def test_an_option_comes_before_a_header_unless_it_was_given_for_other_files(make):
    options, abf = ReadOptions("250kHz", "nA"), make.abf2("a.abf", VALUES)

    def understood():
        sources = read(make.folder, options)
        return [(item.sample_rate_hz, item.pa_per_count) for item in sources.items], " ".join(sources.warnings)

    assert understood() == (
        [(250e3, 1e3)],
        f"{abf}: --sample-rate was used, though it states a rate of 10,000,000 Hz. "
        f"{abf}: --unit was used, though it states the unit pA.",
    )
    np.save(make.folder / "b.npy", VALUES)
    make.matlab("c.mat", {"data": VALUES[::-1], "rate": 1e6})
    found, said = understood()
    assert found == [(1e7, 1), (250e3, 1e3), (250e3, 1e3)]
    assert "in place of --sample-rate" in said and "in place of --unit" in said and "rate = 1000000" in said


def test_no_option_is_applied_again_to_an_events_file(make):
    sources = read(make.events(unit="pA"), ReadOptions("1MHz", "nA"))
    assert (sources.items[0].unit, sources.items[0].columns["sample_rate_hz"][0]) == ("pA", 250e3)
    assert len(sources.warnings) == 2


def test_a_reader_that_fails_ends_no_other_file(make, monkeypatch):
    monkeypatch.setattr("lsmjax.recordings.readers.matlab.variables", lambda path: 1 / 0)
    sources = read([make.matlab("a.mat", {"current": VALUES}), make.abf2("b.abf", VALUES)])
    assert len(sources.items) == 1 and "a.mat (ZeroDivisionError" in sources.warnings[0]


def test_a_file_that_fails_midway_ends_no_other_file(make):
    sources = read([make.abf2("a.abf", VALUES), make.abf2("b.abf", VALUES)])
    (make.folder / "a.abf").unlink()
    overview = describe(sources)
    assert [channel["mean_pa"] for channel in overview["channels"]] == [None, -0.5] and len(overview["warnings"]) == 1


def test_figures_leave_out_samples_that_are_not_finite(make):
    values = 1e9 + np.linspace(0, 1, 2_200_000) ** 2
    np.save(make.folder / "a.npy", np.append(values, np.nan))
    overview = describe(read(make.folder, ReadOptions(1e5, "pA")))
    (channel,) = overview["channels"]
    assert (channel["mean_pa"] - 1e9, channel["sd_pa"]) == pytest.approx((1 / 3, values.std()), rel=1e-4)
    assert "not finite" in overview["warnings"][0]


def test_info_prints_results_to_stdout_and_faults_to_stderr(make):
    def info(*arguments):
        return subprocess.run([sys.executable, "-m", "lsmjax", "info", *arguments], capture_output=True, text=True)

    good, bad = make.abf2("[red]a.abf", VALUES), make.file("bad.abf", b"junk")
    pooled, table, failed = info(good, make.events(), bad, "--json"), info(good, "--quiet"), info(bad)
    result = json.loads(pooled.stdout)
    assert (pooled.returncode, result["events"], result["channels"][0]["mean_pa"]) == (0, 2, -0.5)
    assert "Warning: " in pooled.stderr and "bad.abf" in result["warnings"][0]
    assert table.stdout.splitlines()[1].split()[:4] == ["[red]a.abf", "Input", "10,000,000", "1,000"]
    assert (failed.returncode, failed.stdout, table.stderr) == (2, "", "")
    assert "bad.abf" in failed.stderr and "Traceback" not in failed.stderr


def test_info_shows_the_health_of_a_recording(make):
    current = np.random.default_rng(0).normal(4000, 8, 100_000)
    current[np.arange(len(current)) % 5000 > 4900] -= 150
    current[40_000:60_000] = 10_000
    np.save(make.folder / "a.npy", current)
    arguments = ["info", str(make.folder / "a.npy"), "--sample-rate", "100kHz", "--unit", "pA"]
    table, as_json = (CliRunner().invoke(build_app(), arguments + more) for more in ([], ["--json"]))
    assert "0.2 s (at the amplifier's limit)" in table.stdout and "saturated" in table.stderr
    (run,) = json.loads(as_json.stdout)["health"][0]["runs"]
    assert run["events_per_s"] == pytest.approx(20, rel=0.15) and run["baseline_pa"] == pytest.approx(4000, abs=2)


@pytest.mark.parametrize("signals", [2, 3])
def test_interleaved_signals_are_noticed_and_then_read(make, signals):
    current = np.random.default_rng(0).normal(4000, 8, 5000)
    path = make.file("a.bin", np.column_stack([np.full((5000, signals - 1), 200), current]).astype(">f8").tobytes())
    spelt = ",".join([">f8"] * signals)
    with pytest.raises(InputError, match=f"{signals} interleaved signals.*--dtype '{spelt}'"):
        read(path, ReadOptions(1e5, "pA", ">f8"))
    for dtype, wanted in ((spelt, None), (f"{signals}>f8", signals - 1)):
        (channel,) = read(path, ReadOptions(1e5, "pA", dtype, wanted)).items
        np.testing.assert_array_equal(channel.current_pa(), current)


def test_interleaved_signals_may_differ_in_type(make):
    path = make.file("a.bin", np.rec.fromarrays([VALUES, VALUES / 4], formats="i2,f4").tobytes())
    channel = read(path, ReadOptions(1e5, "pA", "int16,float32", 1)).items[0]
    np.testing.assert_array_equal(channel.current_pa(3), VALUES[3:] / 4)


@pytest.mark.parametrize("start", [b"DAT1", b"DAT2", b""])
def test_heka_s_files_are_named(make, start):
    path = make.file("a.dat", start.ljust(256, b"\0") + VALUES.tobytes())
    if not start:
        make.file("a.pul", b"eerT")
    with pytest.raises(InputError, match=r"HEKA.*export"):
        read(path, ReadOptions(1e5, "pA", "int16"))
