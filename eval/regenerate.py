"""Make every figure, in one process so that compiled code is shared. Benchmarks are run singly, on a quiet machine."""

import sys
import time
import traceback
from importlib import import_module

from eval import study
from lsmjax.errors import InputError
from lsmjax.models.encoder.trained import load_model

FIGURES = ("traces", "learning", "ofat", "twonn", "invariance", "clustering", "mixtures", "reconstruction", "variants")
STUDIES = (
    "detection",
    "health",
    "screening",
    "unlike_pores",
    "decoding",
    "shares",
    "variant_search",
    "titration",
    "real_events",
)
SCRIPTS = {name: f"eval.figures.{name}" for name in FIGURES} | {name: f"eval.studies.{name}" for name in STUDIES}
NEED_MEASURED = ("real_events",)
READ_A_MIL = ("reconstruction",)  # their own `--model` is no encoder


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=SCRIPTS, metavar="NAME", help=f"of {', '.join(SCRIPTS)}")
    return parser


def main(args):
    """A script that fails does not stop the rest, but the exit status is then 1."""
    load_model(args.model)
    for name in ("events.npz", "labels.csv", "designs.toml") if args.measured else ():
        if not (args.measured / name).is_file():
            raise InputError(f"{args.measured} has no {name}. Give --measured a folder that holds it.")
    seconds, failed = {}, []
    for name in args.only or SCRIPTS:
        if name in NEED_MEASURED and not args.measured:
            print(f"\n{name}: skipped, since it needs --measured DIR")
            continue
        print(f"\n{name}", flush=True)
        started = time.monotonic()
        try:
            script = import_module(SCRIPTS[name])
            # A script's own arguments take their defaults.
            own = script.arguments().parse_args([]) if hasattr(script, "arguments") else study.parser().parse_args([])
            vars(own).update(vars(args), model=None if name in READ_A_MIL else args.model)
            script.main(own)
        except Exception:
            traceback.print_exc()
            failed.append(name)
        seconds[name] = round(time.monotonic() - started, 1)
    print(f"\n{sum(seconds.values()):.0f} s in all: " + ", ".join(f"{name} {s:.0f}" for name, s in seconds.items()))
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    study.run(main, arguments())
