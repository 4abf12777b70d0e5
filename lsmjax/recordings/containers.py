"""Find the current in a file of named arrays, such as HDF5, MATLAB or TDMS: a recording, or events that are cut."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from math import isclose

import numpy as np

from lsmjax.errors import InputError
from lsmjax.formats.checks import NoCurrent
from lsmjax.formats.options import PA_PER_CURRENT_UNIT, current_unit, is_volts, time_unit
from lsmjax.formats.tabular.text import key_of
from lsmjax.recordings.channel import UNWRITTEN, Channel, Segment, joined, position_of
from lsmjax.recordings.clock import Clock
from lsmjax.recordings.cut import LEAST_RATE_HZ, LONGEST_CUT_SAMPLES, Cut, blockades, gather, without_filler
from lsmjax.recordings.file import File
from lsmjax.recordings.metadata import LENGTH, Attributes, Metadata, Rate
from lsmjax.recordings.readers.text_layout import kind_of
from lsmjax.signal.events import Events, Samples

Place = tuple[str, ...]

_FEWEST_SAMPLES = 24
_MOST_COLUMNS = 64
_MOST_PIECES = 1_000_000
_BLOCK_SAMPLES = 1 << 20
_EVENT = re.compile(r"event|transloc", re.IGNORECASE)
_SWEEP = re.compile(r"sweep|chunk|segment|block(?!#_values)|episode|trial|part|trace_#_#_#_", re.IGNORECASE)
_PORE = re.compile(r"ch(an(nel)?)?[\W_]*#|pore|ai#", re.IGNORECASE)
_COPY = re.compile(r"decimat|downsampl|preview|(?<!un)filtered", re.IGNORECASE)
# Patchmaster's Trace_GROUP_SERIES_SWEEP_SIGNAL ends in a number that tells signals apart, and not sweeps.
_NUMBER = re.compile(r"(^Trace_\d+_\d+_\d+_)(\d+)$|\d+")
_MOST_CURRENT_PA = 1e8
# Candidates, from the likeliest. The last kind is read only if --channel names it.
_IN_AMPERES, _NAMED_CURRENT, _UNNAMED, _NAMED_OTHER, _NO_CURRENT = range(5)


@dataclass
class Container:
    """What a reader found. `attributes` holds each place's attributes, and the single numbers and texts just below it.

    `damage` is about samples that were lost. `unread` has what is sound but cannot be read, each with its remedy.
    """

    vectors: dict[Place, Segment] = field(default_factory=dict)
    attributes: dict[Place, Attributes] = field(default_factory=lambda: defaultdict(dict))
    damage: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def add_object(self, place: Place, matlab_class: str) -> None:
        if matlab_class not in ("string", "datetime", "duration", "categorical", "function_handle"):
            name = "/".join(place)
            self.unread.append(f"{name} is a MATLAB object ({matlab_class}). Save its current as a plain array")

    def add_array(self, place: Place, shape: list[int], present: int, read: Callable[..., Samples]) -> None:
        """`read(axis, line, start, stop)` reads along an axis. Row after row, the first `present` values are sound."""
        if len(shape) > 2:
            name = "/".join(place)
            self.unread.append(f"{name} has {len(shape)} dimensions. Save the current with a column for each sweep")
            return
        rows, columns = shape = [1, *shape][-2:]

        def lines(axis: int) -> list[Segment]:
            count = shape[1 - axis] if shape[1 - axis] <= _MOST_PIECES and shape[axis] >= _FEWEST_SAMPLES else 0
            sound = (min(columns, present - n * columns) if axis else -((n - present) // columns) for n in range(count))
            return [Segment(samples, partial(read, axis, n)) for n, samples in enumerate(sound) if samples > 0]

        long, few = int(columns >= rows), min(shape) <= _MOST_COLUMNS
        if min(shape) == 1:
            self.vectors[place] = Segment(present, partial(read, long, 0))
            return
        # Events may lie along either axis, and there may be more of them than each has samples.
        axis = long if min(shape) < 60 else max((long, 1 - long), key=lambda axis: _share_cut(lines(axis)))
        if few or max(shape) >= 10 * min(shape) or _share_cut(lines(axis)) or _EVENT.search("/".join(place)):
            self.vectors |= {(*place, str(number)): line for number, line in enumerate(lines(axis))}
        else:
            self.unread.append(f"{'/'.join(place)} is {rows} by {columns}. If it is current, save it as one vector")


@dataclass(eq=False)
class _Candidate:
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

    @np.errstate(all="ignore")
    def level(self) -> tuple[float, float]:
        """The median and the SD of its first stored values."""
        values = self.pieces[self.first].first(_BLOCK_SAMPLES)
        return (float(np.median(values)), float(values.std())) if len(values) else (np.nan, np.nan)


def read_container(file: File, container: Container, several: bool = False) -> list[Channel] | Events:
    """With `several`, equally likely candidates are the channels of one instrument. Otherwise --channel chooses."""
    reader = _Reader(file, container)
    chosen = reader.choose(_candidates(container, several), several)
    if not (cut := [candidate for candidate in chosen if candidate.cut]):
        return [channel for candidate in chosen for channel in reader.channels(candidate)]
    warnings = list(container.damage)
    if others := [candidate.name for candidate in chosen if not candidate.cut]:
        warnings.append(f"{file.path}: its cut events were read, and not {', '.join(others)}. --channel reads those.")
    return gather(file, (each for candidate in cut for each in reader.cuts(candidate)), warnings)


def _share_cut(pieces: list[Segment]) -> float:
    """The share that hold one blockade each, or 0 if they are too few to be events. Noise may have triggered some."""
    found = [blockade is not None for blockade in blockades(pieces)] if len(pieces) > 1 else [False]
    return float(np.mean(found)) if sum(found) >= max(2, len(found) / 3) else 0.0


def _pattern(name: str) -> str:
    return _NUMBER.sub(lambda match: f"Trace_#_#_#_{match[2]}" if match[1] else "#", name)


def _families(places: list[Place]) -> Iterator[tuple[Place, list[Place]]]:
    """Places that differ only in the numbers of one part of their name, in the order of those numbers."""
    alike = defaultdict(list)
    for place in places:
        alike[tuple(map(_pattern, place))].append(place)
    for pattern, members in alike.items():
        counts = [len(set(parts)) for parts in zip(*members, strict=True)]
        # Two sweeps of three signals are still sweeps.
        named = [
            count > 1 and bool(_SWEEP.search(p) or _EVENT.search(p)) for count, p in zip(counts, pattern, strict=True)
        ]
        at = max(range(len(pattern)), key=lambda at: (counts[at] + 8 * named[at], "#" in pattern[at], at))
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
        self._time_places: dict[Place, list[Place]] = {}
        self._clocks: dict[tuple[Place, int], Clock] = {}

    def _metadata(self, place: Place, levels: int | None = None) -> Metadata:
        attributes = self._container.attributes
        return Metadata(self._file, [attributes.get(place[:n], {}) for n in range(len(place), -1, -1)][:levels])

    def _kind(self, place: Place) -> tuple[str, str]:
        """What a vector's names say that it is, and its unit. Its own word comes before that of its surroundings."""
        kinds = [kind_of(part) for part in reversed(place) if not part.isdigit()] or [("", None)]
        kind, unit = (
            next((found for found in kinds if found[0] == "current"), ("", None)) if not kinds[0][0] else kinds[0]
        )
        own = self._metadata(place, 1).unit()
        return kind, own or unit or ("" if kind in ("time", "other") else self._metadata(place).unit())

    def _rank(self, candidate: _Candidate, several: bool) -> int:
        kind, unit = self._kind(candidate.first)
        if kind == "time" or (unit and not (current_unit(unit) or is_volts(unit))):
            return _NO_CURRENT
        if current_unit(unit) or kind == "current":
            return _IN_AMPERES if current_unit(unit) or not several else _NAMED_CURRENT
        return _NAMED_OTHER if kind else _UNNAMED

    def _likely(self, candidates: list[_Candidate], several: bool) -> list[_Candidate]:
        ranks = {c: self._rank(c, several) for c in candidates}
        rates_hz = {c: self._metadata(c.first).rate().hz or 0 for c in candidates}
        # Beside the current stand small tables, such as an I–V curve, and slow records, such as of its baseline.
        slow = {c for c in candidates if 0 < rates_hz[c] < LEAST_RATE_HZ}
        longest = max((c.samples for c in candidates if c not in slow), default=0)
        fewest = 1 if several else max(_FEWEST_SAMPLES, longest // 100)
        possible = [c for c in candidates if ranks[c] < _NO_CURRENT and c.samples >= fewest]
        if not any(ranks[c] <= _UNNAMED and rates_hz[c] >= LEAST_RATE_HZ for c in possible):
            slow = set()
        best = min((ranks[c] for c in possible if c not in slow), default=_NO_CURRENT)
        likely = [c for c in possible if ranks[c] <= best]
        copies = slow | _copies(likely, rates_hz, by_name=several)
        if left_out := [c.name for c in likely if c in copies]:
            self._file.notes["copies"] = (
                f"{self._file.path}: {', '.join(left_out[:12])} was left out, as a slower or filtered record of the "
                "same current. --channel reads it."
            )
        if best >= _UNNAMED and self._container.unread:
            self._file.notes["unread"] = f"{self._file.path}: not all of it was read. {self._container.unread[0]}."
        likely = [c for c in likely if c not in copies] or likely
        return likely if several or len(likely) < 2 else [c for c in likely if self._looks_like_current(c)] or likely

    def _looks_like_current(self, candidate: _Candidate) -> bool:
        unit = current_unit(self._kind(candidate.first)[1]) or self._file.options.unit or "pA"
        in_range = not abs(candidate.level()[0]) * PA_PER_CURRENT_UNIT[unit] > _MOST_CURRENT_PA
        return in_range and not _is_steady(candidate.pieces[candidate.first])

    def choose(self, candidates: list[_Candidate], several: bool) -> list[_Candidate]:
        path, wanted, container = self._file.path, self._file.options.channel, self._container
        spellings: tuple[Callable[[str], str], ...] = (str, key_of) if wanted else ()
        for same, start in product(spellings, (0, -1)):
            named = [c for c in candidates if same("/".join(c.name.split("/")[start:])) == same(str(wanted))]
            if len(named) == 1:
                return named
        likely = self._likely(candidates, several)
        if likely and wanted is not None:
            return [likely[position_of(path, [candidate.name for candidate in likely], wanted)]]
        if len(likely) == 1 or (likely and several):
            return likely
        if len(patterns := {"/".join(map(_pattern, c.name.split("/"))) for c in likely}) == 1:
            if all(candidate.cut for candidate in likely):
                return likely
            if not _PORE.search(name := patterns.pop()) and _same_level(likely):
                self._file.notes["sweeps"] = (
                    f"{path}: {name} was read as {len(likely):,} sweeps of one pore, since all rest at one level. "
                    "If they are several pores, read each with --channel."
                )
                return [_Candidate(name, {at: piece for c in likely for at, piece in c.pieces.items()}, False)]
        listed = ", ".join(self._described(candidate) for candidate in (likely or candidates)[:12])
        listed += ", ..." * (len(likely or candidates) > 12)
        if likely:
            raise InputError(f"{path} has several arrays that could be the current: {listed}. Name one with --channel.")
        if container.damage:
            raise InputError(f"{container.damage[0].partition('. ')[0]}. It has no current left. Copy it again.")
        if container.unread:
            raise InputError(f"{path} holds no current that can be read: {container.unread[0]}.")
        advice = f"it has {listed}. If one of them is the current, give --channel and --unit"
        raise (InputError if several else NoCurrent)(
            f"{path} holds no current: {advice if listed else 'it has no array of real numbers'}."
        )

    def _described(self, candidate: _Candidate) -> str:
        size = f"{len(candidate.pieces):,} events" if candidate.cut else f"{candidate.samples:,} values"
        return f"{candidate.name!r} ({size}, {self._kind(candidate.first)[1] or 'no unit'})"

    @cached_property
    def _rate_elsewhere(self) -> Rate:
        """An instrument's rate and the rate after filtering may both be there. Then neither is taken."""
        groups = [own for place, own in self._container.attributes.items() if place not in self._container.vectors]
        rates = {rate.hz: rate for own in groups[:1000] if (rate := Metadata(self._file, [own]).rate()).hz}
        return rates.popitem()[1]._replace(guessed=True) if len(rates) == 1 else Rate()

    @np.errstate(all="ignore")
    def _times(self, group: Place) -> list[Place]:
        vectors = self._container.vectors
        if group not in self._time_places:
            # Sample numbers count up too, but in whole numbers.
            self._time_places[group] = [
                at
                for at in self._siblings[group][:_MOST_COLUMNS]
                if self._kind(at)[0] == "time"
                or (at[-1].isdigit() and (np.diff(vectors[at].first(3)) % 1).any() and _is_steady(vectors[at]))
            ]
        return self._time_places[group]

    def _clock(self, place: Place, samples: int) -> Clock:
        if (place, samples) not in self._clocks:
            clock, times = Clock(self._file.path, time_unit(self._kind(place)[1])), self._container.vectors[place]
            for start in range(0, samples, _BLOCK_SAMPLES):
                clock.add(times.read(start, min(start + _BLOCK_SAMPLES, samples)).astype(np.float64))
            self._clocks[place, samples] = clock
        return self._clocks[place, samples]

    def _piece(self, place: Place, piece: Segment, timed: bool = True) -> Channel:
        """One array. Unless it is `timed`, the times beside it are read only if nothing else gives its rate."""
        metadata, unit, vectors = self._metadata(place), self._kind(place)[1], self._container.vectors
        rate, clock = metadata.rate(), None
        beside = self._times(place[:-1]) or (self._times(place[:-2]) if timed and place[-1].isdigit() else [])
        times = [at for at in beside if at != place and vectors[at].samples >= piece.samples]
        if times and (timed or not rate.hz):
            try:
                clock = self._clock(times[0], piece.samples)
            except InputError:
                if not (rate.hz or self._file.options.sample_rate_hz):
                    raise
        rate = rate if rate.entry or clock else self._rate_elsewhere
        rate_hz, pa_per_unit = metadata.calibrate(rate, clock, unit, place[-1])
        scale, offset = (value * pa_per_unit for value in metadata.scaling(piece, unit))
        segments = piece.parts([0, *(clock.jumps if clock else ()), piece.samples])
        return Channel(
            self._file.path.name, "", rate_hz, segments, scale, offset, (*(clock.warnings if clock else ()),)
        )

    def channels(self, candidate: _Candidate) -> Iterator[Channel]:
        """One for each rate among its sweeps."""
        path, warnings = self._file.path, list(self._container.damage)
        by_rate: dict[float, list[Channel]] = {}
        for place, piece in candidate.pieces.items():
            stated = self._metadata(place, 2 if len(candidate.pieces) == 1 else 1).count(LENGTH) or piece.samples
            if stated != piece.samples:
                warnings.append(
                    f"{path} states {stated:,} samples, and {'/'.join(place)} holds {piece.samples:,}. "
                    f"The first {min(stated, piece.samples):,} were read."
                )
                piece = piece._replace(samples=min(stated, piece.samples))
            if (used := piece.written()) is not piece:
                warnings.append(f"{path}: {candidate.name} {UNWRITTEN}")
            sweep = self._piece(place, used)
            rate_hz = next((hz for hz in by_rate if isclose(hz, sweep.sample_rate_hz, rel_tol=1e-3)), None)
            by_rate.setdefault(rate_hz or sweep.sample_rate_hz, []).append(sweep.after_gap() if rate_hz else sweep)
        for sweeps in by_rate.values():
            channel = joined(candidate.name, sweeps)
            yield replace(channel, warnings=(*dict.fromkeys(warnings), *channel.warnings))

    def cuts(self, candidate: _Candidate) -> Iterator[Cut]:
        for place, piece in candidate.pieces.items():
            event = self._piece(place, piece, timed=False)
            start = self._metadata(place, 1).count("sampleoffset")
            start_s = np.nan if start is None else start / event.sample_rate_hz
            trace_pa = event.to_pa(without_filler(piece.read(0, piece.samples)))
            yield Cut(trace_pa, event.sample_rate_hz, candidate.name, start_s)


def _copies(candidates: list[_Candidate], rates_hz: dict[_Candidate, float], by_name: bool) -> set[_Candidate]:
    """Those that show the fastest one's time and level at a lower rate or, `by_name`, say that they are copies."""
    originals = [c for c in candidates if not (by_name and _COPY.search("/".join(c.first)))] or candidates
    if not (fastest := max(originals, key=lambda c: rates_hz[c], default=None)):
        return set()
    return set(candidates).difference(originals) | {
        c
        for c in originals
        if 0 < 1.5 * rates_hz[c] < rates_hz[fastest]
        and isclose(c.samples / rates_hz[c], fastest.samples / rates_hz[fastest], rel_tol=0.05)
        and _same_level([c, fastest])
    }


@np.errstate(all="ignore")
def _same_level(candidates: list[_Candidate]) -> bool:
    """Whether they rest within 5% of one another, or within their noise."""
    levels, spreads = np.array([candidate.level() for candidate in candidates]).T
    return bool(np.ptp(levels) <= max(0.05 * np.abs(levels).max(), spreads.min()))


@np.errstate(all="ignore")
def _is_steady(vector: Segment) -> bool:
    """Whether values keep rising, as times do, or are constant, as a voltage may be. A current is noisy."""
    steps = np.diff(vector.first(_BLOCK_SAMPLES))
    return bool(not steps.any() or (np.mean(steps < 0) < 1e-3 and np.mean(steps > 0) > 0.5))
