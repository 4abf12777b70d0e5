"""Alignments and averages against the truth of the simulator that the decoder was not made on."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from eval import codes
from eval.second_simulator import simulate
from lsmjax import Design, Label
from lsmjax.analysis import overview
from lsmjax.analysis.explanation.averages import average
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.analysis.explanation.keeping import keep_traces
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.decoding.alignment import align
from lsmjax.report.scenes import scene_of

FOUR = Design("four", labels=(Label(700, 330), Label(1900, 150), Label(3300, 150), Label(5800, 150)))
TWO = Design("two", labels=(Label(1400, 330), Label(4400, 330)))
PLAIN = {"trailing_share": 0, "double_share": 0, "knotted_share": 0}


def explained(events, designs):
    pipeline, names = Pipeline(designs), tuple(design.name for design in designs)
    measured = pipeline.measure(events)
    found = pipeline.identify(measured)
    table = overview.event_table(events, measured.prepared)
    table = table.assign(**overview.call_columns(found.calls, names, designs))
    summary = {"designs": [design.as_dict() for design in designs], "mixture": dict.fromkeys([*names, "unknown"])}
    return Explainer(table, summary, keep_traces(measured, table, found, found.calls, names)), found, measured


def calls_of(explainer, truth):
    """The truth of each usable event, with its alignment."""
    truth = truth[explainer.traces.usable]
    return truth.assign(found=pd.Series([one[0].alignment for one in explainer.readings(truth.index)], truth.index))


@cache
def usual():
    events, truth = simulate([FOUR, TWO], [200, 40], seed=1, broken_share=0.15, **PLAIN)
    return *explained(events, [FOUR, TWO]), events, truth


def test_the_direction_the_fold_the_strands_and_the_break_are_the_true_ones():
    explainer, *_, truth = usual()
    events = calls_of(explainer, truth).query("design == 'four'")
    whole, broken = events.query("kind == 'whole'"), events.query("kind == 'broken' and to_bp - from_bp < 6000")
    reverse = (whole.orientation == "reverse").to_numpy()
    assert np.mean([found.reverse for found in whole.found] == reverse) > 0.95

    fold_bp, true_bp = np.array([found.fold_bp for found in whole.found]), 7228 * abs(reverse - whole.fold_position)
    folded = whole.fold_position > 0.03
    assert np.isnan(fold_bp[whole.fold == "none"]).mean() > 0.95
    assert np.mean(abs(fold_bp - true_bp)[folded] < 300) > 0.9
    beyond = np.array([label.centre_bp for label in FOUR.labels]) - true_bp[folded].to_numpy()[:, None]
    short, clear = (beyond > 0) == reverse[folded, None], abs(beyond) > 200
    found_short = np.array([found.on_short_strand for found in whole.found[folded]])
    assert found_short[short & clear].mean() > 0.85 and found_short[~short & clear].mean() < 0.05

    spans_bp = np.array([found.span_bp for found in broken.found])
    assert len(broken) > 10 and np.median(abs(spans_bp - broken[["from_bp", "to_bp"]]).max(axis=1)) < 0.1 * 7228


def test_at_a_steady_speed_each_label_passes_when_its_distance_from_the_fold_says():
    events, truth = simulate([FOUR], 80, seed=2, unsteadiness=0.01, **PLAIN)
    errors = []
    for event in calls_of(explained(events, [FOUR])[0], truth).itertuples():
        place = abs((event.orientation == "reverse") - np.array([label.centre_bp for label in FOUR.labels]) / 7228)
        time = (event.found.label_time - event.found.start) / (event.found.end - event.found.start)
        errors += list(time - abs(place - event.fold_position) / (1 - event.fold_position))
    # The simulator's pull varies along the molecule, which moves a label by up to 0.015.
    assert np.mean(np.abs(errors) < 0.03) > 0.95


@pytest.mark.parametrize("length_bp", [7228, 20_000])
def test_a_kept_trace_aligns_as_the_recorded_event_does(length_bp):
    designs = [replace(FOUR, length_bp=length_bp)]
    events, _ = simulate(designs, 40, seed=3, **PLAIN)
    explainer, found, measured = explained(events, designs)
    (fit,), (rows,), (window,) = (each.values() for each in (found.fits, measured.runs, measured.windows))
    assert (window > 256) == (length_bp > 7228)
    peaks = measured.peaks.select(rows)
    direct = align(fit.lattice, peaks, fit.lattice.paths(peaks), np.zeros(len(rows), int))
    kept = [readings[0].alignment.label_time for readings in explainer.readings(rows)]
    assert np.isclose(kept, [one.label_time for one in direct], atol=1e-3, equal_nan=True).all(axis=1).mean() > 0.9


def test_a_fit_that_another_decoder_saved_is_made_again():
    explainer, *_ = usual()
    summary = {"designs": [FOUR.as_dict(), TWO.as_dict()], "mixture": dict.fromkeys(["four", "two", "unknown"])}
    fits = {
        "tracer": "another",
        "runs": {run: fit | {"height": 9} for run, fit in explainer.traces.fits["runs"].items()},
    }
    again = Explainer(explainer.table, summary, explainer.traces._replace(fits=fits))
    rows = np.flatnonzero(explainer.traces.usable)[:40]
    marks = [[scene_of(readings[0]).marks for readings in one.readings(rows)] for one in (explainer, again)]
    assert np.mean(np.equal(*marks)) > 0.9


def test_the_runner_up_is_the_next_design_with_its_probability():
    explainer, *_ = usual()
    rows = np.flatnonzero(explainer.traces.usable)
    first, second = zip(*explainer.readings(rows), strict=True)
    assert all({one.name, other.name} == {"four", "two"} for one, other in zip(first, second, strict=True))
    chances = np.array([[reading.probability for reading in side] for side in (first, second)])
    np.testing.assert_allclose(chances.sum(axis=0), 1 - explainer.traces.foreign_probability[rows], atol=1e-5)


def test_a_word_is_aligned_as_it_was_called_and_its_runner_up_is_often_the_truth():
    code = codes.eight_sites()
    events, truth = simulate([code], 200, seed=5, folded_share=0.9)
    explainer, *_ = explained(events, [code])
    rows = np.flatnonzero(explainer.traces.usable)
    pairs = [(row, *readings) for row, readings in zip(rows, explainer.readings(rows), strict=True) if readings[1:]]
    for _, *readings in pairs:
        for reading in readings:
            drawn = [state for state, label in zip(scene_of(reading).states, code.labels, strict=True) if label.site]
            assert "".join(drawn) == reading.word[1:]
    right = np.array([second.word == truth.word[row] for row, _, second in pairs])
    expected = sum(second.probability for *_, second in pairs)
    assert right.sum() > 10 and abs(right.sum() - expected) < 3 * np.sqrt(expected)


def test_an_average_has_each_label_at_its_place_and_size_and_finds_no_fault_with_a_true_design():
    found = average(usual()[0], FOUR)
    profile = found.profile.set_index("place_bp")
    assert found.events > 50 and not found.remarks
    for label in FOUR.labels:
        near = profile.loc[label.centre_bp - 400 : label.centre_bp + 400] - 1
        assert near.aligned.idxmax() == pytest.approx(label.centre_bp, abs=60)
        assert np.trapezoid(near.aligned, near.index) == pytest.approx(label.size_bp, rel=0.2)
        assert near.unaligned.max() < near.aligned.max()


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ((*FOUR.labels[:3], Label(5300, 150)), r"label at 5,800 bp seems to lie near 5,[23]\d0 bp"),
        ((*FOUR.labels[:2], FOUR.labels[3]), r"label at 3,300 bp shows as a peak of its own in only \d%"),
        ((*FOUR.labels, Label(4600, 150)), r"show a peak near 4,[567]00 bp"),
    ],
)
def test_a_label_that_is_moved_absent_or_extra_is_named(labels, words):
    events, _ = simulate([FOUR, replace(FOUR, name="made", labels=labels)], [0, 80], seed=6, folded_share=0)
    (remark,) = average(explained(events, [FOUR])[0], FOUR).remarks
    assert pd.Series([remark]).str.contains(words).all(), remark
