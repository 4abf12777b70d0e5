"""Make the paper's figures from simulated data, in one process so that compiled code is shared."""

import sys
import time
import traceback
from importlib import import_module

from eval import study
from eval.figures import claims, paper
from lsmjax.cli.terminal.console import progress_display
from lsmjax.errors import InputError
from lsmjax.models.encoder.trained import load_model

# With about how many seconds each takes, for the progress bar.
FIGURES = {
    "traces": 5,
    "learning": 2,
    "ofat": 12,
    "twonn": 3,
    "invariance": 10,
    "clustering": 85,
    "mixtures": 60,
    "reconstruction": 85,
    "variants": 50,
}
STUDIES = (
    "discovery",
    "detection",
    "health",
    "screening",
    "candidates",
    "unlike_pores",
    "decoding",
    "shares",
    "steadiness",
    "variant_search",
    "titration",
    "real_events",
)
SCRIPTS = {name: f"eval.figures.{name}" for name in FIGURES} | {name: f"eval.studies.{name}" for name in STUDIES}
NEED_MEASURED = ("real_events",)
READ_A_MIL = ("reconstruction",)  # their own `--model` is no encoder


def arguments():
    parser = study.parser(__doc__)
    which, then = parser.add_mutually_exclusive_group(), parser.add_mutually_exclusive_group()
    which.add_argument("--only", nargs="+", choices=SCRIPTS, metavar="NAME", help=f"of {', '.join(SCRIPTS)}")
    which.add_argument("--studies", action="store_true", help="run our own studies instead; a missed target fails")
    then.add_argument("--check", action="store_true", help="fail if a number is worse than the recorded one")
    then.add_argument("--record", action="store_true", help="record this run, for --check and in docs/figures.md")
    return parser


def main(args):
    """A script that fails does not stop the rest, but the exit status is then 1."""
    names = list(dict.fromkeys(args.only or (STUDIES if args.studies else FIGURES)))
    _check_arguments(args, names)
    before = claims.recorded() if args.check else {}
    started_s = time.monotonic()
    # The studies print as they go, and have no steps to count.
    with progress_display(quiet=not set(names) <= set(FIGURES)) as progress:
        findings, failed = _run_scripts(args, names, progress)
        progress("Setting the panels together", 0, 0)
        figures = paper.compose({name: panel for found in findings.values() for name, panel in found.panels.items()})
        for number, figure in figures.items():
            study.save_figure(args, f"figure-{number}", figure)
    claims.show(claims.in_order(findings.values()))
    print(f"\nWritten to {args.out} in {time.monotonic() - started_s:.0f} s", end="")
    print("".join(f", figure-{number}" for number in figures).replace(",", ", with", 1))
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")
    if args.record:
        paper.record(args, findings, figures)
    if args.check:
        worse = [
            f"{name}, {line}"
            for name, found in findings.items()
            for line in claims.regressions(found.numbers, before.get(name, {}))
        ]
        if worse:
            sys.exit("Worse than recorded:\n" + "\n".join(worse))
        print(f"None of {sum(len(found.numbers) for found in findings.values())} numbers is worse than recorded.")


def _check_arguments(args, names):
    if args.check and (args.quick or not set(names) <= set(FIGURES)):
        raise InputError("Only the figures at full size are recorded. With --check, leave out --quick and any study.")
    if args.record and (args.quick or args.model or names != list(FIGURES)):
        raise InputError(
            "--record is for every figure, at full size. Leave out --quick, --model, --only and --studies."
        )
    load_model(args.model)
    for name in ("events.npz", "labels.csv", "designs.toml") if args.measured else ():
        if not (args.measured / name).is_file():
            raise InputError(f"{args.measured} has no {name}. Give --measured a folder that holds it.")


def _run_scripts(args, names, progress):
    findings, failed, seconds = {}, [], [FIGURES.get(name, 0) for name in names]
    for number, name in enumerate(names):

        def advance(share, number=number):
            progress("Making the figures", round(sum(seconds[:number]) + share * seconds[number]), sum(seconds))

        if name in NEED_MEASURED and not args.measured:
            print(f"\n{name}: skipped, since it needs --measured DIR")
            continue
        if name in STUDIES:
            print(f"\n{name}", flush=True)
        advance(0)
        try:
            script = import_module(SCRIPTS[name])
            # A script's own arguments take their defaults.
            own = (script.arguments() if hasattr(script, "arguments") else study.parser()).parse_args([])
            vars(own).update(vars(args), model=None if name in READ_A_MIL else args.model, advance=advance)
            if found := script.main(own):
                findings[name] = found
        except Exception:
            traceback.print_exc()
            failed.append(name)
    return findings, failed


if __name__ == "__main__":
    study.run(main, arguments())
