"""The detector on healthy recordings, and on the mishaps of every day."""

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.signal.detection.decimate import Decimator
from lsmjax.signal.detection.detector import Detector
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare
from tests.signal.recordings import LEVEL_PA, OPEN_PA, Trace, assert_found, detect, edges, kept, make, noise


@pytest.mark.parametrize(
    ("settings", "within_s"),
    [
        ({"rate_hz": 1e4, "seconds": 20, "dwell_s": 5e-3, "gap_s": 0.1}, 2e-4),
        ({"rate_hz": 1e4, "seconds": 20, "dwell_s": 5e-3, "gap_s": 0.1, "snr": 4}, 1.5e-3),
        ({"rate_hz": 250e3, "seconds": 1, "snr": 4}, 60e-6),
        ({"rate_hz": 80e6 / 12, "seconds": 0.15}, 3e-6),
        ({"rate_hz": 80e6 / 3, "seconds": 0.05, "gap_s": 2e-3}, 3e-6),
        ({"snr": 4, "dwell_s": 3e-4}, 25e-6),
        ({"snr": 8, "dwell_s": 30e-6, "gap_s": 2e-3}, 10e-6),
        ({"rate_hz": 250e3, "seconds": 4, "dwell_s": 0.03, "gap_s": 0.08}, 15e-6),
        ({"gap_s": 1e-3, "snr": 30}, 3e-6),
        ({"snr": 1e9}, 2e-6),
        ({"rate_hz": 250e3, "seconds": 1.5, "dwell_s": 1.5e-3, "tail": 0.45, "snr": 30}, 0.25e-3),
    ],
    ids=lambda value: "-".join(f"{k}={v:g}" for k, v in value.items()) if isinstance(value, dict) else "",
)
def test_every_event_is_found_with_no_setting(settings, within_s):
    trace = make(**settings)
    assert_found(edges(detect(trace)), trace.edges_s, within_s)


@pytest.mark.parametrize(("sign", "offset_pa"), [(-1, 0), (1, -OPEN_PA), (-1, OPEN_PA), (1, -OPEN_PA - 100)])
def test_polarity_and_a_subtracted_open_pore_change_nothing(sign, offset_pa):
    trace = make()
    trace.current = sign * trace.current + offset_pa
    assert_found(edges(detect(trace)), trace.edges_s)


def test_molecules_that_raise_the_current_are_found_once_they_are_the_rule():
    trace = make()
    trace.current = 2 * OPEN_PA - trace.current
    found = edges(detect(trace))
    assert len(found) >= len(trace.edges_s) - 2
    assert_found(found, trace.edges_s[-len(found) :])


@pytest.mark.parametrize("offset_pa", [0, -OPEN_PA])
def test_a_baseline_that_drifts_by_several_levels_is_followed(offset_pa):
    trace = make()
    trace.current += offset_pa + 0.08 * OPEN_PA * np.sin(np.linspace(0, 2 * np.pi, len(trace.current)))
    events = detect(trace)
    assert_found(edges(events), trace.edges_s)
    assert set(events.columns["run"]) == {"run"}


def test_mains_hum_is_no_event():
    trace = make()
    trace.current += 0.15 * LEVEL_PA * np.sin(2 * np.pi * 50 * np.arange(len(trace.current)) / trace.rate_hz)
    assert_found(edges(detect(trace)), trace.edges_s)


def troubled(rate_hz=1e6):
    trace = make(rate_hz, seconds=0.45, gap_s=2e-3)
    trace.current[trace.span(0.08, 0.2)] *= 0.5
    trace.current[trace.span(0.3, 0.305)] *= 3
    trace.current[trace.span(0.38, 0.45)] *= -1
    trace.current[5000] = np.nan
    return trace


@pytest.mark.parametrize(("rate_hz", "block"), [(250e3, 37), (250e3, 12500), (80e6 / 24, 4099)])
def test_the_block_size_changes_nothing(rate_hz, block):
    """12,500 divides the length exactly; the others divide neither it, nor a tick, nor the decimation."""
    trace = troubled(rate_hz)
    whole, pieces = detect(trace, 1 << 30), detect(trace, block)
    assert len(whole) > 50
    np.testing.assert_array_equal(pieces.current, whole.current)
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(pieces.columns[name], column)


