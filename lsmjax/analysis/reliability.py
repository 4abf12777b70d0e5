"""Which claims a sick recording or rejected events undermine, and how they are withheld."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from lsmjax.analysis.identification.identifier import RunFit
from lsmjax.analysis.measurement import Measured, Measurement, design_area
from lsmjax.analysis.mixture.shares import Mixture, Share
from lsmjax.signal.health import limits
from lsmjax.signal.health.sharpness import Blur
from lsmjax.signal.preparation.prepare import Prepared

# Two runs whose blurs are within this factor look alike to the encoder.
_ALIKE = 1.25
_WORTH_A_WARNING = 0.1  # the share of a run that may be misread, or rejected designs
_BLUR_SD = 0.04  # of the logarithm of the blur at which the tracer fails
# These pick molecules by what they are. One whose area is within this factor of a design's could be that design.
_SELECTIVE, _AREA_FACTOR = ("too_small", "too_large", "too_deep", "too_short", "too_long", "no_blockade"), 1.6


class Uncounted(NamedTuple):
    """A run's molecules that were rejected or cannot be read: all of them, and those that could be each design."""

    usable: int
    molecules: int  # the usable ones and the rejected
    doubtful: int
    by_design: Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Reliability:
    searchable: NDArray[np.bool_]  # the events among which variants may be sought
    uncounted: dict[str, Uncounted]
    withheld: dict[str, list[str]]  # for each run: "variants" and "shares"
    warnings: tuple[str, ...]


def judge(
    measured: Measurement, fits: Mapping[str, RunFit], backgrounds: Sequence[Measured] = (), simulated: bool = False
) -> Reliability:
    """Variants are sought against measured `backgrounds`, and against `simulated` designs."""
    prepared, examination, searchable = measured.prepared, measured.examination, np.ones(len(measured.events), bool)
    uncounted, withheld, warnings = {}, {}, list(examination.warnings)
    for name, rows in prepared.runs().items():
        blur, faults = examination.blurs.get(name), examination.disturbances.get(name, [])
        ok, clipped = int(prepared.ok[rows].sum()), int(np.sum(prepared.status[rows] == "clipped"))
        severe, selected = bool(blur and blur.severe), clipped > limits.CLIPPED * (ok + clipped)
        blurred = _misread_share(measured, name, fits[name]) if name in fits and blur else 0.0
        unread = round(ok * max(blurred, any(fault.selective for fault in faults)))
        unreadable = unread > ok / 2
        unlike = any(_unlike(blur, other.blur) for other in backgrounds)
        # Blur alone is no obstacle where all that the run is compared with was measured with as much.
        unsought = selected or unlike or len(faults) > (severe and not simulated)
        could_be = _rejected_designs(prepared, rows, fits[name]) if name in fits else {}
        lost, any_design = int(np.any(list(could_be.values()), axis=0).sum()), clipped + unread
        by_design = {design: int(events.sum()) + any_design for design, events in could_be.items()}
        uncounted[name] = Uncounted(ok, ok + clipped + lost, any_design + lost, by_design)
        searchable[rows], withheld[name] = not unsought, ["variants"] * unsought + ["shares"] * (unreadable or selected)
        no_search = " No variants were sought in it." * unsought
        consequence = " Its shares could be anything, as their intervals show." * (unreadable and bool(fits))
        warnings += [fault.warning(name, consequence + no_search) for fault in faults]
        if blurred > _WORTH_A_WARNING and not faults:
            warnings.append(
                f"Run {name!r} blurs its labels more than the tracer can follow, and the shares' intervals allow for "
                "that. Use a smaller pore or larger labels."
            )
        if unlike and not severe:
            warnings.append(f"The control or a reference has far less bandwidth than run {name!r}.{no_search}")
        if clipped and ok:
            warnings.append(
                f"Saturation clipped {clipped:,} of the {ok + clipped:,} molecules of run {name!r}. It picks the "
                f"deepest, so the shares' intervals allow for them to be of any design.{no_search}"
            )
        if lost > _WORTH_A_WARNING * ok:
            warnings.append(
                f"Run {name!r} has {lost:,} rejected events as large as {max(by_design, key=by_design.__getitem__)!r} "
                "should be. The shares' intervals allow for them. Look at their traces, and check --min-area."
            )
    return Reliability(searchable, uncounted, withheld, tuple(warnings))


