import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.readers import text_recording
from lsmjax.recordings.sources import read

CURRENT_NA = np.random.default_rng(0).normal(-1, 2, 300).round(4)


def table(header, row, time_per_s=1.0):
    return header + "".join(row.format(t=at * 4e-6 * time_per_s, i=i, n=at) + "\n" for at, i in enumerate(CURRENT_NA))


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\t{}\n***End_of_Header***\t\n\t\nChannels\t1\t\n"
    "Samples\t300\t\nY_Unit_Label\tnA\t\nX0\t0.0E+0\t\nDelta_X\t4.000000E-6\t\n***End_of_Header***\t\t\n"
    "X_Value\tUntitled\tComment\n"
)
PLAIN = table("Time (s),Current (nA)\n", "{t:.6f},{i}")
EXPORTS = {
    "plain": PLAIN,
    "excel": ("\ufeff" + PLAIN.replace("\n", ",,\r\n") + ",,,\r\n"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "old mac": PLAIN.replace("\n", "\r"),
    "german": "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
    "quoted commas": table('"time_s","current_nA"\n', '"{t:.6f}";"{i}"').replace(".", ",").replace(";", ","),
    "code page": table("Zeit [µs]\tStrom [nA]\n", "{t:.0f}\t{i}", 1e6).encode("cp1252"),
    "title": "Pore 3, 200 mV\n1,2\n\n" + PLAIN.upper(),
    "unit row": table("Time\tCurrent\nms\tnA\n", "{t:.3f}\t{i:e}", 1e3),
    "aligned": table("#  Time (s)   Current (nA)\n", "  {t:.6e}   {i:9.4f}"),
    "words": table("Time S,Current N A\n-,-\n", "{t},{i}"),
    "one unit": table("time,current_nA\ns,-\n", "{t},{i}"),
    "pandas": table(",voltage_mV,current_nA,time_s\n", "{n},200,{i},{t}"),
    "spaced": PLAIN.replace(",", ", ").replace("\n", "\n\n").replace("-", "−"),
    "notes": table("t/s;I/nA;note\n", "{t};{i};fine"),
    "lvm": table(LVM.format("One"), "{t:.6f}\t{i}"),
    "lvm without times": table(LVM.format("No"), "\t{i}"),
    "german lvm": table(LVM.format("No"), "\t{i}").replace(".", ","),
    "lvm with a voltage": table(
        LVM.format("No").replace("\tnA", "\tVolts\tnA").replace("E-6", "E-6\t4E-6").replace("\tUnt", "\tV\tUnt"),
        "\t0.2\t{i}",
    ),
    "atf": table('ATF\t1.0\n2\t2\n"Comment="\n"Signals="\t"IN 0"\n"Time (s)"\t"Trace #1 (nA)"\n', "{t}\t{i}"),
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(text_recording, "_BLOCK_CHARS", 1000)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_table_reads_the_same_however_it_was_exported(make, name):
    (channel,) = read(make.file("a.csv", EXPORTS[name])).items
    assert (channel.sample_rate_hz, channel.warnings, len(channel.segments)) == (250e3, (), 1)
    np.testing.assert_allclose(channel.current_pa(), CURRENT_NA * 1e3, rtol=1e-6)


@pytest.mark.parametrize(
    "header", ["", "Pore A\n", "# Range: 200 pA\n", "Taken at 200 mV\n", "Current, nA\n", "current\n"]
)
@pytest.mark.parametrize("decimal", ".,")
def test_one_column_needs_its_rate(make, header, decimal):
    path = make.file("a.txt", header + table("", "{i}").replace(".", decimal))
    with pytest.raises(InputError, match="--sample-rate" if "nA" in header else "--sample-rate.*--unit"):
        read(path)
    np.testing.assert_allclose(read(path, ReadOptions(1e5, "nA")).items[0].current_pa(), CURRENT_NA * 1e3, rtol=1e-6)


def test_one_column_may_group_its_thousands(make):
    (channel,) = read(make.file("a.txt", "I (pA)\n" + "1,234.5\n987.5\n" * 9), ReadOptions(1e5)).items
    assert channel.current_pa().tolist() == [1234.5, 987.5] * 9


def test_a_bad_first_row_does_not_hide_the_header(make):
    (channel,) = read(make.file("a.csv", PLAIN.replace("0.000000", "n/a"))).items
    assert (channel.samples, channel.sample_rate_hz) == (299, 250e3) and "line 2" in channel.warnings[0]


def test_times_without_a_unit_are_seconds_only_where_that_is_credible(make):
    (channel,) = read(make.file("s.csv", table("", "{t},{i}")), ReadOptions(unit="nA")).items
    assert channel.sample_rate_hz == 250e3 and "no unit" in channel.notes[0]
    for text in (table("", "{t},{i}", 1e3), table("", "{n},7")):
        with pytest.raises(InputError, match="--sample-rate"):
            read(make.file("ms.csv", text), ReadOptions(unit="nA"))


def test_rounded_times_give_the_rate_and_no_gaps(make):
    text = "time_s,current_pA\n" + "".join(f"{at * 3.75e-8:.6f},1.5\n" for at in range(20_000))
    (channel,) = read(make.file("a.csv", text)).items
    assert (channel.sample_rate_hz, len(channel.segments)) == (pytest.approx(8e7 / 3, rel=2e-3), 1)


def test_a_bad_line_and_a_new_sweep_are_gaps_with_warnings(make):
    lines = PLAIN.splitlines(keepends=True)
    (channel,) = read(make.file("a.csv", "".join([*lines[:101], "0.0004,#N/A\n", *lines[102:], *lines[1:]]))).items
    assert [block.start for block in channel.blocks(1000) if block.after_gap] == [100, 299]
    assert channel.sample_rate_hz == 250e3 and "line 102" in channel.warnings[0] and "jumps" in channel.warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("", "{t},{i},{i}"), "plainly the current"),
        (table("Time (s),Voltage (mV)\n", "{t},{i}"), "plainly the current"),
        ("Current (pA)\n" + "1,234\n1,120\n" * 9, "1234 or 1.234"),
        ("Time (s),Current (nA)\n", "no table of samples"),
        (",".join(["1.5"] * 20_000), "its own line"),
    ],
    ids=["untitled", "voltage", "thousands", "header alone", "one row"],
)
def test_what_is_unclear_is_refused(make, text, message):
    with pytest.raises(InputError, match=message):
        read(make.file("a.csv", text), ReadOptions(1e5, "pA"))


