"""Numbers in words, for pages and for the terminal."""

from collections.abc import Mapping
from typing import Any

REJECTIONS = {
    "too_small": "less charge than a whole molecule: a collision or a fragment",
    "too_large": "more charge than one molecule: a clog, or molecules that stuck",
    "too_deep": "deeper than any fold",
    "too_short": "too few samples to show a label, as in a brief collision",
    "not_finite": "samples that are NaN or infinite",
    "no_blockade": "no blockade to measure",
    "saturated": "the open pore lay beyond the amplifier's limit",
    "clipped": "its deepest part lay beyond the amplifier's limit",
    "not_linear": "folded or knotted, and only linear events were asked for",
}


def percent(share: float | None) -> str:
    """A tenth of a percent, or a hundredth for rare things."""
    if share is None or share != share:
        return "-"
    return f"{share:.2%}" if 5e-5 <= share < 0.01 else f"{share:.1%}"


def chance(probability: float) -> str:
    """It is never rounded to a certainty."""
    if probability < 0.001 or probability > 0.99:
        return "< 0.001" if probability < 0.001 else "> 0.99"
    return f"{probability:.{3 if probability < 0.01 else 2}f}"


def interval(share: Mapping[str, Any]) -> str:
    return f"{percent(share['low'])} to {percent(share['high'])}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def change(share: Mapping[str, Any]) -> str:
    """A sample's difference from the first, in percentage points, with its interval."""
    if share.get("difference") is None:
        return ""
    points = (round(100 * share[key], 1) + 0.0 for key in ("difference", "difference_low", "difference_high"))
    return "{:+.1f} ({:+.1f} to {:+.1f})".format(*points)


def curve_name(curve: Mapping[str, Any]) -> str:
    return ", ".join([f"{curve['design']} {curve['site']}", *(" ".join(pair) for pair in curve["where"].items())])


def kd_in_words(curve: Mapping[str, Any]) -> str:
    """A binding curve's Kd with its 95% interval, or whatever bound the data set."""
    kd, low, high = (curve[key] and f"{float(f'{curve[key]:.3g}'):g}" for key in ("kd", "low", "high"))
    unit = f" {curve['unit']}".rstrip()
    if kd:
        return f"{kd}{unit} ({low} to {high})"
    if low or high:
        bound, wanted = (f"above {low}", "higher") if low else (f"below {high}", "lower")
        return f"{bound}{unit}; add {wanted} concentrations, or more events"
    if not curve.get("fits", True):
        return "not determined: the points do not fit a binding curve"
    return "not determined: the occupancy does not change enough"
