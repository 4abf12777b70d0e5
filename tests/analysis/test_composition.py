"""Designs, references and a control beside a molecule that none of them has."""

from functools import cache

import numpy as np
import pytest

from eval import second_simulator
from lsmjax import Design, Label, analyze

DESIGNS = [
    Design("ruler", 7228, tuple(Label(1032 * place, 330) for place in range(1, 7))),
    Design("pair", 7228, (Label(1032, 330), Label(3097, 180))),
]
STRANGER = Design("stranger", 7228, (Label(2400, 150), Label(3000, 150), Label(3600, 150), Label(4200, 150)))
COUNTS = np.array([150, 75, 25])


@cache
def sample(*counts, seed=0):
    return second_simulator.simulate([*DESIGNS, STRANGER], list(counts), seed=seed)


def test_a_molecule_with_no_design_is_unknown_a_variant_and_a_nameless_cluster():
    events, truth = sample(*COUNTS)
    result = analyze(events, designs=DESIGNS, draw_map=False)
    assert result.mixture.fraction.tolist() == pytest.approx(COUNTS / 250, abs=0.02)
    assert result.summary["nearest_centroid"]["ruler"]["fraction"] == pytest.approx(0.6, abs=0.11)
    assert len(result.summary["variants"]) == 1
    assert ((result.events.variant == 0) != (truth.design == "stranger")).sum() <= 3
    clusters = result.summary["clusters"]
    assert [(x["design"], x["variant"]) for x in clusters] == [("ruler", None), ("pair", None), (None, 0)]
    assert [x["fraction"] for x in clusters] == pytest.approx(COUNTS / 250, abs=0.02)
    assert [bool(x["nearest"]["differences"]) for x in clusters] == [False, False, True]
    assert [design.name for design in result.found] == ["found_0"]


@pytest.mark.parametrize("control", [False, True])
def test_references_and_a_control_need_no_designs(control):
    references = {"a": sample(60, 0, 0, seed=1).events, "b": sample(0, 60, 0, seed=2).events}
    blank = sample(100, 50, 0, seed=3).events if control else None
    result = analyze(sample(*COUNTS).events, references=references, control=blank, draw_map=False)
    assert result.mixture.fraction.tolist() == pytest.approx(COUNTS / 250, abs=0.025)
    assert [cluster["design"] for cluster in result.summary["clusters"]] == ["a", "b", None]
    assert [variant["count"] for variant in result.summary["variants"]] == [pytest.approx(25, abs=3)]
