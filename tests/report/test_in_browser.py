"""The report as a person uses it: with keys, a mouse and a printer."""

import re
import shutil
import subprocess
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from eval import codes
from eval.second_simulator import simulate
from lsmjax import analyze
from lsmjax.formats.events import write_events
from lsmjax.formats.tabular.tables import unguarded
from lsmjax.report.words import percent
from tests.analysis.test_reliability import DESIGNS as SICK_DESIGNS
from tests.analysis.test_reliability import recorded
from tests.samples import DAMAGED, PAIR, RULER, SOURCE, analysed, mixed, simulated

_PIXEL = """([id, x, y]) => {
  const plot = byId(id), { xaxis, yaxis } = plot._fullLayout, box = plot.getBoundingClientRect();
  return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
}"""
_DOTS = "id => byId(id).data.flatMap(t => t.customdata.map((row, n) => [row, t.x[n], t.y[n], t.marker.color, t.name]))"
_LIT = "id => byId(id).data.flatMap(t => (t.selectedpoints ?? []).map(n => t.customdata[n])).sort((a, b) => a - b)"
_RANGES = "id => ['xaxis', 'xaxis2', 'yaxis'].flatMap(name => byId(id)._fullLayout[name]?.range ?? [])"
_BOXES = (
    "query => [...document.querySelectorAll(query)].map(one => one.getBoundingClientRect()).filter(box => box.width)"
)


@pytest.fixture(scope="module")
def report(opened):
    return opened(analysed().report)


@pytest.fixture
def page(report):
    report.select_option("#why-filter", "all events")
    if report.is_enabled("#selection-clear"):
        report.click("#selection-clear")
    return report


def drag(page, plot, corners):
    """Through these points of the data."""
    page.evaluate("id => byId(id).scrollIntoView({block: 'center'})", plot)
    first, *others = (page.evaluate(_PIXEL, [plot, *corner]) for corner in corners)
    page.mouse.move(*first)
    page.mouse.down()
    for pixel in others:
        page.mouse.move(*pixel, steps=2)
    page.mouse.up()


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value


def saved(page):
    return pd.read_csv(downloaded(page, "#selection-save").path(), keep_default_na=False)


def dots(page, plot):
    return pd.DataFrame(page.evaluate(_DOTS, plot), columns=["row", "x", "y", "colour", "name"]).set_index("row")


def type_index(page, index):
    page.click("#why-index", click_count=3)
    page.keyboard.type(f"{index}\n")


def test_a_dot_shows_the_same_trace_as_the_picture(page):
    assert page.inner_text("h1") == SOURCE
    assert all(design.name in page.text_content("#map .legend") for design in (RULER, PAIR))
    page.locator("#map").scroll_into_view_if_needed()
    row = int((places := dots(page, "map"))["y"].idxmax())
    pixel = page.evaluate(_PIXEL, ["map", *places.loc[row, ["x", "y"]]])
    page.mouse.move(*pixel)
    page.wait_for_selector("#map .hovertext")
    page.mouse.click(*pixel)
    page.get_by_text(f"{SOURCE}, index {row}", exact=True).wait_for()
    trace, *marks = page.evaluate("byId('why-trace').data")
    explanation = analysed().explain(row)
    line, *lines = explanation.figure.axes[0].lines
    np.testing.assert_allclose(trace["y"], line.get_ydata(), atol=np.ptp(line.get_ydata()) / 250)
    dots_ms = sorted(time for mark in marks if mark["hoverinfo"] == "text" for time in mark["x"])
    assert dots_ms and dots_ms == pytest.approx(sorted(x.get_xdata()[0] for x in lines if x.get_markevery()), abs=1e-3)
    page.click("#why-readings button:last-child")
    assert explanation.text.endswith(page.inner_text("#why-note"))


def test_keys_type_an_index_walk_the_list_and_leave_it(page):
    for index, place, words in ((DAMAGED, "#why-facts", "not_finite"), (1000, "#why-message", "no event")):
        type_index(page, index)
        assert words in page.inner_text(place)
    page.focus("#why-table tbody tr:last-child")
    page.keyboard.press("ArrowDown")
    assert page.input_value("#why-index") == "12" and page.inner_text("#why-count") == "13 to 24 of 1,000"
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.input_value("#why-index") == "13"
    page.focus("#why-table tbody tr:last-child")
    page.keyboard.press("Tab")
    assert page.evaluate("document.activeElement.id") == "why-back"


