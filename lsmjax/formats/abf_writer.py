"""A gap-free ABF2 file with one current signal, written as its samples arrive."""

import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_file

_BLOCK = 512
_DATA_BLOCK = 5
_ADC_RANGE_V = 10.0
_ADC_RESOLUTION = 32768
# Sections refer to these by position, from 1.
_STRINGS = (b"lsmjax", b"Input", b"pA", b"Command", b"mV")


def write_abf(path: PathLike, blocks: Iterable[NDArray[np.int16]], sample_rate_hz: float, pa_per_count: float) -> int:
    """Write blocks of int16 counts, holding one at a time. Returns the number of samples."""
    samples = 0
    with atomic_file(path, kind=kinds.SIMULATED_RECORDING) as draft, draft.open("wb") as file:
        file.seek(_DATA_BLOCK * _BLOCK)
        for block in blocks:
            counts = np.asarray(block).astype("<i2", order="C", casting="safe", copy=False)
            file.write(counts.data)
            samples += counts.size
        file.seek(0)
        file.write(abf_header(samples, sample_rate_hz, pa_per_count))
    return samples


def abf_header(samples: int, sample_rate_hz: float, pa_per_count: float) -> bytearray:
    """Everything before the samples: a block each for the file, protocol, input, output and strings."""
    header = bytearray(_DATA_BLOCK * _BLOCK)

    def put(block: int, offset: int, layout: str, *values: object) -> None:
        struct.pack_into("<" + layout, header, block * _BLOCK + offset, *values)

    text = b"".join(string + b"\0" for string in _STRINGS)
    strings = struct.pack("<4sIIII24x", b"SSCH", 1, len(_STRINGS), max(map(len, _STRINGS)), len(text)) + text
    put(4, 0, f"{len(strings)}s", strings)

    # The date is fixed so that the same samples give the same file.
    put(0, 0, "4s4BIII", b"ABF2", 0, 0, 0, 2, _BLOCK, 1, 20000101)
    put(0, 28, "HH", 1, 0)  # file type; int16 samples
    put(0, 60, "I", 1)  # creator's name
    sections = {
        0: (1, _BLOCK, 1),
        1: (2, 128, 1),
        2: (3, 256, 1),
        9: (4, len(strings), 1),
        10: (_DATA_BLOCK, 2, samples),
    }
    for number, entry in sections.items():
        put(0, 76 + 16 * number, "IIq", *entry)

    put(1, 0, "hf", 3, 1e6 / sample_rate_hz)  # gap-free; interval in µs
    put(1, 22, "i", min(samples, 2**31 - 1))  # samples in a sweep
    put(1, 110, "ffii", _ADC_RANGE_V, _ADC_RANGE_V, _ADC_RESOLUTION, _ADC_RESOLUTION)

    put(2, 6, "f", 1.0)  # telegraph gain
    put(2, 28, "f", 1.0)  # programmable gain
    put(2, 40, "ffff", _ADC_RANGE_V / _ADC_RESOLUTION / pa_per_count, 0.0, 1.0, 0.0)  # scale, offset, gain, offset
    put(2, 74, "ii", 2, 3)  # name and unit
    put(3, 24, "ii", 4, 5)
    return header
