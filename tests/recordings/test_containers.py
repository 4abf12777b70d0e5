"""HDF5, MATLAB and TDMS files in the layouts that labs give them, and events that an instrument has cut."""

import struct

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
        ({"@fs": 1e5, "@unit": "nA"}, GIVEN, "--sample-rate was used, though fs"),
        ({"@fs": 250e3, "@unit": "pA"}, GIVEN, "--unit was used"),
        ({"@fs": 1e6, "time_s": TIMES_S}, ReadOptions(unit="nA"), "its times give 250,000 Hz"),
        ({"@scale": 0.305, "@unit": "nA"}, GIVEN, "scale, which was not applied"),
        ({"@fs": 250, "@unit": "nA"}, GIVEN, "fs = 250"),
        ({"@unit": "V"}, GIVEN, "1 V was taken as 1 nA"),
        ({"@gain": 20}, GIVEN, "gain, which was not applied"),
        ({"data@n_samples": 2000}, GIVEN, "states 2,000 samples"),
    ],
)
def test_what_is_not_taken_is_named(make, facts, options, said):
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


def test_a_guess_is_shown_once_for_many_files(make, caplog):
    for name in ("a.h5", "b.h5"):
        make.hdf5(name, {"raw": np.round(CURRENT * 100), "@scale": 0.01, "@dt": 4e-6, "@unit": "nA"})
    with caplog.at_level("INFO", "lsmjax"):
        np.testing.assert_allclose(read(make.folder).items[1].current_pa(), CURRENT * 1e3, atol=5.01)
    (said,) = caplog.messages
    assert "a.h5 and 1 more: a rate of 250,000 Hz was taken from dt" in said and "multiplied by scale" in said


@pytest.mark.parametrize("unit", [{"units": "nA"}, {}])
def test_values_that_step_by_their_scale_are_not_scaled_again(make, unit):
    values = np.round(CURRENT / 0.003) * 0.003 + 0.1
    stored = {"ch1": {"values": values, "scale": 0.003, "offset": 0.1, "interval": 4e-6} | unit}
    (channel,) = read(make.matlab("a.mat", stored), ReadOptions(unit="nA")).items
    np.testing.assert_allclose(channel.current_pa(), values * 1e3)
    assert channel.sample_rate_hz == 250e3


def test_elements_events_are_read_and_not_its_slow_baseline(make):
    stated = {"Current uom": "nA", "Current resolution": 0.005, "Current multiplier": 1e-9}
    content = {"ch_0/Baseline/I": np.tile(CURRENT * 200, 200).astype("i2"), "ch_0/Baseline/I@Sampling rate (Hz)": 500.0}
    for pore in ("ch_0", "ch_1"):
        for n, trace in enumerate(EVENTS[:4]):
            content[f"{pore}/Events/e_{n}"] = np.round((trace - 4) * 200).astype("i2")
            content[f"{pore}/Events/e_{n}@Sample offset"] = 125_000 * n
        content |= {f"{pore}/Events@Sampling rate (Hz)": 1.25e6} | {f"{pore}@{key}": stated[key] for key in stated}
    events = load_events(make.hdf5("a.h5", content))
    assert (len(events), len(set(events.columns["run"]))) == (8, 2)
    np.testing.assert_allclose(events.trace_pa(3), (EVENTS[3] - 4) * 1e3, atol=2.51)
    np.testing.assert_allclose(events.columns["cut_start_s"][:4], [0, 0.1, 0.2, 0.3])


@pytest.mark.parametrize(
    ("group", "values", "interval_s", "copy"),
    [
        ("Decimated Data_Level1", CURRENT[::50], 4e-6, True),
        ("display", CURRENT[::10], 4e-5, True),
        ("log", CURRENT[:30], 1.0 / 500, True),
        ("other pore", 2 * CURRENT[::2], 8e-6, False),
    ],
)
def test_a_thinned_copy_is_no_second_pore(make, group, values, interval_s, copy):
    first = make.tdms_channels("a.tdms", {"all/ai0": CURRENT}, wf_increment=4e-6, unit_string="nA").read_bytes()
    second = make.tdms_channels("a.tdms", {f"{group}/ai0": values}, wf_increment=interval_s, unit_string="nA")
    sources = read(path := make.file("a.tdms", first + second.read_bytes()))
    assert (len(sources.items), group in str(sources.warnings)) == (2 - copy, copy)
    assert read(path, ReadOptions(channel=f"{group}/ai0")).items[0].samples == len(values)


@pytest.mark.parametrize("stored", [np.round(CURRENT * 1e3) / 1e3, np.round(CURRENT * 1e3).astype("i2")])
def test_a_copy_of_daqmx_data_is_scaled_once(make, stored):
    scale = {"Scale_Type": "Linear", "Linear_Slope": 1e-3, "Linear_Y_Intercept": 0.0, "Linear_Input_Source": 0}
    properties = {f"NI_Scale[1]_{key}": value for key, value in scale.items()} | {"NI_Number_Of_Scales": 2}
    path = make.tdms_channels("a.tdms", {"run/ai0": stored}, NI_Scaling_Status="unscaled", **properties)
    np.testing.assert_allclose(read(path, GIVEN).items[0].current_pa(), np.round(CURRENT * 1e3))


