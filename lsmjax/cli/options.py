"""Options that several commands share. Each takes its default where it is used: `seed: Seed = 0`."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from lsmjax.formats.options import ReadOptions

# Readers report a missing or unreadable file themselves, so that one among many is only a warning.
Files = Annotated[
    list[Path], Argument(metavar="FILE...", readable=False, help="Recordings, events files, or folders of them.")
]
Model = Annotated[
    str | None, Option("--model", metavar="NAME|PATH", help="A shipped model's name, or a trained model's folder.")
]
Tracer = Annotated[str | None, Option("--tracer", metavar="NAME|PATH", help="The model that finds folds and labels.")]
Mil = Annotated[str | None, Option("--mil", metavar="NAME|PATH", help="The model that reads consensus barcodes.")]
Level = Annotated[
    str | None, Option("--level", metavar="CURRENT", help="The depth of one bare strand: 125pA. Default: measured.")
]
Gate = Annotated[
    list[str] | None,
    Option("--gate", metavar="NAME=LOW:HIGH", help="Keep a range of dwell, depth or area: dwell=0.5ms:2ms. Repeats."),
]
Only = Annotated[
    Path | None,
    Option("--only", metavar="FILE", readable=False, help="Keep the events of a table that a report saved."),
]
OneRun = Annotated[bool, Option("--one-run", help="All files are one pore at one voltage.")]
Seed = Annotated[int, Option("--seed", min=0, max=2**32 - 1, metavar="N", help="Seed of every random choice.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress. Warnings are still shown.")]
Designs = Annotated[
    Path | None, Option("--designs", metavar="FILE", help="The candidate molecules, as TOML, CSV or xlsx.")
]
SampleRate = Annotated[
    str | None,
    Option(
        "--sample-rate", metavar="RATE", help="For files that state none, or a wrong one: 10MHz, '250 kHz' or 250000."
    ),
]
Unit = Annotated[str | None, Option("--unit", metavar="A|nA|pA", help="For files that state none, or a wrong one.")]
Dtype = Annotated[
    str | None, Option("--dtype", metavar="DTYPE", help="The values of raw binary, as NumPy spells it: int16, '>f4'.")
]
Channel = Annotated[
    str | None,
    Option("--channel", metavar="NAME|N", help="One current channel, by name or by position from 0. Default: all."),
]
Start = Annotated[str | None, Option("--start", metavar="TIME", help="Skip what comes before: seconds, or 200ms.")]
Stop = Annotated[str | None, Option("--stop", metavar="TIME", help="Skip what comes after: seconds, or 200ms.")]
Cluster = Annotated[bool, Option("--cluster", help="Join the other tasks of a Slurm, MPI or TPU job.")]
Coordinator = Annotated[str | None, Option(metavar="HOST:PORT", help="Where process 0 listens.")]
Processes = Annotated[int | None, Option(min=1, metavar="N", help="How many join the coordinator.")]
ProcessId = Annotated[int | None, Option(min=0, metavar="N", help="Which of them this is, from 0.")]
Wait = Annotated[int, Option(min=1, max=86400, metavar="SECONDS", help="How long to wait for the others.")]


def takes(parameter: str, read: Callable[..., object]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command the options of `read`, and as `parameter` what `read` makes of them. Its own options win."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        own = {name: item for name, item in inspect.signature(command).parameters.items() if name != parameter}
        shared = inspect.signature(read).parameters
        parameters = [*own.values(), *(item for name, item in shared.items() if name not in own)]

        @wraps(command)
        def with_options(**given: object) -> object:
            made = read(**{name: given[name] for name in shared})
            return command(**{name: given[name] for name in own}, **{parameter: made})

        vars(with_options)["__signature__"] = inspect.Signature(parameters)
        with_options.__annotations__ = {item.name: item.annotation for item in parameters}
        return with_options

    return decorate


def read_options(
    sample_rate: SampleRate = None,
    unit: Unit = None,
    dtype: Dtype = None,
    channel: Channel = None,
    start: Start = None,
    stop: Stop = None,
) -> ReadOptions:
    """The options of every command that reads recordings."""
    return ReadOptions(sample_rate, unit, dtype, channel, start, stop)


takes_reading = takes("reading", read_options)