@pytest.mark.parametrize("rate_hz", [1e4, 250e3, 4e6])
def test_noise_alone_gives_no_event_in_blocks_of_any_size(rate_hz):
    current = OPEN_PA + 30 * noise(np.random.default_rng(1), 1 << 21, rate_hz)
    assert len(detect(Trace(current, rate_hz, None), 10007)) == 0


@pytest.mark.parametrize("count", [0, 1, 50, 5000])
@pytest.mark.parametrize("value", [0.0, 5.0, np.nan])
def test_a_flat_or_tiny_recording_has_no_event(count, value):
    assert len(detect(Trace(np.full(count, value), 1e6, None))) == 0


def test_the_last_digit_of_a_coarse_converter_is_no_event():
    current = np.rint(100 + 0.22 * np.random.default_rng(0).standard_normal(200_000))
    assert len(detect(Trace(current, 1e5, None))) == 0


@pytest.mark.parametrize(("start_s", "stop_s"), [(0.2, 0.23), (0.2, 0.7), (0.0, 0.3), (0.7, 1.0)])
def test_a_clog_gives_no_event_and_the_run_goes_on(start_s, stop_s):
    trace = make(500e3, seconds=1)
    clog = trace.span(start_s, stop_s)
    trace.current[clog] = 0.6 * OPEN_PA + 150 * noise(np.random.default_rng(2), clog.stop - clog.start, 500e3)
    events = kept(detect(trace))
    assert_found(edges(events), trace.clear_of(start_s, stop_s))
    assert set(events.columns["run"]) == {"run"}


def test_collisions_within_a_quiet_clog_are_rejected():
    trace = make(seconds=0.6)
    clog = trace.span(0.2, 0.5)
    trace.current[clog] = 0.6 * make(seconds=0.3, dwell_s=40e-6, seed=1).current
    assert_found(edges(kept(detect(trace))), trace.clear_of(0.2, 0.5))


def test_flicker_within_a_clog_is_skipped_with_a_warning():
    trace = make(seconds=0.6)
    clog = trace.span(0.2, 0.5)
    trace.current[clog] = 4 * (trace.current[clog] - OPEN_PA) + 0.6 * OPEN_PA
    detector = Detector(trace.rate_hz)
    events = Events.concatenate([detector.push(trace.current), detector.flush()])
    assert not ((events.columns["start_s"] > 0.201) & (events.columns["start_s"] < 0.499)).any()
    assert "clogged" in detector.warnings[0]


@pytest.mark.parametrize(("gain", "length_s"), [(3, 2e-4), (3, 5e-3), (3, 0.06), (-2, 0.02), (-2, 0.15)])
def test_a_zap_gives_no_event(gain, length_s):
    trace = make(500e3)
    zap = trace.span(0.2, 0.2 + length_s)
    trace.current[zap] = gain * OPEN_PA + np.random.default_rng(3).normal(0, 30, zap.stop - zap.start)
    assert_found(edges(kept(detect(trace))), trace.clear_of(0.2, 0.2 + length_s))


@pytest.mark.parametrize("gain", [1.5, 0.6, -1.0])
def test_each_voltage_is_a_run_with_its_own_level(gain):
    trace = make(500e3, seconds=1.2)
    change_s, back_s = trace.edges_s[[60, 130], 1] + 5e-4
    trace.current[trace.span(change_s, back_s)] *= gain
    events = detect(trace)
    assert_found(edges(events), trace.edges_s)
    changed = (events.columns["start_s"] > change_s) & (events.columns["start_s"] < back_s)
    np.testing.assert_array_equal(events.columns["run"], np.where(changed, "run#2", "run"))
    np.testing.assert_allclose(prepare(events).level_pa, np.where(changed, abs(gain), 1) * LEVEL_PA, rtol=0.03)


