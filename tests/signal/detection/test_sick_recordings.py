"""Hum, clogs, saturation and wrong settings: what can be recovered is, and the rest is named."""

import numpy as np
import pytest

from lsmjax.signal.health.clipping import with_clipping
from tests.signal.recordings import LEVEL_PA, OPEN_PA, Trace, assert_found, detect, edges, kept, make

RATE_HZ = 250e3


def healthy(seconds=1.0):
    return make(RATE_HZ, seconds, gap_s=8e-3)


def flicker(level_pa, depth_pa, seconds):
    """Two flat levels, with no more noise than the open pore."""
    rng = np.random.default_rng(1)
    blocked = np.repeat(rng.random(round(seconds * RATE_HZ / 200)) < 0.25, 200)
    return level_pa - depth_pa * blocked + rng.normal(0, 30, len(blocked))


def test_a_healthy_recording_has_its_true_figures_and_no_warning():
    trace = healthy()
    trace.current += np.linspace(0, 300, len(trace.current))
    events = detect(trace)
    ((channel,), count) = events.health, len(trace.edges_s)
    ((run,), timeline) = channel["runs"], channel["timeline"]
    assert (events.warnings, channel["left_out"], channel["hum"], channel["duration_s"]) == ((), [], None, 1)
    assert run["events"] == count and run["events_per_s"] == pytest.approx(count, rel=0.01)
    assert np.mean(timeline["events_per_s"]) == pytest.approx(count, rel=0.03)
    np.testing.assert_allclose(timeline["current_pa"], OPEN_PA + 300 * np.array(timeline["time_s"]), atol=45)


def test_the_spectrum_is_that_of_the_noise_between_events():
    current = OPEN_PA + np.random.default_rng(0).normal(0, 30, 250_000)
    current[np.arange(len(current)) % 9000 > 8700] -= LEVEL_PA
    spectrum = detect(Trace(current, RATE_HZ, None)).health[0]["runs"][0]["spectrum"]
    np.testing.assert_allclose(spectrum["density"][-15:], 30**2 / (RATE_HZ / 2), rtol=0.25)


@pytest.mark.parametrize(("frequency_hz", "harmonics_pa"), [(50, [400]), (59.9, [900, 0, 300]), (50.2, [0, 400])])
def test_hum_is_subtracted_and_named(frequency_hz, harmonics_pa):
    trace = healthy()
    clean, time_s = detect(trace), np.arange(len(trace.current)) / RATE_HZ
    for order, size_pa in enumerate(harmonics_pa, start=1):
        trace.current += size_pa * np.sin(2 * np.pi * order * frequency_hz * time_s + order)
    events = detect(trace)
    assert_found(edges(events), trace.edges_s)
    np.testing.assert_allclose(events.columns["depth_pa"], clean.columns["depth_pa"], atol=0.05 * LEVEL_PA)
    assert events.health[0]["hum"]["frequency_hz"] == pytest.approx(frequency_hz, abs=0.1)
    assert len(events.warnings) == 1 and "mains hum" in events.warnings[0]


