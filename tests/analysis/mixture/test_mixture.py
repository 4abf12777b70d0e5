from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import binomtest

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.mixture import shares as module
from lsmjax.analysis.mixture.shares import count_mixture
from lsmjax.decoding.fitting import FitError


def calls_of(probabilities, foreign_odds=0.0):
    odds = (foreign_odds + 0 * probabilities[:, 0]).astype(np.float32)
    blank = Calls.blank(*probabilities.shape)
    return replace(blank, probabilities=probabilities, foreign_odds=odds, foreign_share=0 * odds + 0.1)


def estimate_mixture(probabilities, names, foreign_odds=0.0, **keywords):
    return module.estimate_mixture(calls_of(probabilities, foreign_odds), names, **keywords)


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


@pytest.mark.parametrize("count", [0, 3, 300])
def test_sure_calls_give_the_exact_binomial_interval(count):
    share = estimate_mixture(np.eye(2)[np.repeat([0, 1], [count, 600 - count])], "ab").shares["a"]
    assert share[:2] == pytest.approx((count, count / 600), abs=1e-6)
    # A 2.5% quantile of 400 draws is off by 0.13 SD, which is 3.5% of the interval's width.
    exact = binomtest(count, 600).proportion_ci()
    assert share[2:] == pytest.approx(exact, abs=3 * 0.035 * (exact.high - exact.low))


def test_an_absent_neighbour_is_within_its_interval_and_a_minor_one_is_kept():
    absent = estimate_mixture(called(np.zeros(600, int), [0, 2.5], np.random.default_rng(2)), "ab").shares["b"]
    assert absent.count > 30 and absent.low < 0.001 and absent.fraction < 0.01
    for seed in range(6):
        probabilities = called(np.repeat([0, 1], [588, 12]), [0, 4], np.random.default_rng(seed))
        assert estimate_mixture(probabilities, "ab").shares["b"].fraction == pytest.approx(0.02, abs=0.011)


def test_foreign_molecules_are_a_share_like_any_other():
    both = called(np.repeat([0, 1], [4000, 1000]), [0, 2], np.random.default_rng(3))
    mixture = estimate_mixture(np.ones((5000, 1)), "a", foreign_odds=both[:, 1] / both[:, 0])
    assert mixture.unknown.fraction == pytest.approx(0.2, abs=0.02)
    assert mixture.unknown.low < 0.2 < mixture.unknown.high


def test_foreign_odds_are_over_the_mean_of_the_designs():
    centres = np.array([0, 10, 20, 30, 2])
    likelihoods = called(np.repeat(range(5), [4000, 1000, 1000, 1000, 3000]), centres, np.random.default_rng(4)) + 1e-30
    designed = likelihoods[:, :4]
    odds = np.minimum(likelihoods[:, 4] / designed.mean(axis=1), 1e9)
    mixture = estimate_mixture(designed / designed.sum(axis=1, keepdims=True), "abcd", foreign_odds=odds)
    assert mixture.unknown.fraction == pytest.approx(0.3, abs=0.015)


def test_twins_share_their_sum_and_admit_to_knowing_no_more():
    shares = estimate_mixture(np.tile([[0.5, 0.5, 0], [0, 0, 1]], (200, 1)), "abc").shares
    assert shares["a"].fraction + shares["b"].fraction == pytest.approx(0.5, abs=1e-3)
    assert shares["a"].low == shares["b"].low == 0
    assert min(shares["a"].high, shares["b"].high) >= 0.5
    assert shares["c"].high - shares["c"].low < 0.11


def test_a_second_mode_of_one_run_widens_the_intervals_by_that_runs_part():
    run = np.repeat(["x", "y"], [300, 700])
    modes = [calls_of(np.eye(2)[which]) for which in (np.zeros(1000, int), (run == "x").astype(int))]
    calls = Calls.of_modes([replace(mode, weight=np.full(1000, x)) for mode, x in zip(modes, (0.8, 0.2), strict=True)])
    mixture = module.estimate_mixture(calls, "ab", run=run)
    assert mixture.shares["b"][1:] == pytest.approx((0, 0, 0.33), abs=0.01)
    assert mixture.by_run["x"].shares["b"].high > 0.99 and mixture.by_run["y"].shares["b"].high < 0.01
    assert calls.probability[[0, -1]] == pytest.approx([0.8, 1])


def test_the_fits_own_error_adds_to_the_intervals():
    values = np.linspace(-4, 4, 81)
    error = FitError(softmax(-(values**2) / 2), 0.04 * values[:, None] * [1, -1, 0])
    probabilities, run = np.eye(2)[np.arange(400) % 2], np.full(400, "r")
    share = estimate_mixture(probabilities, "ab", run=run, fits={"r": SimpleNamespace(errors=[error])}).shares["a"]
    assert share.high - share.low == pytest.approx(3.92 * np.hypot(0.025, 0.04), rel=0.12)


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
