"""What a figure's script finds: its panels, and the paper's claims beside our numbers and their sampling errors."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from math import hypot
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eval import study
from lsmjax.errors import InputError

RECORDED = Path(__file__).with_name("recorded.json")
# Some fifty numbers are compared, and several errors come from few repeats. So chance alone seldom goes this far.
STANDARD_ERRORS = 4
_RESAMPLES = 100


class Estimate(NamedTuple):
    """`better` is 1 if higher is better, -1 if lower is, and 0 if a change either way counts."""

    value: float
    error: float
    better: int = 0

    def __format__(self, spec):
        return format(self.value, spec)


class Claim(NamedTuple):
    panel: str  # such as "2B"
    paper: str
    ours: str
    agrees: bool


@dataclass(frozen=True)
class Findings:
    """`panels` draw into the figure or subfigure that they are given. `numbers` are what `--check` compares."""

    panels: dict[str, Callable] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    numbers: dict[str, Estimate] = field(default_factory=dict)


def mean(values, better=0):
    return Estimate(float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values))), better)


def share(count, total, better=0):
    """Its error is Agresti and Coull's, which is not zero when all or none are counted."""
    shrunk = (count + 2) / (total + 4)
    return Estimate(float(count / total), float(np.sqrt(shrunk * (1 - shrunk) / (total + 4))), better)


def bootstrap(statistic, count, better=0):
    """`statistic` takes the rows to use, out of `count`."""
    resampled = [statistic(rows) for rows in np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))]
    return Estimate(float(statistic(np.arange(count))), float(np.std(resampled, ddof=1)), better)


def recorded():
    """The numbers of the run that docs/figures.md shows, by script."""
    try:
        scripts = json.loads(RECORDED.read_text(encoding="utf-8"))["scripts"]
        return {name: {key: Estimate(**found) for key, found in rows.items()} for name, rows in scripts.items()}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{RECORDED} cannot be read ({error}). Restore it, or write it with --record.") from None


def regressions(numbers, before):
    """A line for each of one script's numbers that is worse than `before` by more than both samplings allow."""
    for name in dict.fromkeys([*before, *numbers]):
        if name not in numbers or name not in before:
            yield f"{name}: it is {'not recorded' if name in numbers else 'no longer measured'}"
            continue
        new, old = numbers[name], before[name]
        loss = -old.better * (new.value - old.value) if old.better else abs(new.value - old.value)
        if not loss <= (allowed := STANDARD_ERRORS * hypot(new.error, old.error)):
            yield f"{name}: {new:.4g}, and {old:.4g} was recorded. Sampling allows {allowed:.2g}"


def in_order(findings):
    return sorted((claim for found in findings for claim in found.claims), key=lambda claim: claim.panel)


def show(claims):
    for claim in claims:
        print(f"\nFigure {claim.panel}: {'agrees' if claim.agrees else 'differs'}")
        print(f"  The paper: {claim.paper}\n  Here, simulated: {claim.ours}")


def run(main, arguments=None):
    """One figure's script as a command."""
    study.run(lambda args: show(main(args).claims), arguments or study.parser(main.__globals__["__doc__"]))
