import shutil
from itertools import product

import numpy as np
import pytest
from scipy.stats import skew, spearmanr

from lsmjax.analysis.latent import coordinates as module
from lsmjax.analysis.latent.coordinates import (
    _RIDGE,
    AXES,
    AXES_FILE,
    coordinates,
    fit_axes,
    load_axes,
    principal_axes,
    structure,
    write_axes,
)
from lsmjax.analysis.latent.sweeps import Sweep, embed_designs, skewness, structural_sweeps, usual_conditions
from lsmjax.formats.analysis.axes import read_axes_file
from lsmjax.formats.designs import read_designs
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.trained import load_model

AXIS_OF = {"count": 0, "size": 1, "position": 2, "skewness": 3, "distance": 3}


def line(direction):
    values = np.arange(5.0)
    return Sweep(values, (np.eye(6)[5] + values[:, None] * direction)[:, None])


def test_responsiveness_is_the_largest_angle_between_any_two_levels():
    angles = np.radians([30, 0, 60, 40])
    sweep = Sweep(np.arange(4.0), 0.7 * np.column_stack([np.cos(angles), np.sin(angles)])[:, None])
    assert sweep.responsiveness == pytest.approx(0.5)


@pytest.mark.parametrize(("first", "second"), list(product((1, -1), repeat=2)))
def test_each_principal_axis_is_its_factors_direction_less_the_earlier_ones(first, second):
    a, b, c, d, e, _ = np.eye(6)
    directions = {"count": first * a, "size": a + second * b, "position": c - b, "skewness": d, "distance": 3 * e}
    axes = principal_axes({name: line(direction) for name, direction in directions.items()})
    np.testing.assert_allclose(axes.basis, [first * a, second * b, c, (d + e) / 2**0.5], atol=1e-6)


def test_regression_finds_planted_directions_beside_a_louder_nuisance():
    rng, designs = np.random.default_rng(0), fixed_library(2000, (150, 210, 330), seed=0)
    planted = np.linalg.qr(rng.standard_normal((12, 5)))[0].T
    factors = np.column_stack([structure(designs), 3 * rng.standard_normal(2000)])
    axes = fit_axes(1 + factors @ planted + 0.1 * rng.standard_normal((2000, 12)), designs)
    # The ridge leans each axis toward the factors that go with its own, by an amount that their covariance gives.
    covariance, noise = np.cov(factors.T), 0.1**2
    damped = covariance + (noise + _RIDGE * (np.trace(covariance) + 12 * noise)) * np.eye(5)
    leaning, triangle = np.linalg.qr(np.linalg.solve(damped, covariance[:, :4]))
    error = 0.1 / np.sqrt(2000 * np.linalg.eigvalsh(damped)[0])  # of a coefficient, in the least varied direction
    np.testing.assert_allclose(axes.basis @ planted.T, (leaning * np.sign(np.diag(triangle))).T, atol=4 * error)
    assert np.all(np.diag(axes.basis @ planted.T) > 0.99)
    np.testing.assert_allclose(axes.origin, 1, atol=0.2)
    np.testing.assert_allclose(axes.project(axes.origin + 2 * axes.basis), 2 * np.eye(4), atol=1e-5)


def test_skewness_is_scipys():
    places = np.array([0.1, 0.15, 0.3, 0.9])
    assert skewness(places) == pytest.approx(skew(places))


def test_the_shipped_axes_belong_to_the_shipped_weights():
    model = load_model()
    assert read_axes_file(model.stored.folder / AXES_FILE, model.sha256, AXES, model.config.embedding) is not None


def test_the_axes_follow_their_factors_on_fresh_sweeps():
    model = load_model()
    for name, sweep in structural_sweeps(model, traces=20, seed=3).items():
        along = coordinates(model, sweep.means)[:, AXIS_OF[name]]
        assert spearmanr(sweep.values, along)[0] > 0.8, name


def test_a_size_that_was_never_trained_on_lies_between_its_neighbours(pytestconfig):
    model, rulers = load_model(), read_designs(pytestconfig.rootpath / "examples" / "molecules.toml")[:3]
    places = coordinates(model, embed_designs(model, rulers, usual_conditions(), 80, seed=0))
    db5, db9, db11 = places[..., AXES.index("size")].mean(axis=1)
    assert db5 < db9 < db11


def test_a_rejected_event_has_no_coordinates():
    model = load_model()
    places = coordinates(model, np.array([[np.nan], [0.1]]) * np.ones(model.config.embedding))
    assert np.isnan(places[0]).all() and np.isfinite(places[1]).all()


@pytest.mark.parametrize("content", ["", '{"format": 1}', "of other weights"])
def test_axes_that_do_not_fit_are_computed_again_once(tmp_path, monkeypatch, content):
    folder = shutil.copytree(load_model().stored.folder, tmp_path / "model")
    model, fresh, computed = load_model(folder), load_axes(load_model()), []
    monkeypatch.setattr(module, "_compute", lambda model: computed.append(model) or fresh)
    monkeypatch.setattr(module, "cache_entry", lambda *key: tmp_path)
    write_axes(folder)
    stored = (folder / AXES_FILE).read_text()
    (folder / AXES_FILE).write_text(stored.replace(model.sha256, "0" * 64) if "weights" in content else content)
    for _ in range(2):
        np.testing.assert_array_equal(load_axes(model).basis, fresh.basis)
    assert len(computed) == 2


def test_the_first_format_still_opens(pytestconfig):
    rows = read_axes_file(pytestconfig.rootpath / "tests/stored/axes-format-1.json", "0" * 64, ("origin", *AXES), 4)
    np.testing.assert_array_equal(rows, [[0.5, 0, 0, -0.25], *np.eye(4)])
