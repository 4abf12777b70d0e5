"""What each event is taken to be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class SiteChances(NamedTuple):
    """A row for each event and each design with sites that it may be. Chances are given that it is that design."""

    event: NDArray[np.intp]
    design: NDArray[np.intp]
    states: NDArray[np.float32]  # (row, site, state), padded with sites that are surely in their first state
    word: NDArray[np.int8]  # (row, site): the likeliest
    word_chance: NDArray[np.float32]

    @classmethod
    def none(cls) -> "SiteChances":
        rows = np.empty(0, np.intp)
        return cls(rows, rows, np.empty((0, 0, 0), np.float32), np.empty((0, 0), np.int8), np.empty(0, np.float32))

    def take(self, rows: np.ndarray) -> "SiteChances":
        return SiteChances(*(field[rows] for field in self))


@dataclass(frozen=True, eq=False)
class Calls:
    """A row for every event. A rejected one has NaN, design -1 and no orientation.

    All designs are taken to be equally common, and so are the words of each. These are the calls under the fit's best
    mode. Where a sample fits in more ways than one, `others` has those under the rest.
    """

    probabilities: NDArray[np.float32]  # a column for each design, given that the event is one of them
    foreign_odds: NDArray[np.float32]  # the likelihood of a foreign molecule, over the designs' mean
    foreign_share: NDArray[np.float32]  # that of the event's run, which `probability` allows for
    weight: NDArray[np.float32]  # the chance of this mode
    broken: NDArray[np.float32]  # the chance that it has lost an end, if it is one of the designs
    orientation: NDArray[np.str_]
    sites: SiteChances
    others: tuple["Calls", ...] = ()

    @classmethod
    def blank(cls, events: int, designs: int) -> "Calls":
        odds, share, broken = np.full((3, events), np.nan, np.float32)
        weight = np.ones(events, np.float32)
        probabilities = np.full((events, designs), np.nan, np.float32)
        return cls(probabilities, odds, share, weight, broken, np.full(events, "", "U9"), SiteChances.none())

    @classmethod
    def of_modes(cls, modes: Sequence["Calls"]) -> "Calls":
        return replace(modes[0], others=tuple(modes[1:]))

    @property
    def modes(self) -> list["Calls"]:
        return [replace(self, others=()), *self.others]

    def map(self, change: Callable[["Calls"], "Calls"]) -> "Calls":
        return self.of_modes([change(mode) for mode in self.modes])

    @classmethod
    def gather(cls, events: int, designs: int, parts: Sequence[tuple[NDArray[np.intp], "Calls"]]) -> "Calls":
        """One table from the calls of some of its rows."""
        if (most := max((len(part.modes) for _, part in parts), default=1)) > 1:
            padded = [
                (rows, part.modes + [replace(part.modes[0], weight=0 * part.weight)] * most) for rows, part in parts
            ]
            each = ([(rows, modes[number]) for rows, modes in padded] for number in range(most))
            return cls.of_modes([cls.gather(events, designs, mode) for mode in each])
        whole = cls.blank(events, designs)
        for rows, part in parts:
            for name in _COLUMNS:
                getattr(whole, name)[rows] = getattr(part, name)
        sites = [part.sites._replace(event=rows[part.sites.event]) for rows, part in parts if len(part.sites.event)]
        return replace(whole, sites=SiteChances(*map(np.concatenate, zip(*sites, strict=True)))) if sites else whole

    def select(self, rows: NDArray[np.intp]) -> "Calls":
        number = np.full(len(self.broken), -1)
        number[rows] = np.arange(len(rows))
        sites = self.sites._replace(event=number[self.sites.event])
        columns, others = {name: getattr(self, name)[rows] for name in _COLUMNS}, (x.select(rows) for x in self.others)
        return Calls(**columns, sites=sites.take(sites.event >= 0), others=tuple(others))

    @property
    def design(self) -> NDArray[np.intp]:
        return np.where(np.isnan(self.foreign_odds), -1, self.probabilities.argmax(axis=1))

    @property
    def designed(self) -> NDArray[np.floating]:
        """The chance that each event is one of the designs."""
        return (1 - self.foreign_share) / (1 - self.foreign_share + self.foreign_share * self.foreign_odds)

    @property
    def probability(self) -> NDArray[np.floating]:
        """The chance that `design` is right."""
        return self.probability_of(self.probabilities.argmax(axis=1))

    def probability_of(self, design: NDArray[np.intp]) -> NDArray[np.floating]:
        """The chance that each event is the design given for it, over all modes."""
        chances = [x.weight * x.designed * x.probabilities[np.arange(len(design)), design] for x in self.modes]
        return np.minimum(np.sum(chances, axis=0), 1)

    @property
    def site_row(self) -> NDArray[np.intp]:
        """For each event, the row of `sites` that belongs to its design, or -1."""
        row, called = np.full(len(self.broken), -1), self.design[self.sites.event] == self.sites.design
        row[self.sites.event[called]] = np.flatnonzero(called)
        return row


_COLUMNS = [field.name for field in fields(Calls) if field.name not in ("sites", "others")]
