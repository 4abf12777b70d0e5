"""Find the current in a file of named arrays, such as HDF5, MATLAB or TDMS: a recording, or events that are cut."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.options import current_unit, is_volts, time_unit
from lsmjax.formats.tabular.text import key_of
from lsmjax.recordings.channel import Channel, File, Segment, position_of
from lsmjax.recordings.cut import LONGEST_CUT_SAMPLES, Cut, blockades, gather, without_filler
from lsmjax.recordings.readers.text_layout import kind_of
from lsmjax.recordings.statements import Clock, Facts, Statements
from lsmjax.signal.events import Events, Samples

Place = tuple[str, ...]

_FEWEST_SAMPLES = 24
_MOST_COLUMNS = 64
_MOST_PIECES = 1_000_000
_BLOCK_SAMPLES = 1 << 20
_EVENT = re.compile(r"event|transloc", re.IGNORECASE)
_SWEEP = re.compile(r"sweep|chunk|segment|block|episode|trial|part", re.IGNORECASE)
# Candidates, from the likeliest. The last kind is read only if --channel names it.
_IN_AMPERES, _NAMED_CURRENT, _UNNAMED, _NAMED_OTHER, _NO_CURRENT = range(5)


@dataclass
class Container:
    """What a reader found. `facts` holds each place's attributes, and the single numbers and texts just below it."""

    vectors: dict[Place, Segment] = field(default_factory=dict)
    facts: dict[Place, Facts] = field(default_factory=lambda: defaultdict(dict))
    damage: list[str] = field(default_factory=list)

    def add_matrix(self, place: Place, shape: tuple[int, int], present: int, read: Callable[..., Samples]) -> None:
        """`read(axis, line, start, stop)` reads along an axis. Row after row, the first `present` values are sound."""
        rows, columns = shape

        def lines(axis: int) -> list[Segment]:
            count = shape[1 - axis] if shape[1 - axis] <= _MOST_PIECES and shape[axis] >= _FEWEST_SAMPLES else 0
            sound = (min(columns, present - n * columns) if axis else -((n - present) // columns) for n in range(count))
            return [Segment(samples, partial(read, axis, n)) for n, samples in enumerate(sound) if samples > 0]

        long, few = int(columns >= rows), min(shape) <= _MOST_COLUMNS
        if min(shape) == 1:
            self.vectors[place] = Segment(present, partial(read, long, 0))
            return
        # Events may lie along either axis, and there may be more of them than each has samples.
        axis = long if few and min(shape) < 60 else max((long, 1 - long), key=lambda axis: _share_cut(lines(axis)))
        if few or _share_cut(lines(axis)) or _EVENT.search("/".join(place)):
            self.vectors |= {(*place, str(number)): line for number, line in enumerate(lines(axis))}


class _Candidate(NamedTuple):
    """One vector, or numbered ones that are the sweeps or the cut events of one run."""

    name: str
    pieces: dict[Place, Segment]
    cut: bool

    @property
    def first(self) -> Place:
        return next(iter(self.pieces))

    @property
    def samples(self) -> int:
        return sum(piece.samples for piece in self.pieces.values())


def read_container(file: File, container: Container, several: bool = False) -> list[Channel] | Events:
    """With `several`, equally likely candidates are the channels of one instrument. Otherwise --channel chooses."""
    reader = _Reader(file, container)
    chosen = reader.choose(_candidates(container, several), several)
    if not (cut := [candidate for candidate in chosen if candidate.cut]):
        return [reader.channel(candidate) for candidate in chosen]
    warnings = list(container.damage)
    if others := [candidate.name for candidate in chosen if not candidate.cut]:
        warnings.append(f"{file.path}: its cut events were read, and not {', '.join(others)}. --channel reads those.")
    return gather(file, (each for candidate in cut for each in reader.cuts(candidate, warnings)), warnings)


def _share_cut(pieces: list[Segment]) -> float:
    """The share that hold one blockade each, or 0 if they are too few to be events. Noise may have triggered some."""
    found = [blockade is not None for blockade in blockades(pieces)] if len(pieces) > 1 else [False]
    return float(np.mean(found)) if sum(found) >= max(2, len(found) / 3) else 0.0


def _families(places: list[Place]) -> Iterator[tuple[Place, list[Place]]]:
    """Places that differ only in the numbers of one part of their name, in the order of those numbers."""
    alike = defaultdict(list)
    for place in places:
        alike[tuple(re.sub(r"\d+", "#", part) for part in place)].append(place)
    for pattern, members in alike.items():
        at = max(range(len(pattern)), key=lambda at: (len({place[at] for place in members}), "#" in pattern[at], at))
        families = defaultdict(list)
        for place in sorted(members, key=lambda place: [(len(n), n) for n in re.findall(r"\d+", place[at])]):
            families[(*place[:at], pattern[at], *place[at + 1 :])].append(place)
        yield from families.items()


def _candidates(container: Container, several: bool) -> list[_Candidate]:
    vectors = {place: vector for place, vector in container.vectors.items() if vector.samples}
    for place, vector in list(vectors.items()):
        if (events := _by_offsets(vector, vectors.get((*place[:-1], "offsets")))) and place[-1] != "offsets":
            del vectors[place]
            vectors |= {(*place, f"event {number}"): piece for number, piece in enumerate(events)}
    # One group's name says nothing.
    skip = int(several and len({place[0] for place in vectors}) == 1)
    candidates = []
    for pattern, places in _families(list(vectors)):
        name, pieces = "/".join(pattern[skip:]), {place: vectors[place] for place in places}
        numbered = "#" in name and np.median([piece.samples for piece in pieces.values()]) >= _FEWEST_SAMPLES
        short = max(piece.samples for piece in pieces.values()) <= 8 * LONGEST_CUT_SAMPLES
        # Two or three columns of a matrix, or channels of a group, are more likely signals than events.
        named = _EVENT.search(name if len(places) <= 3 else "/".join(pattern))
        cut = numbered and short and bool(named or _share_cut(list(pieces.values())))
        if cut or (numbered and len(places) > 1 and _SWEEP.search(next(part for part in pattern if "#" in part))):
            candidates.append(_Candidate(name, pieces, cut))
        else:
            candidates += [_Candidate("/".join(place[skip:]), {place: vectors[place]}, False) for place in places]
    order = {place: position for position, place in enumerate(vectors)}
    return sorted(candidates, key=lambda candidate: order[candidate.first])


def _by_offsets(current: Segment, offsets: Segment | None) -> tuple[Segment, ...]:
    """Events end to end, as in our own events file."""
    if offsets is None or not 1 < offsets.samples <= _MOST_PIECES:
        return ()
    bounds = offsets.read(0, offsets.samples)
    fits = bounds[0] == 0 and bounds[-1] == current.samples and (bounds[1:] >= bounds[:-1]).all()
    return current.parts(bounds.astype(np.int64).tolist()) if fits else ()


class _Reader:
    def __init__(self, file: File, container: Container) -> None:
        self._file, self._container = file, container
        self._siblings: dict[Place, list[Place]] = defaultdict(list)
        for place in container.vectors:
            self._siblings[place[:-1]].append(place)

    def _statements(self, place: Place) -> Statements:
        return Statements(self._file, [self._container.facts.get(place[:n], {}) for n in range(len(place), -1, -1)])

    def _kind(self, place: Place) -> tuple[str, str]:
        """What a vector's names say that it is, and its unit. Its own word comes before that of its surroundings."""
        kinds = [kind_of(part) for part in reversed(place) if not part.isdigit()] or [("", None)]
        kind, unit = (
            next((found for found in kinds if found[0] == "current"), ("", None)) if not kinds[0][0] else kinds[0]
        )
        own = Statements(self._file, [self._container.facts.get(place, {})]).unit()
        return kind, own or unit or ("" if kind in ("time", "other") else self._statements(place).unit())

    def _rank(self, candidate: _Candidate, several: bool) -> int:
        kind, unit = self._kind(candidate.first)
        if kind == "time" or (unit and not (current_unit(unit) or is_volts(unit))):
            return _NO_CURRENT
        if current_unit(unit) or kind == "current":
            return _IN_AMPERES if current_unit(unit) or not several else _NAMED_CURRENT
        return _NAMED_OTHER if kind else _UNNAMED

    def choose(self, candidates: list[_Candidate], several: bool) -> list[_Candidate]:
        path, wanted = self._file.path, self._file.options.channel
        # Beside the current stand small tables: an I–V curve, or a number for each event.
        longest = max((candidate.samples for candidate in candidates), default=0)
        fewest = 1 if several else max(_FEWEST_SAMPLES, longest // 100)
        ranks = [self._rank(c, several) if c.samples >= fewest else _NO_CURRENT for c in candidates]
        likely = [c for c, rank in zip(candidates, ranks, strict=True) if rank == min(ranks) < _NO_CURRENT]
        if len(likely) > 1 and not several:
            likely = [c for c in likely if not _is_steady(c.pieces[c.first])] or likely
        if wanted is not None:
            for same in (str, key_of):
                for tail in (False, True):
                    named = [c for c in candidates if same(c.name.split("/")[-1] if tail else c.name) == same(wanted)]
                    if len(named) == 1:
                        return named
            if likely:
                return [likely[position_of(path, [candidate.name for candidate in likely], wanted)]]
        if len(likely) == 1 or (likely and several):
            return likely
        listed = ", ".join(self._described(candidate) for candidate in (likely or candidates)[:12]) or "no arrays"
        listed += ", ..." * (len(likely or candidates) > 12)
        if likely:
            raise InputError(f"{path} has several arrays that could be the current: {listed}. Name one with --channel.")
        if self._container.damage:
            raise InputError(f"{self._container.damage[0].partition('. ')[0]}. It has no current left. Copy it again.")
        raise (InputError if several else NoCurrent)(
            f"{path} holds no current: it has {listed}. If one of them is the current, give --channel and --unit."
        )

    def _described(self, candidate: _Candidate) -> str:
        size = f"{len(candidate.pieces):,} events" if candidate.cut else f"{candidate.samples:,} values"
        return f"{candidate.name!r} ({size}, {self._kind(candidate.first)[1] or 'no unit'})"

    def _rate_hz(self, place: Place, notes: list[str], jumps: list[int]) -> float:
        """From the nearest statement, the times beside the vector, a statement elsewhere, or the option."""
        file, container = self._file, self._container
        rate_hz = self._statements(place).rate_hz(notes) or self._timed(place, notes, jumps)
        if rate_hz is None:
            elsewhere = [facts for at, facts in container.facts.items() if at not in container.vectors]
            # An instrument's rate and the rate after filtering may both be there.
            rates_hz = {Statements(file, [facts]).rate_hz(notes) for facts in elsewhere[:1000]} - {None}
            rate_hz = rates_hz.pop() if len(rates_hz) == 1 else None
        return file.options.require(file.path, rate_hz, current_unit(self._kind(place)[1]))[0]

    @np.errstate(all="ignore")
    def _timed(self, place: Place, notes: list[str], jumps: list[int]) -> float | None:
        vectors = self._container.vectors
        for other in self._siblings[place[:-1]][:_MOST_COLUMNS]:
            times, (kind, unit) = vectors[other], self._kind(other)
            if other == place or place not in vectors or times.samples < vectors[place].samples:
                continue
            # Sample numbers count up too, but in whole numbers.
            if kind == "time" or (other[-1].isdigit() and _is_steady(times) and (times.read(0, 3) % 1).any()):
                clock = Clock()
                for start in range(0, vectors[place].samples, _BLOCK_SAMPLES):
                    block = times.read(start, min(start + _BLOCK_SAMPLES, vectors[place].samples))
                    jumps += (start + np.flatnonzero(clock.jumps(block.astype(np.float64)))).tolist()
                    if len(jumps) > max(10, (start + len(block)) / 25):
                        raise InputError(f"{self._file.path}: its times are not evenly spaced. Export it at one rate.")
                return clock.rate_hz(self._file, time_unit(unit), notes)
        return None

    def _length(self, place: Place, piece: Segment, warnings: list[str]) -> int:
        stated = Statements(self._file, [self._container.facts.get(at, {}) for at in (place, place[:-1])]).samples()
        if stated and stated != piece.samples:
            warnings.append(
                f"{self._file.path} states {stated:,} samples, and {'/'.join(place)} holds {piece.samples:,}. "
                f"The first {min(stated, piece.samples):,} were read."
            )
        return min(stated or piece.samples, piece.samples)

    def channel(self, candidate: _Candidate) -> Channel:
        path, place, warnings = self._file.path, candidate.first, list(self._container.damage)
        notes: list[str] = []
        jumps: list[int] = []
        rate_hz = self._rate_hz(place, notes, jumps)
        scalings = [self._statements(at).scaling(self._kind(at)[1]) for at in candidate.pieces]
        if len(candidate.pieces) > 1:
            segments = tuple(
                piece.scaled(*scaling[:2])._replace(after_gap=at != place)
                for (at, piece), scaling in zip(candidate.pieces.items(), scalings, strict=True)
            )
            return Channel(
                path.name, candidate.name, rate_hz, segments, 1, 0, (*warnings,), (*notes, *scalings[0].notes)
            )
        if jumps:
            warnings.append(f"{path}: its times jump {len(jumps):,} time(s). The stretches were put end to end.")
        samples = self._length(place, candidate.pieces[place], warnings)
        segments = candidate.pieces[place].parts([0, *(jump for jump in jumps if jump < samples), samples])
        scale, offset, more = scalings[0]
        return Channel(path.name, candidate.name, rate_hz, segments, scale, offset, (*warnings,), (*notes, *more))

    def cuts(self, candidate: _Candidate, warnings: list[str]) -> Iterator[Cut]:
        rate_hz = self._rate_hz(candidate.first, warnings, [])
        for place, piece in candidate.pieces.items():
            statements = self._statements(place)
            scale, offset, notes = statements.scaling(self._kind(place)[1])
            warnings += notes
            trace = without_filler(piece.read(0, piece.samples)).astype(np.float64) * scale + offset
            yield Cut(trace, statements.rate_hz(warnings) or rate_hz, candidate.name)


@np.errstate(all="ignore")
def _is_steady(vector: Segment) -> bool:
    """Whether values keep rising, as times do, or are constant, as a voltage may be. A current is noisy."""
    stretch = vector.read(0, min(vector.samples, _BLOCK_SAMPLES))
    rising = np.mean(stretch[1:] < stretch[:-1]) < 1e-3 and np.mean(stretch[1:] > stretch[:-1]) > 0.5
    return bool(rising or stretch.min() == stretch.max())
