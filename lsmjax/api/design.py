"""Before synthesis: search for designs that are easy to tell apart."""

from collections.abc import Sequence
from itertools import count as counting
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from lsmjax.api.inputs import Designs, given_designs
from lsmjax.api.screen import screened
from lsmjax.api.simulated_setup import Setup, experiment, files_of
from lsmjax.constraints import Constraints, Space
from lsmjax.errors import InputError
from lsmjax.formats.atomic import PathLike, check_writable
from lsmjax.formats.designs import write_designs
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.progress import Progress

if TYPE_CHECKING:
    from lsmjax.codebook.screening import Screening

MOST_SEARCHED = 512


def design(
    count: int,
    out: PathLike | None = None,
    *,
    length_bp: int = Constraints.length_bp,
    sizes_bp: Sequence[float] = Constraints.sizes_bp,
    sites_bp: Sequence[float] = Constraints.sites_bp,
    fewest_labels: int = Constraints.fewest_labels,
    most_labels: int = Constraints.most_labels,
    spacing_bp: float = Constraints.spacing_bp,
    keep: Designs = (),
    model: str | Path | Model | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> "Screening":
    """Search for `count` designs that are easy to tell apart, those to `keep` among them.

    `sites_bp` are the places allowed for a label's centre, and `spacing_bp` the least bare DNA between labels and at
    each end. The result is their screening, on other events than the search saw; the library is its `.designs`.
    """
    if not 2 <= count <= MOST_SEARCHED:
        raise InputError(f"--count is {count:,}. Give a number from 2 to {MOST_SEARCHED}.")
    kept, source = given_designs(keep) if keep else ([], None)
    if len(kept) >= count:
        raise InputError(
            f"{source or 'The list'} has {len(kept)} designs to keep, and --count {count} includes them. "
            "Raise --count, or use screen to check them."
        )
    if out is not None:
        if Path(out).suffix.lower() not in (".toml", ".csv", ".tsv"):
            raise InputError(f"Cannot write {out}: a designs file ends in .toml or .csv. Give --out such a name.")
        check_writable(out, [source, *files_of(setup)])
    space = Space(Constraints(length_bp, tuple(sizes_bp), tuple(sites_bp), fewest_labels, most_labels, spacing_bp))
    start = space.distinct(np.random.default_rng(seed), count - len(kept), kept)
    chosen = experiment(setup, [space.design(())], progress)

    from lsmjax.codebook.search import search_designs  # JAX, once the input has passed its checks

    encoder = load_model(model)
    codes = search_designs(encoder, space, start, chosen.runs[0], kept, seed=seed, progress=progress)
    taken = {design.name for design in kept}
    names = (name for number in counting(1) if (name := f"code{number:0{len(str(count))}}") not in taken)
    library = [*kept, *map(space.design, codes, islice(names, len(codes)))]
    screening = screened(library, chosen, encoder, tune, seed, progress)
    if out is not None:
        write_designs(out, library)
    return screening
