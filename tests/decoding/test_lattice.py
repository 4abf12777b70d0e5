from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_t
from scipy.stats import t as student

from lsmjax import Design, Label
from lsmjax.decoding.alignment import align
from lsmjax.decoding.lattice import steps
from lsmjax.decoding.lattice.paths import Lattice
from lsmjax.decoding.lattice.pieces import KEPT
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.sites import read_sites
from tests.decoding.traced import PORE, PRIOR, passing, traced

LENGTH_BP = 7228


def design(positions, name="d"):
    return Design(name, LENGTH_BP, tuple(Label(position * LENGTH_BP, 150) for position in positions))


def lattice_of(*designs, pore=PORE, prior=PRIOR, beam=25.0):
    return Lattice(Library.of(designs), pore, prior, beam)


def in_dwells(alignment, times):
    return (times - alignment.start) / (alignment.end - alignment.start)


def strand_covariance(motion, fold):
    """The joint covariance of both strands' distances at 200 moments, from the model's definition alone."""
    count, speed = 200, 1 / (1 + fold * (2 / motion["slowdown"] - 1))
    folded = 1 - (np.arange(count) + 0.5) / count < fold
    stride = speed / count / np.where(folded, motion["slowdown"], 1)
    along = np.cumsum(stride) - stride / 2
    shared = np.outer(stride, stride) * motion["speed"] * np.exp(-np.abs(along[:, None] - along) / motion["memory"])
    own = np.outer(stride * folded, stride * folded)
    same = shared + np.diag(motion["jitter"] * stride) + own * (motion["fold_speed"] + motion["strand_speed"] / 4)
    across = shared + np.diag(motion["tie"] * motion["jitter"] * stride)
    across = (across + own * (motion["fold_speed"] - motion["strand_speed"] / 4)) * folded
    strides = np.block([[same, across], [across.T, same * np.outer(folded, folded)]])
    total = np.kron(np.eye(2), np.tril(np.ones((count, count))))
    covariance = total @ strides @ total.T
    covariance[count:, count:] += (PRIOR.motion.fold_sd * speed) ** 2
    covariance[:count, :count] += PRIOR.motion.exit_sd**2
    return total @ np.concatenate([stride, stride * folded]), covariance, speed


def brute_force(lattice, seen, piece):
    """The sum over every assignment of peaks to strands and labels, each scored as one multivariate t."""
    motion, fold = steps.motion_of(lattice.pore, lattice.prior, 0)[0], seen.folded[0]
    mean, covariance, speed = strand_covariance(motion, fold)
    peaks, position = (
        steps.steps_of(seen, lattice.pore, lattice.prior),
        lattice.pieces.labels["position"][piece, :-1].astype(float),
    )
    states, skipped = lattice.pieces.states[piece, :, 0], np.diff(lattice.pieces.labels["skipped"][piece, :, 0])
    pick = np.eye(400)
    meeting = pick[199] + pick[399]

    def density(rows, values, noise):
        shape = rows @ covariance @ rows.T + np.diag(noise)
        return multivariate_t(rows @ mean, shape, df=motion["freedom"]).logpdf(values)

    terms = []
    for choice in product([None, *product(range(2), range(len(position)))], repeat=len(peaks)):
        shown = [(peak, *picked) for peak, picked in zip(peaks, choice, strict=True) if picked]
        long, short = ([label for _, strand, label in shown if strand == which] for which in range(2))
        if np.any(np.diff(short[::-1] + long) <= 0) or any(strand and peak["time"] > fold for peak, strand, _ in shown):
            continue
        weight = sum(peak["stray"] for peak, picked in zip(peaks, choice, strict=True) if not picked)
        weight += np.delete(skipped, short + long).sum()
        rows, values, noise = [meeting], [1.0], [2e-4]
        for peak, strand, label in shown:
            pace = speed / (motion["slowdown"] if peak["time"] < fold else 1)
            rows.append(pick[200 * strand + round(200 * (1 - peak["time"])) - 1])
            values.append(position[label] if strand else 1 - position[label])
            noise.append(peak["time_error"] * pace**2)
            weight += np.log(pace) + states["log_prior"][label] - np.log(2 * np.pi * 30 * 30)
        terms.append(weight + density(np.array(rows), values, noise) - density(meeting[None], [1.0], [2e-4]))
    return logsumexp(terms)


