"""What means nothing changes nothing."""

from functools import cache

import numpy as np
import pytest

from eval.second_simulator import simulate
from eval.studies.steadiness import CHANGES, answers, movement, samples


@cache
def analysed(name):
    designs, pore, settings = samples()[name]
    events = simulate(designs, 150, pore, seed=11, **settings)[0]
    return designs, events, answers(designs, events)[0]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", ["a pure twin", "sensors"])
def test_no_share_or_occupancy_moves_by_its_standard_error(name, change):
    designs, events, before = analysed(name)
    after, objective = answers(*change(designs, events, np.random.default_rng(0)))
    assert movement(before, after) < 1
    assert len(objective) > 1 and (np.diff(objective) > 0).all()


def test_a_pure_twin_is_itself_and_admits_the_other():
    share = analysed("a pure twin")[2]["270 bp"]
    assert share["fraction"] > 0.95 and share["low"] < 0.1
