"""Designs with sites, and the molecules that their words stand for."""

import pytest

from lsmjax.errors import InputError
from lsmjax.molecules.barcode import MAX_SITES, Design, Label, twins, word_of

CARRIER = Design(
    "carrier",
    7228,
    (
        Label(5300, 70, 1.6, site="antibody"),
        Label(875, 150),
        Label(1280, 150, site="bit"),
        Label(1870, 150, site="level", states=[0.4, 1, 1.9]),
    ),
)


def test_a_word_gives_each_site_its_state_in_order_of_position():
    assert [site.site for site in CARRIER.sites] == ["bit", "level", "antibody"]
    assert [label.amplitudes for label in CARRIER.labels] == [(1,), (0, 1), (0.4, 1, 1.9), (0, 1.6)]
    labels = (Label(875, 150), Label(1870, 150, 1.9), Label(5300, 70, 1.6))
    assert CARRIER.with_word("b021") == Design("carrier", 7228, labels)
    assert word_of(CARRIER.states_of("b021")) == "b021"


def test_a_fixed_label_is_written_without_site_and_states():
    assert CARRIER.as_dict()["labels"][0] == {"centre_bp": 875, "size_bp": 150, "amplitude": 1.0}


@pytest.mark.parametrize("word", ["021", "b02", "b0211", "b0x1", "b031", "b200", ""])
def test_a_word_that_the_design_does_not_have_is_refused(word):
    with pytest.raises(InputError, match="design 'carrier'"):
        CARRIER.with_word(word)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([Label(900, 150, site="a"), Label(2000, 150, site="a")], "two sites named 'a'"),
        ([Label(900, 150, site="a", states=[1])], "has 1 state\\."),
        ([Label(900, 150, site="a", states=range(11))], "has 11 states"),
        ([Label(900, 150, site="a", states=[1, 1.0])], "two are the same"),
        ([Label(900, 150, site="a", states=[-1, 1])], "zero or more"),
        ([Label(900, 150, states=[0, 1])], "states but no site"),
        ([Label(900, 150, site=" ")], "name as text"),
        ([Label(900, 150, site="a"), Label(1000, 150, site="b")], "site 'a' at 900 bp overlaps site 'b'"),
        ([Label(900, 150), Label(1000, 150, site="b")], "the label at 900 bp overlaps site 'b'"),
        ([Label(50 + 40 * n, 30, site=f"s{n}") for n in range(MAX_SITES + 1)], f"at most {MAX_SITES}"),
    ],
)
def test_bad_sites_get_one_clear_message(labels, message):
    with pytest.raises(InputError, match=message):
        Design("carrier", 7228, tuple(labels))


def test_a_ring_is_the_same_molecule_from_wherever_its_places_count():
    def molecule(*centres_bp, circular=True):
        return Design(str(centres_bp), 6000, tuple(Label(centre_bp, 150) for centre_bp in centres_bp), circular)

    ring = molecule(500, 1000, 2500)
    others = molecule(1300, 5300, 5800), molecule(500, 1000, 3000), molecule(500, 1000, 2500, circular=False)
    assert [ring.matches(other) for other in others] == [True, False, False]
    assert [reason for *_, reason in twins([ring, molecule(500, 2000, 2500)])] == ["mirror images"]
