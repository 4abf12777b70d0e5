"""explain.npz: each event of an analysis as the tracer saw it, so that no recording is needed to explain it."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.errors import InputError
from lsmjax.formats.checks import check_format
from lsmjax.formats.events import _load, _scalar
from lsmjax.formats.npy import write_members

FORMAT = 2
FILE = "explain.npz"
_PEAKS = "traced_"


class Traces(NamedTuple):
    """`samples` has the events end to end. The other arrays have a row for each row of events.csv.

    A usable event is the tracer's window, in dsDNA levels. A rejected one is its whole cut, and has no `noise`.
    """

    samples: NDArray[np.float16]
    bounds: NDArray[np.int64]  # one more than there are events
    start_s: NDArray[np.float64]  # as in events.csv, which shows whether its rows are still in their order
    step_s: NDArray[np.float64]
    zero_pa: NDArray[np.float64]  # the current is `zero_pa` + `unit_pa` × sample
    unit_pa: NDArray[np.float64]
    noise: NDArray[np.float64]  # the SD, in levels, of the noise's mean over the dwell
    runner_up: NDArray[np.int32]  # its place in the summary's mixture, or -1
    runner_up_probability: NDArray[np.float32]
    foreign_probability: NDArray[np.float32]
    fits: dict[str, Any]  # {"tracer": its SHA-256, "runs": {name: its pore}, "molecules": ...}
    peaks: Mapping[str, np.ndarray] = {}  # the arrays of what the tracer found. Format 1 has none

    def of(self, row: int) -> NDArray[np.float32]:
        return np.asarray(self.samples[self.bounds[row] : self.bounds[row + 1]], np.float32)

    @property
    def usable(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.noise)


def write_traces(path: Path, traces: Traces) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        members = traces._asdict() | {"fits": json.dumps(traces.fits)}
        peaks = {_PEAKS + name: array for name, array in traces.peaks.items()}
        del members["peaks"]
        write_members(archive, {"format": FORMAT, **members, **peaks})


def read_traces(path: Path) -> Traces:
    remedy = "Analyse again, or move it away: the other results open without it."
    try:
        arrays, _ = _load(path)
    except InputError as error:
        raise InputError(f"{path} is damaged or cannot be read. {remedy}") from error
    check_format(path, _scalar(path, arrays, "format", FORMAT), FORMAT)
    try:
        peaks = {name.removeprefix(_PEAKS): array for name, array in arrays.items() if name.startswith(_PEAKS)}
        traces = Traces._make([*(arrays[key] for key in Traces._fields[:-2]), json.loads(str(arrays["fits"])), peaks])
        samples, bounds, fits = traces.samples, traces.bounds, traces.fits
        if (
            any(array.ndim != 1 or array.dtype.kind not in "if" for array in traces[:-2])  # type: ignore[union-attr]
            or {len(column) for column in traces[2:-2]} != {len(bounds) - 1}
            or (bounds[0], bounds[-1], bounds.dtype.kind) != (0, len(samples), "i")
            or (np.diff(bounds) < 0).any()
            or (peaks and (len(peaks["count"]), peaks["count"].sum()) != (len(bounds) - 1, len(peaks["peaks"])))
            or not (fits["tracer"] is not None and isinstance(fits["runs"], dict))
        ):
            raise ValueError("its arrays do not fit together")
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not from an analysis ({error}). {remedy}") from error
    return traces
