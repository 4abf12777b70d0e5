"""An output replaces its own kind, of this release or the first, and nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import lsmjax
from lsmjax import Design, Events, InputError, Label, Result
from lsmjax.cli import build_app
from lsmjax.formats import kinds
from lsmjax.formats.abf_writer import write_abf
from lsmjax.formats.events import write_events

STORED = Path(__file__).parents[1] / "stored"
MOLECULES = str(Path(__file__).parents[2] / "examples" / "molecules.toml")
PAGE = '<!doctype html>\n<p class="kind">lsmjax · analysis</p>'
SIMULATE = ["simulate", MOLECULES, "--events", "5", "--out"]
# Each command, with every file that it writes.
COMMANDS = [
    (
        ["analyze", "in.npz", "--out", ".", "--save-map", "map.npz"],
        [*sorted(kinds.ANALYSIS.keys() - {"shares.csv"}), "map.npz"],
    ),
    (["live", "in.npz", "--out", "."], kinds.ANALYSIS),
    (["demo", "--out", "."], [*kinds.ANALYSIS, "simulated.abf", "simulated.csv", "simulated-designs.toml"]),
    (["screen", MOLECULES, "--out", "."], kinds.SCREENING),
    (["detect", "in.npz", "--out", "a.npz"], ["a.npz"]),
    (["embed", "in.npz", "--out", "a.npy"], ["a.npy"]),
    (["reconstruct", "in.npz", "--out", "a.json", "--save-design", "a.csv"], ["a.json", "a.csv"]),
    ([*SIMULATE, "a.npz"], ["a.npz", "a.csv"]),
    ([*SIMULATE, "a.abf"], ["a.abf", "a.csv"]),
    (["design", "--count", "2", "--out", "a.toml"], ["a.toml"]),
    (["export", "--out", "a.onnx"], ["a.onnx"]),
]


@pytest.fixture(autouse=True)
def _in_the_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(action, message):
    before = contents()
    with pytest.raises(InputError, match=message):
        action()
    assert contents() == before


def users_file(make, name):
    """Something plausible under that name."""
    suffix = Path(name).suffix
    if suffix == ".npy":
        np.save(name, np.ones((3, 8), np.float32))
    elif suffix in (".npz", ".abf"):
        make.events(name, format=1) if suffix == ".npz" else make.abf2(name, np.arange(99))
    else:
        texts = {".csv": "design,length_bp,centre_bp,size_bp,amplitude\na,7228,900,150,1\n", ".json": '{"format": 1}'}
        make.file(name, texts.get(suffix, Path(MOLECULES).read_text("utf-8")))


@pytest.mark.parametrize(("command", "names"), COMMANDS, ids=[command[0] for command, _ in COMMANDS])
def test_no_command_replaces_a_user_s_file(make, command, names):
    for name in names:
        users_file(make, name)
        refused(lambda: run(*command), f"{name} already exists")
        Path(name).unlink()


def test_a_user_s_shares_stop_only_an_analysis_of_samples(make):
    make.events("in.npz", format=1)
    make.file("sheet.csv", "file,sample\nin.npz,a\n")
    Path("out").mkdir()
    Path("out/shares.csv").write_text("mine\n")
    refused(lambda: run("analyze", "--samples", "sheet.csv", "--out", "out"), "shares.csv already exists")
    run("analyze", "in.npz", "--out", "out", "--no-map")
    assert Path("out/summary.json").exists() and Path("out/shares.csv").read_text() == "mine\n"


def test_the_first_release_s_outputs_are_each_of_one_kind():
    everything = [kind for kind in vars(kinds).values() if isinstance(kind, kinds.Kind)]
    everything = {*everything, *kinds.ANALYSIS.values(), *kinds.SCREENING.values()}
    stored = {
        "events-format-1.npz": kinds.EVENTS,
        "map-format-1.npz": kinds.MAP,
        "consensus-format-1.json": kinds.CONSENSUS,
        "screen-format-1.json": kinds.SCREENING["screen.json"],
        "run-format-1/metrics.jsonl": kinds.METRICS,
        **{
            f"results-format-1/{name}": kinds.ANALYSIS[name]
            for name in ("summary.json", "events.csv", "embeddings.npy")
        },
    }
    for name, own in stored.items():
        assert [kind for kind in everything if kind.describes(STORED / name)] == [own], name


def test_an_analysis_is_replaced_only_by_one_that_found_something():
    result = replace(Result.load(STORED / "results-format-1"), report=PAGE)
    result.save("out")
    replace(result, report=PAGE + "again").save("out")
    empty = replace(result, summary=result.summary | {"events": {"total": 4, "ok": 0}})
    refused(lambda: empty.save("out"), "found nothing usable")
    refused(lambda: lsmjax.screen(MOLECULES, "out"), "not the report of a screening")
    refused(lambda: run("embed", "in.npz", "--out", "out/embeddings.npy"), "not an array that lsmjax embed wrote")
    for each in (empty, empty, result):
        each.save("other")


def test_events_and_embeddings_are_not_replaced_by_none():
    write_abf("quiet.abf", [np.random.default_rng(0).normal(4000, 8, 20_000).astype(np.int16)], 250e3, 1.0)
    write_events("cut.npz", Events.from_traces([np.repeat([4000, 3850, 4000], 200)], 250e3))
    for command, out in (("detect", "a.npz"), ("embed", "a.npy")):
        for source in ("quiet.abf", "quiet.abf", "cut.npz", "cut.npz"):
            assert run(command, source, "--out", out).exit_code == 0
        refused(lambda: run(command, "quiet.abf", "--out", out), "found nothing usable")  # noqa: B023
    refused(lambda: run(*SIMULATE, "a.npz"), "not an events file that lsmjax simulated")


@pytest.mark.parametrize("name", ["a.toml", "a.csv", "a.tsv"])
def test_designs_replace_designs_that_were_written_and_not_typed(make, name):
    designs = [Design("µ, 1", labels=(Label(900, 150.5), Label(2000, 150, site="bit"))), Design("bare")]
    for written in ([], designs, designs[:1]):
        lsmjax.write_designs(name, written)
    refused(lambda: lsmjax.write_designs(name, []), "found nothing usable")
    refused(lambda: lsmjax.design(2, name), "not a library that lsmjax design wrote")
    make.file(name, Path(name).read_bytes() + b"# ordered on Monday\n")
    refused(lambda: lsmjax.write_designs(name, designs), "already exists")


def test_the_first_release_s_designs_are_known():
    lsmjax.write_designs(shutil.copy(STORED / "designs-format-1.toml", "a.toml"), [Design("new")])
    assert lsmjax.read_designs("a.toml") == [Design("new")]
