"""A detector for each channel of a feed, within the channel and the times that were asked for."""

from collections.abc import Iterable

from lsmjax.api.detect import channel_detector
from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions
from lsmjax.formats.tabular.text import key_of
from lsmjax.live.feeds import Piece
from lsmjax.signal.detection.detector import Detector
from lsmjax.signal.events import Events

# Source, name and sample rate.
Key = tuple[str, str, float]


class Channels:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.detectors: dict[Key, Detector] = {}
        self._names: dict[str, list[str]] = {}
        self._stopped: set[Key] = set()

    @property
    def time_s(self) -> float:
        return max((detector.time_s for detector in list(self.detectors.values())), default=0.0)

    @property
    def stopped(self) -> bool:
        """Whether every channel has reached --stop."""
        return bool(self._stopped) and self._stopped >= self.detectors.keys()

    def push(self, pieces: Iterable[Piece]) -> dict[Key, Events]:
        """The events, if any, of each channel that had samples."""
        found: dict[Key, list[Events]] = {}
        for channel, start, raw, after_gap in pieces:
            key = source, name, rate_hz = channel.source, channel.name, channel.sample_rate_hz
            if not self._is_wanted(source, name):
                continue
            skip = max(round((self._options.start_s or 0) * rate_hz) - start, 0)
            if self._options.stop_s is not None and (room := round(self._options.stop_s * rate_hz) - start) <= len(raw):
                raw = raw[: max(room, 0)]
                self._stopped.add(key)
            if skip < len(raw):
                parts = found.setdefault(key, [])
                if key not in self.detectors:
                    self.detectors[key] = channel_detector(channel, start + skip)
                elif after_gap:
                    parts.append(self.detectors[key].flush(start / rate_hz))
                parts.append(self.detectors[key].push(raw[skip:]))
        return {key: Events.concatenate(parts) for key, parts in found.items()}

    def flush(self) -> dict[Key, Events]:
        return {key: detector.flush() for key, detector in self.detectors.items()}

    def check_wanted(self) -> None:
        """Refuse a --channel that is none of those seen."""
        for source, names in self._names.items():
            if not any(self._is_wanted(other, name) for other, seen in self._names.items() for name in seen):
                listed = ", ".join(f"{position}: {name}" for position, name in enumerate(names))
                raise InputError(
                    f"{source} has no current channel {self._options.channel!r}. "
                    f"Give --channel a position or name of {listed}."
                )

    def _is_wanted(self, source: str, name: str) -> bool:
        wanted = self._options.channel
        if wanted is None:
            return True
        names = self._names.setdefault(source, [])
        if name not in names:
            names.append(name)
        return key_of(wanted) == key_of(name) or wanted == str(names.index(name))
