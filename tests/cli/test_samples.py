import json
import shutil

import numpy as np
import pandas as pd
import pytest

from lsmjax import InputError, Result, analyze, write_designs
from lsmjax.formats.events import write_events
from tests.cli.test_analyze import lsmjax
from tests.samples import DESIGNS, RULER, simulated

# Each file's rulers, among its 100 events. The pores of the first sample agree, and those of the second do not.
RULERS = {"early/1.npz": 80, "early/2.npz": 80, "late/1.npz": 15, "late/2.npz": 55}
SHEET = "file,sample,time (min),design\nearly,<b>0</b>,0,=x\nlate/1.npz,007,30,y\nlate/2.npz,007,30,y\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    sample = simulated(600, 400, seed=1)
    rulers, pairs = (list(np.flatnonzero((sample.truth["design"] == RULER.name) == one)) for one in (True, False))
    for name, count in RULERS.items():
        rows = [(rulers if number < count else pairs).pop() for number in range(100)]
        write_events(tmp_path / "data" / name, sample.events.select(np.sort(rows)))
    (tmp_path / "data/sheet.csv").write_text(SHEET)
    write_designs(tmp_path / "designs.toml", DESIGNS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_samples_are_compared_in_the_terminal_the_files_and_the_report(folder):
    words = "analyze --samples data/sheet.csv --designs designs.toml --out out --no-map --no-tune"
    status, printed, _ = lsmjax(*words.split())
    result, summary = Result.load("out"), json.loads((folder / "out/summary.json").read_text())
    assert status == 0 and result.events["sample"].tolist() == ["<b>0</b>"] * 200 + ["007"] * 200
    early, late = (sample["mixture"][RULER.name] for sample in summary["samples"].values())
    assert (early["fraction"], late["fraction"]) == pytest.approx((0.8, 0.35), abs=0.04)
    assert late["high"] - late["low"] > 2 * (early["high"] - early["low"])
    assert late["difference_low"] < -0.45 < late["difference_high"]
    assert sum(share["fraction"] for share in summary["samples"]["007"]["mixture"].values()) == pytest.approx(1)
    table = pd.read_csv("out/shares.csv", dtype={"sample": str})
    assert table["time (min)"].tolist() == [0] * 3 + [30] * 3 and table.sheet_design[0] == "'=x"
    np.testing.assert_allclose(table.fraction, result.shares.fraction, rtol=0, atol=5e-7)  # six decimals are kept
    assert f"{100 * late['difference']:+.1f} (" in next(line for line in printed.splitlines() if "007" in line)
    assert "Share against time (min)" in result.report and "<b>0</b>" not in result.report

    analyze("data/early", "out", draw_map=False)
    assert not (folder / "out/shares.csv").exists()


def test_files_beside_the_sheets_belong_to_no_sample_and_a_broken_one_is_named(folder):
    shutil.copy("data/late/1.npz", "other.npz")
    (folder / "data/broken.abf").write_bytes(b"ABF2")
    (folder / "data/sheet.csv").write_text("file,sample,pore\nearly,a,P1\nbroken.abf,b,P1")
    result = analyze("other.npz", samples="data/sheet.csv", designs=DESIGNS, tune=False, draw_map=False)
    assert result.events["sample"].tolist() == ["a"] * 200 + [""] * 100
    assert [sample["pores"] for sample in result.summary["samples"].values()] == [1, 0]
    assert result.shares.fraction.isna().tolist() == [False] * 3 + [True] * 3
    assert all(text in " ".join(result.warnings) for text in ("other.npz is not in", "broken.abf", "'b' has no usable"))


def test_a_file_of_two_samples_is_refused_and_so_is_no_input(folder):
    (folder / "data/sheet.csv").write_text(SHEET + "early/2.npz,third")
    with pytest.raises(InputError, match=r"row 5: .*2\.npz is also in .*row 2"):
        analyze(samples="data/sheet.csv", draw_map=False)
    assert "--samples" in lsmjax("analyze", "--out", "out")[2]
