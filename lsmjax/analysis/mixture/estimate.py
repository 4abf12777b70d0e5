"""Shares of classes from each event's likelihoods, with intervals from one bootstrap.

The estimate is the set of shares that makes the events likeliest. Each draw of the bootstrap estimates them again, with
the events weighted at random, and with each class's likelihoods off by a random factor throughout, since no likelihood
is exact. Clear events do not feel that factor, and doubtful ones do.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator
from scipy.special import gammaincinv

from lsmjax.decoding.shares import expected_counts

DRAWS = 400
# By how much the log odds of a class may be off throughout a run, as an SD.
_LOG_ODDS_SD = 0.25
# An event this sure of its class is only counted. The rest are drawn from, or this many that stand for them.
_SURE, _MOST_ROWS = 0.999, 500


def likeliest_shares(likelihoods: NDArray[np.floating]) -> NDArray[np.float64]:
    """For likelihoods of (event, class)."""
    events, classes = likelihoods.shape
    counts = (
        expected_counts(_scaled(likelihoods), np.ones(classes), tolerance=2e-6 * events) if events else np.ones(classes)
    )
    return counts / counts.sum()


def drawn_shares(
    likelihoods: NDArray[np.floating],
    shares: NDArray[np.float64],
    rng: np.random.Generator,
    further_sd: NDArray[np.float64] | float = 0.0,
) -> NDArray[np.float64]:
    """The bootstrap's (draw, class), about the likeliest `shares`. Some classes' log odds may have a further error."""
    events, classes = likelihoods.shape
    likelihoods = _scaled(likelihoods)
    # In an order of their own, so that the events' order cannot matter.
    best, called = likelihoods.sum(axis=1), likelihoods.argmax(axis=1)
    sure = best < 1 / _SURE
    doubtful = np.flatnonzero(~sure)[np.lexsort((best[~sure], called[~sure]))]
    rows = min(len(doubtful), _MOST_ROWS)
    table = likelihoods[doubtful[((np.arange(rows) + 0.5) * len(doubtful) / max(rows, 1)).astype(int)]]
    each, counts = len(doubtful) / max(rows, 1), np.bincount(called[sure], minlength=classes)

    # The first column is not drawn. It shows what the thinning of the doubtful events changes, which is then undone.
    weights = np.column_stack([np.full(rows, each), rng.gamma(each, size=(rows, DRAWS))]).astype(np.float32)
    counted = np.column_stack([counts, np.zeros((classes, DRAWS))])
    counted[counts > 0, 1:] = gammaincinv(counts[counts > 0, None], even_quantiles(rng, int((counts > 0).sum())))
    errors = rng.normal(size=(DRAWS + 1, classes)) * np.hypot(_LOG_ODDS_SD, further_sd)
    errors = np.exp(errors.T * (np.arange(DRAWS + 1) > 0))
    errors = (errors / (shares @ errors)).astype(np.float32)
    # Each draw starts somewhere else, so that classes which no event tells apart end up anywhere.
    scattered = 0.1 * shares[:, None] + rng.gamma(0.3, size=(classes, DRAWS)) * (shares[:, None] + 0.05 / classes)
    # What all classes explain alike is no evidence, so no error can bend it.
    flat = table.min(axis=1, keepdims=True)
    table -= flat
    bent = LinearOperator(
        table.shape,
        matvec=None,
        matmat=lambda counts: table @ (errors * counts) + flat * counts.sum(axis=0),
        rmatmat=lambda ratios: errors * (table.T @ ratios) + flat.T @ ratios,
        dtype=np.float32,
    )
    drawn = np.column_stack([shares, scattered])
    drawn = expected_counts(bent, drawn, weights, counted, 0.01, 60) if rows else counted + drawn * (not events)
    drawn /= drawn.sum(axis=0)
    return np.maximum(drawn[:, 1:].T + (shares - drawn[:, 0]) * (each > 1), 0)


def interval(
    shares: NDArray[np.float64], drawn: NDArray[np.float64], events: float, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The 95% bounds of each class.

    A bootstrap cannot draw what was never seen. So each bound allows for one more event on its side, which for clear
    events gives Clopper and Pearson's interval.
    """
    if not events:
        return np.zeros_like(shares), np.ones_like(shares)
    extra = 1 - even_quantiles(rng, 1).T ** (1 / events)  # Beta(1, events)
    low = np.quantile(drawn * (1 - extra), 0.025, axis=0)
    high = np.quantile(drawn * (1 - extra) + extra, 0.975, axis=0)
    # Less than half an event is no evidence: any run has a misreading or two.
    low, high = np.where(low * events < 0.5, 0, low), np.where((1 - high) * events < 0.5, 1, high)
    return np.clip(low, 0, shares), np.clip(high, shares, 1)


def even_quantiles(rng: np.random.Generator, rows: int) -> NDArray[np.float64]:
    """Rows of evenly spaced quantiles in random order, whose tails are steadier than those of random numbers."""
    return rng.permuted(np.tile((np.arange(DRAWS) + 0.5) / DRAWS, (rows, 1)), axis=1)


def _scaled(likelihoods: NDArray[np.floating]) -> NDArray[np.float32]:
    return np.maximum(likelihoods / likelihoods.max(axis=1, keepdims=True), 1e-12, dtype=np.float32)
