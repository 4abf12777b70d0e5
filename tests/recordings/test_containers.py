"""HDF5, MATLAB and TDMS files in the layouts that labs give them, and events that an instrument has cut."""

import h5py
import numpy as np
import pytest

from lsmjax.api.detect import load_events
from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.sources import read
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

RANDOM = np.random.default_rng(0)
CURRENT = RANDOM.normal(4, 0.01, 3000)
TIMES_S = np.arange(3000) * 4e-6
GIVEN = ReadOptions(250e3, "nA")


def event(samples, before=30, after=30):
    """In nA: a fold, then a plateau with two labels."""
    depth = np.repeat(
        [2, 1, 1.8, 1, 1.8, 1], np.diff(np.round(np.array([0, 2, 4, 5, 7, 8, 10]) * samples / 10)).astype(int)
    )
    return 4 - 0.15 * np.pad(depth, (before, after)) + RANDOM.normal(0, 0.008, before + samples + after)


EVENTS = [event(200 + 20 * n) for n in range(12)]


def filled(filler):
    return np.array([np.pad(trace, (0, 500 - len(trace)), constant_values=filler) for trace in EVENTS])


def cells(items):
    return np.array([*items, None], object)[:-1]


def structs(make, **options):
    array = np.array([(trace, 250e3, "nA") for trace in EVENTS], [("data", "O"), ("fs", "O"), ("unit", "O")])
    return make.matlab("a.mat", {"found": array}, **options)


def ragged(make):
    with h5py.File(make.folder / "a.h5", "w") as file:
        file.create_dataset("traces", data=cells(EVENTS), dtype=h5py.vlen_dtype(float))
    return make.folder / "a.h5"


@pytest.mark.parametrize(
    "content",
    [
        {"current": CURRENT, "current@unit": "nA", "@sample_rate": 250_000},
        {"run/I_nA": CURRENT, "run/V_mV": CURRENT, "settings/fs_kHz": 250},
        {"data": CURRENT[None], "data@units": np.bytes_("nA"), "data@dt": np.float32(4e-6), "iv": np.ones((9, 2))},
        {"Current (nA)": CURRENT, "time": TIMES_S * 1e3, "time@unit": "ms"},
        {"raw": (CURRENT - 1) / 0.5, "raw@scale_factor": 0.5, "raw@add_offset": 1, "unit": "nA", "Fs": "0.25 MHz"},
        {"raw": CURRENT * 1e3, "raw@pA_per_count": 1, "raw@sampling_interval": 4, "raw@sampling_interval_unit": "µs"},
        {"table": np.rec.fromarrays([TIMES_S, CURRENT], names="time_s,current_nA")},
        {"current": CURRENT.astype(">f8"), "current@unit": "nA", "current@rate": 250e3, "@length": 7228},
    ],
)
def test_hdf5_is_read_by_its_own_statements(make, content):
    sources = read(make.hdf5("a.h5", content))
    (channel,) = sources.items
    assert (channel.sample_rate_hz, sources.warnings) == (250e3, ())
    np.testing.assert_allclose(channel.current_pa(), CURRENT * 1e3)


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_every_version_of_matlab_gives_the_same(make, version):
    def save(content):
        if version == "7.3":
            return make.matlab_73("a.mat", content)
        return make.matlab("a.mat", content, format="4" if version == "4" else "5", do_compression=version == "7")

    stated = {"fs": 250e3, "units": "nA"}
    layouts = [{"trace": CURRENT, "voltage": CURRENT} | stated, {"data": CURRENT[:, None], "t": TIMES_S} | stated]
    layouts += [{"data": matrix, "units": "nA"} for matrix in (np.c_[TIMES_S, CURRENT], np.array([TIMES_S, CURRENT]))]
    for content in layouts + [{"run": layouts[0], "note": "pore 3"}] * (version != "4"):
        (channel,) = read(save(content)).items
        assert channel.sample_rate_hz == 250e3
        np.testing.assert_allclose(channel.current_pa(7, 2000), CURRENT[7:2000] * 1e3)


def test_several_candidates_are_listed_with_the_option_that_chooses(make):
    path = make.hdf5("a.h5", {"run/filtered": CURRENT, "run/raw": 2 * CURRENT, "run/time": TIMES_S})
    with pytest.raises(InputError, match=r"'run/filtered' \(3,000 values, no unit\), 'run/raw' .*--channel"):
        read(path, GIVEN)
    for wanted in ("run/raw", "/run/raw", "raw", 1):
        (channel,) = read(path, ReadOptions(250e3, "nA", channel=wanted)).items
        np.testing.assert_allclose(channel.current_pa(), CURRENT * 2e3)


