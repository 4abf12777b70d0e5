"""Variants that lack or gain one label: the tests' statistics on made-up readings, and then the whole road."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import lsmjax
from eval import codes, second_simulator
from lsmjax import Design, Label
from lsmjax.analysis.variants.edit_tests import _at_most, find_edited
from lsmjax.analysis.variants.edits import edits_of
from lsmjax.analysis.variants.reading import Reading
from lsmjax.cli.terminal.answer import print_answer

RULER = Design("ruler", 7228, tuple(Label(1032 * place, 150) for place in range(1, 7)))
UNEVEN = Design("uneven", 7228, tuple(Label(centre_bp, 180) for centre_bp in (900, 1700, 3000, 5200)))


def reading(events, counts):
    """Events of `RULER`, of which `counts` surely lack its outer, middle and inner label."""
    edits = edits_of(RULER)
    log_odds = np.full((events, len(edits)), -np.inf, np.float32)
    log_odds[np.arange(sum(counts)), np.repeat(np.arange(3), counts)] = 8
    places = np.tile(np.float32([len(edit.slots) for edit in edits]), (events, 1))
    return Reading({0: edits}, np.zeros(events, np.intp), log_odds, places)


def test_mirror_images_are_one_edit_and_an_empty_site_is_none():
    def lacking(design):
        return [edit.as_dict()["labels"] for edit in edits_of(design) if edit.lacks]

    assert lacking(RULER) == [[1, 6], [2, 5], [3, 4]]
    assert lacking(UNEVEN) == [[1], [2], [3], [4]]
    assert lacking(codes.three_sites()) == [[1], [5]]
    assert str(edits_of(UNEVEN)[2]) == "uneven without label 3 (at 3,000 bp)"


def test_sixteen_against_none_has_its_exact_p_value_and_bound():
    (found,), spent = find_edited(reading(8016, [0, 16, 0]), reading(3500, [0, 0, 0]))
    assert found.edit.as_dict()["labels"] == [2, 5] and found.rows.tolist() == list(range(16))
    assert found.p_value == pytest.approx((8016 / 11516) ** 16 / spent)
    assert (1 - found.false_positive_bound) ** 3500 == pytest.approx(0.025)


def test_the_graded_test_agrees_with_trying_every_split():
    grades, splits = np.array([1, 1, 2, 3, 3, 4, 4, 4]), np.array(list(product((0, 1), repeat=8)))
    chances = np.prod(np.where(splits, 0.3, 0.7), axis=1)
    for total in (0, 1, 4, 9, 22):
        assert _at_most(total, np.bincount(grades), 0.3) == pytest.approx(chances[splits @ grades <= total].sum())


@pytest.mark.parametrize(
    ("rates", "control_rates"),
    [([30, 3, 3], [30, 3, 3]), ([30, 30, 30], [0, 0, 0]), ([30, 10, 10], None), ([20, 20, 20], None)],
    ids=["a weak label that the control has too", "a poorer pore", "at the limit of unevenness", "even losses"],
)
def test_faults_that_are_no_variant_seldom_raise_an_alarm(rates, control_rates):
    rng = np.random.default_rng(0)
    alarms = [
        find_edited(reading(500, rng.poisson(rates)), control_rates and reading(500, rng.poisson(control_rates)))[0]
        for _ in range(100)
    ]
    assert sum(map(bool, alarms)) <= 5


def test_without_a_control_a_label_must_stand_out_from_the_others():
    (found,), _ = find_edited(reading(2000, [5, 4, 60]), None)
    assert found.edit.as_dict()["labels"] == [3, 4] and found.background_count == 9
    assert found.background_rate == pytest.approx(4.5 / 2000)


@pytest.mark.parametrize("given", ["designs", "control"])
def test_the_lacking_and_the_gained_label_are_named_and_ordinary_molecules_stay_out(given, capsys):
    lacking = replace(UNEVEN, name="lacks", labels=UNEVEN.labels[:2] + UNEVEN.labels[3:])
    gaining = replace(UNEVEN, name="gains", labels=(*UNEVEN.labels, Label(4100, 180)))
    events, truth = second_simulator.simulate([UNEVEN, lacking, gaining], [340, 30, 30], "13nm")
    known = [UNEVEN] if given == "designs" else second_simulator.simulate([UNEVEN], 300, seed=1).events
    result = lsmjax.analyze(events, draw_map=False, **{given: known})
    variants = result.summary["variants"]
    assert sorted(variant["change"]["kind"] for variant in variants) == ["gains", "lacks"]
    for number, variant in enumerate(variants):
        kind, members = variant["change"]["kind"], truth.design[result.events.variant == number]
        assert (members == kind).sum() >= 24 and (members != kind).sum() <= 3
        assert variant["change"]["centre_bp"] == [pytest.approx({"lacks": 3000, "gains": 4100}[kind], abs=250)]
    print_answer(result.summary)
    assert "without label 3 (at " in capsys.readouterr().out
