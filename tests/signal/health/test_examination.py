"""What a run's own events show of its bandwidth and its disturbances."""

import numpy as np
import pytest
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from lsmjax.api.detect import load_events
from lsmjax.signal.events import Events
from lsmjax.signal.health.clipping import with_clipping
from lsmjax.signal.health.examination import examine
from tests.signal.recordings import LEVEL_PA, OPEN_PA, Trace, detect, make

RATE_HZ = 500e3
CURRENT = make(RATE_HZ, 0.5).current
TIME_S = np.arange(len(CURRENT)) / RATE_HZ
NOISE = np.random.default_rng(1).standard_normal(len(CURRENT))


def low_passed(current, cutoff_hz):
    return OPEN_PA + signal.sosfilt(
        signal.bessel(4, cutoff_hz, fs=RATE_HZ, norm="mag", output="sos"), current - OPEN_PA
    )


def examined(current):
    return examine(detect(Trace(current, RATE_HZ, None)))


def causes(found):
    return [one.cause for own in found.disturbances.values() for one in own]


@pytest.mark.parametrize(("width_s", "severe"), [(12e-6, False), (30e-6, True), (60e-6, True)])
def test_the_blur_is_the_width_of_the_filter(width_s, severe):
    blur = examined(gaussian_filter1d(CURRENT, width_s * RATE_HZ / 2.355)).blurs["run"]
    assert blur.width_s == pytest.approx(width_s, rel=0.12) and blur.severe == severe


@pytest.mark.parametrize(
    ("current", "words", "selective"),
    [
        (low_passed(CURRENT, 10e3), "filter of 1", False),
        (low_passed(CURRENT, 8e3) + 15 * NOISE, "bandwidth", False),
        (CURRENT + 170 * np.sin(2 * np.pi * 137 * TIME_S), "slow noise", True),
        (CURRENT + 70 * np.sin(2 * np.pi * 8e3 * TIME_S), "interference", False),
        (low_passed(np.minimum(CURRENT, OPEN_PA - 450), 150e3) + 2 * NOISE, "saturated", True),
    ],
)
def test_a_disturbance_is_named_and_no_other(current, words, selective):
    (found,) = examined(current).disturbances["run"]
    assert words in found.cause and found.selective == selective


@pytest.mark.parametrize("settings", [{}, {"snr": 4}, {"snr": 200}, {"tail": 0.45}, {"snr": 5, "seconds": 0.17}])
def test_noise_or_a_slow_pore_is_no_disturbance(settings):
    found = examined(make(RATE_HZ, **{"seconds": 0.3} | settings).current)
    assert list(found.blurs) == ["run"] and not causes(found)


def test_cut_events_get_a_health_of_their_own():
    rng, shape = np.random.default_rng(0), np.pad(np.ones(300), 200)
    traces = [OPEN_PA + 2 * number - LEVEL_PA * shape + rng.normal(0, 30, len(shape)) for number in range(100)]
    found = examine(Events.from_traces(traces, RATE_HZ, cut_start_s=np.arange(100) / 20))
    ((run,), timeline) = found.health[0]["runs"], found.health[0]["timeline"]
    assert run["events_per_s"] == pytest.approx(20) and not found.warnings
    np.testing.assert_allclose(timeline["current_pa"], OPEN_PA + 40 * np.array(timeline["time_s"]), atol=6)
    assert np.mean(run["spectrum"]["density"]) == pytest.approx(30**2 / (RATE_HZ / 2), rel=0.1)
    assert "--unit" in examine(Events.from_traces(traces, RATE_HZ, "nA")).warnings[0]
    assert "--sample-rate" in examine(Events.from_traces(traces, RATE_HZ / 1000)).warnings[0]


@pytest.mark.parametrize("step_pa", [3, 15, 40])
def test_coarse_digitisation_is_no_saturation(step_pa):
    events = detect(Trace(low_passed(CURRENT, 30e3), RATE_HZ, None))
    coarse = with_clipping(Events.from_flat(np.rint(events.current / step_pa) * step_pa, events.offsets, RATE_HZ))
    assert not coarse.warnings and not causes(examine(coarse))


def test_measured_nanopipettes_are_healthy(shared):
    events = with_clipping(load_events(shared / "real-events" / "events.npz"))
    found = examine(events)
    assert len(found.blurs) == 3 and not (events.warnings or found.warnings or causes(found))
