"""Each step of preparation on drawn pulses, whose right answers are known."""

import numpy as np
import pytest
from scipy import signal

from lsmjax.signal.detection.decimate import Decimator
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.level import run_level
from lsmjax.signal.preparation.prepare import network_inputs, prepare
from lsmjax.signal.preparation.recipe import Recipe

OPEN_PA, LEVEL_PA = 10_000.0, 500.0


def prepared(*blockades, rate_hz=1e6):
    events = Events.from_traces([OPEN_PA - LEVEL_PA * np.asarray(blockade, float) for blockade in blockades], rate_hz)
    return events, prepare(events, {"": LEVEL_PA})


def pulse(level=1.0, samples=500, padding=200):
    return np.repeat([0, level, 0], [padding, samples, padding])


def test_edges_lie_between_samples_at_their_levels_and_the_area_is_the_charge():
    time = np.arange(900) + 0.5
    found = prepared(np.interp(time, [200.3, 204.3, 700.1, 704.1], [0, 1, 1, 0]))[1]
    start, end = 200.3 + 4 * 0.4, 700.1 + 4 * 0.35
    assert [found.start_s[0] * 1e6, found.dwell_s[0] * 1e6] == pytest.approx([start, end - start], abs=0.01)
    assert found.area_pc[0] == pytest.approx(LEVEL_PA * 498.6e-6, rel=1e-3)


def test_the_baseline_is_what_comes_just_before_the_event():
    drifting = np.repeat([-0.1, 0, 1, 0.15], [20, 380, 500, 200])
    assert prepared(drifting)[1].baseline_pa[0] == pytest.approx(OPEN_PA)


def test_a_cut_that_began_inside_the_event_takes_its_baseline_from_the_end():
    found = prepared(pulse(padding=60)[60:])[1]
    assert (found.status[0], found.polarity[0], found.baseline_pa[0]) == ("ok", -1, pytest.approx(OPEN_PA))


@pytest.mark.parametrize("rate_hz", [5e5, 8e6])
def test_noise_is_that_of_two_microseconds_at_any_rate(rate_hz):
    factor = round(rate_hz / 5e5)
    noisy = pulse(samples=500 * factor, padding=250 * factor) + np.random.default_rng(0).normal(
        0, 0.1, (20, 1000 * factor)
    )
    noise_pa = prepared(*noisy, rate_hz=rate_hz)[1].noise_pa
    assert noise_pa.mean() == pytest.approx(0.1 * LEVEL_PA / factor**0.5, rel=0.06)


def test_a_brief_event_is_not_resampled_more_finely_than_two_microseconds():
    brief = pulse(samples=460)
    brief[430] += 20  # a tenth of a microsecond
    assert prepared(brief, rate_hz=1e7)[1].traces.max() == pytest.approx(2, abs=0.01)


def test_the_event_fills_nine_tenths_of_the_window():
    assert prepared(pulse())[1].traces.sum() == pytest.approx(0.9 * 256, abs=0.3)


def test_a_dip_of_half_a_level_is_no_molecule():
    assert prepared(np.repeat([0, 0.45, 0.7, 0], [200, 450, 50, 200]), pulse(0.8))[1].status.tolist() == [
        "no_blockade",
        "ok",
    ]


def test_neither_many_brief_collisions_nor_one_clog_decide_the_level():
    def level(depths, dwells_s, counts):
        return run_level(np.repeat(depths, counts)[:, None] * np.ones(24), np.repeat(dwells_s, counts))

    assert level([150.0, 500.0], [2e-5, 1e-3], [70, 30]) == pytest.approx(500)
    assert level([4000.0, 500.0], [5.0, 1e-3], [1, 30]) == pytest.approx(500)


def test_the_papers_input_is_filtered_decimated_padded_and_in_shares_of_the_open_pore():
    time_s = np.arange(9000) / 1e7
    tones = [pulse(samples=5000, padding=2000) * (1 + 0.2 * np.sin(2 * np.pi * hz * time_s)) for hz in (1.1e5, 3.3e5)]
    inputs = network_inputs(*prepared(*tones, rate_hz=1e7), Recipe(method="decimate", samples=650))
    assert (inputs != 0).sum(axis=1) == pytest.approx([250, 250], abs=1) and not inputs[:, 251:].any()
    gain = np.abs(signal.freqs(*signal.butter(4, 250e3, analog=True), [1.1e5, 3.3e5])[1])
    assert inputs[:, 20:220].mean(axis=1) == pytest.approx(LEVEL_PA / OPEN_PA, rel=0.005)
    assert inputs[:, 20:220].std(axis=1) == pytest.approx(LEVEL_PA / OPEN_PA * 0.2 * gain / 2**0.5, rel=0.02)


def test_the_fir_filters_are_scipys():
    frequency_hz = np.linspace(0, 9e5, 50)
    expected = signal.freqz(signal.firwin(129, 250e3, fs=4e6), worN=frequency_hz, fs=4e6)[1]
    np.testing.assert_allclose(np.abs(Recipe(filter="fir").gain(frequency_hz)), np.abs(expected), atol=1e-9)
    stream = np.random.default_rng(0).normal(size=400)
    taps = signal.firwin(80, 250e3 / 0.84, window=("kaiser", 4.0), fs=1e7)
    np.testing.assert_allclose(Decimator(1e7).push(stream), np.convolve(stream, taps, "valid")[::10], atol=1e-6)
