import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from lsmjax import InputError, Result, analyze
from lsmjax.cli import build_app
from lsmjax.formats import kinds
from lsmjax.formats.events import write_events
from lsmjax.report.words import rejection
from tests.samples import DAMAGED, PAIR, RULER, SOURCE, analysed, mixed

STORED = Path(__file__).parents[1] / "stored"


def linear_pair():
    truth, table = mixed()[1], analysed().events
    return int(
        np.flatnonzero((table.design == PAIR.name) & (truth["conformation"] == "linear") & (table.unknown == 0))[0]
    )


def test_the_command_draws_a_saved_event_with_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    analysed().save("out")
    index = linear_pair()
    for extra in ([], ["--out", "paper.svg"]):
        outcome = CliRunner().invoke(build_app(), ["explain", "out", str(index), *extra], catch_exceptions=False)
        assert analysed().explain(index).text in outcome.output
    assert imread(f"event-{index}.png").shape[1] == 1600
    drawn = "".join(ElementTree.parse("paper.svg").getroot().itertext())
    assert all(text in drawn for text in (SOURCE, f"Call: {PAIR.name}, prob", f"Runner-up: {RULER.name}, prob"))
    CliRunner().invoke(build_app(), ["explain", "out", "--design", RULER.name], catch_exceptions=False)
    assert len(list(tmp_path.glob("design-*.png"))) == 1


def test_the_table_gives_the_times_at_which_the_recording_shows_the_labels():
    index, events = linear_pair(), mixed()[0]
    current_pa, start_s = events.trace_pa(index), mixed()[1]["start_s"][index]
    samples = np.rint((start_s + analysed().explain(index).table.time_s) * 500e3).astype(int)
    run = analysed().summary["runs"][index >= 500]
    assert (abs(current_pa[samples] - current_pa[:20].mean()) / run["level_pa"] > 1.5).tolist() == [True, True]


def test_a_rejection_gives_the_limit_that_the_event_missed():
    result = analyze(mixed()[0].select(range(100)), min_area_pc=0.7, draw_map=False)
    row = int(np.flatnonzero(result.events.status == "too_small")[0])
    assert "too_small: an area under 0.7 pC" in result.explain(row).text and "an area under 0.7 pC" in result.report
    run = analysed().summary["runs"][0]
    assert f"under {run['min_area_pc']:.3g} pC" in rejection("too_small", analysed().summary, run["name"])
    assert run["min_area_pc"] < analysed().events.area_pc.min() < run["max_area_pc"]


def test_a_rejected_event_is_drawn_as_it_was_recorded():
    explanation, trace_pa = analysed().explain(DAMAGED), mixed()[0].trace_pa(DAMAGED)
    assert "Rejected as not_finite" in explanation.text and explanation.table.empty
    time_ms, drawn_pa = explanation.figure.axes[0].lines[0].get_data()
    step = round(500 * (time_ms[1] - time_ms[0]))
    means_pa = trace_pa[: len(drawn_pa) * step].reshape(-1, step).mean(axis=1)
    np.testing.assert_allclose(drawn_pa, means_pa, atol=2)


@pytest.mark.parametrize("name", ["figure.png", "figure.svg"])
def test_a_picture_replaces_only_one_that_nobody_has_edited(tmp_path, name):
    explanation, path = analysed().explain(DAMAGED, tmp_path / name), tmp_path / name
    explanation.save(path)
    ours = path.read_bytes()
    explanation.figure.savefig(path)
    for theirs in (path.read_bytes(), ours[:200] + bytes([ours[200] ^ 1]) + ours[201:]):
        path.write_bytes(theirs)
        with pytest.raises(InputError, match="not replaced"):
            analysed().explain(DAMAGED, path)
        assert path.read_bytes() == theirs


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "Say what to explain"),
        ({"index": 1, "design": "x"}, "only one"),
        ({"index": 1000}, "0 to 499"),
        ({"index": 5}, "2 events have the index 5. Add `source`: 'a', 'b'"),
        ({"index": 5, "source": "c"}, "one of 'a', 'b'"),
        ({"row": -1}, "from 0 to 999"),
        ({"design": "x"}, "no design named 'x'"),
        ({"index": 5, "out": "figure.jpg"}, ".png or .svg"),
    ],
)
def test_an_unclear_choice_gets_its_remedy(choice, message):
    table = analysed().events.assign(source=np.repeat(["a", "b"], 500), index=np.arange(1000) % 500)
    with pytest.raises(InputError, match=message):
        replace(analysed(), events=table).explain(**choice)


def test_sorted_rows_and_damaged_traces_are_refused(tmp_path):
    with pytest.raises(InputError, match="no longer match"):
        replace(analysed(), events=analysed().events.sort_values("dwell_s")).explain(5)
    analysed().save(tmp_path)
    (tmp_path / "explain.npz").write_bytes((tmp_path / "explain.npz").read_bytes()[:-999])
    with pytest.raises(InputError, match="the other results open without it"):
        Result.load(tmp_path)


def test_a_result_without_traces_is_explained_from_its_recording_wherever_the_analysis_ran(tmp_path):
    result, index = analysed(), linear_pair()
    earlier = result.events.drop(columns=["word", "word_probability", "broken_probability"])
    Result(earlier, result.summary | {"inputs": ["data.npz"]}, result.embeddings, "").save(tmp_path / "out")
    with pytest.raises(InputError, match=r"'data\.npz' cannot be found\. Give `recording`"):
        Result.load(tmp_path / "out").explain(index)
    write_events(tmp_path / "data.npz", mixed()[0])
    again = Result.load(tmp_path / "out").explain(index)
    assert "as it was saved" in again.text
    pd.testing.assert_frame_equal(again.table, result.explain(index).table, atol=2e-6)
    with pytest.raises(InputError, match="do not hold this event"):
        Result.load(tmp_path / "out").explain(index, recording=mixed()[0].select(range(index + 1, index + 9)))


def test_stored_formats_still_open(tmp_path):
    with pytest.raises(InputError, match="its events were given in Python"):
        Result.load(STORED / "results-format-1").explain(0)
    for number in (1, 2):
        assert Result.load(STORED / f"explain-format-{number}").explain(0).table.found.tolist() == ["label"] * 2
    assert kinds.PICTURE.describes(STORED / "picture-format-1.svg")
    shutil.copytree(STORED / "explain-format-1", tmp_path, dirs_exist_ok=True)
    np.savez(tmp_path / "explain.npz", format=3)
    with pytest.raises(InputError, match="format 3"):
        Result.load(tmp_path)
