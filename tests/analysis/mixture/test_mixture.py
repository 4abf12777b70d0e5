import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import binomtest

from lsmjax.analysis.mixture.shares import Labelled, count_mixture, estimate_mixture


def called(which, centres, rng, shift=0.0):
    """Exact probabilities for a measurement of unit noise. `shift` is an error that the classifier knows nothing of."""
    x = np.take(centres, which) + shift + rng.normal(size=len(which))
    return softmax(-0.5 * (x[:, None] - centres) ** 2, axis=1)


def test_confusion_biases_the_count_but_not_the_estimate():
    probabilities = called(np.repeat([0, 1], [2000, 18000]), [0, 2], np.random.default_rng(0))
    assert count_mixture(probabilities.argmax(axis=1), "ab").shares["a"].fraction > 0.2
    assert estimate_mixture(probabilities, "ab").shares["a"].fraction == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("shift", [0.0, 0.15])
def test_intervals_cover_even_when_the_classifier_is_a_little_wrong(shift):
    rng, truth, covered = np.random.default_rng(1), np.array([0.7, 0.25, 0.05, 0.0]), []
    for _ in range(100):
        shares = estimate_mixture(called(rng.choice(4, 600, p=truth), [0, 3, 6, 9], rng, shift), "abcd").shares.values()
        covered.append([share.low <= true <= share.high for share, true in zip(shares, truth, strict=True)])
        assert max(share.high - share.low for share in shares) < 0.2
    assert np.mean(covered, axis=0).min() >= 0.93


def test_sure_calls_give_the_exact_binomial_interval():
    share = estimate_mixture(np.eye(2)[np.repeat([0, 1], [3, 597])], "ab").shares["a"]
    assert share == pytest.approx((3, 0.005, *binomtest(3, 600).proportion_ci()), abs=2e-4)


def test_an_absent_neighbour_gets_nothing():
    shares = estimate_mixture(called(np.zeros(600, int), [0, 2.5], np.random.default_rng(2)), "ab").shares
    assert shares["b"].count > 30
    assert (shares["a"].fraction, shares["b"].fraction) == (1, 0)


def test_twins_share_their_sum_and_admit_to_knowing_no_more():
    shares = estimate_mixture(np.tile([[0.5, 0.5, 0], [0, 0, 1]], (200, 1)), "abc").shares
    assert shares["a"].fraction + shares["b"].fraction == pytest.approx(0.5, abs=1e-3)
    assert shares["a"].low == shares["b"].low == 0
    assert min(shares["a"].high, shares["b"].high) >= 0.5
    assert shares["c"].high - shares["c"].low < 0.11


def test_errors_on_a_trial_widen_the_interval_toward_the_truth():
    probabilities = np.eye(2)[np.repeat([0, 1], [900, 100])]
    trial = Labelled(np.repeat([0, 1], 100), np.eye(2)[np.repeat([0, 1], [90, 110])])
    plain, wary = (estimate_mixture(probabilities, "ab", trial=given).shares["b"] for given in (None, trial))
    assert wary.low == pytest.approx(0, abs=0.005)
    assert wary.high == pytest.approx(plain.high)


def test_runs_unknown_and_rejected_events():
    probabilities = np.array([[1, 0], [0, 1], [0, 1], [np.nan] * 2])[np.repeat(range(4), [40, 40, 20, 5])]
    run, unknown = np.repeat(["x", "y", "dead"], [40, 60, 5]), np.repeat([False, True], [80, 25])
    mixture = estimate_mixture(probabilities, ["a", "unknown"], run=run, unknown=unknown)
    fractions = {name: entry["fraction"] for name, entry in mixture.as_dict().items()}
    assert fractions == pytest.approx({"a": 0.4, "unknown": 0.4, "unknown (no design)": 0.2}, abs=1e-4)
    assert [part.events for part in mixture.by_run.values()] == [0, 40, 60]
    assert mixture.by_run["y"].unknown.fraction == pytest.approx(1 / 3)


@pytest.mark.parametrize("events", [0, 1, 10])
def test_few_events_give_wide_intervals_and_a_warning(events):
    mixture = estimate_mixture(np.tile([0.9, 0.1], (events, 1)), "ab", run=np.full(events, "r"))
    assert mixture.shares["a"].low < 0.7 and mixture.shares["a"].high == 1
    assert len(mixture.warnings) == 1