SWEEPS = {
    "patchmaster": lambda sweeps: {
        f"Trace_1_{1 + n // 3}_{1 + n % 3}_{signal}": np.c_[TIMES_S, values]
        for n, sweep in enumerate(sweeps)
        for signal, values in ((1, sweep), (2, CURRENT / 20))
    },
    "matrix": lambda sweeps: {"current": np.transpose(sweeps), "t": TIMES_S},
    "cells": lambda sweeps: {"data": cells([np.c_[TIMES_S, sweep] for sweep in sweeps])},
    "variables": lambda sweeps: {f"trace{n}": sweep for n, sweep in enumerate(sweeps)} | {"fs": 250e3},
}


@pytest.mark.parametrize("count", [2, 70])
@pytest.mark.parametrize("layout", SWEEPS)
def test_matlab_s_sweeps_are_one_run(make, layout, count):
    sweeps = [np.roll(CURRENT, n) * 1e-9 for n in range(count)]
    (channel,) = read(make.matlab("a.mat", SWEEPS[layout](sweeps)), ReadOptions(unit="A")).items
    np.testing.assert_allclose(channel.current_pa(), np.ravel(sweeps) * 1e12)
    assert (channel.sample_rate_hz, sum(segment.after_gap for segment in channel.segments)) == (250e3, count - 1)


@pytest.mark.parametrize("content", [{"data": np.c_[CURRENT, 2 * CURRENT]}, {"pore1": CURRENT, "pore2": CURRENT}])
def test_two_pores_are_not_taken_for_sweeps(make, content):
    with pytest.raises(InputError, match="several arrays"):
        read(make.matlab("a.mat", content), GIVEN)


def test_sweeps_keep_their_own_rates(make):
    content = {f"sweep_{n}{key}": x for n, hz in enumerate([1e5, 2e5, 1e5]) for key, x in (("", CURRENT), ("@fs", hz))}
    channels = read(make.hdf5("a.h5", content), ReadOptions(unit="nA")).items
    assert [(channel.sample_rate_hz, channel.samples) for channel in channels] == [(1e5, 6000), (2e5, 3000)]


def test_zeros_that_were_never_recorded_are_left_out_with_their_times(make):
    content = {"current_nA": np.pad(CURRENT, (0, 70_000)), "time_s": np.pad(TIMES_S, (0, 70_000))}
    for path in (make.hdf5("a.h5", content), make.matlab("a.mat", content)):
        (channel,) = read(path).items
        assert (channel.samples, channel.sample_rate_hz) == (3000, 250e3) and "nothing was" in channel.warnings[0]
    np.save(make.folder / "a.npy", np.pad(CURRENT, (0, 500), constant_values=np.nan))
    np.save(make.folder / "b.npy", np.repeat([0.0, -0.1, 0.0], 500))
    assert [read(make.folder / name, GIVEN).items[0].samples for name in ("a.npy", "b.npy")] == [3000, 1500]


def test_times_in_single_precision_have_no_gaps(make):
    times_s = (63.9881 + TIMES_S).astype("f4")
    (channel,) = read(make.hdf5("a.h5", {"current_nA": CURRENT, "time_s": times_s})).items
    assert len(channel.segments) == 1 and channel.sample_rate_hz == pytest.approx(250e3, rel=1e-3)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


@pytest.mark.parametrize(("kind", "encoding"), [(4, "utf-16-le"), (17, "utf-16-le"), (18, "utf-32-le"), (16, "utf-8")])
def test_matlab_s_text_may_have_any_width(make, kind, encoding):
    head = element(6, struct.pack("<II", 4, 0)) + element(5, struct.pack("<ii", 1, 2)) + element(1, b"unit")
    stored = make.matlab("a.mat", {"data": CURRENT, "fs": 250e3}).read_bytes()
    path = make.file("a.mat", stored + element(14, head + element(kind, "µA".encode(encoding))))
    assert read(path).items[0].pa_per_count == 1e6


def timetable(make):
    names = b"".join(element(1, text) for text in (b"data", b"MCOS", b"timetable"))
    stored = make.matlab("a.mat", {"fs": 1e6}).read_bytes()
    return make.file("a.mat", stored + element(14, element(6, struct.pack("<II", 17, 0)) + names))


def unknown_filter(make):
    with h5py.File(make.folder / "a.h5", "w") as file:
        file.create_dataset("current", (3000,), "f4", compression=400, allow_unknown_filter=True)
    return make.folder / "a.h5"


@pytest.mark.parametrize(
    ("write", "said"),
    [
        (timetable, r"data is a MATLAB object \(timetable\)"),
        (
            lambda make: make.hdf5("a.h5", {"t": range(6), "t@MATLAB_object_decode": 3, "t@MATLAB_class": "table"}),
            "table",
        ),
        (lambda make: make.matlab("a.mat", {"d": CURRENT.reshape(-1, 2, 3)}), "d has 3 dimensions"),
        (lambda make: make.hdf5("a.h5", {"d": CURRENT.reshape(-1, 2, 3)}), "d has 3 dimensions"),
        (unknown_filter, "compressed with filter 400.*hdf5plugin"),
        (lambda make: make.file("a.hdf", b"\x0e\x03\x13\x01" + bytes(4000)), "HDF4"),
    ],
)
def test_a_sound_file_that_cannot_be_read_gets_true_advice_even_in_a_folder(make, write, said):
    with pytest.raises(InputError, match=said) as refusal:
        read(write(make).parent, GIVEN)
    assert "Copy it again" not in str(refusal.value)


def test_a_filtered_current_is_read_if_there_is_no_other(make):
    sources = read(make.tdms_channels("a.tdms", {"run/Filtered (nA)": CURRENT, "run/Voltage": CURRENT}), GIVEN)
    assert ([item.name for item in sources.items], sources.warnings) == (["Filtered (nA)"], ())
