import numpy as np
import pytest

from eval.figures.twonn import estimate, neighbour_ratios, slope, sphere


def swiss_roll(rng, count):
    angle = 1.5 * np.pi * (1 + 2 * rng.random(count))
    return np.column_stack([angle * np.cos(angle), 20 * rng.random(count), angle * np.sin(angle)])


def torus(rng, count):
    angles = rng.uniform(0, 2 * np.pi, (count, 3))
    return np.hstack([np.cos(angles), np.sin(angles)])


MANIFOLDS = {
    "circle": (1, lambda rng, count: sphere(1, count, rng)),
    "swiss roll": (2, swiss_roll),
    "torus": (3, torus),
    "sphere": (4, lambda rng, count: sphere(4, count, rng)),
    "uneven cloud": (5, lambda rng, count: rng.standard_normal((count, 5))),
}


@pytest.mark.parametrize("name", MANIFOLDS)
def test_a_manifold_turned_into_a_larger_space_has_its_own_dimension(name):
    rng, (dimension, draw) = np.random.default_rng(0), MANIFOLDS[name]
    points = draw(rng, 3000)
    turn = np.linalg.qr(rng.standard_normal((32, points.shape[1])))[0].T
    assert slope(neighbour_ratios(points @ turn)) == pytest.approx(dimension, rel=0.08)


def test_the_interval_is_as_wide_as_estimates_scatter():
    rng = np.random.default_rng(1)
    scatter = np.std([slope(neighbour_ratios(sphere(2, 500, rng))) for _ in range(100)])
    found = estimate(neighbour_ratios(sphere(2, 500, rng)), rng)
    assert found.low < found.dimension < found.high
    assert found.high - found.low == pytest.approx(2 * 1.96 * scatter, rel=0.3)


def test_repeated_points_change_nothing():
    points = sphere(3, 400, np.random.default_rng(2))
    assert slope(neighbour_ratios(np.vstack([points, points[:100]]))) == pytest.approx(slope(neighbour_ratios(points)))
