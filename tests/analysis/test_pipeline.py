"""One recording, sound or sick, gets the same statuses, calls and warnings by every way in."""

import re
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from flax import nnx

import lsmjax
from eval.second_simulator import simulate
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.models import weights
from lsmjax.models.encoder.trained import Model
from lsmjax.models.mil.config import MilConfig
from lsmjax.models.mil.network import Mil
from lsmjax.models.state import as_arrays
from lsmjax.models.tracer.trained import TracerModel
from lsmjax.signal.preparation.recipe import Recipe
from tests.analysis.test_reliability import DESIGNS, RATE_HZ, current_pa, recorded


def heard(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **keywords), [str(one.message) for one in caught if one.category is UserWarning]


def kinds(texts):
    """Without the figures and the runs' names, since a live run has seen only some of its events."""
    return {re.sub(r"'.*?'|[\d.,]+", "", text)[:40] for text in texts}


@pytest.mark.parametrize("fault", [{}, {"cutoff_hz": 4e3}, {"limit_pa": 13_000}], ids=["sound", "filtered", "clipped"])
def test_every_way_in_agrees(fault):
    events = recorded(**fault)
    result = lsmjax.analyze(events, designs=DESIGNS, draw_map=False)
    calls, said = heard(lsmjax.identify, events, DESIGNS)
    pd.testing.assert_frame_equal(calls, result.events[calls.columns], check_dtype=False)
    assert set(said) <= set(result.warnings) and bool(said) == bool(fault)
    embeddings, said_by_embed = heard(lsmjax.embed, events)
    np.testing.assert_allclose(embeddings, result.embeddings, atol=1e-5)
    assert set(said_by_embed) <= set(said)

    stream = lsmjax.Stream(RATE_HZ, DESIGNS)
    live = pd.DataFrame(stream.push(current_pa(**fault)) + stream.flush())
    assert live["status"].tolist() == calls["status"].tolist()
    assert bool(stream.warnings) == bool(fault) and kinds(said[:1]) <= kinds(stream.warnings)
    if not fault:
        assert live["design"].tolist() == calls["design"].tolist()
    for name, share in stream.mixture().shares.items():
        assert share.low <= 1 / 3 <= share.high
        assert (
            (share.high - share.low > 0.5) == (np.ptp(result.mixture.loc[name, ["low", "high"]]) > 0.5) == bool(fault)
        )


def test_events_that_another_tool_cut_are_clipped_by_every_way_in():
    events = simulate(DESIGNS[1:2], 30)[0]
    clipped = replace(events, current=np.maximum(events.current, 14_300 - 900))
    calls, said = heard(lsmjax.identify, clipped, DESIGNS)
    embeddings, said_by_embed = heard(lsmjax.embed, clipped)
    assert set(calls["status"]) == {"clipped"} and np.isnan(embeddings).all()
    assert all(any("saturated" in text for text in texts) for texts in (said, said_by_embed))
    with pytest.raises(lsmjax.InputError, match="saturated"):
        lsmjax.reconstruct(clipped)


def test_the_users_tracer_reads_each_event_once_and_so_does_the_encoder(monkeypatch, tmp_path):
    own = shutil.copytree(weights.SHIPPED / "tracer", tmp_path / "own")
    weights.amend_card(own, name="own")
    events, traced, embedded = simulate(DESIGNS, 90)[0], [], []
    tracks, embed = TracerModel.tracks, Model.embed
    monkeypatch.setattr(
        TracerModel, "tracks", lambda it, rows: traced.extend([it.name] * len(rows)) or tracks(it, rows)
    )
    monkeypatch.setattr(Model, "embed", lambda it, rows, *rest: embedded.append(len(rows)) or embed(it, rows, *rest))
    result = lsmjax.analyze(events, designs=DESIGNS, tracer=own, draw_map=False)
    result.explain(row=0)
    assert traced == ["own"] * 90 and embedded == [90]
    traced.clear()
    lsmjax.Stream(RATE_HZ, DESIGNS, tracer=own).push(current_pa())
    assert set(traced) == {"own"}


def test_the_encoder_has_no_say_in_a_call(monkeypatch):
    monkeypatch.setattr(Model, "embed_inputs", None)
    events, truth = simulate(DESIGNS, 60)
    found = Pipeline(DESIGNS).identify(Pipeline(DESIGNS).measure(events))
    assert np.mean(np.array([design.name for design in DESIGNS])[found.calls.design] == truth.design) > 0.95


def test_a_mil_with_a_window_of_its_own_reads_a_sample_and_its_control(tmp_path):
    config, recipe = MilConfig(pooling="token", channels=8, layers=1, feed_forward=8), Recipe(samples=1024)
    card = {"kind": "mil", "name": "wide", "architecture": config.model_dump(), "preprocessing": recipe.model_dump()}
    weights.save(tmp_path, card, as_arrays(Mil(config, recipe, nnx.Rngs(0))))
    sample, control = (simulate(DESIGNS[:1], 40, seed=seed)[0] for seed in (0, 1))
    summary = lsmjax.analyze(sample, control=control, mil=tmp_path, draw_map=False).summary
    assert summary["mil"]["name"] == "wide" and len(summary["clusters"]) == 1 and not summary["variants"]
