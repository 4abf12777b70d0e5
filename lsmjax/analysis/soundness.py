"""Which claims a sick recording undermines, and how they are withheld."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.measurement import Measured, Measurement
from lsmjax.analysis.mixture.shares import Mixture, Share
from lsmjax.molecules.barcode import Design
from lsmjax.signal.health.examination import Examination, examine
from lsmjax.signal.health.sharpness import Blur

# The decoder allows for blur up to this share of the dwell. Past it, it loses labels under half as wide as the blur.
_MOST_BLUR, _MOST_BLUR_PER_LABEL = 0.045, 2.0
# Two runs whose blurs are within this factor look alike to the encoder.
_ALIKE = 1.25
# With more of a run clipped, what is left of it is an odd selection.
_MOST_CLIPPED = 0.1


@dataclass(frozen=True, eq=False)
class Soundness:
    """`searchable` marks the events among which variants may be sought. `doubt` has, for each run, how many of its
    molecules could be of any design, and how many it has.
    """

    examination: Examination
    searchable: NDArray[np.bool_]
    doubt: dict[str, tuple[int, int]]
    withheld: dict[str, list[str]]  # for each run: "variants" and "shares"
    warnings: tuple[str, ...]

    def of_run(self, name: str) -> dict[str, Any]:
        """Its entries in summary.json."""
        blur = self.examination.blurs.get(name)
        return {"blur_s": blur and blur.width_s, "withheld": self.withheld[name]}

    def widened(self, mixture: Mixture | None) -> Mixture | None:
        """Intervals that hold whatever the doubtful molecules were."""
        if mixture is None:
            return None
        by_run = {name: _widened(own, [self.doubt[name]]) for name, own in mixture.by_run.items()}
        return replace(_widened(mixture, list(self.doubt.values())), by_run=by_run)


def judge(
    measured: Measurement, designs: Sequence[Design], control: Measured | None, references: Mapping[str, Measured]
) -> Soundness:
    events, prepared, _ = measured
    backgrounds, simulated = ([control], False) if control else (list(references.values()), bool(designs))
    examination, searchable = examine(events), np.ones(len(events), bool)
    doubt, withheld, warnings = {}, {}, list(examination.warnings)
    smallest = min((label.size_bp / design.length_bp for design in designs for label in design.labels), default=np.inf)
    for name, rows in prepared.runs().items():
        blur, faults = examination.blurs.get(name), examination.disturbances.get(name, [])
        ok, clipped = int(prepared.ok[rows].sum()), int(np.sum(prepared.status[rows] == "clipped"))
        severe, selected = bool(blur and blur.severe), clipped > _MOST_CLIPPED * (ok + clipped)
        unreadable = any(fault.selective for fault in faults) or bool(
            blur and blur.share > max(_MOST_BLUR, _MOST_BLUR_PER_LABEL * smallest)
        )
        unlike = any(_unlike(blur, other.blur) for other in backgrounds)
        # Blur alone is no obstacle where all that the run is compared with was measured with as much.
        unsought = selected or unlike or len(faults) > (severe and not simulated)
        searchable[rows], doubt[name] = not unsought, (clipped + ok * unreadable, clipped + ok)
        withheld[name] = ["variants"] * unsought + ["shares"] * (unreadable or selected)
        no_search = " No variants were sought in it." * unsought
        consequence = " Its shares could be anything, as their intervals show." * (unreadable and bool(designs))
        warnings += [fault.warning(name, consequence + no_search) for fault in faults]
        if unlike and not severe:
            warnings.append(f"The control or a reference has far less bandwidth than run {name!r}.{no_search}")
        if clipped and ok:
            warnings.append(
                f"Saturation clipped {clipped:,} of the {ok + clipped:,} molecules of run {name!r}. It picks the "
                f"deepest, so the shares' intervals allow for them to be of any design.{no_search}"
            )
    return Soundness(examination, searchable, doubt, withheld, tuple(warnings))


def _unlike(ours: Blur | None, theirs: Blur | None) -> bool:
    """A control that is as blurred as the sample is still a fair comparison."""
    if not (ours and theirs and (ours.severe or theirs.severe)):
        return False
    return not 1 / _ALIKE < ours.share / theirs.share < _ALIKE


def _widened(mixture: Mixture, doubts: list[tuple[int, int]]) -> Mixture:
    doubtful, molecules = np.reshape(doubts, (-1, 2)).sum(axis=0).tolist()
    if not doubtful:
        return mixture
    slack = doubtful / molecules

    def wide(share: Share) -> Share:
        return share._replace(low=max(share.low - slack, 0.0), high=min(share.high + slack, 1.0))

    def within(entries: Mapping[str, Any]) -> dict[str, Any]:
        """Sites and words are shares of one design's molecules, and all the doubtful ones may be among those."""
        own = {design: slack / max(mixture.shares[design].fraction, slack) for design in entries}
        return {
            design: {key: _wide_entry(entry, own[design]) for key, entry in each.items()}
            for design, each in entries.items()
        }

    shares, unknown = {name: wide(share) for name, share in mixture.shares.items()}, wide(mixture.unknown)
    return replace(mixture, shares=shares, unknown=unknown, sites=within(mixture.sites), words=within(mixture.words))


def _wide_entry(entry: dict[str, Any], slack: float) -> dict[str, Any]:
    if entry["low"] is None:
        return entry
    states = {"states": [_wide_entry(state, slack) for state in entry["states"]]} if "states" in entry else {}
    return entry | {"low": max(entry["low"] - slack, 0.0), "high": min(entry["high"] + slack, 1.0)} | states
