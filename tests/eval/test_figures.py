import json
from contextlib import nullcontext
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from eval import regenerate, study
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


@pytest.mark.parametrize(("value", "flags", "fails"), [(0.8, [], True), (0.95, [], False), (0.8, ["--quick"], False)])
def test_a_missed_claim_fails_the_command(value, flags, fails, tmp_path, monkeypatch):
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
