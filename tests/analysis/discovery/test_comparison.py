from dataclasses import replace

import pytest

from eval import codes
from lsmjax import Design, Label
from lsmjax.analysis.discovery.comparison import DESIGNED, differences, is_piece, is_warped, nearest
from lsmjax.analysis.discovery.molecule import Molecule

A, B, C = LABELS = (Label(900, 150), Label(2000, 150), Label(4500, 150))
LISTED = Molecule.of(Design("listed", 7228, LABELS))


@pytest.mark.parametrize(
    ("length_bp", "labels", "said"),
    [
        (7228, (A, replace(B, centre_bp=2150), C, Label(6000, 150, 0.3)), []),
        (7228, (A, C), ["lacks the label at 2,000 bp"]),
        (7228, (A, replace(B, centre_bp=2400), C), ["has the label of 2,000 bp at 2,400 bp"]),
        (7228, tuple(replace(label, size_bp=300) for label in LABELS), ["has labels 2.0 times as wide"]),
        (7228, (A, B, replace(C, amplitude=2.5)), ["has the label at 4,500 bp 2.5 times as high"]),
        (12_000, (*LABELS, Label(9000, 150)), ["is 12,000 bp long, not 7,228", "has an extra label at 9,000 bp"]),
    ],
)
def test_differences_are_the_same_from_either_end(length_bp, labels, said):
    molecule = Molecule.of(Design("other", length_bp, labels))
    assert differences(molecule, LISTED, DESIGNED) == differences(molecule.mirrored(), LISTED, DESIGNED) == said


def test_every_word_is_its_design_with_sites_and_is_nearest_to_itself():
    words = [Molecule.of(word) for word in codes.listed(codes.eight_sites())]
    for number in (0, 77, 255):
        assert not differences(words[number], Molecule.of(codes.eight_sites()), DESIGNED)
        assert nearest(words[number].mirrored(), words) == number


def test_a_piece_keeps_the_labels_of_one_end():
    assert is_piece(Molecule.of(Design("far end", 4000, (Label(2728, 150),))), LISTED)
    assert not is_piece(Molecule.of(Design("other", 4000, (Label(200, 150), Label(3400, 150)))), LISTED)


def test_an_uneven_passage_moves_labels_together_and_another_word_moves_one():
    words = [Molecule.of(word) for word in codes.listed(codes.three_sites())]
    uneven = Design("uneven", 7228, (Label(1130, 150), Label(2450, 150), Label(5020, 150)))
    assert differences(Molecule.of(uneven), LISTED, DESIGNED) and is_warped(Molecule.of(uneven), LISTED)
    assert [(a, b) for a in range(8) for b in range(8) if a != b and is_warped(words[a], words[b])] == []
