"""The shipped tracer and the fit of a run, on the simulator that neither was made on."""

import numpy as np
import pytest

from eval import codes
from eval.second_simulator import simulate
from lsmjax.analysis.identification.identifier import identify
from lsmjax.decoding.tracing import resolution
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare

CODE = codes.listed(codes.three_sites())


def fitted(**flaws):
    events, truth = simulate(CODE, 300, seed=4, **flaws)
    found = identify(load_model(), CODE, events, curate(prepare(events)))
    right = np.array([design.name for design in CODE])[found.calls.design] == truth.design
    return next(iter(found.fits.values())).pore, right, found, truth


@pytest.fixture(scope="module")
def usual():
    pore, _, found, _ = fitted()
    assert not found.warnings
    assert pore.shift == 0 and pore.foreign < 0.02 and pore.broken < 0.04
    return pore


@pytest.mark.parametrize(
    ("flaw", "field", "factor", "words"),
    [
        ("label_height", "height", 0.5, "as high"),
        ("label_height", "height", 1.8, "as high"),
        ("label_width", "width", 0.6, "as wide"),
    ],
)
def test_labels_unlike_their_design_are_measured_said_and_still_read(usual, flaw, field, factor, words):
    pore, right, found, _ = fitted(**{flaw: factor})
    assert getattr(pore, field) / getattr(usual, field) == pytest.approx(factor, rel=0.15)
    assert any(words in text for text in found.warnings)
    assert right.mean() > 0.9


def test_a_shift_of_all_labels_is_measured():
    pore, right, found, _ = fitted(shift_bp=200)
    assert pore.shift * 7228 == pytest.approx(200, abs=50)
    assert any("beyond their designed places" in text for text in found.warnings)
    assert right.mean() > 0.9


def test_broken_and_foreign_molecules_are_counted_and_lower_the_probability():
    pore, right, found, truth = fitted(broken_share=0.25, foreign_share=0.2)
    usable, foreign = found.calls.design >= 0, truth.kind == "foreign"
    assert pore.foreign == pytest.approx(foreign[usable].mean(), abs=0.05)
    assert pore.broken == pytest.approx((truth.kind == "broken")[usable & ~foreign].mean(), abs=0.08)
    assert found.calls.probability[usable].mean() == pytest.approx(right[usable].mean(), abs=0.05)


def test_the_resolution_follows_the_finest_label_as_far_as_the_recording_goes():
    tracer, long = load_tracer(), [codes.three_sites(48_500)]
    assert resolution(tracer, CODE, 5000) == 256
    assert resolution(tracer, long, 5000) * 0.9 * 150 / 48_500 > 2.5
    assert resolution(tracer, long, 250) == 256
