"""Numbers in words, for pages and for the terminal."""

from collections.abc import Mapping
from typing import Any

# With the limits of signal/curation.py and signal/preparation.
_REJECTIONS = {
    "too_small": "an area under {0}{brief}: a collision or a fragment",
    "too_large": "an area over {1}: a clog, or molecules that stuck",
    "too_deep": "a mean blockade over 4.5 times that of one strand, which is deeper than any fold",
    "too_short": "under 12 samples, or 24 with its padding: too few to show a label, as in a brief collision",
    "not_finite": "samples that are NaN or infinite",
    "no_blockade": "a mean blockade under 0.55 times that of one strand, or under 1.8 times the noise",
    "saturated": "the open pore lay beyond the amplifier's limit",
    "clipped": "its deepest part lay beyond the amplifier's limit",
    "not_linear": "folded or knotted, and only linear events were asked for",
    "gated": "not among those that were asked for: {asked}",
}
_GATE_UNITS = {"dwell_s": ("dwell", "ms", 1e3), "depth_pa": ("depth", "pA", 1), "area_pc": ("area", "pC", 1)}


def rejection(status: str, summary: Mapping[str, Any], run: str | None = None) -> str:
    """What a status means, with the limits of one run, or of all."""
    settings, limits = summary["settings"], []
    for key in ("min_area_pc", "max_area_pc"):
        own = sorted(one[key] for one in summary["runs"] if run in (None, one["name"]) and one.get(key) is not None)
        ends = dict.fromkeys(f"{area_pc:.3g}" for area_pc in own[:1] + own[-1:])
        limits.append(f"{' to '.join(ends)} pC{', by run' * (len(ends) > 1)}" if own else "the run's limit")
    if (smallest_pc := settings.get("min_area_pc")) is not None:
        limits[0] = f"{smallest_pc:g} pC"
    brief = ", or a dwell under 20 µs" * (smallest_pc is None)
    return _REJECTIONS.get(status, "see the manual").format(*limits, brief=brief, asked=asked_for(settings))


def asked_for(settings: Mapping[str, Any]) -> str:
    """The gates and the list of an analysis, as in "dwell from 0.5 to 2 ms, and listed in selection.csv"."""
    parts = []
    for column, ends in (settings.get("gates") or {}).items():
        name, unit, scale = _GATE_UNITS[column]
        words = zip(("from", "to" if ends[0] is not None else "up to"), ends, strict=True)
        parts.append(" ".join([name, *(f"{word} {end * scale:g}" for word, end in words if end is not None), unit]))
    return ", and ".join(parts + [f"listed in {settings.get('only')}"] * bool(settings.get("only")))


def variant_name(number: int) -> str:
    """Variant 0 of events.csv is "Variant A", which nobody takes for "no variant"."""
    return f"Variant {variant_letter(number)}"


def variant_letter(number: int) -> str:
    return f"{chr(ord('A') + number % 26)}{number // 26 + 1 if number >= 26 else ''}"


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