@pytest.mark.parametrize(
    ("times", "fold"), [([0.2, 0.33, 0.6], 0.0), ([0.1, 0.25, 0.5], 0.4), ([0.05, 0.2, 0.3, 0.55], 0.35), ([0.45], 0.0)]
)
def test_the_lattice_sums_what_brute_force_sums(times, fold, monkeypatch):
    # Marks so vague that they are all alike, and no knots, pairs or tips, leave motion and bookkeeping to be tested.
    changes = {"faults": "tip_reach", "tracing": "pair_window", "labels": "folded_missing"}
    prior = PRIOR.model_copy(update={k: getattr(PRIOR, k).model_copy(update={v: 1e-12}) for k, v in changes.items()})
    monkeypatch.setattr(steps, "backgrounds", lambda seen, *_: np.full((1, len(seen.peaks)), 2e-4))
    pore = PORE._replace(height_sd=30, width_sd=30, knots=0, bumps=0, strays=0, kink=0, slowdown=1.2, missing=0.05)
    lattice, seen = lattice_of(design([0.2, 0.35, 0.62]), pore=pore, prior=prior), traced(times, fold)
    lattice.pieces.labels["reach"] = 0  # nor do widths tell the speed
    each_way = np.array([brute_force(lattice, seen, piece) for piece in (0, len(KEPT))]) - np.log(2)
    each_way += student.logpdf(np.log(1 + fold * (2 / 1.2 - 1)), 5, scale=pore.duration_sd)
    paths = lattice.paths(seen)
    assert paths.designed[0] == pytest.approx(logsumexp(each_way), abs=0.02)
    assert paths.by_piece(1)[0, 0, :, 0] == pytest.approx(np.exp(each_way - logsumexp(each_way)), abs=0.01)


@pytest.mark.parametrize("fold", [0.0, 0.17, 0.3, 0.46])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_alignment_undoes_any_fold_from_either_end(fold, reverse):
    positions = np.array([0.12, 0.25, 0.4, 0.82])
    lattice, entering = lattice_of(design(positions)), 1 - positions if reverse else positions
    seen = passing(entering, fold)
    (found,) = align(lattice, seen, lattice.paths(seen), np.zeros(1, int))
    assert found.reverse == reverse
    assert in_dwells(found, found.label_time) == pytest.approx(np.abs(entering - fold) / (1 - fold), abs=1e-5)
    assert (found.on_short_strand == (entering < fold)).all()


def test_a_lost_label_a_stray_and_a_knot_are_named_as_such():
    lattice = lattice_of(design([0.1, 0.2, 0.35, 0.5, 0.6]))
    seen = traced([0.1, 0.2, 0.5, 0.6, 0.75, 0.9], amplitudes=[1, 1, 1, 1, 0.7, 2.1])
    (found,) = align(lattice, seen, lattice.paths(seen), np.zeros(1, int))
    assert found.label_state.tolist() == [0, 0, -1, 0, 0]
    assert in_dwells(found, found.stray_times) == pytest.approx([0.75])
    assert in_dwells(found, found.knot_times) == pytest.approx([0.9])


def test_two_labels_that_pass_together_make_one_high_peak():
    lattice = lattice_of(design([0.1, 0.5, 0.8]))
    seen = traced(np.array([0.2, 0.5]) / 0.7, fold=0.3 / 0.7, amplitudes=[1.7, 1])
    (found,) = align(lattice, seen, lattice.paths(seen), np.zeros(1, int))
    assert in_dwells(found, found.label_time) == pytest.approx(np.array([0.2, 0.2, 0.5]) / 0.7, abs=1e-5)
    assert found.on_short_strand.tolist() == [True, False, False]


def test_the_labels_of_one_event_share_the_error_in_their_widths():
    lattice = lattice_of(design([0.1, 0.3, 0.5, 0.8]), pore=PORE._replace(width_sd=0.05, event_width_sd=0.3))
    together, apart = (
        lattice.paths(traced([0.1, 0.3, 0.5, 0.8], size_bp=150 * 1.25 ** np.array(signs))).designed[0]
        for signs in ([1, 1, 1, 1], [1, -1, 1, -1])
    )
    assert together > apart + 5


