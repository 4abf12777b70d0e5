import numpy as np
import pytest
from scipy import signal

from lsmjax.errors import InputError
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.recording import simulate_recording
from lsmjax.molecules.barcode import Design

BARE = [Design("bare")]
PORE = sin_pore()
LEVEL_PA = PORE.middle("level_pa")
OPEN_PA = LEVEL_PA / PORE.middle("depth")


def current_pa(recording):
    current = np.concatenate(list(recording.blocks()))
    assert current.dtype == np.int16 and len(current) == recording.samples
    assert np.abs(current).max() < 32767
    return current * recording.pa_per_count


def test_noise_has_the_size_and_spectrum_asked_for():
    current = current_pa(simulate_recording(BARE, [], PORE, least_duration_s=1))
    frequency_hz, density = signal.welch(current, 1e6, nperseg=8192)
    band = (frequency_hz > 0) & (frequency_hz < 250e3)
    assert np.sqrt(density[band].sum() * frequency_hz[1]) == pytest.approx(LEVEL_PA / PORE.middle("snr"), rel=0.07)
    ratio = density[band] / PORE.noise.at(frequency_hz[band])
    means = np.array([ratio[low:high].mean() for low, high in ((3, 12), (12, 100), (100, 800), (800, 1400))])
    np.testing.assert_allclose(means / means.mean(), 1, atol=0.08)


@pytest.mark.parametrize("rate_hz", [1e6, 10e6])
def test_the_truth_says_where_the_current_is_blocked(rate_hz):
    options = {"events_per_s": 300, "clog_s": 0.01, "collisions_per_s": 100}
    recording = simulate_recording(BARE, [0] * 20, PORE.pin(snr=1000), sample_rate_hz=rate_hz, **options)
    blocked = OPEN_PA - current_pa(recording) > 0.5 * LEVEL_PA
    edges_s = (np.flatnonzero(np.diff(blocked)) + 1).reshape(-1, 2) / rate_hz
    start_s, dwell_s = recording.truth["start_s"], recording.truth["dwell_s"]
    true_s = np.sort(np.vstack([np.column_stack([start_s, start_s + dwell_s]), recording.clog_s]), axis=0)
    long = np.diff(edges_s)[:, 0] > 100e-6
    np.testing.assert_allclose(edges_s[long], true_s, atol=4e-6)
    assert 0 < (~long).sum() <= len(recording.collisions_s)


def test_a_clog_is_three_times_as_noisy():
    recording = simulate_recording(BARE, [], PORE, clog_s=0.02, least_duration_s=0.1)
    current, (start, end) = current_pa(recording), (round(time_s * 1e6) for time_s in recording.clog_s)
    assert current[start:end].std() / current[end:].std() == pytest.approx(3, rel=0.05)


def test_a_slow_tail_goes_on_past_the_events_cut():
    recording = simulate_recording(BARE, [0], PORE.pin(snr=1000, slow_weight=0.5, slow_time=0.3), least_duration_s=0.1)
    start_s, dwell_s = recording.truth["start_s"][0], recording.truth["dwell_s"][0]
    current = current_pa(recording)
    within, beyond = (OPEN_PA - current[round(1e6 * (start_s + share * dwell_s))] for share in (1.15, 1.45))
    assert beyond / within == pytest.approx(1 / np.e, abs=0.03)


def test_drift_spans_the_share_asked_for():
    current = current_pa(simulate_recording(BARE, [], PORE, drift=0.08, least_duration_s=0.2))
    assert np.ptp(current.reshape(100, -1).mean(axis=1)) / OPEN_PA == pytest.approx(0.08, rel=0.03)


def test_the_seed_fixes_the_recording():
    first, again, other = (current_pa(simulate_recording(BARE, [0] * 3, seed=seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first[:1000], other[:1000])


@pytest.mark.parametrize("options", [{"events_per_s": 0}, {"drift": -1}, {"clog_s": np.nan}, {"events_per_s": 1e-9}])
def test_impossible_settings_are_refused(options):
    with pytest.raises(InputError):
        simulate_recording(BARE, [0], **options)