@pytest.mark.parametrize(
    ("facts", "options", "said"),
    [
        ({"@fs": 250e3, "@unit": "nA"}, ReadOptions(1e5, "nA"), "in place of --sample-rate"),
        ({"@fs": 250e3, "@unit": "nA"}, ReadOptions(unit="pA"), "in place of --unit"),
        ({"@fs": 250, "@unit": "nA"}, GIVEN, "fs = 250"),
        ({"@unit": "V"}, GIVEN, "1 V was taken as 1 nA"),
        ({"@gain": 20}, GIVEN, "gain, which was not applied"),
        ({"data@n_samples": 2000}, GIVEN, "states 2,000 samples"),
    ],
)
def test_the_file_wins_and_what_is_not_taken_is_named(make, facts, options, said):
    sources = read(make.hdf5("a.h5", {"data": CURRENT} | facts), options)
    (channel,), (warning,) = sources.items, sources.warnings
    assert said in warning and channel.sample_rate_hz == 250e3
    np.testing.assert_allclose(channel.current_pa(), CURRENT[: facts.get("data@n_samples")] * 1e3)


@pytest.mark.parametrize(
    ("facts", "said"),
    [({"@fs": 250}, "fs = 250.*--sample-rate"), ({"@fs": 1e6, "data@unit": "dB"}, "dB.*--channel and --unit")],
)
def test_a_statement_that_is_not_understood_is_refused_by_name(make, facts, said):
    with pytest.raises(InputError, match=said):
        read(make.hdf5("a.h5", {"data": CURRENT} | facts), ReadOptions(unit="pA"))


def test_room_that_was_never_written_to_gives_no_samples(make):
    with h5py.File(make.folder / "a.h5", "w") as file:
        file.create_dataset("current", (10**12,), float, chunks=(1000,))[:3000] = CURRENT
    sources = read(make.folder, GIVEN)
    assert sources.items[0].samples == 3000 and "interrupted" in sources.warnings[0]


CUT = {
    "hdf5 datasets": lambda make: make.hdf5("a.h5", {f"current_data/Event_No_{n}": x for n, x in enumerate(EVENTS)}),
    "hdf5 unnamed": lambda make: make.hdf5(
        "a.h5", {f"found/{n}": x for n, x in enumerate(EVENTS)} | {"dwell": range(12)}
    ),
    "hdf5 groups": lambda make: make.hdf5(
        "a.h5",
        {f"event{n}/{key}": x * (key == "current") for n, x in enumerate(EVENTS) for key in ("current", "voltage")},
    ),
    "hdf5 rows": lambda make: make.hdf5("a.h5", {"data": filled(np.nan)}),
    "hdf5 columns": lambda make: make.hdf5("a.h5", {"data": filled(0).T}, compression="gzip"),
    "hdf5 ragged": ragged,
    "hdf5 offsets": lambda make: make.hdf5(
        "a.h5", {"current": np.hstack(EVENTS), "offsets": np.cumsum([0, *map(len, EVENTS)])}
    ),
    "matlab cells": lambda make: make.matlab("a.mat", {"traces": cells(EVENTS)}, do_compression=True),
    "matlab structs": structs,
    "matlab rows": lambda make: make.matlab("a.mat", {"data": filled(np.nan)}),
    "matlab 7.3 cells": lambda make: make.matlab_73("a.mat", {"traces": EVENTS}),
    "matlab 7.3 structs": lambda make: make.matlab_73("a.mat", {"found": [{"data": x, "fs": 250e3} for x in EVENTS]}),
    "tdms channels": lambda make: make.tdms_channels("a.tdms", {f"run/Untitled {n}": x for n, x in enumerate(EVENTS)}),
    "tdms groups": lambda make: make.tdms_channels("a.tdms", {f"{n}/current": x for n, x in enumerate(EVENTS)}),
}


@pytest.mark.parametrize("layout", CUT)
def test_cut_events_form_one_run_in_their_order(make, layout):
    events = load_events(CUT[layout](make), GIVEN)
    assert (len(events), len(set(events.columns["run"])), events.warnings) == (12, 1, ())
    assert set(events.columns["sample_rate_hz"]) == {250e3}
    for row, trace in enumerate(EVENTS):
        np.testing.assert_allclose(events.trace_pa(row), trace * 1e3, rtol=1e-6)


def test_a_matrix_may_have_more_events_than_each_has_samples(make):
    matrix = np.array([event(40 + n % 30, after=60 - n % 30) for n in range(300)])
    for stored in (matrix, matrix.T):
        events = load_events(make.matlab("a.mat", {"data": stored}), GIVEN)
        np.testing.assert_allclose(events.current, matrix.ravel() * 1e3, rtol=1e-6)


