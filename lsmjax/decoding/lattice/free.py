"""The free path: an event's likelihood as a molecule with any number of labels at any places.

It must explain a foreign molecule as well as the lattice explains a designed one, or foreign molecules would be
undercounted. So its labels look like the designs' own, and those of one molecule like each other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from lsmjax.decoding.lattice.pieces import usual_marks
from lsmjax.decoding.lattice.steps import any_label_density, mark_density
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour

_FEWEST_LABELS = 3.0  # on average
_UNLIKE = 0.05  # the share of a foreign molecule's labels that are unlike the rest
# The SD of a foreign molecule's log height and log width about the designs', beyond what the designs themselves show.
_OTHER_SD = np.array([0.1, 0.2])


def free_path(seen: Peaks, steps: NDArray[Any], library: Library, pore: PoreFit) -> NDArray[np.float64]:
    """The log of the sum over which peaks are labels."""
    event, most = seen.event_of_peak, int(seen.count.max())
    other = np.logaddexp(steps["stray"], steps["knot"])
    alike, shared = _marks(seen, steps, library, pore, other)
    passing = (1 + seen.peaks["folded"] * (2 / pore.slowdown - 1)) / contour(seen, pore)[event]
    odds = np.full((len(seen.count), most), -np.inf)
    odds[np.arange(most) < seen.count[:, None]] = np.log(passing * alike) - other
    by_count = np.full((len(odds), most + 1), -np.inf)
    by_count[:, 0] = np.bincount(event, other, len(odds)) + shared
    for peak in range(most):
        later = by_count[:, 1 : peak + 2]
        later[:] = np.logaddexp(later, by_count[:, : peak + 1] + odds[:, peak, None])
    # Any number of labels is as likely as another, up to well above the designs' mean. Their order is the peaks'.
    count, limit = np.arange(most + 1), 2.2 * max(library.mean_labels, _FEWEST_LABELS)
    prior = -np.log1p((count / limit) ** 4) - np.log(0.5 + limit * np.pi / 8**0.5)
    return logsumexp(by_count + gammaln(count + 1) + prior, axis=1)


def _marks(
    seen: Peaks, steps: NDArray[Any], library: Library, pore: PoreFit, other: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each peak's density as a label, at its molecule's likeliest marks, and the log weight of each molecule's."""
    event, events = seen.event_of_peak, len(seen.count)
    mean, within, between = usual_marks(library, pore)
    between = between + _OTHER_SD**2
    within = within[:, None] + np.stack([steps["height_error"], steps["width_error"]])
    usual = np.stack([np.full(events, mean[0]), mean[1] + np.log(contour(seen, pore))])[:, event]
    errors, any_label = np.stack([steps["log_height"], steps["log_width"]]) - usual, any_label_density(steps)
    variance = within + between[:, None]
    offset = np.zeros((2, events))
    for _ in range(2):
        alike = (1 - _UNLIKE) * mark_density(steps, usual + offset[:, event], np.sqrt(variance))
        weight = alike / (alike + _UNLIKE * any_label + np.exp(other) / 4) / within
        precision = np.stack([np.bincount(event, part, events) for part in weight]) + 1 / between[:, None]
        offset = np.stack([np.bincount(event, part, events) for part in weight * errors]) / precision
        variance = within + 1 / precision[:, event]
    alike = (1 - _UNLIKE) * mark_density(steps, usual + offset[:, event], np.sqrt(within)) + _UNLIKE * any_label
    return alike, -0.5 * np.sum(offset**2 / between[:, None] + np.log(precision * between[:, None]), axis=0)
