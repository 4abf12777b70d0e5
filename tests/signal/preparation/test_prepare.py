import jax
import numpy as np
import pytest
from scipy.signal import resample_poly

from lsmjax.forward.conditions import nanopipette, sin_pore
from lsmjax.forward.draw import as_ranges, draw
from lsmjax.forward.inputs import observe
from lsmjax.forward.library import as_barcodes
from lsmjax.forward.simulate import simulate_events
from lsmjax.forward.trace import render, translocate
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import network_inputs, prepare
from lsmjax.signal.preparation.recipe import Recipe

RULER = Design("ruler", labels=tuple(Label(1032 * site, 330) for site in range(1, 7)))


def run(conditions, count=200):
    return simulate_events([RULER], np.zeros(count, int), conditions)


def traces_of(events):
    return [events.trace_pa(row) for row in range(len(events))]


@pytest.mark.parametrize("recipe", [Recipe(), Recipe(method="decimate", samples=650)], ids=["shipped", "paper"])
def test_training_and_files_give_a_network_the_same_input(recipe):
    @jax.jit
    @jax.vmap
    def both_roads(key):
        drawn = draw(key, as_ranges(sin_pore().pin(snr=1e6, level_error=1, edge_error=0)))
        event = translocate(key, as_barcodes([RULER]).take(0), drawn)
        return observe(key, event, drawn, recipe), render(None, event, drawn, 4096, 400.0, 0.5e-6)

    trained_on, recorded = map(np.asarray, both_roads(jax.random.split(jax.random.key(0), 32)))
    level_pa, depth = 600.0, sin_pore().middle("depth")
    events = Events.from_traces(level_pa / depth - level_pa * recorded, 2e6)
    read = network_inputs(events, prepare(events, {"": level_pa}), recipe)
    difference = np.abs(read - trained_on) / (1 if recipe.method == "resample" else depth)
    assert difference.mean() < 0.015
    assert np.quantile(difference, 0.99) < 0.15


@pytest.mark.parametrize("pore", [sin_pore(), sin_pore(25), nanopipette()], ids=["10nm", "25nm", "nanopipette"])
@pytest.mark.parametrize("folded_share", [0, 0.7])
def test_the_level_is_right_with_heavy_labels_and_most_events_folded(pore, folded_share):
    prepared = prepare(run(pore.pin(folded_share=folded_share)).events)
    assert prepared.ok.mean() > 0.98
    # A nanopipette smears six heavy labels into its plateau.
    tolerance = 0.3 if pore == nanopipette() else 0.07
    assert prepared.level_pa[0] == pytest.approx(pore.middle("level_pa"), rel=tolerance)


def test_the_level_survives_a_majority_of_fully_folded_events():
    parts = [run(sin_pore().pin(folded_share=1, fold_position=0.49), 140), run(sin_pore().pin(folded_share=0), 60)]
    prepared = prepare(Events.concatenate([part.events for part in parts]))
    assert prepared.level_pa[0] == pytest.approx(sin_pore().middle("level_pa"), rel=0.07)


def test_edges_are_found_to_a_few_microseconds():
    simulated = run(sin_pore())
    prepared = prepare(simulated.events)
    assert np.quantile(np.abs(prepared.start_s - simulated.truth["start_s"]), 0.95) < 5e-6
    assert np.quantile(np.abs(prepared.dwell_s - simulated.truth["dwell_s"]), 0.95) < 8e-6


def test_unit_polarity_offset_order_and_rate_do_not_matter():
    events = run(sin_pore().pin(bandwidth_hz=5e4), 60).events
    traces = [trace - trace[0] for trace in traces_of(events)]
    expected = prepare(events).traces
    for same in (
        Events.from_traces([trace / 1000 for trace in traces], 5e5, "nA"),
        Events.from_traces([-trace - 5000 for trace in traces], 5e5),
    ):
        np.testing.assert_allclose(prepare(same).traces, expected, atol=2e-3)
    np.testing.assert_allclose(prepare(Events.from_traces(traces[::-1], 5e5)).traces[::-1], expected, atol=2e-3)
    for up, down in ((1, 2), (20, 1)):
        resampled = Events.from_traces([resample_poly(trace, up, down) for trace in traces], 5e5 * up / down)
        assert np.abs(prepare(resampled).traces - expected).mean() < 0.02


def test_bad_events_keep_their_rows_and_leave_the_rest_alone():
    good = traces_of(run(sin_pore(), 40).events)
    noise = np.random.default_rng(0).normal(14_000, 30, (50, 600))
    bad = [np.where(np.arange(len(good[0])) == 9, np.nan, good[0]), good[0][:5], [], np.full(500, 7.0), *noise]
    prepared = prepare(Events.from_traces(bad + good, 5e5))
    assert list(prepared.status[:4]) == ["not_finite", "too_short", "too_short", "no_blockade"]
    assert not prepared.ok[: len(bad)].any()
    np.testing.assert_allclose(prepared.traces[len(bad) :], prepare(Events.from_traces(good, 5e5)).traces, atol=1e-6)
    assert not prepare(Events.from_traces(noise, 5e5)).ok.any()


def test_a_few_events_are_analysed_with_a_warning():
    prepared = prepare(run(sin_pore(), 3).events)
    assert prepared.ok.all()
    assert "level is uncertain" in prepared.warnings[0]
    assert len(prepare(Events.from_traces([], 5e5))) == 0
