import csv
import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from lsmjax import Design, Events, InputError, Label, read_designs, reconstruct
from lsmjax.analysis.consensus.consensus import reconstruct_traces
from lsmjax.analysis.consensus.labels import label_f1
from lsmjax.cli import build_app
from lsmjax.formats.events import read_events, write_events
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.forward.simulate import simulate_events
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP
from lsmjax.signal.preparation.prepare import prepare

TESTS = Path(__file__).parents[1]
MOLECULES = {design.name: design for design in read_designs(TESTS.parent / "examples" / "molecules.toml")}
UNSEEN = fixed_library(24, (150, 210, 270, 330), seed=7)


def simulated(designs, count, folded_share=0.3):
    """`count` events of each design in turn, entering by either end."""
    which = np.repeat(np.arange(len(designs)), count)
    return simulate_events(designs, which, sin_pore().pin(folded_share=folded_share)).events


def events_of(*names, count=64):
    return simulated([MOLECULES[name] for name in names], count)


def mean_f1(bags):
    found = [reconstruct_traces(bag).labels for bag in bags]
    return np.mean([label_f1(ours, design.labels, SCAFFOLD_BP) for ours, design in zip(found, UNSEEN, strict=True)])


def run(*arguments):
    return CliRunner().invoke(build_app(), ["reconstruct", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def events_file(tmp_path):
    write_events(tmp_path / "bag.npz", events_of("DB11DB6", count=8))
    return tmp_path / "bag.npz"


def test_unseen_barcodes_are_read_from_64_events_with_folds_and_strangers():
    traces = prepare(simulated(UNSEEN, 64)).traces.reshape(len(UNSEEN), 64, -1)
    assert mean_f1(np.concatenate([traces[:, :51], np.roll(traces, 1, axis=0)[:, 51:]], axis=1)) >= 0.95


def test_unseen_barcodes_are_read_from_8_linear_events():
    assert mean_f1(prepare(simulated(UNSEEN, 8, folded_share=0)).traces.reshape(len(UNSEEN), 8, -1)) >= 0.85


def test_the_rulers_labels_come_out_in_order_of_size():
    results = [reconstruct(events_of(name)) for name in ("DB5", "DB9", "DB11")]
    assert [(len(result.labels), result.warnings) for result in results] == [(6, ())] * 3
    sizes_bp = [np.mean([label.size_bp for label in result.labels]) for result in results]
    assert sizes_bp == sorted(sizes_bp)
    assert sizes_bp == pytest.approx([150, 270, 330], rel=0.2)


@pytest.mark.parametrize("count", [8, 64])
def test_bare_dna_has_no_labels(count):
    result = reconstruct(simulated([Design("bare")], count))
    assert result.labels == ()
    assert result.bins.max() < 0.5


def test_another_scaffold_is_read_in_its_own_base_pairs():
    design = Design("long", 10_000, (Label(1400, 300), Label(3800, 300)))
    result = reconstruct(simulated([design], 64), length_bp=10_000)
    assert [label.centre_bp for label in result.labels] == pytest.approx([1400, 3800], abs=200)


def test_events_that_all_enter_by_one_end_are_read_from_that_end():
    design = MOLECULES["DB11DB6"].mirrored()
    events = simulate_events([design], np.zeros(64), sin_pore().pin(forward_share=1, folded_share=0)).events
    assert [label.centre_bp for label in reconstruct(events).labels] == pytest.approx([4131, 6196], abs=150)


def test_shuffling_a_large_bag_changes_nothing():
    traces = prepare(events_of("DB11DB6", count=300)).traces
    shuffled = np.random.default_rng(0).permutation(traces)
    assert reconstruct_traces(shuffled).as_dict() == reconstruct_traces(traces).as_dict()


@pytest.mark.parametrize("names", [("DB5", "DB11"), ("DB9", "DB11DB6"), ("DB11DB6", "bare10k"), tuple(MOLECULES)])
def test_several_molecules_give_a_result_and_one_warning(names):
    result = reconstruct(events_of(*names))
    assert len(result.bins) == N_BINS
    assert ["several molecules" in text and "lsmjax analyze" in text for text in result.warnings] == [True]


def test_a_few_strangers_give_no_warning():
    assert reconstruct(events_of("DB11DB6", "DB5").select(np.arange(74))).warnings == ()


@pytest.mark.parametrize("count", [1, 5])
def test_a_small_bag_gives_a_result_and_a_warning(count):
    result = reconstruct(simulated([MOLECULES["DB5"]], count, folded_share=0))
    assert result.labels
    assert f"only {count} usable" in result.warnings[-1] and "Give 8 or more" in result.warnings[-1]


def test_a_bag_with_nothing_to_read_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no events"):
        reconstruct(Events.from_traces([], 500e3))
    write_events(tmp_path / "flat.npz", Events.from_traces([np.ones(500)] * 9, 500e3))
    with pytest.raises(InputError, match=r"flat\.npz: Every event was rejected \(9 "):
        run(tmp_path / "flat.npz", "--out", tmp_path / "out.json")
    assert not (tmp_path / "out.json").exists()


def test_the_command_reads_8_events_and_saves_a_design(events_file, tmp_path):
    outcome = run(events_file, "--out", tmp_path / "out.json", "--save-design", tmp_path / "found.csv")
    written = json.loads((tmp_path / "out.json").read_text())
    (design,) = read_designs(tmp_path / "found.csv")
    assert "2 labels found in 8 events" in outcome.stdout
    assert not any("The bag" in text for text in written["warnings"]) and len(written["bins"]) == N_BINS
    assert design.labels == tuple(Label(**label) for label in written["labels"]) == reconstruct(events_file).labels
    assert label_f1(design.labels, MOLECULES["DB11DB6"].labels, SCAFFOLD_BP, 250) == 1

    stored = json.loads((TESTS / "stored" / "consensus-format-1.json").read_text())
    assert stored["format"] == written["format"]
    assert stored.keys() <= written.keys() and stored["labels"][0].keys() <= written["labels"][0].keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--length-bp", "0"], "length of 0 bp"),
        (["--out", "out.toml"], "--save-design"),
        (["--save-design", "found.xlsx"], "TOML or CSV"),
        (["--model", "encoder"], "kind 'mil'"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(events_file, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run(events_file, "--out", "out.json", *options)
    assert list(tmp_path.iterdir()) == [events_file]


def test_each_measured_run_gives_its_design(shared):
    folder = shared / "real-events"
    designs = {design.name: design for design in read_designs(folder / "designs.toml")}
    with (folder / "labels.csv").open(newline="") as file:
        names = {row["run"]: row["design"] for row in csv.DictReader(file)}
    events = read_events(folder / "events.npz")
    assert len(names) == 3
    for name, design in names.items():
        result = reconstruct(events.select(events.columns["run"] == name))
        assert label_f1(result.labels, designs[design].labels, SCAFFOLD_BP, 250) >= 0.8
        assert result.warnings == ()
