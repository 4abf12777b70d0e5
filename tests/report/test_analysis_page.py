import shutil
from dataclasses import replace

import numpy as np
import pytest

from lsmjax.report.analysis import analysis_page
from tests.samples import PAIR, RULER, SOURCE, analysed, mixed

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
    page.get_by_text(f"{SOURCE}, index {row}", exact=True).first.wait_for()
    drawn = page.evaluate("document.getElementById('map-trace').data[0]")
    trace_pa, step = mixed()[0].trace_pa(row), round(drawn["dx"] * 500)
    means_pa = trace_pa[: len(trace_pa) // step * step].reshape(-1, step).mean(axis=1)
    np.testing.assert_allclose(drawn["y"], means_pa, atol=np.ptp(trace_pa) / 250)

    page.set_viewport_size({"width": 380, "height": 800})
    page.reload()
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    assert (troubles, set(requests)) == ([], {address})


def test_a_page_of_100_000_events_is_small_says_so_and_keeps_a_rare_variant():
    result, (events, _) = analysed(), mixed()
    rows = np.arange(100_000) % len(events)
    table = result.events.iloc[rows].reset_index(drop=True).assign(index=range(100_000), variant=-1)
    table.loc[99_999, ["variant", "source", "status"]] = 0, "the only variant", "ok"
    table.loc[:5000, "status"] = "too_small"
    # A trace takes the same room in the page whatever it shows, so one value stands for all samples.
    many = replace(
        events,
        current=np.broadcast_to(np.float32(1), 700 * 100_000),
        offsets=700 * np.arange(100_001),
        columns={name: column[rows] for name, column in events.columns.items()},
    )
    summary = result.summary | {"events": result.summary["events"] | {"total": 100_000, "ok": 94_000}}
    page = analysis_page(summary, table, result.embeddings[rows], many, np.zeros(100_000, bool))
    assert len(page.encode()) < 15e6
    assert "a random sample of 4,001 of the 94,000 events" in page
    assert '"the only variant"' in page
