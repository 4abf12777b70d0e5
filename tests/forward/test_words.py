import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.forward.words import draw_words
from lsmjax.molecules.barcode import Design, Label

SITES = (Label(1500, 150, site="bit"), Label(3000, 150, site="level", states=(0.4, 1, 1.9)))
DESIGNS = [Design("two", 7228, SITES), Design("one", 7228, SITES[:1]), Design("bare")]
WHICH = np.repeat([0, 1, 2], 600)


def shares(words, place):
    return np.bincount([int(word[1 + place]) for word in words]) / len(words)


def test_sites_are_filled_independently_at_their_occupancies():
    molecules, which, words = draw_words(DESIGNS, WHICH, {"bit": 0.1, "two": {"bit": 0.5}, "level": [0.2, 0.3, 0.5]})
    assert shares(words[:600], 0) == pytest.approx([0.5, 0.5])
    assert shares(words[:600], 1) == pytest.approx([0.2, 0.3, 0.5])
    assert shares(words[600:1200], 0) == pytest.approx([0.9, 0.1])
    assert np.mean(words[:600] == "b12") == pytest.approx(0.25, abs=0.04)
    assert set(words[1200:]) == {""}
    assert [molecules[row] for row in which[::7]] == [
        DESIGNS[n].with_word(w) for n, w in zip(WHICH[::7], words[::7], strict=True)
    ]


def test_a_listed_word_goes_to_the_designs_that_have_it():
    words = draw_words(DESIGNS, WHICH, words=["b12", "b00", "b00"]).words
    assert dict(zip(*np.unique(words, return_counts=True), strict=True)) == {
        "b00": 400,
        "b12": 200,
        "b0": 300,
        "b1": 300,
        "": 600,
    }


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"occupancy": 15}, "share from 0 to 1"),
        ({"occupancy": float("nan")}, "share from 0 to 1"),
        ({"occupancy": {"level": [0.5, 0.5]}}, "3 shares"),
        ({"occupancy": {"bti": 0.5}}, "'bti'.*Choose from bit, level"),
        ({"occupancy": {"one": {"level": 0.5}}}, "'level'.*Choose from bit\\."),
        ({"occupancy": 0.5, "words": ["b00", "b0"]}, "Give one of them"),
        ({"words": ["b101"]}, "not a word of design 'two'"),
        ({"words": {"one": ["b2"]}}, "digit from 0 to 1"),
        ({"words": {"bare": ["b1"]}}, "not a design with sites"),
        ({"words": {"b1": 0}}, "not all zero"),
        ({"words": []}, "empty list"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        draw_words(DESIGNS, WHICH, **given)
