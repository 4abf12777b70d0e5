"""`lsmjax analyze`: from recordings or cut events to what the sample holds."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lsmjax.cli import options
from lsmjax.cli.terminal.answer import analyze_aloud
from lsmjax.errors import InputError
from lsmjax.formats.options import parse_level_pa

Files = Annotated[
    list[Path] | None,
    Argument(
        metavar="FILE...", readable=False, help="Recordings, events files or folders, unless --samples names them."
    ),
]
Samples = Annotated[
    Path | None,
    Option("--samples", metavar="SHEET", readable=False, help="A table of file, sample and more: compare the samples."),
]
Control = Annotated[
    list[Path] | None,
    Option("--control", metavar="FILE", readable=False, help="A sample with no variant in it. Repeat for more files."),
]
Reference = Annotated[
    list[str] | None,
    Option("--reference", metavar="NAME=FILE", help="A measured pure sample, for a design or beside them. Repeats."),
]
LinearOnly = Annotated[bool, Option("--linear-only", help="Reject folded and knotted events, as the paper does.")]
MinArea = Annotated[
    float | None, Option("--min-area", metavar="PC", help="Reject smaller events: the paper's is 0.2. Default: by run.")
]
Tune = Annotated[
    bool | None,
    Option("--tune/--no-tune", help="Spend a minute tuning the encoder to the designs. Default: no."),
]
Counting = Annotated[
    str, Option("--counting", metavar="HOW", help="corrected (for confusion), or the paper's nearest-centroid.")
]
Varying = Annotated[
    str, Option("--varying-labels", metavar="AS", help="Labels that come and go are: sites, words, or auto.")
]
Clustering = Annotated[str, Option("--clustering", metavar="HOW", help="molecules, or the paper's umap-dbscan.")]
Length = Annotated[
    int | None,
    Option("--length-bp", metavar="N", help="Of the commonest molecule, if no design sets the scale."),
]
DrawMap = Annotated[bool, Option("--map/--no-map", help="Draw the UMAP, once the other results are saved.")]
SaveMap = Annotated[Path | None, Option("--save-map", metavar="F.npz", help="Keep the map for later analyses.")]
UseMap = Annotated[Path | None, Option("--use-map", metavar="F.npz", help="Draw on a saved map, which needs no UMAP.")]


@options.takes_reading
def analyze(
    out: Annotated[Path, Option("--out", metavar="DIR", help="The folder for the tables and the report.")],
    reading: options.ReadOptions,
    files: Files = None,
    designs: options.Designs = None,
    samples: Samples = None,
    control: Control = None,
    reference: Reference = None,
    linear_only: LinearOnly = False,
    min_area: MinArea = None,
    level: options.Level = None,
    gate: options.Gate = None,
    only: options.Only = None,
    one_run: options.OneRun = False,
    tune: Tune = None,
    counting: Counting = "corrected",
    clustering: Clustering = "molecules",
    varying_labels: Varying = "auto",
    length_bp: Length = None,
    draw_map: DrawMap = True,
    save_map: SaveMap = None,
    use_map: UseMap = None,
    model: options.Model = None,
    mil: options.Mil = None,
    tracer: options.Tracer = None,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Identify events, estimate the mixture, find clusters and variants, and write a report."""
    analyze_aloud(
        files or None,
        out,
        quiet,
        designs=designs,
        samples=samples,
        control=control or None,
        references=_references(reference or []),
        model=model,
        mil=mil,
        tracer=tracer,
        reading=reading,
        linear_only=linear_only,
        min_area_pc=min_area,
        level_pa=parse_level_pa(level),
        gates=gate,
        only=only,
        one_run=one_run,
        tune=tune,
        counting=counting,
        clustering=clustering,
        varying_labels=varying_labels,
        length_bp=length_bp,
        draw_map=draw_map,
        use_map=use_map,
        save_map=save_map,
        seed=seed,
    )


def _references(texts: list[str]) -> dict[str, list[Path]]:
    """The files of each name. Either may hold an equals sign, so the split is the one that leaves a file."""
    references: dict[str, list[Path]] = {}
    for text in texts:
        splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, letter in enumerate(text) if letter == "="]
        # The shell does not expand a tilde that follows a name.
        pairs = [(name, Path(os.path.expanduser(file))) for name, file in splits if name and file]
        if not pairs:
            raise InputError(f"--reference is {text!r}. Give a name and a file, as in DB5=pure.abf.")
        name, path = next((pair for pair in pairs if os.path.exists(pair[1])), pairs[0])
        references.setdefault(name, []).append(path)
    return references
