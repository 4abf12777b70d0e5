"""The options that say which experiment to simulate, which simulate, screen and design share."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lsmjax.cli import options
from lsmjax.errors import InputError
from lsmjax.formats.options import parse_rate_hz, parse_time_s

if TYPE_CHECKING:
    from lsmjax.api.given.simulated_setup import Setup

Pore = Annotated[
    str | None,
    Option("--pore", metavar="PRESET", help="A SiN diameter from 5nm to 30nm, or nanopipette. Default: 10nm."),
]
Like = Annotated[
    Path | None,
    Option("--like", metavar="FILE", readable=False, help="Measure the conditions on this recording or events file."),
]
LikeDesigns = Annotated[
    Path | None,
    Option("--like-designs", metavar="FILE", readable=False, help="The molecules in --like, if they are other ones."),
]
Dwell = Annotated[
    str | None, Option("--dwell", metavar="TIME", help="Typical dwell of an unfolded 7,228 bp molecule: 1.5ms.")
]
Snr = Annotated[str | None, Option("--snr", metavar="X", help="The dsDNA level over the noise below 250 kHz.")]
Folded = Annotated[str | None, Option("--folded", metavar="SHARE", help="The share of folded events: 0.5 or 50%.")]
Bandwidth = Annotated[str | None, Option("--bandwidth", metavar="RATE", help="The amplifier's cutoff: 100kHz.")]
Spectrum = Annotated[
    Path | None,
    Option("--noise-spectrum", metavar="FILE", readable=False, help="A table of frequency_hz and density."),
]
DesignsFile = Annotated[
    Path, Argument(metavar="DESIGNS", readable=False, help="The molecules, as TOML, CSV or xlsx.", show_default=False)
]


@options.takes_reading
def read_setup(
    reading: options.ReadOptions,
    pore: Pore = None,
    like: Like = None,
    like_designs: LikeDesigns = None,
    dwell: Dwell = None,
    snr: Snr = None,
    folded: Folded = None,
    bandwidth: Bandwidth = None,
    noise_spectrum: Spectrum = None,
) -> "Setup":
    """The options as typed, in the library's units. `reading` says how to read `like`."""
    try:
        bandwidth_hz = None if bandwidth is None else parse_rate_hz(bandwidth)
    except InputError:
        raise InputError(f"--bandwidth {bandwidth!r} is not a frequency. Write 100kHz or 100000.") from None
    try:
        dwell_s = None if dwell is None else parse_time_s(dwell, "--dwell")
    except InputError:
        raise InputError(f"--dwell {dwell!r} is not a time. Write 1.5ms or 800us.") from None
    return {
        "pore": pore,
        "like": like,
        "like_designs": like_designs,
        "reading": reading,
        "dwell_s": dwell_s,
        "snr": None if snr is None else number(snr, "--snr"),
        "folded_share": None if folded is None else number(folded, "--folded"),
        "bandwidth_hz": bandwidth_hz,
        "noise_spectrum": noise_spectrum,
    }


takes_setup = options.takes("setup", read_setup)


def number(text: str, flag: str) -> float:
    """A plain number or a percentage, with either decimal mark."""
    match = re.fullmatch(r"(-?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?) *(%?)", text.strip().lower())
    if not match:
        raise InputError(f"{flag} has {text!r}, which is not a number. Write digits, with no unit.")
    return float(match[1].replace(",", ".")) / (100 if match[2] else 1)


def numbers(text: str, flag: str) -> list[float]:
    """Numbers between commas, colons or spaces."""
    return [number(part, flag) for part in re.split(r"[,;:\s]+", text.strip(" ,;"))]
