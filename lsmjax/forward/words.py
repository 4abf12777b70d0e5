"""The molecules of designs with sites: a word for each event, drawn at given occupancies or from a list."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsmjax.errors import InputError
from lsmjax.molecules.barcode import Design, Label, word_of

MOST_LABELS = 2_000_000  # over all the different molecules of a run

# A site's share of molecules that are not in its first state, or a share for each of its states.
Chances = float | Sequence[float]
# For every site, by site, or by design and then for every site or by site.
Occupancy = Chances | Mapping[str, Chances | Mapping[str, Chances]]
# Equally common words or words with weights, for every design that has them or by design.
WordList = Sequence[str] | Mapping[str, float]
Words = WordList | Mapping[str, float | WordList]


class Drawn(NamedTuple):
    """Event i is `molecules[which[i]]`, which has fixed labels only. `words[i]` is "" without sites."""

    molecules: list[Design]
    which: NDArray[np.intp]
    words: NDArray[np.str_]


def draw_words(
    designs: Sequence[Design],
    which: ArrayLike,
    occupancy: Occupancy | None = None,
    words: Words | None = None,
    seed: int = 0,
) -> Drawn:
    """A word for an event of `designs[i]`, for each i in `which`. By default a site's states are equally common.

    Sites are independent, and counts are as near to the shares as whole numbers allow.
    """
    which = np.asarray(which, np.intp)
    if not any(design.sites for design in designs):
        if occupancy is not None or words is not None:
            flag = "--words" if occupancy is None else "--occupancy"
            raise InputError(f"{flag} is for designs with sites, and these have none. Give a label a `site` name.")
        return Drawn(list(designs), which, np.full(len(which), ""))
    listed = _listed(designs, words)
    _check_occupancy([design for design in designs if design.name not in listed], occupancy)
    rng = np.random.default_rng([seed, 15])
    kinds: list[tuple[Design, str]] = []
    rows, labels = np.empty(len(which), np.intp), 0
    for number, design in enumerate(designs):
        events = np.flatnonzero(which == number)
        if own := listed.get(design.name):
            states = np.array(list(map(design.states_of, own)))[_spread(list(own.values()), len(events), rng)]
        else:
            states = np.zeros((len(events), len(design.sites)), np.uint8)
            for column, site in enumerate(design.sites):
                states[:, column] = _spread(_chances(design, site, occupancy), len(events), rng)
        distinct, index = np.unique(states, axis=0, return_inverse=True)
        if (labels := labels + len(distinct) * len(design.labels)) > MOST_LABELS:
            raise InputError(
                f"So many different molecules have more than {MOST_LABELS:,} labels between them. "
                "Ask for fewer --events, or list --words."
            )
        rows[events] = len(kinds) + index.ravel()
        kinds += [(design, word_of(row)) for row in distinct.tolist()]
    molecules = [design.with_word(word) for design, word in kinds]
    return Drawn(molecules, rows, np.array([word for _, word in kinds], str)[rows])


def _spread(weights: ArrayLike, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    bounds = np.cumsum(weights, dtype=float)
    return rng.permutation(np.searchsorted(bounds / bounds[-1], (np.arange(count) + rng.random()) / max(count, 1)))


def _listed(designs: Sequence[Design], words: Words | None) -> dict[str, dict[str, float]]:
    """Each design's words with their weights. A word that names no design goes to all that have it."""
    by_name = {design.name: design for design in designs if design.sites}
    listed: dict[str, dict[str, float]] = {}
    for key, value in ({} if words is None else _weighted(words)).items():
        if _is_number(value):
            owners = [design for design in by_name.values() if _has(design, key)] or [next(iter(by_name.values()))]
            given = {key: value}
        elif key in by_name:
            owners, given = [by_name[key]], _weighted(value)
        else:
            raise InputError(f"--words names {key!r}, which is not a design with sites. Choose from {_some(by_name)}.")
        for design in owners:
            for word in given:
                design.states_of(word)
            listed[design.name] = listed.get(design.name, {}) | given
    for name, own in listed.items():
        if not (all(_is_number(weight) and 0 <= weight < np.inf for weight in own.values()) and any(own.values())):
            raise InputError(f"The weights in --words for {name!r} must be numbers, none negative and not all zero.")
    return listed


def _weighted(words: Any) -> dict[str, Any]:
    if not words:
        raise InputError("--words has an empty list. Give at least one word, such as b101.")
    if isinstance(words, Mapping):
        return dict(words)
    weights: dict[str, Any] = {}
    for word in [words] if isinstance(words, str) else words:
        weights[word] = weights.get(word, 0) + 1
    return weights


def _has(design: Design, word: str) -> bool:
    try:
        design.states_of(word)
    except InputError:
        return False
    return True


def _check_occupancy(designs: Sequence[Design], occupancy: Occupancy | None) -> None:
    sites = {design.name: [str(site.site) for site in design.sites] for design in designs if design.sites}
    if occupancy is not None and not sites:
        raise InputError("--words already settles every site, so --occupancy would do nothing. Give one of them.")
    every = dict.fromkeys([*(name for names in sites.values() for name in names), *sites])
    for key, value in occupancy.items() if isinstance(occupancy, Mapping) else ():
        checks: list[tuple[str, Collection[str]]] = [(key, every)]
        if isinstance(value, Mapping):
            checks = [(key, sites), *((name, sites.get(key, ())) for name in value)]
        for name, known in checks:
            if name not in known:
                raise InputError(
                    f"--occupancy names {name!r}, which is no site or design to set. Choose from {_some(known)}."
                )


def _chances(design: Design, site: Label, occupancy: Any) -> list[float]:
    """The share of each state, from the most particular setting that covers the site."""
    given, count = occupancy, len(site.amplitudes)
    if isinstance(occupancy, Mapping):
        own = occupancy.get(design.name)
        general = occupancy.get(site.site)
        general = None if isinstance(general, Mapping) else general
        given = own.get(site.site, general) if isinstance(own, Mapping) else own if general is None else general
    if given is None:
        return [1 / count] * count
    chances = [1 - given, *[given / (count - 1)] * (count - 1)] if _is_number(given) else list(given)
    if not (len(chances) == count and all(_is_number(x) and x >= 0 for x in chances) and abs(sum(chances) - 1) < 0.02):
        raise InputError(
            f"--occupancy is {given} for site {site.site!r} of {design.name!r}. Give a share from 0 to 1 (or a "
            f"percentage such as 15%), or {count} shares that add up to 1, one for each of its states."
        )
    return chances


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.number)


def _some(names: Collection[str]) -> str:
    return ", ".join(list(names)[:12]) + ", ..." * (len(names) > 12)
