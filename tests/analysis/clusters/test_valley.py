import numpy as np
import pytest

from lsmjax.analysis.clusters.valley import CLEAR_NATS, find_valley


def two_groups(first, second, gap_sds, seed=0):
    points = np.random.default_rng(seed).normal(size=(first + second, 12))
    points[first:, 0] += gap_sds
    return points, np.arange(first + second) >= first


def test_a_long_flat_cloud_has_no_valley():
    rng = np.random.default_rng(0)
    for events in (40, 200, 2000):
        points = rng.normal(0, 0.1, (events, 12))
        points[:, 0] += rng.uniform(-1, 1, events)
        assert find_valley(points, points[:, 0] > 0, np.arange(events)).nats < CLEAR_NATS


def test_a_line_that_is_fitted_to_noise_opens_no_gap():
    clouds = [two_groups(75, 75, 0, seed)[0] for seed in range(40)]
    assert max(find_valley(points, points[:, 0] > 0, np.arange(150), rounds=10).nats for points in clouds) < 1


def test_an_event_that_is_given_twice_is_no_more_evidence():
    points, second = two_groups(200, 200, 4)
    once = find_valley(points, second, np.arange(400)).nats
    twice = find_valley(np.tile(points, (2, 1)), np.tile(second, 2), np.tile(np.arange(400), 2)).nats
    assert once > CLEAR_NATS and twice == pytest.approx(once, rel=0.15)


def test_a_border_that_starts_askew_moves_to_the_valley_between_unequal_groups():
    points, second = two_groups(900, 100, 4)
    valley = find_valley(points, points[:, 0] + points[:, 1] > 1, np.arange(1000), rounds=10)
    assert np.mean(valley.second == second) > 0.98
