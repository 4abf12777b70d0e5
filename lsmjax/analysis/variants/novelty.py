"""How unusual each event is among a background: a measured control, or the designs simulated."""

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, nearest, usable_rows

_ANCHORS = 2048
_MOST_CALIBRATING = 20000


def novelty_p(
    embeddings: Vectors, background: Vectors, mirror: Mirror, *, anchors: int = _ANCHORS, seed: int = 0
) -> NDArray[np.float64]:
    """For each event, the share of background events that lie at least as far from their nearest neighbour there.

    It is a conformal p-value, so it is never below 1 / (n + 1) for n background events. It is NaN for a rejected event,
    and for all if the background has fewer than two. Neighbours are sought among at most `anchors` of the background.
    """
    p = np.full(len(embeddings), np.nan)
    rows = at_most(usable_rows(background), _MOST_CALIBRATING + anchors, seed)
    if len(rows) < 2:
        return p
    chosen = at_most(rows, anchors, seed)
    usual = nearest(background[rows], background[chosen], 2, mirror)[1]
    # An anchor's nearest anchor is itself.
    usual = np.sort(np.where(np.isin(rows, chosen), usual[:, 1], usual[:, 0]))
    distance = nearest(embeddings, background[chosen], 1, mirror)[1][:, 0]
    return np.where(np.isnan(distance), np.nan, (1 + len(usual) - np.searchsorted(usual, distance)) / (1 + len(usual)))
