"""The command line. Each command parses, calls the library and prints; slow imports wait until it runs."""

import logging
import sys
import warnings
from importlib import import_module

import typer

from lsmjax.cli.terminal.console import NoteHandler, print_warnings
from lsmjax.cli.version import version
from lsmjax.errors import InputError
from lsmjax.process.interrupts import sure_interrupts

# Each is a module of this package with a function of the same name.
COMMANDS = (
    "demo",
    "analyze",
    "explain",
    "info",
    "detect",
    "embed",
    "reconstruct",
    "simulate",
    "screen",
    "design",
    "live",
    "train",
    "export",
)


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Identify barcoded DNA in solid-state nanopore recordings, with no labelled data.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback(invoke_without_command=True)(version)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"lsmjax.cli.{name}"), name))
    return app


def main() -> None:
    # The library tells its callers what it guessed or left out through Python's warnings.
    warnings.showwarning = lambda message, *_, **__: print_warnings([str(message)])
    # How it understood a sheet or a recording is logged.
    logging.getLogger("lsmjax").setLevel(logging.INFO)
    logging.getLogger("lsmjax").addHandler(NoteHandler())
    try:
        with sure_interrupts():
            build_app()(prog_name="lsmjax")
    except InputError as error:
        print(f"Error: {error.with_flags}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C.", file=sys.stderr)
        sys.exit(130)
