"""The panels set together as the paper's Figures 1 to 6, and the record of them in the docs."""

import io
import json
import re
from pathlib import Path

from PIL import Image

from eval import study
from eval.figures import claims
from lsmjax.formats.atomic import atomic_file

PAGE = Path(__file__).resolve().parents[2] / "docs" / "figures.md"
# Each figure's title, and its rows of panels with their heights in inches.
FIGURES = {
    1: ("Warped events, and latent space mapping", {"1A": 1.9, "1B": 2.2, "1C": 0.8}),
    2: ("The encoder and its latent space", {"2A": 0.8, "2BCD": 5.2}),
    3: ("The coordinates of the paper's molecules", {"3A": 1.7, "3BD": 2.9, "3C": 3.6}),
    4: ("Invariance, and mixtures", {"4ABC": 4.0, "4DE": 2.6}),
    5: ("Consensus barcodes", {"5A": 0.8, "5BCDE": 5.4}),
    6: ("A rare variant", {"6AB": 3.6}),
}
_SMALL_DPI, _SMALL_COLOURS = 110, 48


def compose(panels):
    """Every figure whose panels are all there, by its number."""
    figures = {}
    for number, (title, rows) in FIGURES.items():
        if set(rows) <= set(panels):
            figure = figures[number] = study.figure(sum(rows.values()) + 0.4)
            figure.suptitle(f"Figure {number}. {title}", x=0.01, ha="left", fontsize=10, fontweight="bold")
            parts = figure.subfigures(len(rows), height_ratios=list(rows.values()), squeeze=False)
            for name, part in zip(rows, parts.flat, strict=True):
                panels[name](part)
    return figures


def record(args, findings, figures):
    """Write the numbers that `--check` compares with, and the pictures and tables of docs/figures.md."""
    numbers = {name: {key: x._asdict() for key, x in found.numbers.items()} for name, found in findings.items()}
    with atomic_file(claims.RECORDED) as draft:
        content = study.plain({"format": study.FORMAT, "data": "simulated", "seed": args.seed, "scripts": numbers})
        draft.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")
    page = PAGE.read_text(encoding="utf-8")
    for number, figure in figures.items():
        figure.savefig(picture := io.BytesIO(), dpi=_SMALL_DPI, format="png")
        with atomic_file(PAGE.with_suffix("") / f"figure-{number}.png") as draft:
            small = Image.open(picture).convert("RGB").quantize(_SMALL_COLOURS, Image.Quantize.FASTOCTREE)
            small.save(draft, "png", optimize=True)
        own = [claim for claim in claims.in_order(findings.values()) if claim.panel[0] == str(number)]
        page = with_table(page, number, own)
    with atomic_file(PAGE) as draft:
        draft.write_text(page, encoding="utf-8")


def with_table(page, number, own):
    """The page, with these claims as the table under that figure's picture."""
    rows = [f"| {one.panel[1:]} | {one.paper} | {one.ours} | {'Yes' if one.agrees else '**No**'} |" for one in own]
    table = "\n".join(["| Panel | The paper | Here, simulated | Agree |", "|---|---|---|---|", *rows]) + "\n"
    return re.sub(rf"(\(figures/figure-{number}\.png\)\n\n)(?:\|.*\n)+", lambda found: found[1] + table, page)
