"""A design's linear events, laid on its base pairs and averaged, and where they differ from the design."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.binomial import binomial_interval
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.decoding.alignment import Alignment
from lsmjax.molecules.barcode import Design

MOST_EVENTS, FEWEST_EVENTS = 100, 5
_LEAST_PROBABILITY = 0.5
_LONGEST_TRAILING_FOLD = 0.02
# A label is pointed out if it surely shows in less than this share of the events, and a peak that is none of the
# design's if it surely shows in more than this.
_USUALLY_SEEN, _OFTEN_STRAY = 0.75, 0.15
# Shares of the length: how far peaks at one place scatter, and how far the speed's trend can seem to move a label.
_SCATTER, _TREND = 0.05, 0.03


class Average(NamedTuple):
    """`profile` has a row for each place, with blockades in dsDNA levels:

    - `aligned`: the mean, after each event is stretched so that its labels lie at their designed places;
    - `low` and `high`: the 10th and 90th percentiles of the same;
    - `unaligned`: the mean, with only the events' two ends in place.
    """

    design: Design
    events: int
    profile: pd.DataFrame
    remarks: tuple[str, ...]


def linear_rows(table: pd.DataFrame, name: str, most: int = MOST_EVENTS) -> NDArray[np.intp]:
    """The events to average for a design, spread evenly over the sample."""
    sure = (table["probability"] >= _LEAST_PROBABILITY) & (table["unknown"] == 0) & (table["variant"] < 0)
    rows = np.flatnonzero(sure & (table["design"] == name) & (table["conformation"] == "linear"))
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def average(explainer: Explainer, design: Design) -> Average | None:
    """None if too few of its events are linear and whole."""
    rows = linear_rows(explainer.table, design.name).tolist()
    pairs = zip(rows, (readings[0].alignment for readings in explainer.readings(rows)), strict=True)
    linear = [(explainer.traces.of(row), found) for row, found in pairs if found and _plain(found, design)]
    if len(linear) < FEWEST_EVENTS:
        return None
    place_bp = np.linspace(0, design.length_bp, max(len(window) for window, _ in linear) + 1)
    centre_bp = np.array([label.centre_bp for label in design.labels])
    aligned, unaligned = [], []
    for window, found in linear:
        seen, ends = found.label_state >= 0, (found.end, found.start) if found.reverse else (found.start, found.end)
        knots = [0, *centre_bp[seen], design.length_bp], [ends[0], *found.label_time[seen], ends[1]]
        time = (np.arange(len(window)) + 0.5) / len(window)
        aligned.append(np.interp(np.interp(place_bp, *knots), time, window))
        unaligned.append(np.interp(np.linspace(*ends, len(place_bp)), time, window))
    low, high = np.percentile(aligned, [10, 90], axis=0)
    columns = {"aligned": np.mean(aligned, axis=0), "low": low, "high": high, "unaligned": np.mean(unaligned, axis=0)}
    remarks = tuple(_remarks(design, [found for _, found in linear]))
    return Average(design, len(linear), pd.DataFrame({"place_bp": place_bp, **columns}), remarks)


def _plain(found: Alignment, design: Design) -> bool:
    whole = found.span_bp[1] - found.span_bp[0] > design.length_bp - 1
    straight = np.isnan(found.fold_bp) and found.end - found.trailing_start < _LONGEST_TRAILING_FOLD
    return bool(whole and straight and not len(found.knot_times))


def _place(found: Alignment, time: NDArray[np.float64]) -> NDArray[np.float64]:
    """As a share of the length, had the speed been steady."""
    return np.abs(found.reverse - (time - found.start) / (found.end - found.start))


def _remarks(design: Design, linear: list[Alignment]) -> Iterator[str]:
    events, length_bp = len(linear), design.length_bp
    places, reverse = np.array([_place(one, one.label_time) for one in linear]), np.array([x.reverse for x in linear])
    for label, own in zip(design.labels, places.T, strict=True):
        seen, what = ~np.isnan(own), f"Site {label.site!r}" if label.site else "The label"
        if min(label.amplitudes) > 0 and binomial_interval(seen.sum(), events)[1] < _USUALLY_SEEN:
            yield f"{what} at {label.centre_bp:,.0f} bp shows as a peak of its own in only {seen.mean():.0%} of them."
        # A trend in speed moves a label one way when one end leads, and the other way when the other does.
        ways = [own[seen & (reverse == way)] for way in (False, True)]
        if min(map(len, ways)) >= FEWEST_EVENTS:
            place = np.mean([way.mean() for way in ways])
            error = np.sqrt(sum(way.var(ddof=1) / len(way) for way in ways)) / 2
            if abs(place - label.centre_bp / length_bp) > _TREND + 2 * error:
                yield f"{what} at {label.centre_bp:,.0f} bp seems to lie near {round(place * length_bp, -1):,.0f} bp."

    strays = [_place(one, one.stray_times) for one in linear]
    event, place = np.repeat(np.arange(events), list(map(len, strays))), np.concatenate(strays)
    while len(place):
        near = np.abs(place - place[:, None]) < _SCATTER
        near = near[near.sum(axis=1).argmax()]
        if binomial_interval(count := len(set(event[near])), events)[0] < _OFTEN_STRAY:
            return
        near_bp = round(place[near].mean() * length_bp, -2)
        yield f"{count / events:.0%} of them show a peak near {near_bp:,.0f} bp, where the design has no label left."
        event, place = event[~near], place[~near]