def test_settings_above_a_table_are_honoured(make):
    sources = read(make.file("a.txt", "# Sample rate: 250 kHz\n# Units = nA\n# Scale: 0.5\n" + "825\n" * 30))
    assert (sources.items[0].sample_rate_hz, set(sources.items[0].current_pa())) == (250e3, {412_500})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(("end", "zeros"), [("40", 0), ("4012.", 0), ("", 5000), ("401", 300_000)])
def test_a_table_that_breaks_off_gives_its_whole_lines(make, encoding, end, zeros):
    sources = read(make.file("a.txt", ("4012.25\n" * 30 + end).encode(encoding) + bytes(zeros)), ReadOptions(1e5, "pA"))
    assert sources.items[0].current_pa().tolist() == [4012.25] * 30 and sources.warnings


def test_a_header_that_is_repeated_gives_no_samples(make):
    lvm = EXPORTS["lvm without times"]
    (channel,) = read(make.file("a.lvm", lvm + lvm[lvm.index("\t\nChannels") :])).items
    np.testing.assert_allclose(channel.current_pa(), np.tile(CURRENT_NA, 2) * 1e3, rtol=1e-6)
    assert len(channel.segments) == 1
    sweep = table('Sweep_1_1_N, 6.1E+04, 16:59:05\n"Index", "Time[s]" , "I-mon[A]"\n', "{n}, {t:.9E}, {i}E-9") + "\n"
    (channel,) = read(make.file("a.asc", "Series_1_1\n" + "".join(sweep.replace("N", n) for n in "123"))).items
    assert [segment.samples for segment in channel.segments] == [300] * 3 and "no sample" not in str(channel.warnings)


