import numpy as np
import pytest

from lsmjax.analysis.samples.binding import fit_binding, occupancy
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
