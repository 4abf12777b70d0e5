from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lsmjax
from lsmjax.analysis.identification import head
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.opinion import with_vote
from lsmjax.analysis.identification.remarks import disagreements, twin_warnings
from lsmjax.analysis.latent.orientation import mirror
from lsmjax.analysis.mixture.shares import estimate_mixture
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.run_conditions import broadened, conditions_like, is_nanopipette, outside_training
from lsmjax.analysis.settings import Settings
from lsmjax.formats.designs import read_designs
from lsmjax.forward.conditions import nanopipette, sin_pore
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.encoder.trained import load_model
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare


def identify(designs, events):
    return Pipeline(designs).identify(Pipeline(designs).measure(events))


def remarks(found):
    return " ".join(text for run, fit in found.fits.items() for text in disagreements(run, fit))


@pytest.fixture(scope="module")
def molecules(pytestconfig):
    return read_designs(pytestconfig.rootpath / "examples" / "molecules.toml")


def test_the_papers_molecules_are_called_with_honest_probabilities(molecules):
    which = np.arange(1500) % len(molecules)
    simulated = simulate_events(molecules, which, sin_pore(11), seed=5)
    prepared = curate(prepare(simulated.events))
    calls = identify(molecules, simulated.events).calls
    right = calls.design == which
    assert right.mean() > 0.96
    assert np.nanmean(calls.probability) == pytest.approx(right[prepared.ok].mean(), abs=0.03)
    assert (calls.orientation == simulated.truth["orientation"])[right].mean() > 0.95

    backward = simulated.events.select(np.arange(1500)[::-1])
    again = identify(molecules, backward).calls
    np.testing.assert_allclose(again.probabilities[::-1], calls.probabilities, atol=1e-3)


def test_mirror_images_are_named_and_their_embeddings_mirror(molecules):
    lopsided = molecules[3]
    assert not twin_warnings(molecules)
    (warning,) = twin_warnings([lopsided, replace(lopsided.mirrored(), name="other")])
    assert "'other' are mirror images" in warning

    model = load_model()
    inputs = simulate_inputs([lopsided], np.zeros(256, int), sin_pore().pin(folded_share=0), model.recipe)
    embeddings = model.embed_inputs(inputs.traces)
    forward, reverse = embeddings[inputs.forward].mean(axis=0), embeddings[~inputs.forward].mean(axis=0)
    assert np.linalg.norm(mirror(model, reverse) - forward) < 0.35 * np.linalg.norm(reverse - forward)


def test_duration_tells_lengths_apart_only_where_both_are_present():
    designs, which = [Design("short", 7228), Design("long", 10_000)], (np.arange(400) % 4 == 0).astype(int)
    events = simulate_events(designs, which).events
    calls = identify(designs, events).calls
    assert (calls.design == which).mean() > 0.93
    alone = events.select(which == 1)
    found = identify(designs, alone)
    assert found.calls.probability.mean() == pytest.approx(0.5, abs=0.1)
    assert "They differ in length" in remarks(found)
    share = estimate_mixture(found.calls, ["short", "long"]).shares["long"]
    assert share.low < 0.1 and share.high > 0.9


def test_a_run_of_one_size_of_label_says_that_it_may_be_the_next(molecules):
    for counts, doubted in (([0, 200, 0], True), ([70, 70, 70], False)):
        events = simulate_events(molecules, np.repeat(range(3), counts)).events
        found = identify(molecules, events)
        assert ("cannot tell 'DB9' from 'DB11' with narrower" in remarks(found)) == doubted


@pytest.mark.parametrize("pore", [sin_pore(8), sin_pore(25), nanopipette()], ids=["8nm", "25nm", "nanopipette"])
def test_a_runs_conditions_are_recovered_from_its_events(pore):
    events = simulate_events([Design("one", labels=(Label(2000, 150),))], np.zeros(250, int), pore).events
    found = conditions_like(events, curate(prepare(events)))
    assert is_nanopipette(found) == is_nanopipette(pore)
    for name, tolerance in (("level_pa", 0.08), ("dwell_s", 0.1), ("snr", 0.25), ("folded_share", 0.25)):
        assert found.middle(name) == pytest.approx(pore.middle(name), rel=tolerance)
    assert not outside_training(load_model(), found)
    assert "times the noise" in outside_training(load_model(), found.pin(snr=2))[0]


def test_a_tuned_encoder_tips_a_close_call_its_own_way():
    blank, none = Calls.blank(2, 2), np.zeros(2, np.float32)
    calls = replace(blank, probabilities=np.full((2, 2), 0.5), foreign_odds=none, foreign_share=none, broken=none)
    voter = head.Head(5 * np.eye(2, dtype=np.float32).repeat(2, axis=1), np.zeros(4, np.float32), {})
    assert (with_vote(calls, voter, np.eye(2, dtype=np.float32)).probabilities.diagonal() > 0.8).all()


def test_tuning_parts_close_designs_and_leaves_the_model_alone(monkeypatch, tmp_path):
    monkeypatch.setattr(head, "_TUNE_STEPS", 48)
    monkeypatch.setattr(head, "cache_entry", lambda *_: tmp_path)
    model = load_model()
    close = [Design(f"at{bp}", labels=(Label(900, 150), Label(bp, 150), Label(2900, 150))) for bp in (1800, 1950)]
    before = {name: array.copy() for name, array in model.stored.arrays.items()}
    tuned = head.head_for(model, close, [nanopipette()], True, 0, lambda *_: None)
    assert any((tuned.tuned[name] != array).any() for name, array in before.items())
    assert all((model.stored.arrays[name] == array).all() for name, array in before.items())
    which = np.arange(2048) % 2
    inputs = simulate_inputs(close, which, broadened(nanopipette()), model.recipe, seed=9).traces
    probabilities = tuned.probabilities(tuned.encoder(model).embed_inputs(inputs)).reshape(-1, 2, 2).sum(axis=2)
    accuracy = np.mean(probabilities.argmax(axis=1) == which)
    assert accuracy > 0.7
    assert probabilities.max(axis=1).mean() == pytest.approx(accuracy, abs=0.04)

    monkeypatch.setattr(head, "fit_head", None)  # from here on it must come from the cache
    events = simulate_events(close, which[:200], nanopipette()).events
    pipeline = Pipeline(close, settings=Settings(tune=True))
    found = pipeline.identify(pipeline.measure(events))
    assert pipeline.head.tuned and np.mean(found.calls.design == which[:200]) > 0.7
    with pytest.raises(lsmjax.InputError, match="has sites"):
        lsmjax.identify(events, [Design("sensor", labels=(Label(900, 150, site="a"),))], tune=True)


def test_measured_events_are_identified_with_no_labelled_data(shared):
    folder = shared / "real-events"
    labels = pd.read_csv(folder / "labels.csv")
    calls = lsmjax.identify(folder / "events.npz", folder / "designs.toml")[labels.passed_filter]
    assert (calls.design == labels.design[labels.passed_filter]).mean() >= 0.88
