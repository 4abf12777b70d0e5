"""Make the README's picture from the report of `lsmjax demo`: its answer and its map, marked as simulated."""

import argparse
import io
import shutil
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

WIDTH_PX, SCALE = 1120, 1.5
STAMP = "Simulated data: lsmjax demo"
_STYLE = """
  section:not(#mixture, #variants, #warnings, #overview), nav, footer, .modebar, .save,
  .ring { display: none !important }
  header { position: relative; padding-top: 20px }
  header::after { content: attr(data-stamp); position: absolute; top: 28px; right: 24px; padding: 5px 14px;
    border-radius: 99px; background: #1a2230; color: #fff; font-weight: 600 }
  body { padding-bottom: 6px }
"""


def picture(report):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": WIDTH_PX, "height": 600}, device_scale_factor=SCALE)
        page.set_default_timeout(300_000)
        page.goto(report.resolve().as_uri())
        page.wait_for_function("() => !waiting.length")
        page.add_style_tag(content=_STYLE)
        page.evaluate("text => { document.querySelector('header').dataset.stamp = text }", STAMP)
        return Image.open(io.BytesIO(page.screenshot(full_page=True))).convert("RGB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path, help="the report.html that `lsmjax demo` wrote")
    parser.add_argument("--out", type=Path, default=Path("docs/report.png"))
    args = parser.parse_args()
    if not args.report.is_file():
        parser.error(f"{args.report} is no file. Run `lsmjax demo`, and give its report.html.")
    # A page has few colours, and a palette makes the file a third of the size.
    picture(args.report).quantize(256, Image.Quantize.FASTOCTREE).save(args.out, optimize=True)
    print(f"Wrote {args.out}, {args.out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
