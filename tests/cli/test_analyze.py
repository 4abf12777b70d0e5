import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

from lsmjax import write_designs
from lsmjax.cli import main
from lsmjax.formats.events import write_events
from tests.samples import DESIGNS, simulated


def lsmjax(*arguments):
    """The exit status, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    words = ["lsmjax", *map(str, arguments)]
    with patch.object(sys, "argv", words), redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as end:
        main()
    return end.value.code, out.getvalue(), err.getvalue()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events("events.npz", simulated(600, 400, seed=1).events.select(range(200)))
    write_designs("designs.toml", DESIGNS)
    return tmp_path


def test_the_demo_finds_its_mixture_and_its_variant_in_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, printed, _ = lsmjax("demo", "--no-map")
    out = tmp_path / "lsmjax-demo"
    truth, table = pd.read_csv(out / "simulated.csv"), pd.read_csv(out / "events.csv").query("status == 'ok'")
    summary = json.loads((out / "summary.json").read_text())
    assert status == 0
    matched = pd.merge_asof(truth, table, on="start_s", direction="nearest", tolerance=20e-6, suffixes=("", "_found"))
    assert (matched.design == matched.design_found).mean() > 0.9
    assert (matched.variant[matched.design == "variant"] == 0).mean() > 0.7
    assert summary["runs"][0]["events_per_s"] == pytest.approx(150, rel=0.1)
    (variant,) = summary["variants"]
    rows = {words[0]: words[1:3] for words in map(str.split, printed.splitlines()) if words}
    for name, share in truth.design.value_counts(normalize=True).items():
        found = summary["mixture"].get(name, variant)
        assert rows[name] == [f"{share:.1%}", f"{found['fraction']:.1%}"]
        assert found["low"] <= share <= found["high"]


def test_one_unreadable_file_among_many_is_named_and_the_rest_are_analysed(folder):
    (folder / "broken.abf").write_bytes(b"ABF2" + bytes(20))
    np.save("quiet.npy", np.random.default_rng(0).normal(9000, 30, 100_000))
    options = ("--sample-rate", "500kHz", "--unit", "pA", "--no-map", "--no-tune")
    status, printed, warned = lsmjax("analyze", ".", "--designs", "designs.toml", "--out", "out", *options)
    summary = json.loads((folder / "out/summary.json").read_text())
    assert (status, summary["events"]["total"]) == (0, 200)
    for name in ("broken.abf", "quiet.npy"):
        assert name in warned
        assert any(name in text for text in summary["warnings"])
    assert f"{summary['mixture']['=1+1']['fraction']:.1%}" in next(x for x in printed.splitlines() if "=1+1" in x)


def test_references_alone_name_events_whatever_signs_their_names_hold(folder):
    sample = simulated(600, 400, seed=1)
    for design, file in zip(DESIGNS, ("a.npz", "v=300.npz"), strict=True):
        write_events(file, sample.events.select(np.flatnonzero(sample.truth["design"] == design.name)[-150:]))
    references = ("--reference", "ruler=a.npz", "--reference", "n=2=v=300.npz")
    status, _, _ = lsmjax("analyze", "events.npz", "--out", "out", "--no-map", *references)
    called = pd.read_csv("out/events.csv").design == "n=2"
    assert status == 0
    assert np.mean(called == (sample.truth["design"][:200] == "=1+1")) > 0.93


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("missing.npz", "missing.npz"),
        ("events.npz --designs missing.toml", "missing.toml"),
        ("events.npz --control missing.abf", "missing.abf"),
        ("events.npz --reference events.npz", "--reference"),
        ("events.npz --model nowhere", "nowhere"),
        ("events.npz --mil nowhere", "nowhere"),
        ("events.npz --min-area -1", "--min-area"),
        ("events.npz --length-bp 5", "5 bp"),
        ("events.npz --counting eye", "--counting"),
        ("events.npz --clustering eye", "--clustering"),
        ("events.npz --use-map events.npz", "not a map"),
        ("events.npz --save-map events.npz", "is an input"),
        ("events.npz --save-map map.pkl", "map.pkl"),
        ("events.npz --save-map map.npz --no-map", "--no-map"),
        ("events.npz --out designs.toml", "not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(folder, arguments, named):
    status, printed, message = lsmjax("analyze", "--quiet", "--out", "out", *arguments.split())
    assert (status, printed, message.count("\n")) == (2, "", 1)
    assert named in message
    assert sorted(path.name for path in folder.iterdir()) == ["designs.toml", "events.npz"]
