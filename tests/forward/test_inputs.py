"""What training adds to a simulated event on its way to a network."""

import jax
import numpy as np
import pytest

from lsmjax.forward.conditions import NoiseSpectrum
from lsmjax.forward.draw import as_ranges
from lsmjax.forward.driver import capture
from lsmjax.forward.inputs import observe, simulate_inputs
from lsmjax.forward.library import as_barcodes
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.preparation.recipe import Recipe
from tests.forward.test_physics import STEADY
from tests.training.toy import QUICK, use_plain_forms

MIDDLE = Design("middle", labels=(Label(3614, 330),))
EXACT = STEADY.pin(folded_share=0, snr=1e6, level_error=1, edge_error=0)


def inputs(**ranges):
    return simulate_inputs([MIDDLE], np.zeros(256, int), EXACT.pin(**ranges), Recipe()).traces


def label_place(traces):
    weights = np.maximum(traces - 1.4, 0)
    return weights @ np.arange(256) / weights.sum(axis=1)


def test_a_wrong_level_scales_the_trace():
    assert inputs(level_error=1.2)[:, 40:100].mean() == pytest.approx(1.2, rel=1e-3)


@pytest.mark.parametrize(("folded_share", "middle"), [(0, 60), (1, 200)])
def test_the_skirts_before_an_event_are_not_taken_for_its_baseline(folded_share, middle):
    wide = {"skirt_weight": 0.5, "skirt_bp": 300, "strand_skirts": 1, "fold_position": 0.15}
    assert inputs(**wide, folded_share=folded_share)[:, middle].mean() == pytest.approx(1, abs=0.02)


def test_wrong_edges_move_the_labels():
    assert label_place(inputs()).std() < 0.1
    # The middle moves by the mean of two independent errors.
    assert label_place(inputs(edge_error=0.01)).std() == pytest.approx(0.01 * 0.9 * 256 / 2**0.5, rel=0.15)


def test_noise_is_added_and_the_baseline_is_taken_from_it_as_from_a_recording():
    noisy = inputs(snr=10, noise=NoiseSpectrum(flicker=0, dielectric=0, capacitive=0))
    assert 0.05 < noisy[:, 40:100].std() < 0.12
    # White noise ties two stretches of the plateau together only through the error of their common baseline.
    assert np.corrcoef(noisy[:, 40:100].mean(axis=1), noisy[:, 160:220].mean(axis=1))[0, 1] > 0.5


def test_the_brownian_warp_moves_the_labels(monkeypatch):
    use_plain_forms(monkeypatch)  # so that an accelerator's running sum is run too

    def warped(key):
        return observe(
            *capture(jax.random.split(key, 3), as_barcodes([MIDDLE]).take(0), as_ranges(EXACT)), Recipe(), 0.9
        )

    traces = jax.jit(jax.vmap(warped), compiler_options=QUICK)(jax.random.split(jax.random.key(0), 200))
    assert np.median(traces[:, 40:100]) == pytest.approx(1, abs=1e-3)
    # The middle of a Brownian bridge over 700 steps of SD 0.9.
    assert label_place(np.asarray(traces)).std() == pytest.approx(0.9 / 700**0.5 / 2 * 0.9 * 256, rel=0.2)
