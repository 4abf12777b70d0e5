import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.stats import norm

from lsmjax.analysis.consensus.labels import label_f1, labels_from_bins, labels_from_centres
from lsmjax.models.mil.trained import Profile
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Design, Label


def labels(*centres_bp):
    return [Label(centre_bp, 150) for centre_bp in centres_bp]


def decode(*humps, size=0.03):
    """Each hump is a centre in bp, an SD in bp and an area."""
    edges_bp = np.linspace(0, SCAFFOLD_BP, N_BINS + 1)
    centres = sum(area * np.diff(norm.cdf(edges_bp, centre, sd)) for centre, sd, area in humps)
    profile = Profile(np.zeros(N_BINS), centres, np.full(N_BINS, size), np.ones(N_BINS), np.zeros((0, 3)))
    return labels_from_centres(profile, SCAFFOLD_BP)


@pytest.mark.parametrize(
    ("humps", "centres_bp"),
    [
        ([(1000, 50, 1), (5000, 150, 0.8)], [1000, 5000]),
        ([(3000, 120, 1), (3200, 120, 1)], [3000, 3200]),  # one hump to the eye
        ([(3000, 50, 1), (6000, 50, 0.2)], [3000]),
        ([(3000, 2000, 0.3)], []),
    ],
)
def test_a_hump_holds_as_many_labels_as_its_area(humps, centres_bp):
    assert [label.centre_bp for label in decode(*humps)] == pytest.approx(centres_bp, abs=25)


def test_labels_at_the_ends_still_make_a_design():
    assert len(Design("ends", SCAFFOLD_BP, decode((60, 20, 1), (7200, 10, 1), size=0.2)).labels) == 2


def test_bins_give_back_their_design():
    design = Design("two", SCAFFOLD_BP, (Label(1032, 330), Label(3097, 180)))
    for found, true in zip(labels_from_bins(design.bins(), SCAFFOLD_BP), design.labels, strict=True):
        assert (found.centre_bp, found.size_bp) == pytest.approx((true.centre_bp, true.size_bp), abs=30)


def test_f1_is_that_of_the_best_one_to_one_matching_in_either_direction():
    rng = np.random.default_rng(0)
    for _ in range(200):
        ours, theirs = (rng.uniform(0, 2000, rng.integers(1, 7)) for _ in range(2))
        near = [np.abs(way[:, None] - theirs) <= 150 for way in (ours, 2000 - ours)]
        matched = max(table[linear_sum_assignment(table, maximize=True)].sum() for table in near)
        assert label_f1(labels(*ours), labels(*theirs), 2000) == pytest.approx(2 * matched / (len(ours) + len(theirs)))
    assert label_f1([], [], 2000) == 1
    assert label_f1(labels(500), [], 2000) == label_f1([], labels(500), 2000) == 0


def test_a_valley_parts_two_faint_labels_but_not_a_label_from_its_shoulder():
    assert [label.centre_bp for label in decode((3000, 60, 0.6), (3300, 60, 0.6))] == pytest.approx(
        [3000, 3300], abs=25
    )
    assert len(decode((3000, 60, 0.4), (3300, 60, 0.4))) == 1


def test_each_label_has_its_own_size_and_only_a_clearly_weak_one_is_called_weak():
    centres, size, amplitude = np.zeros((3, N_BINS))
    centres[[50, 150]], size[[50, 150]], amplitude[[50, 150]] = 1, (0.02, 0.05), (0.9, 0.5)
    found = labels_from_centres(Profile(centres, centres, size, amplitude, np.zeros((0, 3))), 10_000)
    assert [(label.size_bp, label.amplitude) for label in found] == [(200, 1), (500, 0.5)]
