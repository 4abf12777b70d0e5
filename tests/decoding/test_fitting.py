"""The shipped tracer and the fit of a sample, on the simulator that neither was made on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from eval import codes
from eval.second_simulator import pool, simulate
from eval.studies.steadiness import twins
from lsmjax import Design, Label
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.decoding.library import Library
from lsmjax.decoding.pore_fit import chance
from lsmjax.decoding.posterior import COLUMN, Posterior, Run
from lsmjax.decoding.prior import prior_of
from lsmjax.decoding.tracing import resolution
from lsmjax.models.tracer.trained import load_tracer

CODE = codes.listed(codes.three_sites())


def analysed(designs, events, *others, **settings):
    """The calls, the mixture and the warnings."""
    pipeline = Pipeline(designs, settings=Settings(**settings))
    measured = pipeline.measure(events)
    fits = pipeline.fit(measured, *((pipeline.measure(other), name) for other, name in others))[0]
    found, (reliability, warnings) = pipeline.call(measured, fits), pipeline.judge(measured, fits)
    return found, pipeline.shares(found.calls, measured.prepared.run, fits, reliability.uncounted), " ".join(warnings)


@cache
def fitted(**flaws):
    events, truth = simulate(CODE, 300, seed=4, **flaws)
    found, _, warnings = analysed(CODE, events)
    right = np.array([design.name for design in CODE])[found.calls.design] == truth.design
    return next(iter(found.fits.values())), right, found, truth, warnings


def test_a_sound_run_has_one_mode_and_no_warning():
    fit, _, _, _, warnings = fitted()
    assert not warnings and len(fit.modes) == 1
    assert abs(fit.modes[0].shift).max() < 0.008 and chance(fit.pore.foreign) < 0.02 and chance(fit.pore.broken) < 0.04


@pytest.mark.parametrize(
    ("flaw", "field", "factor", "words"),
    [
        ("label_height", "height", 0.5, "as high"),
        ("label_height", "height", 1.8, "as high"),
        ("label_width", "width", 0.6, "as wide"),
    ],
)
def test_labels_unlike_their_design_are_measured_said_and_still_read(flaw, field, factor, words):
    fit, right, _, _, warnings = fitted(**{flaw: factor})
    assert getattr(fit.pore, field) / getattr(fitted()[0].pore, field) == pytest.approx(factor, rel=0.15)
    assert words in warnings and right.mean() > 0.9


def test_a_shift_of_all_labels_is_measured_from_whichever_end_a_design_is_written():
    fit, right, found, _, warnings = fitted(shift_bp=200)
    assert fit.modes[0].shift * 7228 == pytest.approx(200, abs=50)
    assert "beyond their designed places" in warnings and right.mean() > 0.9
    (turned,) = analysed([*CODE[:4], *(design.mirrored() for design in CODE[4:])], found.measured.events)[
        0
    ].fits.values()
    assert turned.modes[0].shift == pytest.approx(fit.modes[0].shift * np.repeat([1, -1], 4), abs=1e-3)


def test_broken_and_foreign_molecules_are_counted_and_lower_the_probability():
    fit, right, found, truth, _ = fitted(broken_share=0.25, foreign_share=0.2)
    usable, foreign = found.calls.design >= 0, truth.kind == "foreign"
    assert chance(fit.pore.foreign) == pytest.approx(foreign[usable].mean(), abs=0.05)
    assert chance(fit.pore.broken) == pytest.approx((truth.kind == "broken")[usable & ~foreign].mean(), abs=0.08)
    assert found.calls.probability[usable].mean() == pytest.approx(right[usable].mean(), abs=0.05)


def test_labels_that_failed_to_assemble_are_counted():
    fit, _, _, truth, _ = fitted(missing_share=0.06)
    drawn = truth.missing_labels.sum() / (2 + truth.design.str.count("1")).sum()
    assert chance(fit.pore.missing) == pytest.approx(drawn, abs=0.025) and chance(fitted()[0].pore.missing) < 0.01


def test_an_unsteady_pore_is_found_to_be():
    steady, usual, wild = (fitted(**x)[0].pore.unsteadiness for x in ({"unsteadiness": 0.5}, {}, {"unsteadiness": 2}))
    assert 1.3 * steady < usual < wild / 1.3


@pytest.mark.parametrize(
    "name", ["height", "height_sd", "width_sd", "duration_s", "unsteadiness", "broken", "missing", "knots"]
)
def test_the_bound_has_the_lattices_own_slope(name):
    posterior = Posterior([Run(fitted()[2].measured.peaks.select(np.arange(100)))], Library.of(CODE), prior_of())
    usual, step = posterior.usual(), 0.02 * (np.arange(len(COLUMN)) == getattr(COLUMN, name))
    usual.numbers.pores[:] += 15 * step
    higher, lower = (
        posterior.at(usual._replace(numbers=usual.numbers._replace(pores=usual.numbers.pores + side * step)))
        for side in (1, -1)
    )
    slope = posterior.bound(posterior.at(usual)).value_and_gradient(usual.numbers)[1].pores[0] @ step
    assert slope == pytest.approx((higher.runs[0].log_likelihood - lower.runs[0].log_likelihood) / 2, rel=0.25)


def test_a_small_run_borrows_from_the_others():
    small = simulate(CODE, 5, seed=1, label_width=0.7, run="small")
    together = pool([small, simulate(CODE, 200, seed=2, label_width=0.7, run="large")])
    alone, helped = (analysed(CODE, run.events)[0].fits for run in (small, together))
    for name in ("width", "unsteadiness", "height_sd"):
        errors = [np.log(getattr(x["small"].pore, name) / getattr(helped["large"].pore, name)) for x in (alone, helped)]
        assert abs(errors[1]) < 0.7 * abs(errors[0])


def test_a_reference_decides_between_twins():
    designs = twins()
    sample, reference = (simulate(designs, [150, 0], seed=seed, label_width=1.2)[0] for seed in (0, 1))
    _, alone, warnings = analysed(designs, sample)
    assert alone.shares["270 bp"].low < 0.1 and alone.shares["270 bp"].high > 0.9 and "cannot tell" in warnings
    assert analysed(designs, sample, (reference, "270 bp"))[1].shares["270 bp"].fraction > 0.95


@pytest.mark.parametrize("lengths_bp", [(3000, 10_000, 48_000), (2500, 10_000, 40_000)])
def test_no_cut_discards_what_a_design_predicts(lengths_bp):
    designs = [Design(str(length_bp), length_bp) for length_bp in lengths_bp]
    events = simulate(designs, [3, 30, 60])[0]
    shares = analysed(designs, events)[1].shares.values()
    assert [share.fraction for share in shares] == pytest.approx(np.array([3, 30, 60]) / 93, abs=0.015)


def test_rejected_events_that_could_be_a_design_widen_its_interval():
    designs = [Design("short", 3000), Design("ruler", labels=twins()[0].labels), Design("long", 20_000)]
    _, mixture, warnings = analysed(designs, simulate(designs, [40, 40, 0])[0], min_area_pc=0.3)
    assert mixture.shares["short"].count == 0 and mixture.shares["short"].high > 0.45 and "'short'" in warnings
    assert mixture.shares["ruler"].low < 0.5 and mixture.shares["long"].high < 0.15


def test_a_poor_pore_leaves_listed_designs_known():
    designs = [*twins()[1:], *CODE[::3]]
    mixture = analysed(designs, simulate(designs, 200, "25nm", sensing_bp=160)[0])[1]
    assert mixture.unknown.fraction < 0.03


CARRIER = tuple(Label(600 + 450 * place, 150) for place in range(5))


def sensor(amplitude, **site):
    return Design("sensor", labels=(*CARRIER, Label(5200, 100, amplitude, site="target", **site)))


@pytest.mark.parametrize("amplitude", [1.5, 2.4])
def test_an_empty_sites_faint_peak_is_not_a_protein(amplitude):
    empty = Design("empty", labels=(*CARRIER, Label(5200, 100, 0.5, site="faint")))
    events = simulate([empty], 150, "nanopipette", occupancy=0.7, protein_height={"faint": (0.6, 1.5)})[0]
    _, mixture, warnings = analysed([sensor(amplitude)], events)
    assert (
        mixture.sites["sensor"]["target"]["fraction"] < 0.05 and "faint peak often shows at site 'target'" in warnings
    )
    told = analysed([sensor(amplitude, states=(0.5, amplitude))], events)[1]
    assert told.sites["sensor"]["target"]["fraction"] < 0.05


def test_a_fast_nanopipette_is_read_and_its_protein_is_named():
    events, truth = simulate([sensor(2.4)], 60, "nanopipette", occupancy=0.9, dwell_s=0.55e-3, sensing_bp=200)
    _, mixture, warnings = analysed([sensor(1.3)], events)
    found = mixture.sites["sensor"]["target"]
    assert found["low"] < np.mean(truth.word == "b1") < found["high"] < found["low"] + 0.25
    assert "bandwidth" not in warnings and "bound to site 'target' looks like" in warnings


def test_a_tracer_with_no_prior_takes_the_shipped_one():
    shipped = load_tracer()
    card = {key: value for key, value in shipped.stored.card.items() if key != "prior"}
    warmer = card | {"prior": shipped.stored.card["prior"] | {"temperature": 9}}
    bare, own = (type(shipped)(replace(shipped.stored, card=each)) for each in (card, warmer))
    assert prior_of(bare) == prior_of() and prior_of(own).temperature == 9


def test_the_resolution_follows_the_finest_label_as_far_as_the_recording_goes():
    tracer, long = load_tracer(), [codes.three_sites(48_500)]
    assert resolution(tracer, CODE, 5000) == 256
    assert resolution(tracer, long, 5000) * 0.9 * 150 / 48_500 > 2.5
    assert resolution(tracer, long, 250) == 256
