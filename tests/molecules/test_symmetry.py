"""Words that are one molecule, against a comparison of every word with every other."""

import re
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np

from lsmjax.molecules.barcode import Design, Label, word_of
from lsmjax.molecules.symmetry import word_twin_warnings, word_twins


def molecules(design):
    words = map(word_of, product(*(range(len(site.amplitudes)) for site in design.sites)))
    return {word: design.with_word(word) for word in words}


def random_design(name, rng):
    kinds = [None, {}, {"amplitude": 2}, {"site": 1}, {"site": 1}, {"site": 1, "states": (2, 1)}]
    labels = [
        Label(at_bp, 150, **(kind | ({"site": str(at_bp)} if "site" in kind else {})))
        for at_bp in (1000, 2000, 3000, 4000, 5000)
        if (kind := kinds[rng.integers(len(kinds))]) is not None
    ]
    return Design(name, 6000, tuple(labels))


def test_it_finds_just_the_pairs_that_listing_all_words_finds():
    rng = np.random.default_rng(0)
    designs = [random_design(str(number), rng) for number in range(24)]
    listed = {design.name: [(word, m, m.mirrored()) for word, m in molecules(design).items()] for design in designs}
    expected = {
        frozenset((a.name, b.name))
        for a, b in combinations_with_replacement(designs, 2)
        if (a.sites or b.sites) and (a is b or not (a.matches(b) or a.matches(b.mirrored())))
        for (word, ours, _), (other, theirs, mirror) in product(listed[a.name], listed[b.name])
        if (a is not b or word != other) and (ours.matches(theirs) or ours.matches(mirror))
    }
    found = list(word_twins(designs))
    assert len(found) == len(expected) and {len(pair) for pair in expected} == {1, 2}
    assert {frozenset((pair.first.name, pair.second.name)) for pair in found} == expected
    for pair in found:
        theirs = pair.second.with_word(pair.second_word)
        assert pair.first.with_word(pair.first_word).matches(theirs.mirrored() if pair.mirrored else theirs)


def test_the_label_that_a_warning_suggests_breaks_the_symmetry_of_a_long_code():
    code = Design("code", 21_000, tuple(Label(1050 + 300 * n, 60, site=f"bit{n}") for n in range(64)))
    (warning,) = word_twin_warnings([code])
    assert f"Word b1{'0' * 63} of 'code' and word b{'0' * 63}1 of 'code' are mirror images" in warning
    assert "Every word" in warning
    place_bp = int(re.search(r"near ([\d,]+) bp", warning)[1].replace(",", ""))
    assert not word_twin_warnings([replace(code, labels=(*code.labels, Label(place_bp, 60)))])
