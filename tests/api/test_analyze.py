import json

import numpy as np
import pandas as pd
import pytest

from lsmjax import Events, InputError, Result, analyze, embed, write_designs
from lsmjax.analysis.latent import latent_map
from lsmjax.formats.events import write_events
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.simulate import simulate_events
from tests.samples import DAMAGED, DESIGNS, PAIR, RULER, STRANGER, analysed, mixed, simulated

FIRST_ENCODER = "ff5ef57a9dbc3be845331c4592be2c14b5421bd731e5ff937c207fe6933385e9"


def quick(sample, out=None, **keywords):
    return analyze(sample, out, **{"tune": False, "draw_map": False, **keywords})


def centres_bp(labels):
    return np.array([label["centre_bp"] for label in labels])


def test_events_are_called_as_what_they_are():
    table, truth = analysed().events, pd.DataFrame(mixed()[1])
    designed = (table.status == "ok") & (truth.design != STRANGER.name)
    assert table["index"].tolist() == list(range(1000))
    assert designed.sum() > 940
    assert (table.design == truth.design)[designed].mean() > 0.95
    assert (table.orientation == truth.orientation)[designed & (truth.conformation == "linear")].mean() > 0.95
    assert ((table.conformation == "linear") == (truth.conformation == "linear"))[designed].mean() > 0.9
    assert np.median(np.abs(table.dwell_s - truth.dwell_s)[designed]) < 15e-6


def test_a_damaged_event_keeps_its_row_and_the_others_are_complete():
    table, embeddings = analysed().events, analysed().embeddings
    ok, row = (table.status == "ok").to_numpy(), table.iloc[DAMAGED]
    assert (row.status, row.design, row.cluster, row.variant) == ("not_finite", "", -1, -1)
    assert np.isnan(embeddings[~ok]).all()
    np.testing.assert_allclose(np.linalg.norm(embeddings[ok], axis=1), 1, atol=1e-3)
    assert table[ok].drop(columns=["umap_1", "umap_2", "word_probability"]).notna().all(axis=None)
    assert table[ok].groupby("design").axis_count.mean().idxmax() == RULER.name


def test_the_mixtures_intervals_hold_the_truth_pooled_and_in_each_run():
    summary, design = analysed().summary, mixed()[1]["design"]
    first, second = summary["runs"]
    for entry, drawn in ((summary, design), (first, design[:500]), (second, design[500:])):
        assert sum(share["fraction"] for share in entry["mixture"].values()) == pytest.approx(1)
        for name, true_name in ((RULER.name, RULER.name), (PAIR.name, PAIR.name), ("unknown", STRANGER.name)):
            assert entry["mixture"][name]["low"] <= np.mean(drawn == true_name) <= entry["mixture"][name]["high"]
    assert first["level_pa"] == pytest.approx(sin_pore().middle("level_pa"), rel=0.05)


def test_clusters_are_named_and_read_in_their_designs_direction():
    ruler, pair = analysed().summary["clusters"][:2]
    assert (ruler["design"], pair["design"]) == (RULER.name, PAIR.name)
    assert pair["size"] == (analysed().events.cluster == 1).sum()
    np.testing.assert_allclose(centres_bp(pair["consensus"]["labels"]), [4130, 6196], atol=200)
    assert len(pair["consensus"]["bins"]) == 241
    assert np.array(pair["consensus"]["bins"]) @ PAIR.bins() > 0.4 * PAIR.bins().sum()


@pytest.mark.parametrize("against", ["designs", "control"])
def test_the_stranger_is_found_as_one_variant(against):
    events, truth = mixed()
    result = analysed() if against == "designs" else quick(events, control=simulated(600, 400, seed=1).events)
    (variant,) = result.summary["variants"]
    members = truth["design"][result.events.variant == 0]
    assert len(result.events) == 1000
    assert variant["count"] == len(members)
    assert (members == STRANGER.name).sum() >= max(28, len(members) - 4)
    assert variant["p_value"] < 0.05
    assert np.abs(centres_bp(variant["consensus"]["labels"]) - 1500).min() < 250


def test_the_papers_selection_and_count():
    sample = simulated(600, 400, seed=1)
    everything = quick(sample.events).events
    cut_pc = everything.area_pc.quantile(0.1)
    paper = {"linear_only": True, "min_area_pc": cut_pc, "counting": "nearest-centroid"}
    result = quick(sample.events, designs=DESIGNS, **paper)
    kept = (everything.conformation == "linear") & (everything.area_pc >= cut_pc)
    assert ((result.events.status == "ok") == kept).mean() > 0.99
    assert {"not_linear", "too_small"} <= set(result.events.status)
    share = result.mixture.loc[RULER.name]
    assert share.fraction == share["count"] / result.summary["events"]["ok"]
    assert share.fraction == pytest.approx(np.mean(sample.truth["design"][kept] == RULER.name), abs=0.02)
    assert not result.summary["variants"]


def test_a_measured_reference_stands_beside_the_designs():
    events, truth = mixed()
    result = quick(events, designs=DESIGNS, references={"mine": simulated(0, 0, 250, seed=2).events})
    assert (result.events.design == "mine")[truth["design"] == STRANGER.name].mean() > 0.8
    assert result.mixture.loc["mine"].low <= 0.04 <= result.mixture.loc["mine"].high


