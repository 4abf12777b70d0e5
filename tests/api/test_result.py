import csv
import html
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lsmjax import InputError, Result, read_designs
from tests.samples import PAIR, RULER, analysed, mixed

STORED = Path(__file__).parents[1] / "stored" / "results-format-1"


def test_a_result_reads_back_as_it_was_and_no_cell_is_a_formula(tmp_path):
    result = analysed()
    result.save(tmp_path)
    loaded = Result.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.events, result.events, check_dtype=False, rtol=1e-5)
    np.testing.assert_array_equal(loaded.embeddings, result.embeddings)
    assert (loaded.summary, loaded.report) == (result.summary, result.report)
    with (tmp_path / "events.csv").open(newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'@first"} <= cells
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_a_notebook_shows_a_short_answer_with_names_as_text():
    shown = analysed()._repr_html_()
    assert len(shown) < 5000 and "<script>" not in shown and html.escape(RULER.name) in shown
    assert len(repr(mixed()[0])) < 200 and "events=1000" in repr(mixed()[0])


def test_sites_words_and_clusters_are_tables():
    share = {"fraction": 0.25, "low": 0.2, "high": 0.3}
    more = {"sites": {"a": {"x": share | {"states": []}}, "b": {}}, "words": {"a": {"b1": share | {"count": 5}}}}
    result = replace(analysed(), summary=analysed().summary | more)
    assert result.sites.to_dict("records") == [{"design": "a", "site": "x", **share}]
    assert result.words.to_dict("records") == [{"design": "a", "word": "b1", "count": 5, **share}]
    assert analysed().sites.empty and "fraction" in analysed().words
    assert result.clusters["size"].tolist() == result.events.query("cluster >= 0").groupby("cluster").size().tolist()
    pair = result.clusters.query("design == @PAIR.name").id.item()
    assert result.barcodes.query(f"cluster == {pair}").centre_bp.tolist() == pytest.approx([4130, 6196], abs=150)


def test_the_plots_are_figures_with_their_data():
    figures = analysed().figures
    assert {"map", "dwell", "mixture", f"average {PAIR.name}", "labels Variant A"} <= figures.keys()
    assert sum(len(trace.x) for trace in figures["map"].data) == analysed().summary["events"]["ok"]
    assert figures["mixture"].data[0].x == pytest.approx(analysed().mixture.fraction.tolist(), abs=1e-3)


def test_edited_calls_are_not_saved_beside_the_old_shares(tmp_path):
    noted = replace(analysed(), events=analysed().events.assign(note="mine"))
    noted.save(tmp_path)
    before = (tmp_path / "events.csv").read_bytes()
    loaded = Result.load(tmp_path)
    loaded.save(tmp_path / "unedited")
    loaded.events.loc[loaded.events.design == PAIR.name, "design"] = RULER.name
    for edited in (loaded, replace(noted, events=noted.events[:500])):
        with pytest.raises(InputError, match="were edited"):
            edited.save(tmp_path)
    assert (tmp_path / "events.csv").read_bytes() == before


def test_results_of_format_1_still_open():
    result = Result.load(STORED)
    assert result.events.status.tolist() == ["ok", "ok", "ok", "not_finite"]
    assert result.mixture["count"].sum() == 3
    assert np.isnan(result.embeddings).any(axis=1).tolist() == [False, False, False, True]


def test_results_with_samples_still_open_and_are_known_as_ours(tmp_path):
    shutil.copytree(f"{STORED}-samples", tmp_path, dirs_exist_ok=True)
    stored, result = pd.read_csv(tmp_path / "shares.csv"), Result.load(tmp_path)
    assert result.events["sample"].unique().tolist() == ["007", "=mid", "high"]
    assert result.shares.query("site == 'target'").fraction.round(2).tolist() == [0, 0.5, 0.75]
    result.save(tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "shares.csv")[stored.columns], stored)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", json.dumps({"format": 2}), "format 2"),
        ("summary.json", "{", "damaged"),
        ("embeddings.npy", "", "damaged"),
        ("events.csv", "source\nx\n", "damaged"),
    ],
)
def test_newer_or_damaged_results_are_refused(tmp_path, name, text, message):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        Result.load(tmp_path)


def test_results_open_and_save_without_their_report(tmp_path):
    shutil.copytree(STORED, tmp_path / "mailed", ignore=shutil.ignore_patterns("report.html"))
    result = Result.load(tmp_path / "mailed")
    assert (len(result.events), result.report, result.figures) == (4, "", {})
    assert "3 of 4 events" in result._repr_html_()
    result.save(tmp_path / "again")
    assert {path.name for path in (tmp_path / "again").iterdir()} == {"events.csv", "summary.json", "embeddings.npy"}


def test_stored_labels_and_found_molecules_open():
    folder = STORED.with_name("results-format-1-found")
    result, (found,) = Result.load(folder), read_designs(folder / "found.toml")
    assert len(result.labels) == result.events["labels"].sum() > 24
    assert [label.centre_bp for label in found.labels] == pytest.approx([1000, 3000], abs=200)
