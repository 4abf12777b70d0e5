"""Gates, lists of events, and many files as one run."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lsmjax import InputError, Result, Stream, analyze, detect, identify, read
from lsmjax.analysis.joining import as_one_run
from lsmjax.formats.abf_writer import write_abf
from lsmjax.formats.events import write_events
from tests.cli.test_analyze import lsmjax
from tests.live.recordings import RATE_HZ, STARTS_S, counts
from tests.samples import DESIGNS, PAIR, simulated


def test_gated_events_stay_in_the_table_and_leave_the_shares_but_not_the_level():
    events = simulated(60, 60).events
    whole = analyze(events, draw_map=False)
    result = analyze(events, designs=DESIGNS, gates={"depth_pa": (800, None), "dwell_s": (None, 8e-4)}, draw_map=False)
    inside = (whole.events.depth_pa >= 800) & (whole.events.dwell_s <= 8e-4)
    assert 20 < inside.sum() < 80
    assert result.events.status.tolist() == np.where(inside, "ok", "gated").tolist()
    assert result.mixture["count"].sum() == inside.sum() and (result.events.design[~inside] == "").all()
    # Nearly all that pass are folded, and alone they would give twice the level.
    assert result.summary["runs"][0]["level_pa"] == whole.summary["runs"][0]["level_pa"]
    assert "Only these events were analysed: depth from 800 pA, and dwell up to 0.8 ms." in result.report
    nothing = analyze(events, designs=DESIGNS, gates={"dwell_s": (1, 2)}, draw_map=False)
    assert "Every event was gated" in nothing.warnings[-1] and "120 events found and all gated" in nothing.report


def test_a_list_picks_one_molecule_from_a_mixture(tmp_path):
    sample = simulated(60, 60)
    source = np.full(120, "cafe\u0301.abf")  # as macOS spells it
    write_events(tmp_path / "run.npz", replace(sample.events, columns=sample.events.columns | {"source": source}))
    keys = pd.DataFrame(
        {name: detect(read(tmp_path / "run.npz")).columns[name] for name in ("source", "channel", "index")}
    )
    pairs = sample.truth["design"] == PAIR.name
    keys[pairs].to_csv(tmp_path / "selection.csv", index=False)
    # The list lies among the recordings, where a browser's download may well be put.
    status, _, errors = lsmjax(
        "reconstruct", tmp_path, "--only", tmp_path / "selection.csv", "--out", tmp_path / "b.json"
    )
    found = json.loads((tmp_path / "b.json").read_text())
    assert (status, errors, len(found["labels"]), found["events"]) == (0, "", 2, 60)
    with pytest.warns(UserWarning, match="lacks 1 of the 61 events"):
        calls = identify(tmp_path / "run.npz", DESIGNS, only=pd.concat([keys[pairs], keys[:1].assign(index=999)]))
    assert calls.status.tolist() == np.where(pairs, "ok", "gated").tolist()
    with pytest.raises(InputError, match="none with source 'other'"):
        identify(tmp_path / "run.npz", DESIGNS, only=keys.assign(source="other"))


def test_a_stream_gates_its_events():
    for gates, status in (({"dwell_s": (2e-3, None)}, "gated"), ({"dwell_s": (5e-4, 2e-3)}, "ok")):
        stream = Stream(RATE_HZ, gates=gates)
        assert [call["status"] for call in stream.push(counts()) + stream.flush()] == [status] * len(STARTS_S)


@pytest.fixture
def files(tmp_path):
    """Twelve files of one pore, in an order that is neither that of their numbers nor of the alphabet."""
    rng, paths = np.random.default_rng(0), [tmp_path / f"pore {number}.abf" for number in range(12)]
    for path in paths:
        current = rng.normal(14000, 30, 25_000)
        for start in (10_000, 12_500, 15_000):  # 100 a second within a file, but 30 across them
            current[start : start + 250] -= 600
        write_abf(path, [current.astype(np.int16)], RATE_HZ, 1.0)
    return paths[::-1]


def test_files_of_one_pore_are_one_run_with_one_rate_and_no_warning(files, tmp_path):
    apart = analyze(files, draw_map=False)
    assert len(apart.summary["runs"]) == 12 == sum("only 3 usable" in x for x in apart.summary["warnings_in_full"])
    assert sum("only 3 usable" in text for text in apart.warnings) == 1

    options = "--no-map", "--level", "600pA"  # with no level, boxes that never fold could be rings
    status, _, errors = lsmjax("analyze", *files, "--one-run", *options, "--out", tmp_path / "out")
    result = Result.load(tmp_path / "out")
    ((run,), (health,)) = result.summary["runs"], result.summary["health"]
    assert (status, errors, run["name"], run["ok"]) == (0, "", "pore 0.abf to pore 11.abf", 36)
    assert run["events_per_s"] == pytest.approx(30, rel=0.06)
    assert (health["duration_s"], health["runs"][0]["events_per_s"]) == pytest.approx((1.2, 30), rel=0.01)
    assert np.ptp(health["timeline"]["time_s"]) == pytest.approx(1.2, abs=0.03)
    assert result.events.source.unique().tolist() == [path.name for path in files[::-1]]
    assert result.events["index"].tolist() == [0, 1, 2] * 12


def test_files_are_joined_by_their_times_where_they_have_them(files):
    events = detect(read(files[:3]))
    timed = tuple(own | {"started_s": time_s} for own, time_s in zip(events.health, (20, 30, 10), strict=True))
    joined = as_one_run(replace(events, health=timed))
    assert joined.columns["source"][::3].tolist() == ["pore 9.abf", "pore 11.abf", "pore 10.abf"]
    np.testing.assert_array_equal(joined.trace_pa(0), events.trace_pa(6))

    times_s = np.array([7.0, 8, 9, 1, 2, 3, 4, 5, 6])
    cut = as_one_run(replace(events, health=(), columns=events.columns | {"cut_start_s": times_s}))
    assert cut.columns["run_time_s"].tolist() == sorted(times_s)


@pytest.mark.parametrize("column", ["channel", "sample"])
def test_one_run_keeps_channels_and_samples_apart(column):
    events = simulated(60, 60).events
    names = {"source": np.repeat(["a", "b", "c"], 40), column: np.tile(["x", "y"], 60)}
    joined = as_one_run(replace(events, columns=events.columns | names))
    assert joined.columns["run"].tolist() == joined.columns[column].tolist()
