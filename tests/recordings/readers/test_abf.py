import struct

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.abf_writer import abf_header, write_abf
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.sources import read, read_growing

COUNTS = np.arange(-600, 600, dtype=np.int16)


def gaps(channel):
    return [block.start for block in channel.blocks(170) if block.after_gap]


def test_written_file_opens_in_pyabf_neo_and_here(tmp_path):
    path = tmp_path / "made.abf"
    assert write_abf(path, iter([COUNTS[:7], COUNTS[7:]]), 1e7, 0.37) == len(COUNTS)
    ours = read(path).items[0]
    theirs = pytest.importorskip("pyabf").ABF(str(path))
    signal = pytest.importorskip("neo").io.AxonIO(str(path)).read_block().segments[0].analogsignals[0]
    assert ours.sample_rate_hz == 1e7
    assert [theirs.dataRate, float(signal.sampling_rate)] == pytest.approx([1e7, 1e7], rel=1e-6)
    for current_pa in (ours.current_pa(), theirs.sweepY, signal.rescale("pA").magnitude[:, 0]):
        np.testing.assert_allclose(current_pa, COUNTS * 0.37, rtol=1e-6)


@pytest.mark.parametrize("telegraph", [None, 5])
def test_abf1_with_several_channels_has_the_right_rate_scale_and_sweeps(make, telegraph):
    frames = COUNTS.reshape(-1, 3)
    channels = read(make.abf1("old.abf", frames, 20_000, sweeps=4, telegraph=telegraph)).items
    assert [channel.name for channel in channels] == ["Im1", "Im3", "Im5"]
    for channel, counts in zip(channels, frames.T, strict=True):
        assert channel.sample_rate_hz == pytest.approx(20_000)
        np.testing.assert_allclose(channel.current_pa(), counts * 1e4 / 32768 / 4 / (telegraph or 1) + 250)
        assert gaps(channel) == [100, 200, 300]


@pytest.mark.parametrize("claimed", [0, 10**7, -5])
def test_the_size_is_trusted_over_an_interrupted_header(make, claimed):
    sources = read(make.abf2("cut.abf", COUNTS, claimed=claimed))
    np.testing.assert_array_equal(sources.items[0].current_pa(), COUNTS)
    assert "cut.abf was truncated or interrupted" in sources.warnings[0]


def test_a_truncated_file_gives_its_whole_samples_and_padding_gives_none(make):
    whole = make.abf2("a.abf", COUNTS).read_bytes()
    cut, padded = read(
        [make.file("cut.abf", whole[:-41]), make.file("pad.abf", whole + bytes(-len(whole) % 512))]
    ).items
    np.testing.assert_array_equal(cut.current_pa(), COUNTS[:-11])
    assert (len(cut.warnings), padded.warnings, padded.samples) == (1, (), len(COUNTS))


@pytest.mark.parametrize(
    ("offset", "layout", "value"),
    [(244, "q", 2**60), (100, "q", 2**40), (224, "I", 2**31), (236, "I", 2**31), (514, "f", 0), (1064, "f", 0)],
)
def test_an_absurd_header_is_refused(make, offset, layout, value):
    stored = bytearray(make.abf2("a.abf", COUNTS).read_bytes())
    struct.pack_into("<" + layout, stored, offset, value)
    with pytest.raises(InputError, match=r"bad\.abf has.* damaged"):
        read(make.file("bad.abf", stored))


def test_part_of_a_file_past_two_billion_values_is_read_in_flat_memory(tmp_path, resident_mb):
    path, samples = tmp_path / "long.abf", 2_500_000_000
    with path.open("wb") as file:  # sparse
        file.write(abf_header(samples, 1e7, 1.0))
        file.seek(2 * (samples - len(COUNTS)), 1)
        file.write(COUNTS.tobytes())
    channel = read(path, ReadOptions(start_s=244)).items[0]
    assert (channel.samples, channel.window.start) == (samples, 2_440_000_000)
    before_mb = resident_mb()
    growth_mb = [resident_mb() - before_mb for block in channel.blocks(1 << 22) if block.raw[::512].min() <= 0]
    assert len(growth_mb) == 15 and max(growth_mb) < 50
    np.testing.assert_allclose(channel.current_pa(samples - len(COUNTS)), COUNTS, rtol=1e-6)


