"""Shares of classes from each event's likelihoods, with intervals from one bootstrap.

The estimate is the set of shares that makes the events likeliest. Each draw of the bootstrap estimates them again, with
the events weighted at random, and with each class's likelihoods off by a random factor throughout, since no run's fit
is exact. Clear events do not feel that factor, and doubtful ones do.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

DRAWS = 400
# By how much the log odds of a class may be off throughout a run, as an SD.
_LOG_ODDS_SD = 0.25
# An event this sure of its class is only counted. The rest are drawn from, or this many that stand for them.
_SURE, _MOST_ROWS = 0.999, 500
_CHUNK = 16384
_SMALLEST = 1e-12  # shares that dwindle are held here, before they become denormal numbers, which are slow


def likeliest_shares(likelihoods: NDArray[np.floating]) -> NDArray[np.float64]:
    """By expectation-maximisation, for likelihoods of (event, class)."""
    likelihoods = _scaled(likelihoods)
    shares = np.full(likelihoods.shape[1], 1 / likelihoods.shape[1])
    parts = [likelihoods[first : first + _CHUNK] for first in range(0, len(likelihoods), _CHUNK)]
    for _ in range(1000 if parts else 0):
        before, weights = shares, np.maximum(shares, _SMALLEST).astype(np.float32)
        shares = weights * sum(((1 / (part @ weights)) @ part).astype(float) for part in parts)
        shares /= shares.sum()
        if np.abs(shares - before).max() < 2e-6:
            break
    return shares


def drawn_shares(
    likelihoods: NDArray[np.floating],
    shares: NDArray[np.float64],
    rng: np.random.Generator,
    sways: NDArray[np.float64] | None = None,
) -> NDArray[np.float64]:
    """The bootstrap's (draw, class), about the likeliest `shares`.

    `sways`, as (class, number), say how the classes' log odds move when one of the fit's numbers is off by its SD.
    """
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
    counted[counts > 0, 1:] = gammaincinv(counts[counts > 0, None], _even(rng, int((counts > 0).sum()), DRAWS))
    errors = _LOG_ODDS_SD * rng.normal(size=(classes, DRAWS + 1))
    errors += 0 if sways is None else sways @ rng.normal(size=(sways.shape[1], DRAWS + 1))
    errors = np.exp(errors.clip(-8, 8) * (np.arange(DRAWS + 1) > 0))
    # Each draw starts somewhere else, so that classes which no event tells apart end up anywhere.
    drawn = np.column_stack(
        [shares, 0.1 * shares[:, None] + rng.gamma(0.3, size=(classes, DRAWS)) * (shares[:, None] + 0.05 / classes)]
    )
    drawn /= drawn.sum(axis=0)
    # What all classes explain alike is no evidence, so no error of the fit can bend it.
    flat = table.min(axis=1, keepdims=True)
    table -= flat
    for _ in range(60 if events else 0):
        believed = np.maximum(drawn * errors / (drawn * errors).sum(axis=0), _SMALLEST).astype(np.float32)
        ratios = weights / (table @ believed + flat)
        before, drawn = drawn, counted + believed * (table.T @ ratios) + drawn * (flat.T @ ratios)
        drawn /= drawn.sum(axis=0) + _SMALLEST
        if np.abs(drawn - before).max(axis=0).mean() < 0.01 / max(events, 100):
            break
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
    extra = 1 - _even(rng, 1, len(drawn)).T ** (1 / events)  # Beta(1, events)
    low = np.quantile(drawn * (1 - extra), 0.025, axis=0)
    high = np.quantile(drawn * (1 - extra) + extra, 0.975, axis=0)
    # Less than half an event is no evidence: any run has a misreading or two.
    low, high = np.where(low * events < 0.5, 0, low), np.where((1 - high) * events < 0.5, 1, high)
    return np.clip(low, 0, shares), np.clip(high, shares, 1)


def _even(rng: np.random.Generator, rows: int, draws: int) -> NDArray[np.float64]:
    """Rows of evenly spaced quantiles in random order, whose tails are steadier than those of random numbers."""
    return rng.permuted(np.tile((np.arange(draws) + 0.5) / draws, (rows, 1)), axis=1)


def _scaled(likelihoods: NDArray[np.floating]) -> NDArray[np.float32]:
    return np.maximum(likelihoods / likelihoods.max(axis=1, keepdims=True), _SMALLEST, dtype=np.float32)
