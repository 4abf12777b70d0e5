import jax
import numpy as np
import pytest
from scipy import signal, stats

from lsmjax.signal.preparation.pvalues import WINDOWS, log_p_values, p_value_tokens

SAMPLES = 8 * WINDOWS
log_p = jax.jit(log_p_values)


def noise(cutoff=None):
    """64 events of noise. The cutoff is a share of the Nyquist frequency."""
    white = np.random.default_rng(0).normal(size=(64, SAMPLES + 100))
    return (white if cutoff is None else signal.lfilter(*signal.bessel(4, cutoff, norm="mag"), white))[:, 100:]


def test_on_white_noise_they_are_scipys_tail_of_a_maximum():
    events = noise()
    events[:, 500] += np.linspace(0, 8, len(events))
    sd = stats.median_abs_deviation(events, axis=1, scale="normal", keepdims=True)
    z = ((events - np.median(events, axis=1, keepdims=True)) / sd).reshape(len(events), WINDOWS, 8).max(axis=2)
    expected = np.log(-np.expm1(8 * stats.norm.logcdf(z)))
    assert expected.min() < -25
    np.testing.assert_allclose(log_p(events), expected, rtol=0.02, atol=0.12)


@pytest.mark.parametrize("cutoff", [None, 0.5, 0.25, 0.1])
def test_on_filtered_noise_alone_they_are_close_to_uniform(cutoff):
    assert stats.kstest(np.exp(log_p(noise(cutoff))).ravel(), "uniform").statistic < 0.08


def test_they_depend_on_neither_the_level_nor_the_gain():
    events = noise(0.25)
    np.testing.assert_allclose(log_p(30 * events + 600), log_p(events), atol=0.01)


def test_a_label_marks_its_own_windows_and_a_rise_in_current_marks_none():
    events = noise()
    events[:, 8 * 40 : 8 * 44] += 10
    events[:, 8 * 90 : 8 * 94] -= 10
    found = np.asarray(log_p(events))
    assert (found[:, 40:44] < -20).all()
    assert (np.delete(found, np.s_[40:44], axis=1) > -15).all()
    assert (found[:, 90:94] > -1e-3).all()


def test_tokens_are_finite_with_no_noise_and_ignore_the_margins():
    traces = np.zeros((3, 256), np.float32)
    traces[1:, 13:243] = 1
    traces[2, 100:110] = 2
    tokens = np.asarray(jax.jit(p_value_tokens, static_argnums=1)(traces, 0.9))
    assert tokens.shape == (3, WINDOWS) and np.isfinite(tokens).all()
    np.testing.assert_allclose(tokens[0], tokens[1], atol=1e-6)
    assert tokens[2, 51] > 4
