"""LabVIEW's TDMS, through the optional npTDMS."""

import logging
import re
import struct
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lsmjax.errors import InputError
from lsmjax.recordings.channel import Channel, Segment
from lsmjax.recordings.containers import Container, Place, read_container
from lsmjax.recordings.file import File
from lsmjax.recordings.metadata import scalar
from lsmjax.recordings.resized import resized
from lsmjax.signal.events import Events, Samples

if TYPE_CHECKING:
    from nptdms import TdmsChannel

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_MOST_SCALES = 100
# npTDMS applies these. Given any other, it silently applies none.
_SCALES = "Linear Polynomial Table Add Subtract AdvancedAPI RTD Strain Thermistor Thermocouple"


def read_tdms(file: File) -> list[Channel] | Events:
    return read_container(file, _OpenFile(file).container(), several=True)


def _segment_ends(path: Path) -> list[int]:
    """Where each segment ends, up to the first whose lead-in or metadata is not whole."""
    ends, size = [0], path.stat().st_size
    with path.open("rb", buffering=0) as file:
        while len(lead_in := file.read(_LEAD_IN_BYTES)) == _LEAD_IN_BYTES and lead_in.startswith(b"TDSm"):
            length, metadata = struct.unpack(">QQ" if lead_in[4] & _BIG_ENDIAN else "<QQ", lead_in[12:])
            start = ends[-1] + _LEAD_IN_BYTES
            if metadata > min(length, size - start):
                break
            ends.append(file.seek(min(start + length, size)))
    return ends[1:]


class _OpenFile:
    """Keeps a file open for as long as one of its channels is in use: its index is slow to read again."""

    def __init__(self, file: File) -> None:
        self.file, self.path, path = file, file.path, file.path
        try:
            from nptdms import TdmsFile
            from nptdms.log import log_manager
        except ImportError as error:
            raise InputError(f"{path} is TDMS, which needs npTDMS. Install it: pip install 'lsmjax[tdms]'.") from error
        log_manager.set_level(logging.ERROR)  # It would print what we return as a warning.
        size = path.stat().st_size
        failure: object = "it has no whole segment"
        # The last segment may have a lead-in and nothing sound after it.
        for end in _segment_ends(path)[:-3:-1]:
            handle = resized(path, end)
            weakref.finalize(self, handle.close)
            try:
                # Given a handle, npTDMS ignores the .tdms_index, which is stale after an interruption.
                self.tdms = TdmsFile.open(handle)
                if any(len(channel) > size for group in self.tdms.groups() for channel in group.channels()):
                    raise ValueError("it claims more samples than it has bytes")
                self.whole = end == size and not self.tdms.file_status.incomplete_final_segment
                return
            except Exception as error:  # npTDMS raises many kinds, the plain Exception included.
                failure = repr(error)
        raise self._damaged(failure)

    def _damaged(self, cause: object) -> InputError:
        return InputError(f"{self.path} is not a readable TDMS file ({cause}). Copy or export it again.")

    def container(self) -> Container:
        container = Container()
        if not self.whole:
            container.damage.append(f"{self.path} was truncated or interrupted. The samples that it holds were read.")
        described: dict[Place, dict[str, object]] = {(): self.tdms.properties}
        for group in self.tdms.groups():
            described[group.name,] = group.properties
            for channel in group.channels():
                described[group.name, channel.name] = channel.properties
                scaled_by = self.tdms.properties | group.properties | channel.properties
                if len(channel) and (segment := self._segment(channel, scaled_by)):
                    container.vectors[group.name, channel.name] = segment
        for place, properties in described.items():
            container.attributes[place] = {
                key: one for key, value in properties.items() if (one := scalar(value)) is not None
            }
        return container

    def _segment(self, channel: "TdmsChannel", properties: dict[str, object]) -> Segment | None:
        """None for a channel of texts or dates."""
        scales = {key: kind for key, kind in properties.items() if re.fullmatch(r"NI_Scale\[\d+\]_Scale_Type", key)}
        count = properties.get("NI_Number_Of_Scales", max((int(key[9:-12]) + 1 for key in scales), default=0))
        if not (isinstance(count, int) and count <= _MOST_SCALES):
            raise self._damaged(f"it claims {count} scales")
        kinds = [] if properties.get("NI_Scaling_Status") == "scaled" or not count else list(scales.values())
        if 0 < len(kinds) < count and not channel.scaler_data_types:
            # A copy of DAQmx data keeps the scales' properties, but not the converter that was their first step.
            channel.properties.update(properties)
            if np.dtype(getattr(channel.data_type, "nptype", None)).kind == "f":
                channel.properties["NI_Scaling_Status"], kinds = "scaled", []
                self.file.guesses.append("its values are not counts, so its DAQmx scales were not applied again")
            for number in range(count):
                channel.properties.setdefault(f"NI_Scale[{number}]_Scale_Type", "AdvancedAPI")  # which does nothing
        unknown = [kind for kind in kinds if kind not in _SCALES.split()]

        def read(start: int, stop: int) -> Samples:
            if unknown and (kinds, count) != (["Reciprocal"], 1):
                raise InputError(
                    f"{self.path}: {channel.name} has a scale of type {unknown[0]}, which cannot be applied. "
                    "Export the scaled values."
                )
            try:
                with np.errstate(all="ignore"):
                    values = channel.read_data(start, stop - start)
                    if len(values) != stop - start:
                        raise ValueError("samples are missing")
                    return 1 / values if unknown else values.astype(values.dtype.newbyteorder("="), copy=False)
            except Exception as error:
                raise self._damaged(repr(error)) from error

        try:
            return Segment(len(channel), read) if channel.dtype.kind in "iuf" else None
        except Exception as error:
            raise self._damaged(f"its scale is incomplete: {error!r}") from error
