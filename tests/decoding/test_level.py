"""The dsDNA level, where the commonest depth is not it."""

import numpy as np
import pytest

import lsmjax
from eval.second_simulator import simulate
from lsmjax import Design, Label
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.decoding.level import traced_level_pa
from lsmjax.formats.options import parse_level_pa
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.signal.preparation.prepare import prepare

CROWDED = Design("crowded", labels=tuple(Label(500 + 330 * place, 150) for place in range(18)))


def test_labels_that_cover_the_molecule_do_not_pass_for_the_strand():
    events = simulate([CROWDED], 60, "13nm", sensing_bp=120)[0]
    assert prepare(events).level_pa[0] > 1.3 * 500
    assert Pipeline().measure(events).prepared.level_pa[0] == pytest.approx(500, rel=0.06)
    assert Pipeline(settings=Settings(level_pa=480)).measure(events).prepared.level_pa[0] == 480


@pytest.mark.parametrize("guess", [0.6, 1.9])
def test_the_tracer_finds_the_level_from_any_guess_within_a_factor_of_two(guess):
    events = simulate([Design("two", labels=(Label(900, 150), Label(2900, 330)))], 48)[0]
    assert traced_level_pa(load_tracer(), events, guess * 600) == pytest.approx(600, rel=0.03)


def test_a_level_is_read_as_people_write_it():
    assert {parse_level_pa(text) for text in ("125pA", "125,0 pA", "-125", "125 PA")} == {125}
    assert parse_level_pa("0.125 nA") == pytest.approx(125)
    for text in ("0", "125 mV", "deep"):
        with pytest.raises(lsmjax.InputError, match="--level"):
            parse_level_pa(text)
    with pytest.raises(lsmjax.InputError, match="level_pa"):
        lsmjax.embed([], level_pa=np.nan)