def test_the_answer_is_saved_before_the_map_and_a_saved_map_is_drawn_on_again(tmp_path, monkeypatch):
    def layout(distances, seed):
        """Classical scaling stands in for UMAP, which is slow to start and has its own test."""
        centred = distances - distances.mean(axis=0) - distances.mean(axis=1, keepdims=True) + distances.mean()
        return 100 * np.linalg.eigh(centred)[1][:, :2].astype(np.float32)

    order = []
    monkeypatch.setattr(latent_map, "layout", lambda *given: order.append(Result.load(tmp_path)) or layout(*given))
    events, truth = mixed()
    first = analyze(
        events.select(range(300)), tmp_path, save_map=tmp_path / "map.npz", on_answer=lambda _: order.append("answer")
    )
    later = analyze(events.select(range(300, 600)), use_map=tmp_path / "map.npz")
    answer, early = order
    assert answer == "answer" and early.summary == first.summary and "no UMAP yet" in early.report
    assert early.events.umap_1.isna().all() and Result.load(tmp_path).events.umap_1.notna().any()
    before, after = (result.events[["umap_1", "umap_2"]].fillna(1e3).to_numpy() for result in (first, later))
    nearest = np.linalg.norm(after[:, None] - before, axis=2).argmin(axis=1)
    assert np.mean(truth["design"][nearest] == truth["design"][300:600]) > 0.9


def test_a_map_of_the_first_release_brings_its_own_encoder(tmp_path):
    events, path = mixed()[0].select(range(40)), tmp_path / "map.npz"
    old = embed(events, "encoder-1")
    rows = np.flatnonzero(np.isfinite(old[:, 0]))
    places = np.random.default_rng(0).random((len(rows), 2), np.float32)
    latent_map.LatentMap(old[rows].astype(np.float16), places, "encoder", FIRST_ENCODER).save(path)
    result = analyze(events, use_map=path)
    assert result.summary["model"] == {"name": "encoder-1", "sha256": FIRST_ENCODER}
    assert any("older encoder-1" in warning for warning in result.summary["warnings"])
    np.testing.assert_allclose(result.events[["umap_1", "umap_2"]].to_numpy()[rows], places, atol=0.01)
    with pytest.raises(InputError, match="drawn with another model, 'encoder-1'"):
        analyze(events, use_map=path, model="encoder")


@pytest.mark.parametrize(("count", "said"), [(0, "No events were found"), (1, "only 1"), (10, "only 10")])
def test_a_handful_of_events_gives_a_report_that_says_what_was_not_done(tmp_path, count, said):
    sample = simulated(600, 400, seed=1)
    events = sample.events.select(np.flatnonzero(sample.truth["conformation"] == "linear")[:count])
    result = quick(events, tmp_path, designs=DESIGNS, draw_map=True)
    summary, page = json.loads((tmp_path / "summary.json").read_text()), (tmp_path / "report.html").read_text("utf-8")
    assert len(pd.read_csv(tmp_path / "events.csv")) == len(np.load(tmp_path / "embeddings.npy")) == count
    assert summary["events"]["ok"] == count
    assert summary["clusters"] == summary["variants"] == []
    assert list(summary["mixture"])[:2] == [RULER.name, PAIR.name]
    assert (result.events.design != "").all()
    assert all(words in page for words in (said, "No clusters were sought", "No map was drawn"))


def test_a_run_of_nothing_but_junk_says_why():
    result = quick(Events.from_traces([np.full(400, np.nan)] * 30, 500e3, run="r"), designs=DESIGNS)
    assert result.summary["events"]["rejected"] == {"not_finite": 30}
    assert "keeps 0 of its 30 events (30 not_finite)" in result.report


def test_a_tiny_control_and_a_run_outside_training_are_warned_of():
    noisy = simulate_events(DESIGNS, np.zeros(100, int), sin_pore().pin(snr=2.5)).events
    warnings = " ".join(quick(noisy, control=simulated(600, 400, seed=1).events.select(range(12))).warnings)
    assert "The control is too small" in warnings
    assert "outside what the model was trained on" in warnings


def test_the_same_input_gives_the_same_files_and_a_failure_leaves_them(tmp_path):
    write_events(tmp_path / "events.npz", simulated(600, 400, seed=1).events.select(range(100)))
    write_designs(tmp_path / "designs.csv", DESIGNS)

    def files(name):
        return {path.name: path.read_bytes() for path in (tmp_path / name).iterdir()}

    def interrupt(_):
        raise KeyboardInterrupt

    for name in "ab":
        quick(tmp_path / "events.npz", tmp_path / name, designs=tmp_path / "designs.csv")
    with pytest.raises(KeyboardInterrupt):
        quick(tmp_path / "events.npz", tmp_path / "a", on_answer=interrupt)
    assert set(files("a")) == {
        "events.csv",
        "labels.csv",
        "summary.json",
        "embeddings.npy",
        "explain.npz",
        "report.html",
    }
    assert files("a") == files("b")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"designs": []}, "list of designs is empty"),
        ({"designs": [PAIR, PAIR]}, "repeated"),
        ({"references": {"mine": Events.from_traces([], 1e6)}}, "Reference 'mine' has only 0"),
        ({"seed": -1}, "`seed` is -1"),
    ],
)
def test_what_cannot_be_used_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        quick(Events.from_traces([], 1e6), **keywords)


def test_another_tracer_is_used_and_named(pytestconfig):
    untrained, events = pytestconfig.rootpath / "tests/stored/tracer-format-1", mixed()[0].select(np.arange(100, 115))
    usual, other = (quick(events, designs=DESIGNS, tracer=tracer) for tracer in (None, untrained))
    assert usual.summary["tracer"]["sha256"] != other.summary["tracer"]["sha256"]
    assert usual.events.probability.mean() > other.events.probability.mean()
