import json
from contextlib import nullcontext
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from eval import regenerate, study
from eval.figures import claims, paper
from eval.studies.screening import RULES, binary_codes
from lsmjax.errors import InputError
from lsmjax.molecules.barcode import twins


def run(*words):
    regenerate.main(regenerate.arguments().parse_args(list(map(str, words))))


def test_chosen_scripts_run_and_one_that_fails_does_not_stop_the_rest(tmp_path, monkeypatch):
    numbers = {"values": np.array([1, np.nan])}
    scripts = {
        "eval.figures.ofat": SimpleNamespace(main=lambda args: 1 / 0),
        "eval.figures.twonn": SimpleNamespace(main=lambda args: study.save(args, "twonn", numbers)),
    }
    monkeypatch.setattr(regenerate, "import_module", scripts.get)
    with pytest.raises(SystemExit, match=r"Failed: ofat$"):
        run("--only", "ofat", "real_events", "twonn", "--seed", 3, "--out", tmp_path)
    saved = json.loads((tmp_path / "twonn.json").read_text())
    assert (saved["seed"], saved["data"], saved["values"]) == (3, "simulated", [1, None])


@pytest.fixture
def one_figure(tmp_path, monkeypatch):
    """Figure 6 is the only script, and finds the numbers in the dict that is returned."""
    numbers = {"found": claims.Estimate(0.9, 0.01, 1), "dimension": claims.Estimate(5, 0.1)}

    def main(args):
        claim = claims.Claim("6A", "All are found", f"{numbers['found']:.0%} are", agrees=False)
        return claims.Findings({"6AB": lambda figure: figure.subplots().plot([0, 1])}, [claim], dict(numbers))

    monkeypatch.setattr(regenerate, "FIGURES", {"variants": 1})
    monkeypatch.setattr(regenerate, "import_module", lambda name: SimpleNamespace(main=main))
    monkeypatch.setattr(claims, "RECORDED", tmp_path / "recorded.json")
    (tmp_path / "figures.md").write_text("![A variant](figures/figure-6.png)\n\n| Old |\n|---|\n\nA note.\n")
    monkeypatch.setattr(paper, "PAGE", tmp_path / "figures.md")
    return numbers


def test_a_figure_that_differs_from_the_paper_is_made_recorded_and_no_failure(one_figure, tmp_path):
    run("--record", "--out", tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"figure-6.png", "figure-6.pdf"}
    assert (tmp_path / "figures" / "figure-6.png").is_file()
    page = paper.PAGE.read_text("utf-8")
    assert page.endswith("|---|\n| A | All are found | 90% are | **No** |\n\nA note.\n") and "Old" not in page


@pytest.mark.parametrize(
    ("name", "value", "fails"),
    [
        ("found", 0.87, False),
        ("found", 0.8, True),
        ("found", 1, False),
        ("found", np.nan, True),
        ("dimension", 6, True),
    ],
)
def test_the_check_allows_sampling_error_and_gains_but_no_loss(one_figure, name, value, fails, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "FIGURES", {})
    run("--record", "--out", tmp_path)
    one_figure[name] = one_figure[name]._replace(value=value)
    with pytest.raises(SystemExit, match=f"variants, {name}: ") if fails else nullcontext():
        run("--check", "--out", tmp_path)


def test_sampling_errors_are_the_spread_between_samples():
    samples = np.random.default_rng(0).exponential(size=(400, 200))
    assert claims.mean(samples[0]).error == pytest.approx(samples.mean(axis=1).std(), rel=0.25)
    spread = claims.bootstrap(lambda rows: np.log(samples[0, rows]).mean(), 200).error
    assert spread == pytest.approx(np.log(samples).mean(axis=1).std(), rel=0.25)


@pytest.mark.parametrize(("value", "flags", "fails"), [(0.8, [], True), (0.95, [], False), (0.8, ["--quick"], False)])
def test_a_missed_target_fails_a_study(value, flags, fails, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "_missed", [])
    monkeypatch.setattr("sys.argv", ["study", "--out", str(tmp_path), *flags])
    with pytest.raises(SystemExit, match=r"accuracy +0\.800  MISSES") if fails else nullcontext():
        study.run(lambda args: study.verdict("accuracy", value, ">=", 0.9), study.parser())


def test_a_folder_without_measured_events_is_refused_first(tmp_path):
    with pytest.raises(InputError, match=r"has no events\.npz"):
        run("--measured", tmp_path, "--out", tmp_path)


@pytest.mark.parametrize("bits", [3, 5, 7])
def test_the_binary_baselines_keep_the_searchs_constraints_and_hold_no_twins(bits):
    assert binary_codes(bits)
    for code in binary_codes(bits):
        assert len(code) == 2**bits and not twins(code)
        spans = [
            (label.centre_bp - label.size_bp / 2, label.centre_bp + label.size_bp / 2) for label in code[-1].labels
        ]
        gaps_bp = [after[0] - before[1] for before, after in pairwise([(0, 0), *spans, (RULES.length_bp,) * 2])]
        assert len(spans) <= RULES.most_labels and min(gaps_bp) >= RULES.spacing_bp
