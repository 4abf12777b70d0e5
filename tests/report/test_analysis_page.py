import html
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest

from eval import codes
from eval.second_simulator import simulate
from lsmjax import analyze
from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.formats.analysis.traces import Traces
from lsmjax.report.analysis import analysis_page
from lsmjax.report.words import interval, percent
from tests.samples import DAMAGED, PAIR, RULER, SOURCE, analysed

# Where on the screen the highest point of the map is drawn, and which event it is.
_HIGHEST = """() => {
  const points = [...document.querySelectorAll("#map .scatterlayer .point")].filter((p) => "data" in p.__data__);
  const [top] = points.sort((one, other) => other.__data__.y - one.__data__.y);
  const box = top.getBoundingClientRect();
  return [box.x + box.width / 2, box.y + box.height / 2, EVENTS.index[top.__data__.data]];
}"""


@pytest.fixture
def page():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which(playwright.chromium.executable_path)
        if not path:
            pytest.skip("no Chromium")
        page = playwright.chromium.launch(executable_path=path).new_page()
        page.set_default_timeout(120_000)
        yield page


def test_choosing_a_point_shows_its_trace_with_no_error_and_no_request(page, tmp_path):
    analysed().save(tmp_path)
    address, troubles, requests = (tmp_path / "report.html").as_uri(), [], []
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    page.wait_for_function("() => !waiting.length")
    assert page.inner_text("h1") == SOURCE
    for place in ("#mixture", "#map .legend"):
        assert RULER.name in page.text_content(place)
        assert PAIR.name in page.text_content(place)

    page.select_option("#colouring", "conformation")
    assert "folded" in page.text_content("#map .legend")
    page.locator("#map").scroll_into_view_if_needed()
    x, y, row = page.evaluate(_HIGHEST)
    page.mouse.move(x, y)
    page.wait_for_selector("#map .hovertext")
    page.mouse.click(x, y)
    page.get_by_text(f"{SOURCE}, index {row}", exact=True).wait_for()
    # The page and the picture show the same trace, with the same labels on it.
    trace, *marks = page.evaluate("document.getElementById('why-trace').data")
    explanation = analysed().explain(row)
    line, *lines = explanation.figure.axes[0].lines
    np.testing.assert_allclose(trace["y"], line.get_ydata(), atol=np.ptp(line.get_ydata()) / 250)
    dots_ms = sorted(time for mark in marks if mark["hoverinfo"] == "text" for time in mark["x"])
    assert dots_ms and dots_ms == pytest.approx(sorted(x.get_xdata()[0] for x in lines if x.get_markevery()), abs=1e-3)
    page.click("#why-readings button:nth-child(2)")
    assert explanation.text.endswith(page.inner_text("#why-note"))

    page.select_option("#why-filter", PAIR.name)
    page.click("#why-table tbody tr:nth-child(3)")
    pairs = analysed().events.query("design == @PAIR.name and unknown == 0 and variant < 0")
    assert page.input_value("#why-index") == str(pairs["index"].iloc[2])
    for index, place, words in ((DAMAGED, "#why-facts", "not_finite"), (1000, "#why-message", "no event")):
        page.fill("#why-index", str(index))
        page.keyboard.press("Enter")
        assert words in page.inner_text(place)

    for button, words in (("#mixture .save", RULER.name), ("#average-0 + .save", "labels aligned")):
        with page.expect_download() as download:
            page.click(button)
        assert words in "".join(ElementTree.parse(download.value.path()).getroot().itertext())

    page.set_viewport_size({"width": 380, "height": 800})
    page.reload()
    page.wait_for_function("() => !waiting.length")
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    assert (troubles, set(requests)) == ([], {address})


def test_a_page_of_100_000_events_is_small_says_so_and_keeps_a_rare_variant():
    result = analysed()
    rows = np.arange(100_000) % 1000
    table = result.events.iloc[rows].reset_index(drop=True).assign(index=range(100_000), variant=-1)
    table.loc[99_999, ["variant", "source", "status"]] = 0, "the only variant", "ok"
    table.loc[:5000, "status"] = "too_small"
    samples, bounds, *columns, fits = result._traces
    bounds = np.cumsum([0, *np.diff(bounds)[rows]])
    traces = Traces(np.tile(samples, 100), bounds, *(column[rows] for column in columns), fits)
    summary = result.summary | {"events": result.summary["events"] | {"total": 100_000, "ok": 94_000}}
    page = analysis_page(summary, Explainer(table, summary, traces), result.embeddings[rows], np.zeros(100_000, bool))
    assert len(page.encode()) < 10e6
    assert "a random sample of 3,001 of the 94,000 events" in page
    assert '"the only variant"' in page


def test_the_page_gives_each_occupancy_the_commonest_words_and_where_the_run_differs_from_its_design():
    code = codes.three_sites()
    events, _ = simulate([code], 150, words={"code": {"b101": 2, "b100": 1}}, shift_bp=250, seed=1)
    result = analyze(events, designs=[code], draw_map=False)

    def section(name):
        (found,) = re.findall(f'<section id="{name}">(.*?)</section>', result.report, re.DOTALL)
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())

    for name, share in (result.summary["sites"]["code"] | result.summary["words"]["code"]).items():
        assert f"{name} {percent(share['fraction'])} {interval(share)}" in section("sites")
    assert section("sites").index("b101") < section("sites").index("b100")
    assert "beyond their designed places" in section("fit")
    assert f"{result.summary['runs'][0]['fit']['label_shift_bp']:+.0f} bp" in section("fit")