def test_each_pore_s_events_are_a_run_and_each_pore_s_recording_a_channel(make):
    cut = {f"pore {pore}/event {n}": trace for pore in (1, 2) for n, trace in enumerate(EVENTS)}
    assert len(set(load_events(make.tdms_channels("a.tdms", cut), GIVEN).columns["run"])) == 2
    recordings = {f"run/ai{n}": np.hstack([*EVENTS[n : n + 3], CURRENT, *EVENTS[:3]]) for n in range(4)}
    channels = read(make.tdms_channels("b.tdms", recordings), GIVEN).items
    assert [channel.name for channel in channels] == ["ai0", "ai1", "ai2", "ai3"]


@pytest.mark.parametrize("before", [30, 300, 1500])
def test_an_event_in_each_sweep_is_found_whatever_its_padding(make, before):
    lengths = np.arange(200, 440, 20)
    sweeps = np.hstack([event(samples, before, before + 420 - samples) for samples in lengths])
    counts = np.round((sweeps - 0.25) * 32768 * 4 / 10 / 2)
    events = load_events(make.abf1("a.abf", counts[:, None], 250e3, sweeps=12, telegraph=0.5))
    prepared = prepare(events)
    assert prepared.ok.all() and len(set(events.columns["run"])) == 1
    np.testing.assert_allclose(prepared.dwell_s, lengths * 4e-6, rtol=0.03)


@pytest.mark.parametrize(("lengths", "cut"), [(range(700, 1300, 100), True), ([1000] * 6, False)])
def test_slow_sweeps_are_events_unless_they_are_the_equal_steps_of_a_protocol(make, lengths, cut):
    sweeps = np.hstack([event(samples, 60, 1340 - samples) for samples in lengths])
    assert isinstance(read(make.abf1("a.abf", sweeps[:, None] * 4000, 1e4, sweeps=6)).items[0], Events) == cut


def test_sweeps_of_a_recording_stay_a_recording(make):
    sweeps = [np.hstack([CURRENT[:200], *EVENTS[:2], CURRENT, EVENTS[2]])] * 5
    path = make.abf1("a.abf", np.hstack(sweeps)[:, None] * 4000, 250e3, sweeps=5)
    chunks = make.hdf5("a.h5", {f"sweep_{n}": sweep for n, sweep in enumerate(sweeps)})
    for channel in read([path, chunks], GIVEN).items:
        assert not isinstance(channel, Events) and len(channel.segments) == 5


@pytest.mark.parametrize(("interval", "unit"), [(4.0, "us"), (0.004, "ms"), (4e-6, "Seconds")])
def test_a_tdms_interval_is_in_its_own_unit(make, interval, unit):
    path = make.tdms("a.tdms", [CURRENT], wf_increment=interval, wf_xunit_string=unit, unit_string="nA")
    assert read(path).items[0].sample_rate_hz == 250e3


def test_a_tdms_scale_is_applied_or_refused_by_name(make):
    def scaled(kind, values, **more):
        scale = {f"NI_Scale[0]_{key}": value for key, value in {"Scale_Type": kind, **more}.items()}
        return read(make.tdms("a.tdms", [values], NI_Scaling_Status="unscaled", **scale), GIVEN).items[0].current_pa()

    np.testing.assert_allclose(scaled("Reciprocal", 1 / CURRENT), CURRENT * 1e3)
    np.testing.assert_allclose(scaled("Linear", CURRENT / 2, Linear_Slope=2.0, Linear_Y_Intercept=0.0), CURRENT * 1e3)
    with pytest.raises(InputError, match="scale of type Logarithmic"):
        scaled("Logarithmic", CURRENT)


@pytest.mark.parametrize("end", ["zeros", "half a lead-in", "half the metadata", "blank metadata"])
def test_a_tdms_that_ends_badly_gives_its_whole_segments(make, end):
    stored = make.tdms("a.tdms", CURRENT.reshape(3, -1)).read_bytes()
    whole, last = stored[: stored.rindex(b"TDSm")], stored[stored.rindex(b"TDSm") :]
    ends = {"zeros": bytes(4096), "half a lead-in": last[:9], "half the metadata": last[:40]}
    sources = read(make.file("a.tdms", whole + ends.get(end, last[:34].ljust(len(last), b"\0"))), GIVEN)
    np.testing.assert_array_equal(sources.items[0].current_pa(), CURRENT[:2000] * 1e3)
    assert "interrupted" in sources.warnings[0]


def test_a_folder_s_other_matlab_files_are_passed_over_and_a_diary_hides_nothing(make):
    make.matlab("settings.mat", {"voltage": 0.2, "name": "pore 3"})
    make.matlab("run.mat", {"current": CURRENT})
    make.file("run.log", "12:00 started recording on pore 3\n")
    sources = read(make.folder, GIVEN)
    assert ([item.source for item in sources.items], sources.warnings) == (["run.mat"], ())