def test_a_reset_after_a_zoom_gives_the_axes_of_the_event_that_is_shown(page):
    type_index(page, analysed().events["dwell_s"].idxmax())
    before = page.evaluate(_RANGES, "why-trace")
    drag(page, "why-trace", [(0.2, 0.5), (0.5, 2)])
    assert page.evaluate(_RANGES, "why-trace")[:2] == pytest.approx([0.2, 0.5], abs=0.01)
    for _ in range(2):  # The second double-click has no zoom to undo.
        page.wait_for_timeout(400)
        page.mouse.dblclick(*page.evaluate(_PIXEL, ["why-trace", 0.3, 1]))
        page.wait_for_function("end => byId('why-trace')._fullLayout.xaxis.range[1] > end", arg=0.6)
        assert page.evaluate(_RANGES, "why-trace") == pytest.approx(before)


def test_a_box_on_the_dwell_plot_lights_the_map_and_saves_its_events(page):
    events = analysed().events
    page.click("#tools [value=select]")
    drag(page, "scatter", [(0.7, 650), (0.9, 900)])
    page.wait_for_selector("#selection-of:has-text('drawn')")
    table = saved(page)

    def within(slack):
        dwell = events["dwell_s"].between(0.7e-3 / slack, 0.9e-3 * slack)
        return set(events.index[dwell & events["depth_pa"].between(650 / slack, 900 * slack)])

    assert len(within(0.99)) > 100 and within(0.99) <= set(table["index"]) <= within(1.01)
    assert page.evaluate(_LIT, "map") == table["index"].tolist()
    assert page.inner_text("#selection-count") == f"{len(table)} events"
    assert set(table["source"]) == {SOURCE} and set(table["design"]) == {RULER.name, "'=1+1"}
    assert 'only="selection.csv"' in page.inner_text("#selection-command")
    pairs = ((table["design"] == "'=1+1") & (table["unknown"] == 0) & (table["variant"] < 0)).sum()
    page.click(f"#selection-calls li:has-text('{PAIR.name}') a")
    assert page.inner_text("#selection-count") == f"{pairs} events"


def test_a_lasso_on_the_map_takes_what_it_encloses_and_shift_adds_more(page):
    page.click("#tools [value=lasso]")
    places = dots(page, "map")
    (left, right), (low, high) = places["x"].agg(["min", "max"]), places["y"].agg(["min", "max"])
    drag(page, "map", [(left, low), (right, low), (right, high)])
    page.wait_for_selector("#selection-of:has-text('drawn')")
    below = (places["x"] - left) / (right - left) - (places["y"] - low) / (high - low)
    rows = set(saved(page)["index"])
    assert len(set(below.index[below > 0.02]) - rows) < 10 < len(rows) and rows <= set(below.index[below > -0.02])
    page.keyboard.down("Shift")
    drag(page, "map", [(left, high), (right, high), (left, low)])
    page.keyboard.up("Shift")
    page.wait_for_function("() => parseInt(byId('selection-count').textContent) > 970")


@pytest.mark.parametrize("link", ["#mixture tr:nth-child(2) a", "#variants dd a"])
def test_the_mean_of_a_selection_has_both_directions_facing_one_way(page, link):
    page.click(link)
    rows = saved(page).query("conformation == 'linear'")["index"].to_numpy()
    traces = np.array([analysed()._traces.of(row) for row in rows])
    reverse = mixed()[1]["orientation"][rows] == "reverse"
    true = np.where(reverse[:, None], traces[:, ::-1], traces).mean(axis=0)

    def error(mean):
        return min(abs(mean - true).max(), abs(mean - true[::-1]).max())

    assert error(np.array(page.evaluate("byId('mean-trace').data.at(-1).y"))) < error(traces.mean(axis=0)) / 3


def test_every_count_leads_to_that_many_events(page):
    counts = page.evaluate(
        """() => [...new Map([...document.querySelectorAll("a[data-where]")].map(a => [a.dataset.where, a])).values()]
          .filter(a => /^\\d/.test(a.textContent))
          .map(a => (a.click(), [a.textContent, byId("selection-count").textContent, a.dataset.name]))"""
    )
    assert {PAIR.name, "unknown", "Variant A", "not_finite", "@first"} <= {name for *_, name in counts}
    assert [(link.split()[0], name) for link, _, name in counts] == [(n.split()[0], name) for _, n, name in counts]
    page.click("#variants dd a")
    assert saved(page)["index"].tolist() == analysed().events.query("variant == 0")["index"].tolist()


def test_the_least_sure_come_first_and_their_rival_is_no_design(page):
    page.select_option("#why-order", "least sure first")
    assert analysed().events["unknown"][int(page.input_value("#why-index"))]
    assert re.search(r"Call, probability > 0.99\s*None of the designs", page.inner_text("#why-readings"))
    page.select_option("#why-order", "in order")


