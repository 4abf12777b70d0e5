import html
import json
import re

import numpy as np

from eval import codes
from eval.second_simulator import simulate
from lsmjax import analyze
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.formats.analysis.traces import Traces
from lsmjax.report.analysis import analysis_page
from lsmjax.report.words import interval, percent
from tests.samples import DESIGNS, STRANGER, analysed, simulated


def test_a_page_of_100_000_events_is_small_says_so_and_keeps_a_rare_variant():
    result = analysed()
    rows = np.arange(100_000) % 1000
    table = result.events.iloc[rows].reset_index(drop=True).assign(index=range(100_000), variant=-1)
    table.loc[99_999, ["variant", "source", "status"]] = 0, "the only variant", "ok"
    table.loc[:5000, "status"] = "too_small"
    samples, bounds, *columns, fits, _ = result._traces
    bounds = np.cumsum([0, *np.diff(bounds)[rows]])
    traces = Traces(np.tile(samples, 100), bounds, *(column[rows] for column in columns), fits)
    summary = result.summary | {"events": result.summary["events"] | {"total": 100_000, "ok": 94_000}}
    page = analysis_page(summary, Explainer(table, summary, traces), result.embeddings[rows], np.zeros(100_000, bool))
    assert len(page.encode()) < 10e6
    assert "a random sample of 3,001 of the 94,000 events" in page
    assert 99_999 in json.loads(re.search("const EVENTS = (.*);", page)[1])["row"]


def test_the_page_gives_each_occupancy_the_commonest_words_and_where_the_run_differs_from_its_design():
    code = codes.three_sites()
    events, _ = simulate([code], 150, words={"code": {"b101": 2, "b100": 1}}, shift_bp=250, seed=1)
    result = analyze(events, designs=[code], draw_map=False)

    def section(name):
        (found,) = re.findall(f'<section id="{name}"[^>]*>(.*?)</section>', result.report, re.DOTALL)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())

    for name, share in (result.summary["sites"]["code"] | result.summary["words"]["code"]).items():
        assert f"{name} {percent(share['fraction'])} {interval(share)}" in section("sites")
    assert section("sites").index("b101") < section("sites").index("b100")
    assert "beyond their designed places" in section("fit")
    assert f"{result.summary['runs'][0]['fit']['label_shift_bp']:+.0f} bp" in section("fit")


def test_a_sample_that_is_not_what_was_listed_says_so_and_is_drawn_against_the_nearest_design():
    result = analyze(simulated(0, 0, 80).events, designs=DESIGNS, draw_map=False)
    (variant,), drawn = result.summary["variants"], result.figures["labels Variant A"]
    assert "This is not what you listed." in result.report and "is not what you" not in analysed().report
    assert "; ".join(variant["nearest"]["differences"]) in html.unescape(result.report)
    assert html.unescape(drawn.layout.yaxis2.ticktext[1]) == variant["nearest"]["design"]
    bars = drawn.data[0]
    place_bp, counts = bars.x0 + bars.dx * np.arange(len(bars.y)), np.array(bars.y)
    true_bp = np.array([label.centre_bp for label in STRANGER.labels])
    near = [counts[abs(place_bp[:, None] - way).min(axis=1) < 400].sum() for way in (true_bp, 7228 - true_bp)]
    assert max(near) > 0.8 * counts.sum() > 100


def test_lengths_are_counted_and_marked_as_assumed_unless_one_is_given():
    for length_bp, title in ((None, "Length (bp, scale assumed)"), (7228, "Length (bp)")):
        result = analyze(simulated(60, 60).events, length_bp=length_bp, draw_map=False)
        drawn = result.figures["lengths"]
        assert drawn.layout.xaxis.title.text == title and ("scale is assumed" in result.report) == (not length_bp)
        assert sum(sum(trace.y) for trace in drawn.data) == 120
