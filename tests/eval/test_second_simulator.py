"""The simulator that judges lsmjax, against the physics and the measured figures that it is meant to have."""

import numpy as np
import pytest
from scipy.signal import find_peaks, peak_widths

from eval import simulators
from eval.second_simulator import PORES, pool, simulate
from lsmjax.molecules.barcode import Design, Label

BARE = Design("bare")
RULER = Design("ruler", labels=tuple(Label(centre_bp, 150) for centre_bp in (1000, 1400, 2900)))
SENSOR = Design("sensor", labels=(Label(900, 150), Label(2000, 150, site="bit"), Label(5000, 200, site="protein")))
QUIET = {"snr": 1e4, "wander": 0, "label_spread": 0, "knotted_share": 0}
LINEAR = {**QUIET, "folded_share": 0}


def levels(events, pore="10nm"):
    return [(PORES[pore].open_pa - events.trace_pa(row)) / PORES[pore].level_pa for row in range(len(events))]


def test_speed_has_the_measured_spreads():
    events, truth = simulate([RULER], 400, **LINEAR)
    peaks = [find_peaks(trace, prominence=0.4)[0] for trace in levels(events)]
    gaps = np.array(
        [np.diff(at)[:: 1 if way == "forward" else -1] for at, way in zip(peaks, truth.orientation, strict=True)]
    )
    near, far = gaps.std(axis=0) / gaps.mean(axis=0)
    assert 0.17 < near < 0.21
    assert far == pytest.approx(0.12, abs=0.02)
    assert 0.08 < np.log(truth.dwell_s).std() < 0.13
    assert gaps[:, 1].mean() / gaps[:, 0].mean() == pytest.approx(1500 / 400, rel=0.05)


def test_dwell_grows_as_a_power_of_the_length():
    _, truth = simulate([BARE, Design("long", 2 * 7228)], [100, 100], **LINEAR)
    dwell_s = truth.groupby("design").dwell_s.mean()
    assert dwell_s["bare"] == pytest.approx(PORES["10nm"].dwell_s, rel=0.03)
    assert np.log2(dwell_s["long"] / dwell_s["bare"]) == pytest.approx(1.26, abs=0.06)


def test_every_kind_of_fold_keeps_the_area_and_adds_its_strands():
    events, truth = simulate([BARE], 400, **QUIET, folded_share=0.8, trailing_share=0.4, double_share=0.3)
    by_fold = truth.assign(area=list(map(np.sum, levels(events))), peak=list(map(np.max, levels(events)))).groupby(
        "fold"
    )
    area = by_fold.area.mean()
    assert (area / area["none"]).to_numpy() == pytest.approx(1, abs=0.05)
    strands = {"none": 1, "leading": 2, "trailing": 2, "both": 2, "double": 3}
    assert by_fold.peak.median().to_dict() == pytest.approx(strands, abs=0.06)


@pytest.mark.parametrize("pore", PORES)
def test_level_and_noise_are_those_asked_for(pore):
    events, truth = simulate([BARE], 200, pore, snr=10, folded_share=0)
    middles = (truth.start_s + truth.dwell_s / 2) * PORES[pore].sample_rate_hz
    traces = levels(events, pore)
    assert np.mean([trace[int(at)] for trace, at in zip(traces, middles, strict=True)]) == pytest.approx(1, abs=0.03)
    assert np.std([trace[:30] for trace in traces]) == pytest.approx(0.1, rel=0.1)


def test_a_nanopipette_creeps_lingers_and_shows_labels_as_measured():
    design = Design("one", labels=(Label(3614, 150),))
    events, truth = simulate([design], 1, "nanopipette", **LINEAR, unsteadiness=0)
    trace = levels(events, "nanopipette")[0]
    start, dwell = round(truth.start_s[0] * 250e3), round(truth.dwell_s[0] * 250e3)
    assert trace[start + 8] / trace[start + dwell - 20] == pytest.approx(0.65, abs=0.07)
    assert 0.2 < trace[start + dwell + 25] < 0.4
    label = trace[start + dwell // 2 - 30 : start + dwell // 2 + 30]
    assert 0.65 < label.max() - 1 < 0.85
    assert peak_widths(label, [label.argmax()])[0][0] * 7228 / dwell == pytest.approx(150, abs=30)


def test_long_tails_lower_the_labels_and_lift_the_plateau():
    design = Design("six", labels=tuple(Label(1032 * n, 150) for n in range(1, 7)))
    sharp, wide = (levels(simulate([design], 1, pore, **LINEAR).events, pore)[0] for pore in ("8nm", "25nm"))
    assert wide.max() < sharp.max() - 0.2
    assert np.median(sharp[sharp > 0.5]) < 1.02
    assert 1.05 < np.median(wide[wide > 0.5]) < 1.1


def test_the_trace_shows_the_word_of_its_truth():
    setup = {"occupancy": {"sensor": {"protein": 0.2}}, "protein_height": {"protein": (0.5, 2)}}
    events, truth = simulate([SENSOR], 300, **LINEAR, **setup)
    assert [len(find_peaks(trace, prominence=0.3)[0]) - 1 for trace in levels(events)] == list(
        truth.word.str.count("1")
    )
    assert (truth.word.str[2] == "1").mean() == pytest.approx(0.2, abs=0.07)
    heights = np.array(list(map(np.max, levels(events)))) - 1
    assert heights[truth.word.str[2] == "0"].max() < 1
    assert 1.7 < heights.max() < 2


def test_flaws_come_at_their_rates_and_fragments_are_short():
    run = simulate([RULER], 500, **LINEAR, broken_share=0.3, foreign_share=0.2, missing_share=0.1)
    events, truth = pool([run, simulate([BARE], 1, seed=1)])
    assert len(events) == len(truth) == 501
    assert list(truth.run.unique()) == ["10nm-0", "10nm-1"]
    assert truth.kind.value_counts(normalize=True).to_dict() == pytest.approx(
        {"whole": 0.56, "broken": 0.24, "foreign": 0.2}, abs=0.06
    )
    whole = run.truth[run.truth.kind == "whole"]
    assert whole.missing_labels.mean() == pytest.approx(0.3, abs=0.1)
    shown = [len(find_peaks(trace, height=1.5, prominence=0.4)[0]) for trace in levels(events.select(whole.index))]
    assert shown == list(3 - whole.missing_labels)
    assert np.corrcoef(run.truth.to_bp - run.truth.from_bp, run.truth.dwell_s)[0, 1] > 0.9


def test_rings_pass_as_two_strands_in_half_the_time_on_both_simulators():
    designs = [Design(name, labels=(Label(1000, 300),), circular=name == "ring") for name in ("ring", "cut")]
    for simulator in simulators.NAMES:
        events, truth = simulators.simulate(simulator, designs, 200, folded_share=0, snr=100)
        depths = [trace[:20].mean() - trace for trace in map(events.trace_pa, range(200))]
        area, dwell = np.array([(depth.sum(), (depth > 300).sum()) for depth in depths]).T
        ring = (truth.design == "ring").to_numpy()
        assert np.median(dwell[ring]) / np.median(dwell[~ring]) == pytest.approx(0.55, abs=0.07)
        assert np.median(area[ring] / dwell[ring]) / np.median(area[~ring] / dwell[~ring]) == pytest.approx(2, abs=0.15)
        places = np.array([depth[depth > 300].argmax() for depth in depths])[ring] / dwell[ring]
        assert np.quantile(places, [0.25, 0.75]) == pytest.approx([0.25, 0.75], abs=0.12)
