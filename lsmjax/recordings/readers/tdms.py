"""LabVIEW's TDMS, through the optional npTDMS."""

import logging
import weakref
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError
from lsmjax.events import Samples
from lsmjax.formats.options import current_unit
from lsmjax.recordings.channel import Channel, File, Segment


class _OpenFile:
    """Keeps a file open for as long as one of its channels is in use: its index is slow to read again."""

    def __init__(self, path: Path) -> None:
        try:
            from nptdms import TdmsFile
            from nptdms.log import log_manager
        except ImportError as error:
            raise InputError(f"{path} is TDMS, which needs npTDMS. Install it: pip install 'lsmjax[tdms]'.") from error
        log_manager.set_level(logging.ERROR)  # It would print what we return as a warning.
        self.path, handle = path, path.open("rb")
        weakref.finalize(self, handle.close)
        try:
            # Given a handle, npTDMS ignores the .tdms_index, which is stale after an interruption.
            self.tdms = TdmsFile.open(handle)
            channels = [channel for group in self.tdms.groups() for channel in group.channels()]
            self.signals = [channel for channel in channels if len(channel) and channel.dtype.kind in "iuf"]
            if any(len(signal) > path.stat().st_size for signal in self.signals):
                raise ValueError("it claims more samples than it has bytes")
        except Exception as error:  # npTDMS raises many kinds, the plain Exception included.
            raise self._damaged(error) from error

    def _damaged(self, error: Exception) -> InputError:
        return InputError(f"{self.path} is not a readable TDMS file ({error}). Copy or export it again.")

    def segment(self, signal: Any) -> Segment:
        def read(start: int, stop: int) -> Samples:
            try:
                values = signal.read_data(start, stop - start)
            except Exception as error:
                raise self._damaged(error) from error
            return values.astype(values.dtype.newbyteorder("="), copy=False)

        return Segment(len(signal), read)


def _unit(signal: Any) -> str:
    return str(signal.properties.get("unit_string") or signal.properties.get("NI_UnitDescription") or "").strip()


def read_tdms(given: File) -> list[Channel]:
    """The channels in a unit of current. Failing those, the ones with no unit or in volts, for which --unit speaks."""
    path, options, file = given.path, given.options, _OpenFile(given.path)
    listed = ", ".join(f"{signal.name} ({_unit(signal) or 'no unit'})" for signal in file.signals) or "none"
    warnings = []
    if file.tdms.file_status.incomplete_final_segment:
        warnings.append(f"{path} was truncated or interrupted. The samples that it holds were read.")
    signals = [signal for signal in file.signals if current_unit(_unit(signal))]
    if not signals:
        signals = [signal for signal in file.signals if _unit(signal).lower() in ("", "v", "volt", "volts")]
        signals = [signal for signal in signals if not signal.name.lower().startswith("time")]
        signals = [signal for signal in signals if "current" in signal.name.lower()] or signals
        if not (signals and options.unit):
            raise InputError(
                f"{path} has no channel in a unit of current; its channels are {listed}. "
                "If one with no unit or in volts is the current, give --unit for what a value of 1 stands for."
            )
        if any(map(_unit, signals)):
            warnings.append(f"{path} is in volts. As --unit says, 1 V was taken as 1 {options.unit}.")
    several_groups = len({signal.group_name for signal in signals}) > 1
    channels = []
    for signal in signals:
        interval_s = signal.properties.get("wf_increment")
        # LabVIEW writes 1 where it was told no interval.
        own_hz = float(f"{1 / interval_s:.12g}") if isinstance(interval_s, float) and 0 < interval_s < 1 else None
        rate_hz, pa_per_unit = options.require(path, own_hz, current_unit(_unit(signal)))
        name = f"{signal.group_name}/{signal.name}" if several_groups else signal.name
        channels.append(Channel(path.name, name, rate_hz, (file.segment(signal),), pa_per_unit, 0.0, tuple(warnings)))
    return channels
