"""A sick recording makes no false claim: from the samples to summary.json and the report."""

import numpy as np
import pytest
from scipy import signal

from lsmjax import Design, Label, analyze
from lsmjax.analysis.mixture.shares import Mixture, Share
from lsmjax.analysis.reliability import Uncounted, widened
from tests.signal.recordings import LEVEL_PA, OPEN_PA, Trace, detect

RATE_HZ, EACH = 250e3, 20
DESIGNS = [
    *(Design(f"{size} bp", 7228, tuple(Label(1032 * site, size) for site in range(1, 7))) for size in (150, 330)),
    Design("bare", 7228),
]


def recorded(*fault, **named):
    return detect(Trace(current_pa(*fault, **named), RATE_HZ, None))


def current_pa(cutoff_hz=80e3, limit_pa=0.0, seed=0):
    """A third of each design."""
    rng = np.random.default_rng(seed)
    blockade = np.zeros((3 * EACH, 3000))
    for number, row in enumerate(blockade):
        bp, labels = np.linspace(0, 7228, rng.integers(190, 240)), DESIGNS[number % 3].labels
        row[rng.integers(1000, 2500) :][: len(bp)] = 1 + 1.1 * sum(
            abs(bp - x.centre_bp) < x.size_bp / 2 for x in labels
        )
    sections = signal.bessel(4, cutoff_hz, fs=RATE_HZ, norm="mag", output="sos")
    current = OPEN_PA + signal.sosfilt(sections, rng.normal(0, 40, blockade.size) - LEVEL_PA * blockade.ravel())
    return np.maximum(current, limit_pa)


@pytest.mark.parametrize(
    ("fault", "cause", "withheld"),
    [
        ({"cutoff_hz": 10e3}, "bandwidth", ["variants"]),
        ({"cutoff_hz": 2.5e3}, "bandwidth", ["variants", "shares"]),
        ({"limit_pa": 13_000}, "Saturation", ["variants", "shares"]),
    ],
)
def test_the_cause_is_named_first_and_the_intervals_hold_the_truth(fault, cause, withheld):
    result = analyze(recorded(**fault), designs=DESIGNS, draw_map=False)
    assert cause in result.warnings[0] and result.summary["runs"][0]["withheld"] == withheld
    assert not result.summary["variants"] and result.summary["variant_search"]["fewest_detectable"] is None
    shares = result.mixture.iloc[:3]
    assert ((shares["low"] <= 1 / 3) & (shares["high"] >= 1 / 3)).all()
    assert ((shares["high"] - shares["low"] > 0.5) == ("shares" in withheld)).all()
    assert f"Withheld: {' and '.join(withheld)}." in result.report and '"health-0-noise"' in result.report


@pytest.mark.parametrize(("ours_hz", "theirs_hz"), [(10e3, 10e3), (10e3, 80e3), (80e3, 10e3)])
def test_a_control_serves_only_if_it_is_about_as_blurred(ours_hz, theirs_hz):
    summary = analyze(recorded(ours_hz), control=recorded(theirs_hz, seed=1), draw_map=False).summary
    assert (summary["variant_search"]["fewest_detectable"] is not None) == (ours_hz == theirs_hz)
    assert not summary["variants"] and "bandwidth" in summary["warnings"][0]


def test_doubt_widens_its_own_run_and_the_pool_by_its_part():
    site = {"a": {"bit": {"fraction": 0.5, "low": 0.45, "high": 0.55}}}
    run = Mixture({"a": Share(50, 0.5, 0.4, 0.6)}, Share(50, 0.5, 0.4, 0.6), 100, sites=site)
    pooled = Mixture(run.shares, run.unknown, 200, {"sick": run, "well": run}, sites=site)
    wide = widened(pooled, {"sick": Uncounted(100, 100, 20, {}), "well": Uncounted(100, 100, 0, {})})
    assert wide.by_run["well"] == run
    assert wide.by_run["sick"].shares["a"] == pytest.approx((50, 0.5, 0.2, 0.8))
    assert wide.shares["a"] == pytest.approx((50, 0.5, 0.3, 0.7))
    assert wide.sites["a"]["bit"] == pytest.approx({"fraction": 0.5, "low": 0.25, "high": 0.75})
