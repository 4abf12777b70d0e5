"""The encoder as an ONNX file, for software that does not run Python."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Unpack

from lsmjax.api.given.inputs import Designs, given_designs
from lsmjax.api.given.simulated_setup import Setup, experiment, files_of
from lsmjax.errors import InputError, check_seed
from lsmjax.formats import kinds
from lsmjax.formats.atomic import PathLike, atomic_file, check_writable
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.molecules.barcode import Design, word_of
from lsmjax.process.progress import Progress, silent
from lsmjax.signal.preparation.recipe import END_LEVEL, SHORTEST_BOX_S, START_LEVEL, Recipe

FORMAT = 1
MOST_WORDS = 256
LEFT_OUT = (
    "The file holds the encoder's opinion alone. It leaves out the tracer, the lattice and the fit to each run, so its "
    "calls are less accurate than those of analyze, and it knows nothing of broken or foreign molecules."
)


@dataclass(frozen=True)
class Exported:
    metadata: dict[str, Any]  # as the file holds it, where each value is JSON
    warnings: tuple[str, ...]


def export(
    out: PathLike,
    designs: Designs | None = None,
    *,
    model: str | Path | Model | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **setup: Unpack[Setup],
) -> Exported:
    """Write the encoder as ONNX.

    Args:
        out: The .onnx file.
        designs: With designs, the file also gives their probabilities.
        model: The encoder: a shipped model's name, or a folder that `lsmjax train` wrote.
        tune: Whether to spend about a minute adapting a copy of the encoder to the designs.
        seed: The seed of every random choice.
        progress: Called with a stage's name, the work done and the work in all.
        setup: The keywords of the pore that the file is meant for. By default it is for any.
    """
    check_seed(seed)
    if Path(out).suffix.lower() != ".onnx":
        raise InputError(f"Cannot write {out}: an ONNX file ends in .onnx. Give --out such a name.")
    if find_spec("onnx") is None:
        raise InputError(f"Cannot write {out}: the package onnx is missing. Install it: pip install 'lsmjax[onnx]'")
    has_pore = any(value is not None for name, value in setup.items() if name != "reading")
    if has_pore and designs is None:
        raise InputError("The pore's conditions matter only for telling designs apart. Add --designs, or drop them.")
    if tune and designs is None:
        raise InputError("--tune adapts the encoder to designs. Add --designs, or drop it.")
    library, source = given_designs(designs)
    classes = _classes(library, source)
    check_writable(out, [source, *files_of(setup)], kinds.ONNX)
    encoder = load_model(model)
    metadata = {
        "format": FORMAT,
        "model": {"name": encoder.name, "sha256": encoder.sha256},
        "preprocessing": describe(encoder.recipe),
        "leaves_out": LEFT_OUT,
    }
    head, tuned, warnings = None, None, []
    if library:
        from lsmjax.analysis.identification.head import head_for
        from lsmjax.analysis.identification.remarks import twin_warnings
        from lsmjax.analysis.run_conditions import outside_training

        # The head is fitted on wide ranges, so a recording need only show the kind of pore.
        bare = [Design(design.name, design.length_bp) for design in library]
        chosen = experiment(setup, bare, progress) if has_pore else None
        runs = chosen.runs if chosen else ()
        fitted = head_for(encoder, [molecule for molecule, _ in classes], runs, bool(tune), seed, progress or silent)
        head = fitted.weights, fitted.bias
        tuned = fitted.encoder(encoder).network if fitted.tuned else None
        metadata |= {
            "designs": [molecule.name for molecule, _ in classes],
            "words": [word for _, word in classes],
            "pore": chosen.name if chosen else "any",
            "tuned": tuned is not None,
        }
        warnings = [*twin_warnings(library), *(chosen.warnings if chosen else ()), *_length_warnings(library)]
        warnings += [
            f"The pore lies outside what the model was trained on: {reason}."
            for run in runs
            for reason in outside_training(encoder, run)
        ]

    from lsmjax.formats.onnx_graph import onnx_model

    proto = onnx_model(encoder.network, head, tuned, {key: json.dumps(value) for key, value in metadata.items()})
    with atomic_file(out, kind=kinds.ONNX) as draft:
        draft.write_bytes(proto.SerializeToString())
    return Exported(metadata, tuple(warnings))


def _classes(designs: Sequence[Design], source: Path | None) -> list[tuple[Design, str]]:
    """The molecule and the word of each output. The encoder cannot read site by site, so each word is listed."""
    states = [[range(len(site.amplitudes)) for site in design.sites] for design in designs]
    if (count := sum(prod(map(len, own)) for own in states if own)) > MOST_WORDS:
        raise InputError(
            f"{source or 'The list'} has sites that make {count:,} words. An ONNX file needs an output for each, and "
            f"holds at most {MOST_WORDS}. Leave out --designs to export the encoder alone, or use lsmjax live."
        )
    words = [(design, word_of(each)) for design, own in zip(designs, states, strict=True) for each in product(*own)]
    return [(design.with_word(word), word) for design, word in words]


def describe(recipe: Recipe) -> dict[str, Any]:
    """A recipe's numbers, and its steps in words, for whoever has to repeat them in another language."""
    numbers = {"start_level": START_LEVEL, "end_level": END_LEVEL}
    steps = [
        "Subtract the open-pore current just before the event, and make the blockade positive.",
        "Divide by the run's dsDNA level, the blockade of one bare strand. Sample i covers the times i to i + 1.",
        "The event starts where the running sum of (trace - start_level) is least before the event's middle, "
        "and ends where that of (trace - end_level) is greatest after it.",
    ]
    if recipe.method == "resample":
        numbers |= {"fill": recipe.fill, "shortest_box_s": SHORTEST_BOX_S}
        steps += [
            "Lay `samples` points, (end - start) / (fill * samples) apart, centred on (start + end) / 2.",
            "Each is the trace's mean over a box around it, as wide as the largest of their spacing, one sample "
            "and shortest_box_s.",
        ]
        return {"method": recipe.method, "samples": recipe.samples, **numbers, "steps": steps}
    steps += [
        "If the sample rate is above 2 * cutoff_hz, low-pass the trace at cutoff_hz with no delay: `butterworth` is "
        "the magnitude of the fourth order, and `fir` a Hamming-windowed sinc 32 microseconds long.",
        "Read `samples` points at rate_hz from the start, by linear interpolation, with 0 after the end.",
        "Multiply by the dsDNA level over the open-pore current.",
    ]
    return {**recipe.model_dump(exclude={"fill"}), **numbers, "steps": steps}


def _length_warnings(designs: Sequence[Design]) -> list[str]:
    lengths_bp = [design.length_bp for design in designs]
    if max(lengths_bp) < 1.02 * min(lengths_bp):
        return []
    return [
        "The designs differ in length. The exported probabilities judge an event's shape alone, while analyze also "
        "weighs its area against the run's, so designs that differ only in length will be confused."
    ]