def _misread_share(measured: Measurement, name: str, fit: RunFit) -> float:
    """The chance that the tracer loses what tells the molecules apart. Labels and edges must both show the blur."""
    # A label that all the designs carry tells nothing, and a high one shows through more blur.
    common = set.intersection(*({x for x in design.labels if x.site is None} for design in fit.designs))
    areas = [x.size_bp * max(x.amplitudes) / one.length_bp for one in fit.designs for x in set(one.labels) - common]
    blur = min(np.median(measured.peaks.blur[measured.runs[name]]), measured.examination.blurs[name].share)
    return float(expit(np.log(blur / max(fit.prior.tracing.most_blur, 2 * min(areas, default=1))) / _BLUR_SD))


def _rejected_designs(prepared: Prepared, rows: NDArray[np.intp], fit: RunFit) -> dict[str, NDArray[np.bool_]]:
    """For each design, which of a run's rejected events have the area that the fit predicts for it."""
    rows = rows[np.isin(prepared.status[rows], _SELECTIVE)]
    area = prepared.area_pc[rows] / (prepared.level_pa[rows] * fit.pore.duration_s)
    ratios = {design.name: area / design_area(design) for design in fit.designs} if len(rows) else {}
    return {name: (ratio > 1 / _AREA_FACTOR) & (ratio < _AREA_FACTOR) for name, ratio in ratios.items()}


def _unlike(ours: Blur | None, theirs: Blur | None) -> bool:
    """A control that is as blurred as the sample is still a fair comparison."""
    if not (ours and theirs and (ours.severe or theirs.severe)):
        return False
    return not 1 / _ALIKE < ours.share / theirs.share < _ALIKE


def widened(mixture: Mixture, runs: Mapping[str, Uncounted]) -> Mixture:
    """Intervals that hold whatever the doubtful molecules were. Each run's counts may be those of a sample of it."""
    scale = {
        name: own.events / runs[name].usable for name, own in mixture.by_run.items() if own.events and name in runs
    }
    by_run = {name: _widened(own, [(1, runs[name])]) if name in runs else own for name, own in mixture.by_run.items()}
    return replace(_widened(mixture, [(scale.get(name, 1), run) for name, run in runs.items()]), by_run=by_run)


def _widened(mixture: Mixture, runs: list[tuple[float, Uncounted]]) -> Mixture:
    if not any(run.doubtful for _, run in runs):
        return mixture
    molecules = sum(scale * run.molecules for scale, run in runs)

    def slack(name: str | None = None) -> float:
        return sum(scale * run.by_design.get(name or "", run.doubtful) for scale, run in runs) / molecules

    def wide(share: Share, name: str | None = None) -> Share:
        return share._replace(low=max(share.low - slack(), 0.0), high=min(share.high + slack(name), 1.0))

    def within(entries: Mapping[str, Any]) -> dict[str, Any]:
        """Sites and words are shares of one design's molecules, and all the doubtful ones may be among those."""
        own = {name: slack(name) / max(mixture.shares[name].fraction, slack(name), 1e-12) for name in entries}
        return {
            name: {key: _wide_entry(entry, own[name]) for key, entry in each.items()} for name, each in entries.items()
        }

    shares, unknown = {name: wide(share, name) for name, share in mixture.shares.items()}, wide(mixture.unknown)
    return replace(mixture, shares=shares, unknown=unknown, sites=within(mixture.sites), words=within(mixture.words))


def _wide_entry(entry: dict[str, Any], slack: float) -> dict[str, Any]:
    if entry["low"] is None:
        return entry
    states = {"states": [_wide_entry(state, slack) for state in entry["states"]]} if "states" in entry else {}
    return entry | {"low": max(entry["low"] - slack, 0.0), "high": min(entry["high"] + slack, 1.0)} | states
