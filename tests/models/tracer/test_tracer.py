import jax
import numpy as np
import pytest

from lsmjax import Design, Label
from lsmjax.decoding.peaks import find_peaks
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.draw import as_ranges, draw
from lsmjax.forward.library import as_barcodes
from lsmjax.forward.truth import annotated_event
from lsmjax.models.tracer.trained import load_tracer

DESIGN = Design("two", 7228, (Label(1500, 200, 0.6), Label(4300, 300, 1.5)))


@pytest.fixture(scope="module")
def annotated():
    calm = sin_pore().pin(snr=200, wander=0, skirt_weight=0, knot_share=0, bump_share=0, trailing_fold_share=0)
    ranges, barcode = as_ranges(calm.pin(level_error=1, strand_level=1, entry_ramp=0)), as_barcodes([DESIGN]).take(0)

    def one(key):
        return annotated_event(key, barcode, draw(jax.random.fold_in(key, 1), ranges), 256, 0.9)

    return jax.tree.map(np.asarray, jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), 64)))


def test_the_truth_is_what_the_trace_shows(annotated):
    peaks, time = annotated.peaks, np.arange(256) + 0.5
    strands = annotated.inside * (1.0 + annotated.leading_fold)
    clear = (np.abs(time[:, None] - peaks.centre[:, None, :2]) > peaks.width[:, None, :2]).all(axis=2)
    assert annotated.leading_fold.any(axis=1).mean() > 0.3
    assert np.quantile(np.abs(annotated.trace - strands)[clear], 0.9) < 0.1
    above = np.take_along_axis(annotated.trace - strands, peaks.centre[:, :2].astype(int), axis=1)
    assert np.median(np.abs(above / peaks.height[:, :2] - 1)) < 0.05


def test_the_shipped_tracer_finds_folds_and_peaks_with_their_heights(annotated):
    seen, true = find_peaks(load_tracer().tracks(annotated.trace), np.ones(64), np.zeros(64)), annotated.peaks
    folded = annotated.leading_fold.sum(axis=1) / annotated.inside.sum(axis=1)
    assert np.quantile(np.abs(seen.folded - folded), 0.9) < 0.02
    sure, event = seen.peaks["odds"] > 0, seen.event_of_peak
    centre = 256 * (seen.start[event] + seen.peaks["time"] * (seen.end - seen.start)[event])
    apart = np.abs(centre[:, None] - true.centre[event, :2])[sure]
    assert sure.sum() == pytest.approx(128, abs=8) and np.quantile(apart.min(axis=1), 0.9) < 1
    errors = seen.peaks["log_height"][sure] - np.log(true.height[event[sure], apart.argmin(axis=1)])
    assert np.quantile(np.abs(errors), 0.8) < 0.1


def test_an_events_tracks_do_not_depend_on_its_batch(annotated):
    alone, together = (load_tracer().tracks(traces) for traces in (annotated.trace[40:41], annotated.trace[:41]))
    for one, many in zip(alone, together, strict=True):
        assert isinstance(many, np.ndarray) and len(many) == 41
        np.testing.assert_allclose(one[0], many[40], atol=1e-4)
