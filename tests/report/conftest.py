import shutil

import pytest

_QUIET = ["--disable-gpu", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """Opens a result's report in Chromium. No page may raise an error or ask for anything beyond itself."""
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        path = shutil.which("chromium") or shutil.which(playwright.chromium.executable_path)
        if not path:
            pytest.skip("no Chromium")
        browser, troubles = playwright.chromium.launch(executable_path=path, args=_QUIET), []

        def open_report(report, width=1200):
            file = tmp_path_factory.mktemp("report") / "report.html"
            file.write_text(report, "utf-8")
            page = browser.new_page(viewport={"width": width, "height": 1000})
            page.set_default_timeout(120_000)
            page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
            page.on("pageerror", lambda error: troubles.append(error))
            page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda r: r.url.startswith((file.as_uri(), "blob:")) or troubles.append(r.url))
            page.goto(file.as_uri())
            page.wait_for_function("() => !waiting.length")
            return page

        yield open_report
        assert troubles == []
