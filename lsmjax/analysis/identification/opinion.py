"""The encoder's opinion of which molecule an event is. It has no say in a call unless it has been tuned."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.calls import Calls
from lsmjax.forward.library import as_barcodes
from lsmjax.models.encoder.tower import flip
from lsmjax.models.encoder.trained import Model
from lsmjax.molecules.barcode import Design

if TYPE_CHECKING:
    from lsmjax.analysis.identification.head import Head

# The two opinions rest on the same trace, so the second counts only this much, and never rules a design out.
_WEIGHT, _MOST_NATS = 0.35, 8.0
_TEMPERATURE = 0.06


def prototype_scores(model: Model, designs: Sequence[Design], embeddings: NDArray[np.float32]) -> NDArray[np.float64]:
    """Log likelihoods of (event, design), below each event's best. The designs must have no sites."""
    if not model.config.tower_hidden:
        return np.zeros((len(embeddings), len(designs)))
    places = model.prototypes(as_barcodes(designs)).T / _TEMPERATURE
    return _below_best(np.logaddexp(embeddings @ places, np.asarray(flip(embeddings)) @ places))


def with_vote(calls: Calls, head: "Head", embeddings: NDArray[np.float32]) -> Calls:
    """`embeddings` are the tuned encoder's. It knows neither broken nor foreign molecules, and has no vote on those."""
    scores = _below_best(np.log(head.probabilities(embeddings).reshape(len(embeddings), -1, 2).sum(axis=2) + 1e-30))
    joined = calls.probabilities * np.exp(_WEIGHT * (calls.designed * (1 - calls.broken))[:, None] * scores)
    return replace(calls, probabilities=(joined / joined.sum(axis=1, keepdims=True)).astype(np.float32))


def _below_best(scores: np.ndarray) -> NDArray[np.float64]:
    return np.maximum(scores - scores.max(axis=1, keepdims=True), -_MOST_NATS).astype(float)