def test_a_wide_label_shows_that_the_molecule_stuck_there():
    lattice = lattice_of(design([0.1, 0.3, 0.9]), design([0.1, 0.4, 0.9]))
    times = [0.13, 0.4, 0.91]
    even, stuck = (lattice.paths(traced(times, size_bp=np.array([size, 150, 150]))) for size in (150, 450))
    assert even.by_design(2)[0].argmax() == 1 and stuck.by_design(2)[0].argmax() == 0


def test_a_fragment_counts_for_what_it_still_shows():
    pore = PORE._replace(duration_sd=0.13, broken=0.25)
    lattice = lattice_of(design([0.1, 0.2, 0.8]), design([0.1, 0.2, 0.9]), design([0.1, 0.4, 0.8]), pore=pore)
    seen = traced([0.2, 0.4], dwell_s=1e-3 * 0.5**1.26, size_bp=300)
    paths = lattice.paths(seen)
    assert paths.by_design(3)[0] == pytest.approx([0.5, 0.5, 0], abs=0.06)
    assert paths.by_piece(3)[..., 1].sum() > 0.99
    assert align(lattice, seen, paths, np.zeros(1, int))[0].span_bp == pytest.approx((0, LENGTH_BP / 2))


def test_the_free_path_wins_only_where_no_design_fits():
    seen = Peaks.concatenate([passing([0.1, 0.2, 0.35], 0.3), passing([0.3, 0.5, 0.55, 0.7])])
    paths = lattice_of(design([0.1, 0.2, 0.35]), pore=PORE._replace(duration_sd=0.13)).paths(seen)
    odds = paths.designed - paths.free - np.log(0.02)
    assert odds[0] > 5 and odds[1] < -2


def test_an_events_answer_depends_on_nothing_but_itself():
    events = [passing([0.1, 0.2], 0.4), traced([]), passing(np.linspace(0.05, 0.9, 14), 0.2)]
    lattice = lattice_of(design([0.1, 0.2]), design([0.1, 0.3]), Design("bare"))
    together = lattice.paths(Peaks.concatenate(events))
    assert together.designed.tolist() == [lattice.paths(event).designed[0] for event in events]
    assert together.by_design(3).argmax(axis=1)[:2].tolist() == [0, 2]


def test_sites_give_what_listing_every_word_gives():
    sites = [Label(1300, 150, site="a"), Label(1900, 150, site="b", states=(0, 0.5, 1)), Label(2400, 150, site="c")]
    code = Design("code", LENGTH_BP, (Label(875, 150), *sites, Label(2900, 150)))
    words = list(product(range(2), range(3), range(2)))
    listed = lattice_of(*(code.with_word("b{}{}{}".format(*word)) for word in words), pore=PORE._replace(kink=0))
    seen = Peaks.concatenate(
        [
            traced([0.12, 0.22, 0.4], amplitudes=[1, 0.8, 1]),
            traced([0.08, 0.15, 0.2], fold=0.35),
            traced([0.6, 0.7, 0.88], odds=[8, 1, 8]),
        ]
    )
    lattice = lattice_of(code, pore=PORE._replace(kink=0))
    paths, exact = lattice.paths(seen), listed.paths(seen).by_design(len(words))
    found = read_sites(lattice, paths, paths.by_design(1))
    assert 0.1 < exact.max(axis=1).min() < 0.7  # there is doubt to share out
    marginals = np.einsum("ew,wsk->esk", exact, np.eye(3)[np.array(words)])
    # Words that part and meet again share one filter of the motion, so the two agree closely and not exactly.
    assert found.states == pytest.approx(marginals, abs=0.04)
    for event in range(3):
        for word, chance in zip(found.words[event].tolist(), found.word_chances[event], strict=True):
            assert not chance or chance == pytest.approx(exact[event, words.index(tuple(word))], abs=0.04)
    assert found.word_chances.max(axis=1) == pytest.approx(exact.max(axis=1), abs=0.04)
