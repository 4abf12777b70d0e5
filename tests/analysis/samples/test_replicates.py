import numpy as np
import pytest

from lsmjax.analysis.mixture.shares import counted_share
from lsmjax.analysis.samples.replicates import NOT_KNOWN, Estimate, difference, of_one_pore, of_replicates
from tests.analysis.samples.pores import measured


def covers(estimates, truth):
    return np.mean([one.low <= truth <= one.high for one in estimates])


@pytest.mark.parametrize(("share", "pores"), [(0.4, 3), (0.4, 8), (0.03, 3)])
def test_the_interval_of_replicates_covers_where_pooling_their_events_does_not(share, pores):
    rng = np.random.default_rng(0)
    repeats = [[measured(rng, share, rng.normal(0, 0.3), 2000) for _ in range(pores)] for _ in range(200)]
    assert 0.9 < covers(map(of_replicates, repeats), share) < 1
    assert covers(map(of_one_pore, repeats), share) < 0.8


def test_runs_of_one_pore_give_the_interval_of_their_events_together():
    runs = [Estimate(*counted_share(count, events)[1:]) for count, events in ((130, 400), (350, 1200))]
    assert of_one_pore(runs) == pytest.approx(counted_share(480, 1600)[1:], abs=0.003)


def test_a_pore_with_few_events_hardly_counts_and_one_with_none_not_at_all():
    good = [Estimate(*counted_share(count, 1000)[1:]) for count in (300, 310)]
    assert of_replicates([*good, Estimate(*counted_share(2, 2)[1:])]).fraction < 0.33
    assert of_replicates([good[0], NOT_KNOWN]) == good[0]


def test_a_differences_interval_covers_95_percent():
    rng = np.random.default_rng(0)
    assert 0.93 < covers([difference(measured(rng, 0.3), measured(rng, 0.04)) for _ in range(500)], 0.26) < 0.985


@pytest.mark.parametrize("pool", [of_replicates, of_one_pore])
@pytest.mark.parametrize(("share", "runs", "events"), [(0.002, 20, 50), (0.998, 20, 50), (0.02, 30, 10)])
def test_many_small_runs_of_a_rare_design_cover(pool, share, runs, events):
    rng = np.random.default_rng(0)
    pooled = [pool([measured(rng, share, events=events) for _ in range(runs)]) for _ in range(60)]
    assert covers(pooled, share) >= 0.93
    assert np.median([one.high - one.low for one in pooled]) < 0.25 * np.ptp(measured(rng, share, events=events))


def test_doubtful_calls_do_not_add_up_to_a_presence():
    assert of_replicates([Estimate(0.01, 0.0, 0.06)] * 20).low == 0