@pytest.mark.parametrize("size", [1, 400, 1200, 7, 5000])
def test_blocks_tile_the_chosen_time_whatever_their_size(make, size):
    path = make.abf2("a.abf", COUNTS, rate_hz=1000)
    whole, part = read(path).items[0], read(path, ReadOptions(start_s="100ms", stop_s=0.5)).items[0]
    for channel, first, last in ((whole, 0, 1200), (part, 100, 500)):
        blocks = list(channel.blocks(size))
        assert [block.start for block in blocks] == list(range(first, last, size))
        np.testing.assert_array_equal(np.concatenate([block.raw for block in blocks]), COUNTS[first:last])
    with pytest.raises(InputError, match=r"lasts 1\.2 s"):
        read(path, ReadOptions(start_s=2))


def test_elements_chunks_join_in_numeric_order_for_each_channel(make):
    for channel in (1, 2):
        for number, counts in zip((998, 999, 1000), COUNTS.reshape(3, -1), strict=True):
            make.abf2(f"run/pore_CH00{channel}_{number}.abf", counts * channel, rate_hz=8e7 / 3)
    header = make.edh("run/pore.edh", "1 2")
    for given in (make.folder, header, sorted(header.parent.iterdir())):
        sources = read(given)
        assert [(item.source, item.name) for item in sources.items] == [("pore", "CH001"), ("pore", "CH002")]
        assert (sources.warnings, gaps(sources.items[1])) == ((), [])
        assert sources.items[1].sample_rate_hz == pytest.approx(8e7 / 3, rel=1e-12)
        np.testing.assert_array_equal(sources.items[1].current_pa(), COUNTS * 2)
    for wanted in ("ch002", 1):
        assert [item.name for item in read(header, ReadOptions(channel=wanted)).items] == ["CH002"]
    with pytest.raises(InputError, match="0: CH001, 1: CH002"):
        read(header, ReadOptions(channel=2))


def test_a_missing_damaged_or_short_chunk_is_a_gap_and_a_new_range_is_not(make):
    make.abf2("p_CH001_000.abf", COUNTS[:100])
    make.abf2("p_CH001_001.abf", COUNTS[100:200] * 2, pa_per_count=0.5)
    make.abf2("p_CH001_003.abf", COUNTS[200:300])
    make.file("p_CH001_004.abf", b"junk")
    make.abf2("p_CH001_005.abf", COUNTS[300:400], claimed=4000)
    make.abf2("p_CH001_006.abf", COUNTS[400:])
    sources = read(make.folder)
    (channel,) = sources.items
    np.testing.assert_array_equal(channel.current_pa(), COUNTS)
    assert gaps(channel) == [200, 300, 400]
    assert all(any(f"_00{number}.abf" in text for text in sources.warnings) for number in (3, 4, 5))


def test_numbered_pclamp_files_stay_apart(make):
    for number in range(2):
        make.abf2(f"2024_01_01_000{number}.abf", COUNTS)
    assert len(read(make.folder).items) == 2


def test_elements_dat_takes_its_layout_from_the_edh(make):
    frames = np.column_stack([COUNTS / 4, COUNTS / 2, np.full(len(COUNTS), 150)]).astype("<f4")
    first = make.file("p_000.dat", frames[:500].tobytes())
    make.file("p_001.dat", frames[500:].tobytes())
    with pytest.raises(InputError, match=r"\.edh"):
        read(first)
    channels = read(make.edh("p.edh", "1 3")).items
    assert [(channel.name, channel.sample_rate_hz) for channel in channels] == [("CH001", 2e5), ("CH003", 2e5)]
    np.testing.assert_array_equal(channels[1].current_pa(), COUNTS * 500.0)


def patched(make, path, *fields):
    stored = bytearray(path.read_bytes())
    for offset, layout, *values in fields:
        struct.pack_into("<" + layout, stored, offset, *values)
    return make.file(path.name, stored)


