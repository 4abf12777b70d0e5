"""Rings, from the second simulator to calls."""

from dataclasses import replace

import numpy as np
import pytest

from eval.second_simulator import PORES, simulate
from lsmjax import Design, Label
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings

LEVEL_PA = PORES["10nm"].level_pa
RINGS = [
    Design(name, 7228, tuple(Label(centre_bp, 200) for centre_bp in centres_bp), circular=True)
    for name, centres_bp in {"near": (1000, 1900), "opposite": (1000, 4600), "three": (1000, 2000, 4500)}.items()
]
DESIGNS = [*RINGS, replace(RINGS[2], name="cut", circular=False)]


def read(designs, events):
    pipeline = Pipeline(designs)
    measured = pipeline.measure(events)
    return measured, pipeline.identify(measured).calls


def test_rings_are_told_from_each_other_and_from_their_linear_form_wherever_their_places_count_from():
    events, truth = simulate(DESIGNS, [30, 30, 30, 60])
    measured, calls = read(DESIGNS, events)
    called = np.array([design.name for design in DESIGNS])[calls.design]
    assert np.mean(called == truth.design) > 0.88 and np.mean((called == "cut") == (truth.design == "cut")) > 0.97
    assert np.nanmax(calls.broken[called != "cut"]) < 0.5 and not measured.warnings
    turned = [
        replace(ring, labels=tuple(replace(x, centre_bp=(x.centre_bp + 5900) % 7228) for x in ring.labels))
        for ring in RINGS
    ]
    assert np.mean(read([*turned, DESIGNS[3]], events)[1].design == calls.design) > 0.97


@pytest.mark.parametrize(
    ("designs", "given_pa", "strands", "said"),
    [(DESIGNS, None, 1, "read as rings"), ([], None, 2, "read as linear"), (DESIGNS, LEVEL_PA, 1, None)],
)
def test_rings_alone_take_a_design_or_a_level_and_otherwise_a_warning_says_so(designs, given_pa, strands, said):
    measured = Pipeline(designs, settings=Settings(level_pa=given_pa)).measure(simulate(RINGS, 60).events)
    assert measured.prepared.level_pa[0] == pytest.approx(strands * LEVEL_PA, rel=0.05)
    assert [said in text and "--level" in text for text in measured.warnings] == [True] * bool(said)
