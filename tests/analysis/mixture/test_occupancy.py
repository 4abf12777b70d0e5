"""Designs with sites, from events of the second simulator to occupancies and words."""

import numpy as np
import pytest

import lsmjax
from eval import codes
from eval.second_simulator import simulate
from lsmjax import Design, Label
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.mixture.shares import estimate_mixture
from lsmjax.analysis.pipeline import Pipeline


def mixture_of(designs, events):
    calls = Pipeline(designs).identify(Pipeline(designs).measure(events)).calls
    return estimate_mixture(calls, [design.name for design in designs], designs=designs)


def test_each_carriers_occupancy_is_found_despite_folds_knots_and_fragments():
    designs, wanted = codes.carriers(), (0, 0.15, 0.5, 0.9)
    occupancy = {design.name: {"target": share} for design, share in zip(designs, wanted, strict=True)}
    flaws = {"protein_height": {"target": (0.5, 1.5)}, "knotted_share": 0.05, "broken_share": 0.1}
    events, truth = simulate(designs, [300] * 4, occupancy=occupancy, seed=2, **flaws)
    sites = mixture_of(designs, events).sites
    for name, words in truth.groupby("design").word:
        found, drawn = sites[name]["target"], np.mean(words == "b1")
        assert found["fraction"] == pytest.approx(drawn, abs=0.04)
        assert found["low"] <= drawn <= found["high"] < found["low"] + 0.15


def test_words_and_states_have_their_shares_and_misreadings_are_not_words():
    code = codes.three_sites(states=(0.4, 1, 1.9))
    events, truth = simulate([code], 500, words={"code": {"b021": 3, "b210": 1}}, seed=3)
    mixture, drawn = mixture_of([code], events), np.mean(truth.word == "b021")
    words = mixture.words["code"]
    assert list(words)[:2] == ["b021", "b210"]
    assert words["b021"]["fraction"] == pytest.approx(drawn, abs=0.03)
    assert words["b021"]["fraction"] + words["b210"]["fraction"] > 0.97
    first = mixture.sites["code"]["bit1"]
    assert [state["fraction"] for state in first["states"]] == pytest.approx([drawn, 0, 1 - drawn], abs=0.04)
    assert first["fraction"] == pytest.approx(1 - first["states"][0]["fraction"])


def test_identify_gives_words_and_each_sites_posterior_beside_plain_designs():
    designs = [codes.three_sites(), Design("plain", 7228, (Label(3600, 300),))]
    events, truth = simulate(designs, 200, seed=5, folded_share=0)
    calls = lsmjax.identify(events, designs)
    plain = calls.design == "plain"
    assert (calls.word == truth.word).mean() > 0.95
    assert calls[plain].word_probability.isna().all() and calls[plain].site_bit2.isna().all()
    assert (calls.word_probability <= calls.probability)[calls.design == "code"].all()
    assert ((calls.site_bit2 > 0.5) == (truth.word.str[2] == "1"))[~plain].mean() > 0.97


def test_sixty_four_sites_cost_no_list_of_words():
    sites = [Label(2000 + 400 * bit, 150, site=f"bit{bit}") for bit in range(64)]
    code = Design("long", 29_000, (Label(900, 500), *sites))
    events, truth = simulate([code], 30, seed=1, folded_share=0, unsteadiness=0.3)
    calls = lsmjax.identify(events, [code])
    assert np.median([np.mean(np.equal(list(a), list(b))) for a, b in zip(calls.word, truth.word, strict=True)]) > 0.95


def test_with_no_events_nothing_is_known_of_a_site():
    mixture = estimate_mixture(Calls.blank(3, 1), ["code"], designs=[codes.three_sites()])
    assert np.isnan(mixture.sites["code"]["bit1"]["fraction"]) and mixture.sites["code"]["bit1"]["high"] == 1
    assert mixture.words == {"code": {}}