@pytest.mark.parametrize("signals", ['"Signals="' + '\t"IN 0"\t"IN 1"\t"Vm"' * 3 + "\n", ""])
def test_the_columns_of_a_signal_s_sweeps_are_one_channel(make, signals):
    titles = "".join(f'\t"Trace #{n} (nA)"\t"Trace #{n} (nA)"\t"Trace #{n} (mV)"' for n in (1, 2, 3))
    row = "{t}" + "".join(f"\t{{i}}e{n}\t7\t200" for n in range(3))
    make.file("a.atf", table(f'ATF\t1.0\n2\t10\n{signals}"Time (s)"{titles}\n', row))
    first, second = read(make.folder).items
    np.testing.assert_allclose(first.current_pa(), np.outer([1e3, 1e4, 1e5], CURRENT_NA).ravel(), rtol=1e-6)
    assert [block.start for block in first.blocks(1000) if block.after_gap] == [300, 600]
    assert set(second.current_pa()) == {7000} and (first.name == "IN 0") == bool(signals)


def test_sweeps_that_each_hold_an_event_are_events(make):
    sweeps = [np.repeat([4000, 3850, 4000], [100, n, 500 - n]) + np.tile(CURRENT_NA, 2) for n in range(200, 400, 25)]
    header = "Time (s)," + ",".join(f"Sweep {n} (pA)" for n in range(8))
    np.savetxt(make.folder / "a.csv", np.c_[np.arange(600) * 4e-6, *sweeps], "%g", ",", header=header)
    (events,) = read(make.folder).items
    assert (len(events), len(set(events.columns["run"]))) == (8, 1)


@pytest.mark.parametrize(("start_s", "spelling"), [(9.998, "g"), (0.998, "g"), (99.99, "g"), (0.998, ".4e")])
def test_times_of_few_digits_have_no_gaps_but_the_real_one(make, monkeypatch, start_s, spelling):
    monkeypatch.setattr(text_recording, "_BLOCK_CHARS", 6500)
    times_s = start_s + np.arange(10_000) * 4e-6 + 0.01 * (np.arange(10_000) >= 9000)
    text = "time_s,current_pA\n" + "".join(f"{time_s:{spelling}},1.5\n" for time_s in times_s)
    (channel,) = read(make.file("a.csv", text)).items
    assert [segment.samples for segment in channel.segments] == [9000, 1000]
    assert channel.sample_rate_hz == pytest.approx(250e3, rel=0.03 if start_s > 10 else 0.005)


def test_a_column_in_volts_is_the_current_if_a_unit_is_given(make):
    path = make.file("a.csv", PLAIN.replace("Current (nA)", "Voltage (V)"))
    with pytest.raises(InputError, match="give --unit"):
        read(path)
    sources = read(path, ReadOptions(unit="nA"))
    np.testing.assert_allclose(sources.items[0].current_pa(), CURRENT_NA * 1e3, rtol=1e-6)
    assert "1 V was taken as 1 nA" in sources.warnings[0]


def test_a_pore_called_a_is_not_in_amperes(make):
    path = make.file("a.csv", table("Time (s),Current A,Current B\n", "{t},{i},{i}"))
    first, second = read(path, ReadOptions(unit="nA")).items
    np.testing.assert_array_equal(first.current_pa(), second.current_pa())


def test_a_spreadsheet_s_error_is_no_comment(make):
    (channel,) = read(
        make.file("a.txt", "I （pA）\n" + "1.5\n" * 20 + "#DIV/0!\n" + "1.5\n" * 9), ReadOptions(1e5)
    ).items
    assert [segment.samples for segment in channel.segments] == [20, 9] and "line 22" in channel.warnings[0]
