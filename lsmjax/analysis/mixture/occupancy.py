"""How a design's molecules fill its sites: each site's occupancy, and the shares of the words.

`belongs` is the chance that each event is each design, at the sample's shares.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.calls import Calls, SiteChances
from lsmjax.analysis.mixture.estimate import drawn_shares, interval, likeliest_shares
from lsmjax.molecules.barcode import Design, word_of

MOST_WORDS = 512
_LEAST_MEMBERSHIP = 0.01
_MOST_WORD_EVENTS = 20_000
# How often what is bound leaves no peak cannot be seen. So the log odds of an empty site may be off by this SD.
_HIDDEN_SD = 0.5
_UNKNOWN = {"fraction": np.nan, "low": 0.0, "high": 1.0}

Entry = dict[str, Any]


def site_shares(calls: Calls, designs: Sequence[Design], belongs: NDArray[np.floating]) -> dict[str, dict[str, Entry]]:
    """The `sites` of summary.json. A site that an event hides is no evidence, and so does not count as empty."""
    shares: dict[str, dict[str, Entry]] = {}
    rng = np.random.default_rng(0)
    for design, (own, member) in _by_design(calls, designs, belongs).items():
        shares[design.name] = {}
        for number, site in enumerate(design.sites):
            options = len(site.amplitudes)
            likelihoods = _among_others(own.states[:, number, :options] * options, member)
            fractions = likeliest_shares(likelihoods)
            drawn = drawn_shares(likelihoods, fractions, rng, _HIDDEN_SD * (np.array(site.amplitudes) == 0))
            fractions, drawn = np.append(fractions, 1 - fractions[0]), np.column_stack([drawn, 1 - drawn[:, 0]]).clip(0)
            columns = np.stack([fractions, *interval(fractions, drawn, member.sum(), rng)], axis=1).tolist()
            *states, filled = (dict(zip(("fraction", "low", "high"), row, strict=True)) for row in columns)
            if not len(member):  # with no molecule of the design, nothing is known
                states, filled = ([_UNKNOWN] * options, _UNKNOWN)
            shares[design.name][str(site.site)] = filled | ({"states": states} if options > 2 else {})
    return shares


def word_shares(calls: Calls, designs: Sequence[Design], belongs: NDArray[np.floating]) -> dict[str, dict[str, Entry]]:
    """The `words` of summary.json: the commonest first, and none that other words' misreadings account for."""
    shares: dict[str, dict[str, Entry]] = {}
    rng, called = np.random.default_rng(0), calls.design
    for design, (own, member) in _by_design(calls, designs, belongs).items():
        shares[design.name] = {}
        word = own.word[:, : len(design.sites)]
        counted = (called[own.event] == own.design) & (member > 0.5)
        if not counted.any():
            continue
        words, which = np.unique(word[counted], axis=0, return_inverse=True)
        likeliest = np.argsort(-np.bincount(which, own.word_chance[counted]), kind="stable")[:MOST_WORDS]
        words, counts = words[likeliest], np.bincount(which)[likeliest]
        rows = np.argsort(own.word_chance, kind="stable")[:: -(-len(member) // _MOST_WORD_EVENTS)]
        every = float(prod(len(site.amplitudes) for site in design.sites))
        likelihoods = _among_others(_word_chances(own.take(rows), words, every) * every, member[rows])
        fractions = likeliest_shares(likelihoods)
        low, high = interval(fractions, drawn_shares(likelihoods, fractions, rng), member[rows].sum(), rng)
        for row in np.argsort(-fractions[: len(words)], kind="stable"):
            if fractions[row] * member[rows].sum() >= 0.5:
                bounds = {"fraction": float(fractions[row]), "low": float(low[row]), "high": float(high[row])}
                shares[design.name][word_of(words[row].tolist())] = {"count": int(counts[row]), **bounds}
    return shares


def _by_design(
    calls: Calls, designs: Sequence[Design], belongs: NDArray[np.floating]
) -> dict[Design, tuple[SiteChances, NDArray[np.float64]]]:
    """For each design with sites, the events that may be it, and the chance of that at the sample's shares."""
    if not any(design.sites for design in designs):
        return {}
    sites = calls.sites
    if not len(sites.event):
        most = max(len(design.sites) for design in designs)
        sites = sites._replace(states=np.empty((0, most, 10), np.float32), word=np.empty((0, most), np.int8))
    member = belongs[sites.event, sites.design].astype(float)
    chosen = {design: (sites.design == number) & (member > _LEAST_MEMBERSHIP) for number, design in enumerate(designs)}
    return {design: (sites.take(rows), member[rows]) for design, rows in chosen.items() if design.sites}


def _among_others(ratios: np.ndarray, member: NDArray[np.float64]) -> np.ndarray:
    """An event that may be another molecule says that much less."""
    return member[:, None] * ratios + (1 - member[:, None])


def _word_chances(own: SiteChances, words: NDArray[np.int8], every: float) -> np.ndarray:
    """Each event's chance of each of these words, and then of each of the others, if there are any.

    That of its likeliest word is known. The rest is shared out as if the sites were independent.
    """
    sites = words.shape[1]
    logs = np.log(own.states[:, :sites].astype(float) + 1e-7)
    listed = (words[..., None] == np.arange(logs.shape[2])).reshape(len(words), -1).T.astype(float)
    shown = (own.word[:, :sites, None] == np.arange(logs.shape[2])).reshape(len(logs), -1)
    logs = logs.reshape(len(logs), -1)
    rest = (1 - own.word_chance) / np.maximum(1 - np.exp(np.sum(logs * shown, axis=1)), 1e-6)
    others = np.minimum(np.exp(logs @ listed) * rest[:, None], own.word_chance[:, None])
    chances = np.where(shown @ listed == sites, own.word_chance[:, None], others)
    if every == len(words):
        return chances
    return np.column_stack([chances, np.maximum(1 - chances.sum(axis=1), 1e-9) / (every - len(words))])
