"""From the shares of each run to the `samples`, `series` and `binding` of summary.json."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lsmjax.analysis.samples.binding import FEWEST_CONCENTRATIONS, fit_binding
from lsmjax.analysis.samples.replicates import NOT_KNOWN, Estimate, difference, of_one_pore, of_replicates
from lsmjax.formats.analysis.samples import DIFFERENCE, Quantity, Sheet, shares_of

Entry = dict[str, Any]
# For each pore, its runs' entries in summary.json.
Pores = dict[str, list[Entry]]


class Origin(NamedTuple):
    """A run's sample and its pore. Runs of one pore are not replicates."""

    sample: str
    pore: str


def compare_samples(sheet: Sheet, whole: Entry, origins: Mapping[str, Origin]) -> tuple[Entry, list[str]]:
    """The entries, and warnings. `whole` is the summary of all events together, and `origins` is by run."""
    pores: dict[str, Pores] = {name: {} for name in sheet.columns}
    warnings = []
    for run in whole["runs"]:
        if not (run["ok"] and (origin := origins[run["name"]]).sample):
            continue
        if "shares" in run.get("withheld", ()):  # a fault does not average out over replicates
            warnings.append(
                f"Run {run['name']!r} was left out of sample {origin.sample!r}, for its recording's faults."
            )
        else:
            pores[origin.sample].setdefault(origin.pore, []).append(run)
    samples = {name: {"columns": sheet.columns[name], **_sample(own, whole)} for name, own in pores.items()}
    first, *others = samples.values()
    for sample in others:
        for (*_, share), (*_, base) in zip(shares_of(sample), shares_of(first), strict=True):
            change = difference(_estimate(share), _estimate(base))
            share.update(zip(DIFFERENCE, change, strict=True))
    binding = [
        curve
        for quantity in sheet.quantities
        if quantity.is_concentration
        for curve in _curves(quantity, sheet, whole, pores, present_designs(samples))
    ]
    warnings += [
        f"Site {curve['site']!r} of {curve['design']!r} does not follow a binding curve against {curve['column']!r}, "
        "so it gets no Kd. Check the sheet for swapped samples. Cooperative binding, or too little protein for the "
        "carriers, also bends the curve."
        for curve in binding
        if not curve["fits"]
    ]
    warnings += [f"Sample {name!r} has no usable events." for name, own in pores.items() if not own]
    if not whole["mixture"]:
        warnings.append("The samples were not compared, since that takes designs or references.")
    return {"samples": samples, "series": [one._asdict() for one in sheet.quantities], "binding": binding}, warnings


def _sample(pores: Pores, whole: Entry) -> Entry:
    runs = [run for own in pores.values() for run in own]

    def combined(*place: str | int) -> Entry:
        return of_replicates([_of_pore(own, place) for own in pores.values()])._asdict()

    def site(design: str, name: str) -> Entry:
        states = range(len(whole["sites"][design][name].get("states", ())))
        each = _adding_up([combined("sites", design, name, "states", state) for state in states])
        return combined("sites", design, name) | ({"states": each} if each else {})

    shares = _adding_up([combined("mixture", design) for design in whole["mixture"]])
    return {
        "runs": [run["name"] for run in runs],
        "pores": len(pores),
        "ok": sum(run["ok"] for run in runs),
        "mixture": {
            design: {"count": sum(run["mixture"][design]["count"] for run in runs), **share}
            for design, share in zip(whole["mixture"], shares, strict=True)
        },
        "sites": {design: {name: site(design, name) for name in own} for design, own in whole.get("sites", {}).items()},
    }


def _adding_up(shares: list[Entry]) -> list[Entry]:
    """Each share weighs the pores in its own way, which leaves their sum a little off 1."""
    total = sum(share["fraction"] for share in shares)
    for share in shares if total > 0 else ():
        fraction = share["fraction"] / total
        share.update(fraction=fraction, low=min(share["low"], fraction), high=max(share["high"], fraction))
    return shares


def _of_pore(runs: list[Entry], place: Sequence[str | int]) -> Estimate:
    # A run in which no event is of a design says nothing of its sites.
    shares: list[Any] = [run for run in runs if place[0] != "sites" or run["mixture"][place[1]]["count"]]
    for key in place:
        shares = [share[key] for share in shares if isinstance(key, int) or key in share]
    return of_one_pore([_estimate(share) for share in shares])


def _estimate(share: Entry) -> Estimate:
    return NOT_KNOWN if share["fraction"] is None else Estimate(share["fraction"], share["low"], share["high"])


def present_designs(samples: Mapping[str, Entry]) -> set[str]:
    """Those whose interval leaves out zero in some sample."""
    return {design for sample in samples.values() for design, share in sample["mixture"].items() if share["low"] > 0}


def _curves(
    quantity: Quantity, sheet: Sheet, whole: Entry, pores: Mapping[str, Pores], present: set[str]
) -> Iterator[Entry]:
    for where, names in _titrations(quantity, sheet):
        for design, site in ((design, site) for design, site, _ in shares_of(whole) if site and design in present):
            points = [
                (quantity.values[name], share, pore)
                for name in names
                for pore, runs in pores[name].items()
                if np.isfinite((share := _of_pore(runs, ("sites", design, site))).fraction)
            ]
            if _is_titration([point[0] for point in points]):
                about = {"design": design, "site": site, "column": quantity.column, "unit": quantity.unit}
                yield about | {"where": where, "samples": names} | fit_binding(*zip(*points, strict=True))._asdict()


def _titrations(quantity: Quantity, sheet: Sheet) -> list[tuple[dict[str, str], list[str]]]:
    """The samples of each curve. A column such as "protein" parts them, if each of its values has a whole titration.

    A blank that leaves such a column empty serves every curve.
    """
    groups: list[tuple[dict[str, str], list[str]]] = [({}, list(quantity.values))]
    for title in sheet.factors:
        parted = []
        for where, names in groups:
            cell = {name: sheet.columns[name][title] for name in names}
            blanks = [name for name in names if not quantity.values[name]]
            values = dict.fromkeys(cell[name] for name in names if name not in blanks)
            shared = [name for name in blanks if cell[name] not in values]
            parts = [
                (where | {title: value}, [n for n in names if cell[n] == value or n in shared]) for value in values
            ]
            complete = all(_is_titration([quantity.values[name] for name in part]) for _, part in parts)
            parted += parts if len(parts) > 1 and complete else [(where, names)]
        groups = parted
    return groups


def _is_titration(concentrations: Sequence[float]) -> bool:
    return len(set(concentrations) - {0}) >= FEWEST_CONCENTRATIONS
