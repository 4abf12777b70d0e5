import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from lsmjax.api.detect import load_events
from lsmjax.errors import InputError
from lsmjax.formats import npy, spool
from lsmjax.formats.designs import read_designs
from lsmjax.formats.events import read_events, write_events
from lsmjax.formats.options import ReadOptions
from lsmjax.molecules.barcode import Design, Label
from lsmjax.recordings import sources
from lsmjax.signal.events import Events

STORED = Path(__file__).parents[1] / "stored"


def test_files_of_format_1_still_open():
    events = read_events(STORED / "events-format-1.npz")
    assert [events.trace_pa(row).tolist() for row in range(2)] == [[0, -500, 0], [0, -250, -500, 0]]
    assert (events.columns["run"].tolist(), events.columns["sample_rate_hz"][0]) == (["a", "b"], 250e3)
    expected = [Design("two", 7228, (Label(1032, 330), Label(3097, 180, 0.5))), Design("bare", 10_000)]
    assert read_designs(STORED / "designs-format-1.toml") == expected


def test_stored_health_still_opens_and_damaged_health_costs_no_event(tmp_path):
    path = STORED / "events-format-1-health.npz"
    events = read_events(path)
    ((run,), left_out_s) = events.health[0]["runs"], events.health[0]["left_out_s"]
    assert (len(events), run["events"], round(run["baseline_pa"], -1)) == (3, 3, 4000)
    assert left_out_s == {"saturated": pytest.approx(0.1, abs=0.002)}
    write_events(tmp_path / "again.npz", events)
    assert read_events(tmp_path / "again.npz").health == events.health
    np.savez(tmp_path / "bad.npz", **{**np.load(path), "health": '{"format": 1, "channels": [{"runs": 3}]}'})
    damaged = read_events(tmp_path / "bad.npz")
    assert (len(damaged), damaged.health) == (3, ()) and "health is damaged" in damaged.warnings[-1]


def test_four_keys_are_enough(make):
    events = read_events(make.events("day 1.npz", np.savez_compressed, unit=b"nA", offsets=[0.0, 4.0, 9.0]))
    assert events.trace_pa(1).tolist() == [4000, 5000, 6000, 7000, 8000]
    assert events.columns["run"].tolist() == events.columns["source"].tolist() == ["day 1.npz"] * 2


def test_columns_and_warnings_come_back_and_the_bytes_repeat(tmp_path):
    columns = {"run": ["é", "b"], "source": "x.abf", "status": ["ok", "clog"], "start_s": [0, 1.5], "file": 3}
    events = Events.from_traces([[1, 2], [np.nan]], 1e6, "nA", warnings=["mind"], **columns)
    for name in "ab":
        write_events(tmp_path / f"{name}.npz", events)
    back = read_events(tmp_path / "a.npz")
    np.testing.assert_equal(
        (back.current, back.offsets, back.columns), (events.current, events.offsets, events.columns)
    )
    assert (back.unit, back.warnings, np.load(tmp_path / "a.npz")["sample_rate_hz"].shape) == ("nA", ("mind",), ())
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()


def test_no_events_is_a_valid_file(tmp_path):
    write_events(tmp_path / "none.npz", Events.concatenate([]))
    assert len(read_events(tmp_path / "none.npz")) == 0


def test_pooled_rates_become_the_highest(tmp_path):
    def pulse(rate_hz):
        return 100 - 50 * np.exp(-(((np.arange(round(4e-4 * rate_hz)) / rate_hz - 2e-4) / 2e-5) ** 2))

    write_events(tmp_path / "e.npz", Events.from_traces([pulse(250e3), pulse(1.1e6)], [250e3, 1.1e6]))
    back = read_events(tmp_path / "e.npz")
    assert back.columns["sample_rate_hz"].tolist() == [1.1e6] * 2
    np.testing.assert_allclose(back.trace_pa(0), back.trace_pa(1), atol=0.01)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_pass_over_a_long_file_leaves_it_on_disk(make, monkeypatch, resident_mb, save):
    monkeypatch.setattr(npy, "_MAP_ABOVE_BYTES", 1 << 20)
    monkeypatch.setattr(npy, "_RELEASE_AFTER_BYTES", 1 << 21)
    current = np.repeat(np.arange(1000, dtype=np.float32), 12_000)
    events = read_events(make.events(save=save, current=current, offsets=np.arange(1001) * 12_000, unit="pA"))
    assert not events.current.flags.writeable
    before_mb = resident_mb()
    assert [events.trace_pa(row).max() for row in range(1000)] == list(range(1000))
    assert resident_mb() - before_mb < current.nbytes / 1e6 / 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"offsets": None}, "no key 'offsets'"),
        ({"offsets": [0, 4, 10]}, r"offsets\[2\] is 10"),
        ({"offsets": np.array([0, 5, 4, 9], np.uint8)}, r"offsets\[2\] is 4"),
        ({"offsets": [0, np.nan, 9]}, r"offsets\[1\]"),
        ({"current": np.zeros((3, 3))}, "current .*one flat array"),
        ({"sample_rate_hz": None}, "sample_rate_hz.*--sample-rate"),
        ({"sample_rate_hz": 0}, "sample_rate_hz is 0"),
        ({"sample_rate_hz": [1e5, 2e5]}, "sample_rate_hz holds 2"),
        ({"unit": "mV"}, "unit is 'mV'"),
        ({"run": ["a"] * 3}, "run .*2 events"),
        ({"run": np.array(["a", None])}, "run is a pickle"),
        ({"format": 2}, "format 2.*Upgrade"),
    ],
)
def test_a_broken_file_names_its_key(make, changes, message):
    with pytest.raises(InputError, match=f"events.npz.*{message}"):
        read_events(make.events(**changes))


def test_reading_events_imports_nothing_slow(make):
    script = "import sys, lsmjax.recordings.sources as s; s.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script, make.events()], capture_output=True, text=True, check=True)
    assert not {"scipy", "pandas", "jax", "openpyxl", "nptdms"} & set(loaded.stdout.split())


def test_several_files_are_not_joined_in_memory(make, monkeypatch):
    monkeypatch.setattr(sources, "_MOST_HELD_BYTES", 0)
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 1 << 18)
    monkeypatch.setattr(spool, "_BLOCK_SAMPLES", 1 << 16)
    current, offsets = np.repeat(np.arange(50, dtype=np.float32), 10_000), np.arange(51) * 10_000
    for number in range(8):
        make.events(f"{number}.npz", current=current + 50 * number, offsets=offsets, cut_start_s=np.arange(50))
    tracemalloc.start()
    try:
        events, peak_bytes = load_events(make.folder, ReadOptions(start_s=1)), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert [events.trace_pa(row)[-1] / 1e3 for row in range(len(events))] == [n for n in range(400) if n % 50]
    assert peak_bytes < events.current.nbytes / 2
