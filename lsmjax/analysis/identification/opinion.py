"""The encoder's opinion of which molecule an event is, and how far a run should trust it.

The encoder sees the whole trace at once, so it notices what a list of peaks leaves out. But it knows only pores and
labels like those of its training, and cannot tell when it is elsewhere. So a run trusts it as far as it agrees with the
lattice on that run's events.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.library import Library
from lsmjax.decoding.sites import Readings
from lsmjax.forward.library import Barcode
from lsmjax.models.encoder.tower import flip
from lsmjax.models.encoder.trained import Model

if TYPE_CHECKING:
    from lsmjax.analysis.identification.head import Head

# The two opinions rest on the same trace, so the second counts only this much, and never rules a design out.
_WEIGHT, _MOST_NATS = 0.35, 8.0
_TEMPERATURE = 0.06
# Trust falls from all to none as the encoder's dissent, on the events that the lattice is sure of, rises between these
# shares. On the simulator that trained it, it stays under the first.
_DISSENT = (0.025, 0.075)
_SURE = 0.9


class Opinion:
    """From the encoder's own prototypes, or from a `head` that was tuned to the designs."""

    def __init__(self, model: Model, library: Library, head: "Head | None" = None):
        self._model, self._library, self._head = model, library, head
        self.encoder = model if head is None else head.encoder(model)
        self._mute = head is None and not model.config.tower_hidden
        designs = np.arange(len(library.labels))
        self._designs = None if self._mute or head else self._place(designs, np.zeros((len(designs), 0), np.int8))

    def scores(self, embeddings: NDArray[np.float32], readings: Readings) -> tuple[np.ndarray, np.ndarray]:
        """Log likelihoods of each (event, design), and of each (reading, candidate word), below each event's best.

        A design with sites scores as the mean of its candidates.
        """
        of_words = np.zeros(readings.word_chances.shape)
        if self._mute:
            return np.zeros((len(embeddings), len(self._library.labels))), of_words
        if self._head:
            both = self._head.probabilities(embeddings).reshape(len(embeddings), -1, 2)
            of_designs = np.log(both.sum(axis=2) + 1e-30).astype(float)
        else:
            of_designs = _score(embeddings @ self._designs.T, flip(embeddings) @ self._designs.T)  # type: ignore[union-attr]
        of_designs[:, self._library.site.max(axis=1) >= 0] = -np.inf
        if len(readings.event):
            row, candidate = np.nonzero(readings.word_chances > 1e-4)
            molecules = np.column_stack([readings.design[row], readings.words[row, candidate]])
            distinct, which = np.unique(molecules, axis=0, return_inverse=True)
            places, own = self._place(distinct[:, 0], distinct[:, 1:])[which], embeddings[readings.event[row]]
            of_words[:] = -np.inf
            of_words[row, candidate] = _score(np.sum(own * places, axis=1), np.sum(flip(own) * places, axis=1))
            of_designs[readings.event, readings.design] = of_words.max(axis=1)
        best = np.maximum(of_designs.max(axis=1, keepdims=True), -1e6)
        return np.maximum(of_designs - best, -_MOST_NATS), np.maximum(of_words - best[readings.event], -_MOST_NATS)

    def _place(self, designs: NDArray[np.intp], words: np.ndarray) -> NDArray[np.float32]:
        library, site = self._library, self._library.site[designs]
        states = np.take_along_axis(np.pad(words, ((0, 0), (1, 0))), (site + 1).clip(max=words.shape[1]), axis=1)
        amplitude = np.take_along_axis(library.amplitude[designs], states[..., None], axis=2)[..., 0]
        length_bp = library.length_bp[designs, None]
        shares = library.centre_bp[designs] / length_bp, library.size_bp[designs] / length_bp
        return self._model.prototypes(Barcode(*shares, amplitude, length_bp[:, 0]))  # type: ignore[call-arg,arg-type]


def trust_in(by_design: np.ndarray, readings: Readings, scores: Sequence[np.ndarray], whole: np.ndarray) -> float:
    """From 0 to 1. Only `whole` events count, since the encoder knows neither broken nor foreign molecules."""
    of_designs, of_words = scores
    chance, score = (
        by_design.max(axis=1),
        np.take_along_axis(of_designs, by_design.argmax(axis=1)[:, None], axis=1)[:, 0],
    )
    called = np.flatnonzero(by_design.argmax(axis=1)[readings.event] == readings.design)
    word = readings.word_chances[called].argmax(axis=1)
    chance[readings.event[called]] *= readings.word_chances[called, word]
    score[readings.event[called]] = of_words[called, word]
    sure = whole & (chance > _SURE)
    # With few such events, half trust.
    dissent = (np.sum(score[sure] < 0) + 20 * np.mean(_DISSENT)) / (sure.sum() + 20)
    return float(np.interp(dissent, _DISSENT, (1, 0)))


def join(
    by_design: np.ndarray, readings: Readings, scores: Sequence[np.ndarray], trust: NDArray[np.float64]
) -> tuple[np.ndarray, Readings]:
    """The lattice's chances, weighed by the encoder's scores as far as each event's `trust` goes."""
    factors = np.exp(_WEIGHT * trust[:, None] * scores[0])
    before = readings.word_chances
    after = before * np.exp(_WEIGHT * trust[readings.event, None] * scores[1])
    # The words that were not tried keep their share.
    mean = (after.sum(axis=1) + 1e-12) / (before.sum(axis=1) + 1e-12)
    factors[readings.event, readings.design] = mean
    after /= mean[:, None]
    shown = readings.words[..., None] == np.arange(readings.states.shape[2])
    states = np.maximum(readings.states + np.einsum("rc,rcsk->rsk", after - before, shown), 0)
    states = (states / states.sum(axis=2, keepdims=True)).astype(np.float32)
    joined = by_design * factors
    return joined / joined.sum(axis=1, keepdims=True), readings._replace(states=states, word_chances=after)


def _score(forward: np.ndarray, reverse: np.ndarray) -> np.ndarray:
    return np.logaddexp(forward / _TEMPERATURE, reverse / _TEMPERATURE).astype(float)
