"""Identifying events with the help of measured pure samples, in place of simulated designs or beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, usable_rows
from lsmjax.analysis.mixture.shares import Labelled
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL, Distances

FEWEST_EVENTS = 10
ENOUGH_EVENTS = 100

_MOST_PER_CLASS = 1500
_LANDMARKS = 384
# A measured event is worth this many simulated ones of its design, which only fill the gaps of a small reference.
_MEASURED_WEIGHT = 50
_FOLDS = 3


@dataclass(frozen=True, eq=False)
class ReferenceClassifier:
    """`embeddings` are the events that it learnt from; `held_out` has their classes and cross-validated calls."""

    names: tuple[str, ...]
    embeddings: Vectors
    held_out: Labelled
    landmarks: Vectors
    mirror: Mirror
    kernel: float
    weights: NDArray[np.float32]  # (landmarks + 1, classes)
    warnings: tuple[str, ...] = ()

    def probabilities(self, embeddings: Vectors) -> NDArray[np.float32]:
        """(events, classes), calibrated for equal shares. A row of NaN stays NaN."""
        parts = cosines(embeddings, self.landmarks, self.mirror)
        return np.concatenate([softmax(_features(part, self.kernel) @ self.weights, axis=1) for part in parts])


def check_references(references: Mapping[str, Vectors]) -> list[str]:
    """Refuse a reference that is too small to use, and return a warning for each that is merely small."""
    warnings = []
    for name, embeddings in references.items():
        count = len(usable_rows(embeddings))
        opening = f"Reference {name!r} has only {count} usable event{'s' * (count != 1)}"
        if count < FEWEST_EVENTS:
            raise InputError(f"{opening}. Give at least {FEWEST_EVENTS}, and {ENOUGH_EVENTS} or more if you can.")
        if count < ENOUGH_EVENTS:
            warnings.append(f"{opening}, so it describes its molecule poorly. Give {ENOUGH_EVENTS} or more.")
    return warnings


def fit_references(
    references: Mapping[str, Vectors],
    simulated: Mapping[str, Vectors],
    mirror: Mirror,
    seed: int = 0,
    far: Distances = USUAL,
) -> ReferenceClassifier:
    """A classifier of the simulated designs, in their order, and then of the references with other names.

    Both map a name to embeddings. A reference with a design's name outweighs that design's simulation.
    """
    warnings = check_references(references)
    names = tuple({**simulated, **references})
    parts = [
        (names.index(name), embeddings[at_most(usable_rows(embeddings), _MOST_PER_CLASS, seed)], measured)
        for measured, source in ((False, simulated), (True, references))
        for name, embeddings in source.items()
    ]
    sizes = [len(part) for _, part, _ in parts]
    embeddings = np.concatenate([part for _, part, _ in parts])
    which = np.repeat([index for index, _, _ in parts], sizes)
    measured = np.repeat([flag for _, _, flag in parts], sizes)
    weight = np.where(measured, _MEASURED_WEIGHT, 1.0)
    weight /= np.bincount(which, weight)[which]
    weight /= weight.mean()

    rng = np.random.default_rng(seed)
    count = min(max(_LANDMARKS, len(names)), len(which))
    landmarks = embeddings[rng.choice(len(which), count, replace=False, p=weight / weight.sum())]
    features = np.concatenate([_features(part, far.kernel) for part in cosines(embeddings, landmarks, mirror)])
    fold = np.argsort(np.lexsort((rng.random(len(which)), measured, which))) % _FOLDS
    logits = np.empty((len(which), len(names)), np.float32)
    weights = np.zeros((features.shape[1], len(names)), np.float32)
    for held in (fold == number for number in range(_FOLDS)):
        fitted = _fit(features[~held], which[~held], weight[~held], names)
        logits[held] = features[held] @ fitted
        weights += fitted / _FOLDS
    sharpness = _sharpness(logits, which, weight)
    held_out = Labelled(which, softmax(sharpness * logits, axis=1))
    return ReferenceClassifier(
        names, embeddings, held_out, landmarks, mirror, far.kernel, sharpness * weights, tuple(warnings)
    )


def _features(cosine: NDArray[np.float32], kernel: float) -> NDArray[np.float32]:
    return np.column_stack([np.exp((cosine - 1) / kernel), np.ones(len(cosine), np.float32)])


def _fit(features: Vectors, which: NDArray[np.intp], weight: NDArray[np.float64], names: Sequence[str]) -> Vectors:
    if len(names) == 1:
        return np.zeros((features.shape[1], 1), np.float32)
    from sklearn.linear_model import LogisticRegression

    centre = features.mean(axis=0)
    model = LogisticRegression(C=0.5, max_iter=500, tol=1e-3).fit(features - centre, which, weight)
    weights = model.coef_.T.astype(np.float32)
    weights[-1] = model.intercept_ - centre @ weights
    return np.column_stack([np.zeros_like(weights), weights]) if len(names) == 2 else weights


def _sharpness(logits: NDArray[np.float32], which: NDArray[np.intp], weight: NDArray[np.float64]) -> float:
    """The factor on the logits that calibrates them."""

    def loss(factor: float) -> float:
        return -float(weight @ log_softmax(factor * logits, axis=1)[np.arange(len(which)), which])

    return float(minimize_scalar(loss, bounds=(0.2, 3.0), method="bounded").x)
