import subprocess
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from lsmjax.api.detect import load_events
from lsmjax.cli import build_app
from lsmjax.formats import spool
from lsmjax.formats.abf_writer import write_abf
from lsmjax.formats.events import read_events, write_events
from lsmjax.formats.options import ReadOptions
from lsmjax.signal.events import Events

RATE_HZ = 250e3
STARTS_S = np.arange(0.01, 0.19, 0.01)


def counts(seed=0, starts_s=STARTS_S):
    current = np.random.default_rng(seed).normal(14000, 30, 50_000)
    for start in np.rint(starts_s * RATE_HZ).astype(int):
        current[start : start + 250] -= 600
    return current.astype(np.int16)


def write(path, values, pa_per_count=1.0):
    path.parent.mkdir(exist_ok=True)
    write_abf(path, [values], RATE_HZ, pa_per_count)
    return path


def test_current_is_scaled_and_timed_as_the_file_says(tmp_path):
    events = load_events(write(tmp_path / "a.abf", counts(), 0.5))
    np.testing.assert_allclose(events.columns["start_s"], STARTS_S, atol=5e-6)
    np.testing.assert_allclose(events.columns["baseline_pa"], 7000, atol=5)
    np.testing.assert_allclose(events.columns["depth_pa"], 300, atol=8)


def test_a_time_range_keeps_the_recordings_clock(tmp_path):
    events = load_events(write(tmp_path / "a.abf", counts()), ReadOptions(start_s=0.055, stop_s=0.105))
    np.testing.assert_allclose(events.columns["start_s"], STARTS_S[5:10], atol=5e-6)


def test_an_event_may_span_two_chunks_and_each_channel_is_a_run(tmp_path):
    for channel in (1, 2):
        for chunk, part in enumerate(np.split(counts(channel), [25_100])):
            write(tmp_path / f"pore_CH00{channel}_00{chunk}.abf", part)
    events = load_events(tmp_path)
    np.testing.assert_allclose(events.columns["start_s"], np.tile(STARTS_S, 2), atol=5e-6)
    np.testing.assert_array_equal(events.columns["index"], np.tile(np.arange(len(STARTS_S)), 2))
    assert len(set(events.columns["run"])) == 2


def test_files_pool_in_order_and_never_share_a_run(tmp_path):
    first, second = (write(tmp_path / day / "a.abf", counts()) for day in ("monday", "tuesday"))
    write_events(tmp_path / "cut.npz", load_events(first))
    (tmp_path / "bad.abf").write_bytes(b"ABF2 broken")
    events = load_events([second, tmp_path / "cut.npz", tmp_path / "bad.abf", first])
    runs = events.columns["run"].reshape(3, -1)
    assert (runs == runs[:, :1]).all() and len(set(runs[:, 0])) == 3
    assert "tuesday" in runs[0, 0] and "monday" in runs[2, 0]
    assert len(events.warnings) == 1 and "bad.abf" in events.warnings[0]


def test_events_spooled_to_disk_are_the_same(tmp_path, monkeypatch):
    path = write(tmp_path / "a.abf", counts())
    in_memory = load_events(path)
    monkeypatch.setattr(spool, "_MEMORY_BYTES", 1000)
    on_disk = load_events(path)
    np.testing.assert_array_equal(on_disk.current, in_memory.current)


def test_cut_events_load_without_slow_imports(tmp_path):
    write_events(tmp_path / "cut.npz", Events.from_traces([np.ones(50)], RATE_HZ))
    slow = {"numba", "scipy", "pandas", "jax"}
    code = f"import sys, lsmjax.api.detect as l; l.load_events(sys.argv[1]); print(*{slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "cut.npz"], text=True).split() == []


@pytest.mark.parametrize(("starts_s", "said"), [(STARTS_S, "18 events"), (STARTS_S[:0], "No events")])
def test_the_command_writes_an_events_file(tmp_path, starts_s, said):
    path = write(tmp_path / "a.abf", counts(starts_s=starts_s))
    result = CliRunner().invoke(build_app(), ["detect", str(path), "--out", str(tmp_path / "cut.npz")])
    assert result.exit_code == 0 and said in result.stdout
    np.testing.assert_allclose(read_events(tmp_path / "cut.npz").columns["start_s"], starts_s, atol=5e-6)


def test_the_one_event_of_a_measured_millisecond_is_found(shared):
    events = load_events(shared / "recordings/chimera-vc100/chimera_1event.log")
    np.testing.assert_allclose([events.columns["start_s"], events.columns["end_s"]], [[480e-6], [720e-6]], atol=3e-6)


def test_measured_noise_gives_no_event(shared):
    assert len(load_events(shared / "recordings/chimera-vc400")) == 0
