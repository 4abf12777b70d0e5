import csv
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lsmjax import InputError, Result
from tests.samples import analysed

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


def test_a_notebook_gets_the_whole_report_in_a_frame():
    (inner,) = re.findall(r'srcdoc="([^"]*)"', analysed()._repr_html_())
    assert html.unescape(inner) == analysed().report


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
    assert (len(result.events), result.report, result._repr_html_()) == (4, "", None)
    result.save(tmp_path / "again")
    assert {path.name for path in (tmp_path / "again").iterdir()} == {"events.csv", "summary.json", "embeddings.npy"}
