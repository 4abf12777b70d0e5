"""One self-contained page: a template, its style, and Plotly with the figures that it draws."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from lsmjax.report.plots import Figure, colour
from lsmjax.report.words import change, counted, percent


def render(template: str, figures: Mapping[str, Figure] | None = None, **context: Any) -> str:
    """Fill a template that extends base.html. Each figure is drawn in the element whose id is its key.

    Everything in `context` is escaped. Plotly, which is most of the page's size, is left out if there is no figure.
    """
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8") if figures else ""
    page = _environment().get_template(template)
    return page.render(figures=dict(figures or {}), plotly=plotly, version=version("lsmjax"), **context)


def _number(value: float | None, scale: float = 1.0) -> str:
    """Three digits, without an exponent for large values."""
    if value is None or value != value:
        return "-"
    return f"{value * scale:,.0f}" if abs(value * scale) >= 100 else f"{value * scale:.3g}"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("lsmjax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(change=change, percent=percent, counted=counted, number=_number, colour=colour)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return environment
