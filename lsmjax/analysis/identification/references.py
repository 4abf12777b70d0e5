"""Identifying events with the help of measured pure samples, in place of simulated designs or beside them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax

from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.latent.neighbours import Mirror, Vectors, at_most, cosines, usable_rows
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL, Distances

FEWEST_EVENTS = 10
ENOUGH_EVENTS = 100

_MOST_PER_CLASS = 1500
_LANDMARKS = 384
# A measured event is worth this many simulated ones of its design, which only fill the gaps of a small reference.
_MEASURED_WEIGHT = 50
_FOLDS = 3
# It rests on the same traces as the designs' calls, so it counts this much beside them, and rules nothing out.
_OPINION_WEIGHT, _LEAST_OPINION = 0.6, 1e-3
# With no designs, only its novelty says whether an event is foreign.
_NOVEL_ODDS, _FOREIGN_SHARE = 1e4, 0.02


@dataclass(frozen=True, eq=False)
class ReferenceClassifier:
    """`embeddings` are the events that it learnt from, and `which` their classes."""

    names: tuple[str, ...]
    embeddings: Vectors
    which: NDArray[np.intp]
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
    return ReferenceClassifier(
        names, embeddings, which, landmarks, mirror, far.kernel, sharpness * weights, tuple(warnings)
    )


def with_references(calls: Calls | None, opinion: NDArray[np.float32], novel: NDArray[np.bool_]) -> Calls:
    """The designs' calls with a reference classifier's `opinion` added, which may have further classes.

    Among the designs it is a second opinion, so what only the lattice knows, such as a length, still counts. A further
    class has no other evidence. It takes its part of the designs' events, and of the foreign ones that are not `novel`.
    """
    usable = ~np.isnan(opinion[:, 0])
    if calls is None:
        odds = np.where(usable, np.where(novel, _NOVEL_ODDS, 1 / _NOVEL_ODDS), np.nan).astype(np.float32)
        blank = Calls.blank(*opinion.shape)
        return replace(blank, probabilities=opinion, foreign_odds=odds, foreign_share=0 * odds + _FOREIGN_SHARE)
    designs = calls.probabilities.shape[1]
    among = opinion[:, :designs] + 1e-9
    joined = calls.probabilities * (among / among.sum(axis=1, keepdims=True) + _LEAST_OPINION) ** _OPINION_WEIGHT
    joined *= among.sum(axis=1, keepdims=True) / joined.sum(axis=1, keepdims=True)
    further = opinion[:, designs:] * (1 + calls.foreign_odds * ~novel)[:, None]
    total = joined.sum(axis=1) + further.sum(axis=1)
    odds = calls.foreign_odds * np.where(novel, 1, among.sum(axis=1)) / total
    both = replace(calls, probabilities=np.hstack([joined, further]) / total[:, None], foreign_odds=odds)
    # A measured molecule has no known high-bp end, so an orientation is kept only where the design's call stands.
    return replace(both, orientation=np.where(both.design == calls.design, calls.orientation, ""))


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
