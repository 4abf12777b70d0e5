"""`lsmjax reconstruct`: read an unknown barcode."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_line, print_table, print_warnings, progress_display
from lsmjax.errors import InputError
from lsmjax.formats import kinds
from lsmjax.formats.atomic import atomic_file, check_writable
from lsmjax.formats.options import parse_level_pa
from lsmjax.report.words import counted

FORMAT = 1


@options.takes_reading
def reconstruct(
    files: options.Files,
    out: Annotated[Path, Option("--out", metavar="F.json", help="Where to write the labels and bin probabilities.")],
    reading: options.ReadOptions,
    length_bp: Annotated[int, Option("--length-bp", metavar="N", help="The scaffold's length in base pairs.")] = 7228,
    save_design: Annotated[
        Path | None,
        Option("--save-design", metavar="F.toml", help="Also write a designs file (TOML or CSV), named after itself."),
    ] = None,
    model: options.Model = None,
    mil: options.Mil = None,
    encoder: Annotated[
        str | None, Option("--encoder", metavar="NAME|PATH", help="The model that embeds events.")
    ] = None,
    tracer: options.Tracer = None,
    level: options.Level = None,
    gate: options.Gate = None,
    only: options.Only = None,
    one_run: options.OneRun = False,
    seed: options.Seed = 0,
    quiet: options.Quiet = False,
) -> None:
    """Find the labels of one unknown molecule, taking all events as one bag. --model is the same as --mil."""

    if out.suffix.lower() != ".json":
        raise InputError(f"Cannot write {out}: --out ends in .json. For a designs file, add --save-design F.toml.")
    if save_design and save_design.suffix.lower() not in (".toml", ".csv", ".tsv"):
        raise InputError(f"Cannot write {save_design}: designs are TOML or CSV. End the name in .toml or .csv.")
    check_writable(out, files, kinds.CONSENSUS)

    from lsmjax.api import reconstruct as api
    from lsmjax.formats.designs import designs_kind, write_designs
    from lsmjax.formats.selection import parse_gates
    from lsmjax.models.mil.trained import load_mil

    if save_design:
        found_design = designs_kind(
            "a design that lsmjax reconstruct wrote", lambda names, path: names == [_name(path)]
        )
        check_writable(save_design, [*files, *filter(None, [only])], found_design)
    reader, level_pa = load_mil(mil or model), parse_level_pa(level)
    with progress_display(quiet) as progress:
        result = api.reconstruct(
            files,
            length_bp=length_bp,
            model=reader if mil or model else None,
            encoder=encoder,
            tracer=tracer,
            level_pa=level_pa,
            gates=parse_gates(gate),
            only=only,
            one_run=one_run,
            reading=reading,
            seed=seed,
            progress=progress,
        )
    print_warnings(result.warnings)

    document = {"format": FORMAT, "model": {"name": reader.name, "sha256": reader.sha256}, **result.as_dict()}
    with atomic_file(out, kind=kinds.CONSENSUS) as draft:
        draft.write_text(json.dumps(document | {"warnings": result.warnings}, indent=1) + "\n", encoding="utf-8")
        if save_design:
            write_designs(save_design, [result.as_design(_name(save_design))])
    if result.labels:
        rows = [(n, x.centre_bp, x.size_bp, f"{x.amplitude:.2f}") for n, x in enumerate(result.labels, start=1)]
        print_table(("label", "centre_bp", "size_bp", "amplitude"), rows)
    found = counted(len(result.labels), "label") if result.labels else "No labels"
    print_line(f"{found} found in {counted(result.events, 'event')}. Written to {out}")


def _name(designs_file: Path) -> str:
    return designs_file.stem.strip() or "consensus"