@pytest.mark.parametrize("start_s", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(("level_pa", "depth_pa"), [(8400, 900), (13400, 600), (8400, -900)])
def test_a_flickering_clog_is_left_out_wherever_it_is(start_s, level_pa, depth_pa):
    trace = healthy()
    assert len(trace.clear_of(start_s, start_s)) == len(trace.edges_s)
    trace.current = np.insert(trace.current, round(start_s * RATE_HZ), flicker(level_pa, depth_pa, 1.2))
    events = detect(trace)
    assert_found(edges(kept(events)), trace.edges_s + 1.2 * (trace.edges_s > start_s))
    assert events.health[0]["left_out_s"] == {"clogged": pytest.approx(1.2, abs=0.03)}
    assert "clogged" in events.warnings[0]


@pytest.mark.parametrize(("start_s", "limit_pa"), [(0.0, 20_000), (0.4, 20_000), (0.4, -20_000)])
def test_a_stretch_at_the_limit_is_left_out_and_the_pore_is_not_called_clogged(start_s, limit_pa):
    trace = healthy()
    trace.current[trace.span(start_s, start_s + 0.2)] = limit_pa
    events = detect(trace)
    found_s = Trace(None, RATE_HZ, edges(kept(events))).clear_of(start_s - 3e-3, start_s + 0.203)
    assert_found(found_s, trace.clear_of(start_s - 3e-3, start_s + 0.203))
    assert events.health[0]["left_out_s"] == {"saturated": pytest.approx(0.2, abs=0.005)}
    assert len(events.warnings) == 1 and f"saturated, at {limit_pa:,} pA" in events.warnings[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_with_the_open_pore_beyond_the_limit_no_event_is_usable(sign):
    trace = healthy(0.4)
    trace.current = sign * np.minimum(trace.current, OPEN_PA - 450)
    events = detect(trace)
    assert set(events.columns["status"]) == {"saturated"} and "saturated" in events.warnings[0]


def test_only_the_events_that_reach_a_limit_are_clipped_whoever_cut_them():
    trace = healthy()
    whole, limit_pa = detect(trace), OPEN_PA - 2.5 * LEVEL_PA
    deep = np.array([np.sum(whole.trace_pa(row) < limit_pa) > 5 for row in range(len(whole))])
    shallow = np.array([whole.trace_pa(row).min() > limit_pa for row in range(len(whole))])
    trace.current = np.maximum(trace.current, limit_pa)
    detected = detect(trace)
    traces = [detected.trace_pa(row) - detected.columns["baseline_pa"][row] for row in range(len(detected))]
    for events in (detected, with_clipping(type(detected).from_traces(traces, RATE_HZ))):
        clipped = events.columns["status"] == "clipped"
        # The detector knows a limit only once 24 samples have reached it.
        assert clipped[deep][3:].all() and deep.sum() > 8 and not clipped[shallow].any()
        assert "saturated" in events.warnings[0]


def test_brief_upward_events_are_found_from_the_first():
    current = np.random.default_rng(0).normal(4000, 8, 200_000)
    starts = np.arange(15_000, 190_000, 9_500)
    current[starts[:, None] + np.arange(50)] += 150
    assert_found(edges(detect(Trace(current, RATE_HZ, None))), (starts[:, None] + [0, 50]) / RATE_HZ)


@pytest.mark.parametrize(
    ("rate", "gain", "words"),
    [(1e-3, 1, "implausibly low"), (1e3, 1, "implausibly high"), (1, 1e3, "14 µA"), (1, 1e-3, "implausibly small")],
)
def test_a_rate_or_unit_that_is_a_thousand_times_off_is_named(rate, gain, words):
    (warning,) = detect(Trace(gain * healthy(0.3).current, rate * RATE_HZ, None)).warnings
    assert words in warning and ("--unit" if rate == 1 else "--sample-rate") in warning


def test_interleaved_signals_give_no_event():
    current = healthy(0.2).current
    events = detect(Trace(np.column_stack([current, np.full(len(current), 200)]).ravel(), RATE_HZ, None))
    assert len(events) == 0 and "two signals" in events.warnings[0]


def test_the_size_of_the_blocks_changes_nothing_in_a_sick_recording():
    trace = healthy(0.6)
    trace.current = np.insert(trace.current, 75_000, flicker(8400, 900, 0.3))
    trace.current += 400 * np.sin(2 * np.pi * 50 * np.arange(len(trace.current)) / RATE_HZ)
    trace.current[20_000:30_000] = 20_000
    whole, pieces = detect(trace), detect(trace, 3001)
    assert len(whole) > 50 and whole.warnings == pieces.warnings
    np.testing.assert_allclose(whole.current, pieces.current, atol=0.01)
