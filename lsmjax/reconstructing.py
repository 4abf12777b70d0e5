"""From files or events to an unknown molecule's barcode, in one call."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from lsmjax.analysis import consensus
from lsmjax.barcode import SCAFFOLD_BP
from lsmjax.errors import InputError
from lsmjax.events import Events
from lsmjax.io.atomic import PathLike
from lsmjax.io.options import ReadOptions
from lsmjax.loading import Progress, load_events
from lsmjax.models.mil.trained import MilModel, load_mil
from lsmjax.signal.curation import cut_by_area
from lsmjax.signal.prepare import prepare


def reconstruct(
    sample: Events | PathLike | Iterable[PathLike],
    *,
    length_bp: int = SCAFFOLD_BP,
    model: str | Path | MilModel | None = None,
    reading: ReadOptions | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> consensus.Consensus:
    """Find the labels of one molecule, taking every event of `sample` as one bag.

    `sample` is a file, a folder, a list of them, or `Events`. Its events may be folded, may have entered by either end,
    and may include a minority of other molecules. `model` is a MIL, not an encoder.
    """
    consensus.check_length(length_bp)
    mil = load_mil(model)
    if isinstance(sample, Events):
        events, where = sample, ""
    else:
        paths = [sample] if isinstance(sample, str | os.PathLike) else list(sample)
        events = load_events(paths, reading, progress)
        where = f"{paths[0]}{' and the other files' * (len(paths) > 1)}: "
    prepared = cut_by_area(prepare(events))
    try:
        result = consensus.reconstruct(prepared, model=mil, length_bp=length_bp, seed=seed)
    except InputError as error:
        # A file that could not be read may be why there is nothing to use.
        raise InputError(" ".join([f"{where}{error}", *events.warnings])) from None
    return replace(result, warnings=(*events.warnings, *prepared.warnings, *result.warnings))