@pytest.mark.parametrize("rest", [bytes(9000), np.random.default_rng(0).bytes(9000), b"exported by a converter"])
def test_bytes_after_the_counted_samples_are_not_samples(make, rest):
    sources = read(make.file("a.abf", make.abf2("a.abf", COUNTS).read_bytes() + rest))
    assert (sources.items[0].samples, sources.warnings) == (len(COUNTS), ())


def test_a_count_that_is_too_small_is_followed_unless_the_file_is_growing(make):
    path = make.abf2("a.abf", COUNTS, claimed=100)
    finished = read(path)
    assert finished.items[0].samples == 50 and "holds 1,200" in finished.warnings[0]
    assert read_growing(path, ReadOptions()).items[0].samples == 1200


def test_a_signal_gain_counts_only_with_a_conditioner(make):
    old = patched(make, make.abf1("a.abf", COUNTS[:, None], 1e5), (1410, "h", 0))
    np.testing.assert_allclose(read(old).items[0].current_pa(), COUNTS * 1e4 / 32768 / 2 + 750)
    for connected, gain in ((0, 1), (1, 200)):
        new = patched(make, make.abf2("b.abf", COUNTS), (1024 + 48, "f", 200), (512 + 138, "h", connected))
        np.testing.assert_allclose(read(new).items[0].current_pa(), COUNTS / gain)


def test_a_short_header_s_telegraph_is_that_of_one_input(make):
    path = make.abf1("a.abf", np.column_stack([COUNTS, COUNTS]), 1e5)
    plain, telegraphed = read(patched(make, path, (4, "f", 1.5), (262, "hhhf", 1, 3, 0, 5))).items
    assert plain.pa_per_count == pytest.approx(5 * telegraphed.pa_per_count)


def test_volts_are_current_only_where_the_options_say_so(make):
    path = make.abf1("a.abf", np.column_stack([COUNTS, -COUNTS]), 1e5)
    expected = read(path).items[1].current_pa()
    patched(make, path, (602 + 8, "8s", b"mV"), (602 + 24, "8s", b"V"))
    with pytest.raises(InputError, match=r"Im3 \(V\).*--unit"):
        read(path)
    sources = read(path, ReadOptions(unit="nA"))
    assert [item.name for item in sources.items] == ["Im3"] and "1 V was taken as 1 nA" in sources.warnings[0]
    patched(make, path, (602 + 8, "8s", b"V"))
    with pytest.raises(InputError, match="--channel"):
        read(path, ReadOptions(unit="nA"))
    np.testing.assert_array_equal(read(path, ReadOptions(unit="nA", channel="Im3")).items[0].current_pa(), expected)


def test_elements_files_of_voltage_are_passed_over_and_a_wrong_option_makes_no_gap(make):
    for number in range(2):
        make.abf2(f"p_CH001_00{number}.abf", COUNTS)
        make.abf2(f"p_CH001_00{number}V.abf", COUNTS)
    for given in (make.folder, sorted(make.folder.iterdir())):
        sources = read(given, ReadOptions(unit="nA"))
        (channel,) = sources.items
        assert (channel.samples, gaps(channel)) == (2400, []) and "--unit was used" in sources.warnings[0]


def test_an_option_replaces_a_nominal_rate(make):
    make.file("p_000.dat", np.zeros(100, "<f4").tobytes())
    header = make.edh("p.edh")
    assert [read(header, ReadOptions(rate)).items[0].sample_rate_hz for rate in (195_312, 1e6)] == [195_312, 1e6]


def test_a_recording_knows_when_it_started(make):
    stored = bytearray(make.abf2("a.abf", COUNTS).read_bytes())
    assert read(make.folder).items[0].started_s is None
    for name, day, time_ms in (("a.abf", 20260131, 86_399_000), ("b.abf", 20260201, 1500)):
        struct.pack_into("<II", stored, 16, day, time_ms)
        make.file(name, stored)
    first, second = read(make.folder).items
    assert second.started_s - first.started_s == 2.5
