"""The call of each event and its runner-up, each aligned to the trace."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.identification.identifier import fit_peaks
from lsmjax.decoding.alignment import Alignment, align
from lsmjax.decoding.lattice.paths import Lattice, Paths
from lsmjax.decoding.library import Library
from lsmjax.decoding.peaks import Peaks, find_peaks
from lsmjax.decoding.pore_fit import PoreFit
from lsmjax.decoding.posterior import Run
from lsmjax.decoding.prior import prior_of
from lsmjax.decoding.sites import read_sites
from lsmjax.formats.analysis.traces import Traces
from lsmjax.models.cores import on_all_cores
from lsmjax.models.tracer.trained import TracerModel, load_tracer
from lsmjax.molecules.barcode import Design, Label, word_of

_CHUNK = 128
# Below this, the calls no longer rank the designs.
_RANKED = 1e-4


class Reading(NamedTuple):
    """One answer to what an event is. Without a `word`, the probability covers all of a design's words."""

    name: str
    word: str
    probability: float
    design: Design | None  # None for a reference that has no design
    alignment: Alignment | None


def designs_of(summary: dict[str, Any]) -> list[Design]:
    return [
        Design(
            entry["name"], entry["length_bp"], tuple(Label(**label) for label in entry["labels"]), "circular" in entry
        )
        for entry in summary["designs"]
    ]


class Explainer:
    """Aligns events from their kept traces as they are asked for, so the report and a saved result agree."""

    def __init__(self, table: pd.DataFrame, summary: dict[str, Any], traces: Traces, tracer: TracerModel | None = None):
        """Only a result that did not keep its peaks needs the `tracer`."""
        self._tracer = tracer
        self.table, self.traces, self.designs = table, traces, designs_of(summary)
        self._names = list(summary["mixture"])[:-1]
        self._known: dict[int, tuple[Reading, ...]] = {}
        self._lattices: dict[str, Lattice] = {}

    @property
    def effort(self) -> float:
        """How much time and room an event takes, beside a usual one."""
        window = np.diff(self.traces.bounds).max(initial=0)
        labels = max((len(design.labels) for design in self.designs), default=0)
        return max(1, window / 256, labels / 12, len(self.designs) / 48)

    def readings(self, rows: Iterable[int]) -> list[tuple[Reading, ...]]:
        """For each row of the table, its call and then its runner-up, as far as it has them."""
        rows = list(rows)
        new = self.table.iloc[sorted(set(rows) - self._known.keys())]
        new = new[new["design"] != ""]
        tasks = []
        for (run, usable), own in new.groupby(["run", self.traces.usable[new.index]]):
            lattice = self._lattice(run) if usable and self.designs else None
            tasks += [(lattice, own.iloc[first : first + _CHUNK]) for first in range(0, len(own), _CHUNK)]
        for (_, own), found in zip(tasks, on_all_cores(lambda task: self._read(*task), tasks), strict=True):
            self._known.update(zip(own.index, found, strict=True))
        return [self._known.get(row, ()) for row in rows]

    @cached_property
    def _library(self) -> Library:
        return Library.of(self.designs)

    def _lattice(self, run: str) -> Lattice:
        """With the run's saved fit. One that an earlier release made is made again."""
        if run not in self._lattices:
            saved, library = self.traces.fits, self._library
            if saved.get("molecules") and saved["runs"].get(run, {}).keys() == set(PoreFit._fields):
                library = library.fitted(*(np.array(saved["molecules"][name]) for name in ("marks", "shift")))
                self._lattices[run] = Lattice(library, PoreFit(**saved["runs"][run]), prior_of(self._tracer))
            else:
                rows, prior = np.flatnonzero((self.table["run"] == run) & self.traces.usable), prior_of(self._tracer)
                seen = self._seen(rows[:: -(-len(rows) // prior.events)])
                self._lattices[run] = fit_peaks(self.designs, [Run(seen)], prior)[0].lattice
        return self._lattices[run]

    def _seen(self, rows: NDArray[np.intp]) -> Peaks:
        if self.traces.peaks:
            return Peaks(**self.traces.peaks).select(rows)
        windows = np.stack([self.traces.of(row) for row in rows])
        window_s = self.traces.step_s[rows] * windows.shape[1]
        return find_peaks(load_tracer(self._tracer).tracks(windows), window_s, self.traces.noise[rows])

    def _read(self, lattice: Lattice | None, events: pd.DataFrame) -> list[tuple[Reading, ...]]:
        """Some called events of one run."""
        rows, first = events.index.to_numpy(), pd.Index(self._names, object).get_indexer(events["design"])
        words = events["word"].tolist()
        chance = events["word_probability"].fillna(events["probability"]).to_numpy()
        second, second_chance = self.traces.runner_up[rows], self.traces.runner_up_probability[rows].astype(float)
        second_words = [""] * len(rows)
        aligned: list[list[Alignment | None]] = [[None] * len(rows)] * 2
        if lattice is not None:
            seen, every = self._seen(rows), np.arange(len(self.designs))
            called, unranked = first[:, None] == every, second_chance < _RANKED
            paths = _paths(lattice, seen, called)
            ours = align(lattice, seen, paths, first, list(map(_states, words)), events["orientation"].tolist())
            rest = events["probability"].to_numpy() - chance
            for event, word, share in self._other_words(lattice, paths, first, words):
                if not share * rest[event] < second_chance[event] * ~unranked[event]:
                    second[event], second_words[event], unranked[event] = first[event], word, False
                    second_chance[event] = share * rest[event]
            if (second >= 0).any():
                paths = _paths(lattice, seen, np.where(unranked[:, None], ~called, second[:, None] == every))
                if len(every) > 1:
                    second = np.where(unranked, paths.by_design(len(every)).argmax(axis=1), second)
            aligned = [ours, align(lattice, seen, paths, second, list(map(_states, second_words)))]
        answers = (first, words, chance, aligned[0]), (second, second_words, second_chance, aligned[1])
        pairs = zip(*(zip(*answer, strict=True) for answer in answers), strict=True)
        return [tuple(self._reading(*answer) for answer in pair if answer[0] >= 0) for pair in pairs]

    def _reading(self, number: int, word: str, probability: float, alignment: Alignment | None) -> Reading:
        design = self.designs[number] if number < len(self.designs) else None
        return Reading(self._names[number], word, float(probability), design, alignment)

    def _other_words(
        self, lattice: Lattice, paths: Paths, called: NDArray[np.intp], words: list[str]
    ) -> Iterable[tuple[int, str, float]]:
        """For each event with a word: the next likeliest of its design, and its share among all those not called."""
        read = read_sites(lattice, paths, paths.by_design(len(self.designs)))
        for event, design, candidates, chances in zip(*read[:2], read.words, read.word_chances, strict=True):
            if design == called[event] and words[event]:
                spelt = [word_of(states[: len(words[event]) - 1]) for states in candidates.tolist()]
                others = np.where(np.array(spelt) == words[event], 0, chances)
                if others.max() > 0:
                    left = max(1 - (chances - others).sum(), others.sum())
                    yield int(event), spelt[others.argmax()], others.max() / left


def _paths(lattice: Lattice, seen: Peaks, shortlist: NDArray[np.bool_]) -> Paths:
    """The lattice needs some design for each event, even for one that was called a reference."""
    return lattice.paths(seen, shortlist | ~shortlist.any(axis=1, keepdims=True))


def _states(word: str) -> tuple[int, ...]:
    return tuple(map(int, word[1:]))