def test_an_event_has_one_shape_and_one_colour_and_a_new_colouring_keeps_the_zoom(page):
    page.click("#tools [value=zoom]")
    drag(page, "scatter", [(0.7, 650), (0.9, 900)])
    zoomed = page.evaluate(_RANGES, "scatter")
    assert 10 ** zoomed[0] == pytest.approx(0.7, abs=0.01)
    page.select_option("#colouring", "conformation")
    assert page.evaluate(_RANGES, "scatter") == zoomed
    on_map, beside = dots(page, "map"), dots(page, "scatter")
    assert (on_map["colour"] == beside["colour"][on_map.index]).all()
    for shape, rows in on_map.groupby("name").groups.items():
        type_index(page, rows[0])
        assert page.inner_text("#why-note").startswith(f"{shape.capitalize()}.")
    assert "knotted" in set(on_map["name"])
    page.select_option("#colouring", "design")
    page.click("#unzoom")
    assert page.evaluate(_RANGES, "scatter")[0] < zoomed[0]


def test_saved_figures_say_what_they_show(page):
    share, event = percent(analysed().mixture["fraction"][RULER.name]), analysed().events.query("unknown == 0").iloc[20]
    type_index(page, event["index"])
    for place, name, words in (
        ("#mixture", "mixture.svg", (RULER.name, share)),
        ("#average-1 +", "average-1-1.svg", (f"{PAIR.name}: the mean of", "labels aligned")),
        ("#variants-0 +", "labels-Variant-A.svg", ("Variant A: ", "as read")),
        ("#why-trace +", f"event-{event['index']}-", (f"Call: {event['design']}, probability",)),
    ):
        download = downloaded(page, f"{place} .save button:first-child")
        text = "".join(ElementTree.parse(download.path()).getroot().itertext())
        assert download.suggested_filename.startswith(name) and all(word in text for word in (*words, SOURCE))
    assert Image.open(downloaded(page, "#map + .save button:last-child").path()).width > 2000


def test_after_back_the_controls_show_what_is_applied(page):
    page.select_option("#why-filter", PAIR.name)
    page.goto("about:blank")
    page.go_back()
    page.wait_for_function("() => !waiting.length")
    assert (page.input_value("#why-filter") == "all events") == (page.inner_text("#selection-count") == "1,000 events")
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth == 380")


def of_samples_with_sites(folder):
    code, rows = replace(codes.three_sites(), name="carrier_with_three_sites"), ["file,sample,antibody (nM)"]
    for seed, nanomolar in enumerate((3, 20, 100)):
        words = {code.name: {"b101": nanomolar, "b100": 20}}
        write_events(folder / f"{nanomolar}.npz", simulate([code], 50, words=words, seed=seed)[0])
        rows.append(f"{nanomolar}.npz,{nanomolar} nM,{nanomolar}")
    (folder / "sheet.csv").write_text("\n".join(rows))
    return analyze(samples=folder / "sheet.csv", designs=[code], draw_map=False)


KINDS = {
    "samples": (of_samples_with_sites, "#samples td a", ["healthy", "Commonest words", "Events called"]),
    "sick": (
        lambda _: analyze(recorded(limit_pa=13_000), designs=SICK_DESIGNS, draw_map=False),
        "#events td a",
        ["is sick. Over the limit: clipped. Do not trust the shares", "95% interval"],
    ),
    "no designs": (lambda _: analyze(simulated(60, 60).events, draw_map=False), "#mixture td a", ["Barcode as read"]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_report_selects_fits_800_px_and_prints(opened, kind, tmp_path):
    make, link, phrases = KINDS[kind]
    result = make(tmp_path)
    page = opened(result.report, 800)
    count = int(page.inner_text(link))
    page.click(link)
    table = saved(page)
    assert len(table) == count and set(map(unguarded, table["source"])) <= set(result.events["source"])
    page.focus("#why-table tbody tr")
    page.keyboard.press("ArrowDown")
    assert page.input_value("#why-index") == str(table["index"][1])
    assert page.evaluate("document.documentElement.scrollWidth") == 800
    assert max(box["height"] for box in page.evaluate(_BOXES, ".name")) < 30

    page.pdf(path=tmp_path / "report.pdf", format="A4")
    if shutil.which("pdftotext"):
        printed = subprocess.run(["pdftotext", "-raw", tmp_path / "report.pdf", "-"], capture_output=True, text=True)
        text = " ".join(printed.stdout.split())
        assert all(phrase in text for phrase in phrases) and "Save as" not in text and "Colour by" not in text
    # On the width of an A4 sheet, each drawing and table stays within its place.
    page.emulate_media(media="print")
    page.add_style_tag(content="body { width: 186mm }")
    assert max(box["right"] for box in page.evaluate(_BOXES, "table, .main-svg")) < 186 / 25.4 * 96 + 1
    for plot, drawing in zip(*(page.evaluate(_BOXES, q) for q in (".plot", ".main-svg:first-child")), strict=True):
        assert drawing == pytest.approx(plot, abs=1)
    page.close()