def test_the_charging_transient_of_a_voltage_step_is_no_event():
    trace = make(500e3, seconds=0.8)
    after = trace.span(0.3, 0.8)
    trace.current[after] *= 0.5
    trace.current[after] -= 2 * OPEN_PA * np.exp(-np.arange(after.stop - after.start) / (3e-3 * 500e3))
    found = edges(kept(detect(trace)))
    assert_found(found[(found[:, 1] < 0.3) | (found[:, 0] > 0.34)], trace.clear_of(0.3, 0.34))
    assert all(np.abs(trace.edges_s[:, 0] - start_s).min() < 1e-4 for start_s in found[:, 0])


@pytest.mark.parametrize("step_levels", [-1.0, -0.2, 0.2, 1.0])
def test_a_small_jump_of_the_baseline_loses_no_event(step_levels):
    trace = make(500e3)
    trace.current[trace.span(trace.edges_s[30, 1] + 5e-4, 1)] += step_levels * LEVEL_PA
    events = detect(trace)
    assert_found(edges(events), trace.edges_s)
    assert set(events.columns["run"]) == {"run"}


def test_cuts_are_the_recording_itself_with_open_pore_on_both_sides():
    trace = make(gap_s=1e-3)
    events = detect(trace)
    first = np.rint(events.columns["cut_start_s"] * trace.rate_hz).astype(int)
    last = first + np.diff(events.offsets)
    for row in range(len(events)):
        np.testing.assert_array_equal(events.trace_pa(row), trace.current[first[row] : last[row]].astype(np.float32))
    start, end = trace.edges_s.T * trace.rate_hz
    assert (start - first > 0.2 * (end - start)).all() and (last - end > 0.2 * (end - start)).all()
    assert (first[1:] > end[:-1]).all() and (last[:-1] < start[1:]).all()


def test_padding_stops_short_of_a_close_neighbour():
    current = OPEN_PA + np.random.default_rng(0).normal(0, 30, 60_000)
    current[20_000:21_000] -= LEVEL_PA
    current[21_100:22_100] -= LEVEL_PA
    np.testing.assert_allclose(prepare(detect(Trace(current, 1e6, None))).dwell_s, 1e-3, atol=3e-6)


def test_events_come_back_within_a_few_milliseconds():
    trace = make(seconds=0.2)
    detector = Detector(trace.rate_hz)
    delays_s = []
    for at in range(0, len(trace.current), 500):
        end_s = detector.push(trace.current[at : at + 500]).columns["end_s"]
        delays_s += list(detector.time_s - end_s[end_s > 0.04])
    assert len(delays_s) > 10 and max(delays_s) < 2e-3


def test_no_event_spans_a_gap_and_time_resumes_after_it():
    trace = make(seconds=0.2)
    middle = round(trace.edges_s[15].mean() * trace.rate_hz)
    detector = Detector(trace.rate_hz)
    parts = [detector.push(trace.current[:middle]), detector.flush(resume_s=10 + middle / trace.rate_hz)]
    events = Events.concatenate([*parts, detector.push(trace.current[middle:]), detector.flush()])
    assert_found(edges(events), np.vstack([trace.edges_s[:15], 10 + trace.edges_s[16:]]))
    np.testing.assert_array_equal(events.columns["index"], np.arange(len(events)))


def test_damaged_samples_are_bridged_and_reported():
    trace = make(seconds=0.2)
    trace.current[[0, 100, 101, 2000]] = np.nan, np.inf, 1e300, np.nan
    detector = Detector(trace.rate_hz, source="a.bin")
    assert_found(edges(Events.concatenate([detector.push(trace.current), detector.flush()])), trace.edges_s)
    assert "a.bin" in detector.warnings[0]


def test_a_block_must_be_one_row_of_numbers():
    with pytest.raises(InputError, match="one row"):
        Detector(1e6).push(np.zeros((10, 2)))


@pytest.mark.parametrize("rate_hz", [10e6, 80e6 / 3, 4e6])
def test_decimation_is_3_db_down_at_250_khz_and_stops_aliases(rate_hz):
    def gain(frequency_hz):
        tone = np.sin(2 * np.pi * frequency_hz * np.arange(100_000) / rate_hz)
        return np.sqrt(2) * Decimator(rate_hz).push(tone).std()

    assert gain(50e3) == pytest.approx(1, abs=0.02)
    assert gain(250e3) == pytest.approx(0.707, abs=0.05)
    assert max(gain(760e3), gain(1.1e6)) < 0.005
