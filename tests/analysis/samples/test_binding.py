import numpy as np
import pytest

from lsmjax.analysis.samples.binding import fit_binding, occupancy
from lsmjax.report.words import kd_in_words
from tests.analysis.samples.pores import measured

NANOMOLAR, PORE = np.repeat([1.0, 3, 10, 30, 100, 300], 3), np.tile(range(3), 6)


def titration(rng, kd, start=0, end=0.9, bias=0.0, at=NANOMOLAR, events=300):
    shares = start + (end - start) * at / (at + kd)
    return [measured(rng, share, own, events) for share, own in zip(shares, np.broadcast_to(bias, 18), strict=True)]


@pytest.mark.parametrize(("start", "end"), [(0, 1), (0.1, 0.7), (0.9, 0.2)])
def test_exact_shares_give_back_their_curve(start, end):
    at = np.where(NANOMOLAR == 1, 0, NANOMOLAR)
    fit = fit_binding(at, titration(np.random.default_rng(0), 20, start, end, at=at, events=10**6), range(18))
    assert (fit.kd, fit.start, fit.end) == pytest.approx((20, start, end), rel=0.02, abs=0.003)
    assert occupancy(20, 20, start, end) == pytest.approx((start + end) / 2)


def test_the_interval_covers_when_pores_differ_and_is_still_of_use():
    rng = np.random.default_rng(0)
    fits = [fit_binding(NANOMOLAR, titration(rng, 20, bias=rng.normal(0, 0.3, 18)), range(18)) for _ in range(40)]
    assert np.mean([fit.low < 20 < fit.high for fit in fits]) >= 0.9
    assert np.median([fit.high / fit.low for fit in fits]) < 2


def test_pores_that_serve_every_concentration_count_once_each():
    rng = np.random.default_rng(0)
    repeats = [titration(rng, 20, bias=rng.normal(0, 0.3, 3)[PORE], events=1000) for _ in range(30)]
    shared, apart = ([fit_binding(NANOMOLAR, shares, pore) for shares in repeats] for pore in (PORE, range(18)))
    assert sum(fit.low < 20 < fit.high for fit in shared) >= 27 > sum(fit.low < 20 < fit.high for fit in apart)


def test_concentrations_that_miss_the_curve_give_a_bound_and_no_kd():
    rng = np.random.default_rng(0)
    weak, strong = (fit_binding(NANOMOLAR, titration(rng, kd), range(18)) for kd in (5000, 0.001))
    assert (weak.kd, weak.high, strong.kd, strong.low) == (None,) * 4
    assert 100 < weak.low < 5000 and 0.001 < strong.high < 1


@pytest.mark.parametrize(("start", "end"), [(0.15, 0.9), (0.9, 0.1)])
def test_a_background_or_a_falling_curve_needs_no_blank(start, end):
    rng = np.random.default_rng(0)
    fits = [fit_binding(NANOMOLAR, titration(rng, 20, start, end), range(18)) for _ in range(10)]
    assert sum(fit.low < 20 < fit.high < 2 * fit.low for fit in fits) >= 9
    assert np.median([fit.start for fit in fits]) == pytest.approx(start, abs=0.02)


@pytest.mark.parametrize(
    ("shares", "pores", "events"),
    [
        pytest.param([0.01, 0.3, 0.8, 0.9, 0.4, 0.05], 1, 40, id="rises and falls"),
        pytest.param([0.001, 0.001, 0.001, 0.999, 0.999, 0.999], 1, 300, id="a step"),
        pytest.param([0.04, 0.12, 0.54, 0.3, 0.75, 0.84], 3, 300, id="swapped tubes"),
    ],
)
def test_points_that_miss_the_curve_get_no_kd_and_say_why(shares, pores, events):
    rng, at = np.random.default_rng(0), np.repeat(np.unique(NANOMOLAR), pores)
    fit = fit_binding(at, [measured(rng, share, events=events) for share in np.repeat(shares, pores)], range(len(at)))
    assert (fit.fits, fit.kd, fit.low, fit.high) == (False, None, None, None)
    assert "do not fit" in kd_in_words(fit._asdict() | {"unit": "nM"})
