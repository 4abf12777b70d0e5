"""What commands print: tables on standard output, warnings and progress on standard error."""

import logging
import re
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from lsmjax.process.progress import Progress, silent
from lsmjax.process.repeats import once_each

_LOG_DELAY_S = 1.0
_LOG_INTERVAL_S = 5.0
_NUMERIC = re.compile(r"[-+<>]?[\d.,]*\d.*|-?")


def printable(text: object, stream: TextIO) -> str:
    """Names come from files, so they may hold control codes, or letters that the terminal's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text)).encode(encoding, "backslashreplace").decode(encoding)


def print_warnings(warnings: Iterable[str]) -> None:
    """Each kind of warning once."""
    for text in once_each(warnings):
        print(f"Warning: {printable(text, sys.stderr)}", file=sys.stderr)


class NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"Note: {printable(record.getMessage(), sys.stderr)}", file=sys.stderr)


def print_line(text: str = "") -> None:
    """A line of results that may hold users' names."""
    print(printable(text, sys.stdout))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns of plain text. After the first, a column of numbers is aligned to the right."""
    from rich.console import Console
    from rich.table import Table

    lines = [[printable(cell, sys.stdout) for cell in row] for row in (header, *rows)]
    table = Table(box=None, pad_edge=False, show_header=False)
    for position, (_, *cells) in enumerate(zip(*lines, strict=True)):
        table.add_column(justify="right" if position and all(map(_NUMERIC.fullmatch, cells)) else "left")
    for line in lines:
        table.add_row(*line)
    # Users' names are neither markup nor emoji, and a row is never wrapped, so that a script can read it.
    for pieces in Console(width=sys.maxsize, height=1, markup=False, emoji=False).render_lines(table, pad=False):
        print("".join(piece.text for piece in pieces).rstrip())


@contextmanager
def progress_display(quiet: bool = False) -> Iterator[Progress]:
    """A `progress(label, done, total)` callback: a bar on a terminal, and an occasional line in a log."""
    if quiet:
        yield silent
    elif sys.stderr.isatty():
        with _bar() as progress:
            yield progress
    else:
        yield _log_lines()


def _log_lines() -> Progress:
    last_s = time.monotonic()
    last_label = None

    def progress(label: str, done: int, total: int) -> None:
        nonlocal last_s, last_label
        # Quick work prints nothing, so that an early error stands alone.
        if time.monotonic() - last_s >= (_LOG_INTERVAL_S if label == last_label else _LOG_DELAY_S):
            last_s, last_label = time.monotonic(), label
            share = f": {done / total:.0%}" if total and done else ""
            print(f"{printable(label, sys.stderr)}{share}", file=sys.stderr, flush=True)

    return progress


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn())
    title = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(title, *columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as display:

        def progress(label: str, done: int, total: int) -> None:
            description = printable(label, sys.stderr)
            if display.tasks and display.tasks[0].description != description:
                display.remove_task(display.task_ids[0])
            task = display.task_ids[0] if display.tasks else display.add_task(description)
            display.update(task, completed=done, total=total or None)

        yield progress
