"""The free path: an event's likelihood as a molecule with any number of labels at any places.

It must explain a foreign molecule as well as the lattice explains a designed one, or foreign molecules would be
undercounted. So its labels look like the designs' own, and those of one molecule like each other.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from lsmjax.decoding.lattice.pieces import UsualMarks
from lsmjax.decoding.lattice.steps import any_label_density, mark_density
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import PoreFit, contour
from lsmjax.decoding.prior import Prior


def free_path(
    seen: Peaks, steps: NDArray[Any], usual: UsualMarks, mean_labels: float, pore: PoreFit, prior: Prior
) -> NDArray[np.float64]:
    """The log of the sum over which peaks are labels."""
    event, most = seen.event_of_peak, int(seen.count.max())
    other = np.logaddexp(steps["stray"], steps["knot"])
    alike, shared = _marks(seen, steps, usual, pore, prior, other)
    passing = (1 + seen.peaks["folded"] * (2 / pore.slowdown - 1)) / contour(seen, pore)[event]
    odds = np.full((len(seen.count), most), -np.inf)
    odds[np.arange(most) < seen.count[:, None]] = np.log(passing * alike) - other
    by_count = np.full((len(odds), most + 1), -np.inf)
    by_count[:, 0] = np.bincount(event, other, len(odds)) + shared
    for peak in range(most):
        later = by_count[:, 1 : peak + 2]
        later[:] = np.logaddexp(later, by_count[:, : peak + 1] + odds[:, peak, None])
    # Any number of labels is as likely as another, up to well above the designs' mean. Their order is the peaks'.
    count, limit = np.arange(most + 1), 2.2 * max(mean_labels, prior.faults.foreign_labels)
    of_count = -np.log1p((count / limit) ** 4) - np.log(0.5 + limit * np.pi / 8**0.5)
    return logsumexp(by_count + gammaln(count + 1) + of_count, axis=1)


def _marks(
    seen: Peaks, steps: NDArray[Any], usual: UsualMarks, pore: PoreFit, prior: Prior, other: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each peak's density as a label, at its molecule's likeliest marks, and the log weight of each molecule's."""
    event, events = seen.event_of_peak, len(seen.count)
    mean, between, unlike = usual.mean, usual.between + np.square(prior.faults.foreign_sd), prior.faults.foreign_unlike
    within = usual.within[:, None] + np.stack([steps["height_error"], steps["width_error"]])
    expected = np.stack([np.full(events, mean[0]), mean[1] + np.log(contour(seen, pore))])[:, event]
    errors, any_label = np.stack([steps["log_height"], steps["log_width"]]) - expected, any_label_density(steps, prior)
    variance = within + between[:, None]
    offset = np.zeros((2, events))
    for _ in range(2):
        alike = (1 - unlike) * mark_density(steps, expected + offset[:, event], np.sqrt(variance))
        weight = alike / (alike + unlike * any_label + np.exp(other) / 4) / within
        precision = np.stack([np.bincount(event, part, events) for part in weight]) + 1 / between[:, None]
        offset = np.stack([np.bincount(event, part, events) for part in weight * errors]) / precision
        variance = within + 1 / precision[:, event]
    alike = (1 - unlike) * mark_density(steps, expected + offset[:, event], np.sqrt(within)) + unlike * any_label
    return alike, -0.5 * np.sum(offset**2 / between[:, None] + np.log(precision * between[:, None]), axis=0)
