"""How often the sites and the words of one design are misread in a simulated run."""

from dataclasses import dataclass

import numpy as np

from lsmjax.codebook.readout import Readout
from lsmjax.molecules.barcode import Design
from lsmjax.molecules.symmetry import remedy, word_twins

_OFTEN_BACKWARDS = 0.05


@dataclass(frozen=True)
class WordErrors:
    """Shares of a design's whole molecules, whose words are equally common."""

    word_error: float  # the design or any site is wrong
    word_error_by_conformation: dict[str, float | None]
    site_errors: dict[str, float | None]  # among the events that are called the right design, if there are any
    backwards: float  # the word is wrong because it was read from the wrong end


def word_errors(readout: Readout, row: int, design: Design) -> WordErrors:
    """`row` is the design's number in the readout."""
    own = readout.select(readout.design == row)
    named = own.select(own.called == row)
    wrong = [np.array(list(true)) != list(read) for true, read in zip(named.word, named.called_word, strict=True)]
    errors = np.mean(wrong, axis=0)[1:].tolist() if wrong else [None] * len(design.sites)
    return WordErrors(
        1 - float(own.right.sum()) / max(len(own.right), 1),
        own.by_conformation(~own.right),
        {str(site.site): error for site, error in zip(design.sites, errors, strict=True)},
        float(np.sum(named.backwards & ~named.right)) / max(len(own.right), 1),
    )


def backwards_warning(design: Design, found: WordErrors) -> str | None:
    """For a layout that is only nearly symmetric. One that is exactly so has a warning of its own."""
    if found.backwards < _OFTEN_BACKWARDS or any(word_twins([design])):
        return None
    return (
        f"The two ends of {design.name!r} look alike: {found.backwards:.0%} of its events are read from the wrong end, "
        f"and so give another word. {remedy(design, design)}"
    )
