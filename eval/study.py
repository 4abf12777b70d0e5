"""What every evaluation script shares: its arguments, the figures' style, and saving numbers beside a figure.

A script defines `main(args)`, and ends with `study.run(main)`.
"""

import argparse
import json
import operator
import sys
from math import isfinite
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from lsmjax.errors import InputError
from lsmjax.formats.atomic import atomic_file, check_writable
from lsmjax.formats.designs import read_designs

FORMAT = 1
MARGIN = 0.2  # the cosine distance that the paper's loss keeps between molecules
# Okabe and Ito's colours, which stay distinct with any kind of colour vision.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#b5a800")
GREY = "#8c8c8c"
PAGE_WIDTH_IN = 7.2

_DATA = ("simulated", "measured", "simulated and measured")
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}
mpl.rcParams.update(_STYLE)
_missed = []


def parser(description=None):
    """The common arguments. A script may add its own."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--model", help="a trained encoder's folder (default: the shipped one)")
    arguments.add_argument("--seed", type=_seed, default=0, help="seed of every random choice")
    arguments.add_argument("--out", type=Path, default=Path("figures"), help="folder for figures and their numbers")
    arguments.add_argument("--quick", action="store_true", help="small sizes, to check that the script runs")
    arguments.add_argument("--measured", type=Path, help="folder with events.npz, labels.csv and designs.toml")
    arguments.set_defaults(advance=lambda share: None)  # a script tells a progress bar what share of it is done
    return arguments


def _seed(text):
    if not (text.isdecimal() and int(text) < 2**30):
        raise argparse.ArgumentTypeError(f"give a whole number from 0 to {2**30 - 1}")
    return int(text)


def run(main, arguments=None):
    """Call `main` with the command line. The status is 1 if a target was missed, and 2 if the input cannot be used."""
    args = (arguments or parser(sys.modules[main.__module__].__doc__)).parse_args()
    try:
        check_writable(args.out, folder=True)
        main(args)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    if _missed and not args.quick:
        sys.exit("Missed:\n" + "\n".join(_missed))


def molecules():
    """The paper's six molecules by name: DB5, DB9, DB11, DB11DB6, polyT and bare10k."""
    path = Path(__file__).resolve().parents[1] / "examples" / "molecules.toml"
    return {design.name: design for design in read_designs(path)}


def figure(height_in=2.6, width_in=PAGE_WIDTH_IN):
    """An empty figure, by default as wide as a journal's page. Add panels with `.subplots` or `.subplot_mosaic`."""
    return Figure(figsize=(width_in, height_in))


def drawn(panel, height_in):
    """A figure of its own for a panel, which is a function that draws into the figure that it is given."""
    panel(made := figure(height_in))
    return made


def title(axes, letter, text=""):
    axes.set_title(rf"$\bf{{{letter}}}$  {text}")


def verdict(name, value, relation, target):
    """A line that says whether a figure meets its target. A miss is remembered, and fails the command at its end."""
    met = {"<": operator.lt, ">": operator.gt, ">=": operator.ge}[relation](value, target)
    line = f"{name:<56}{value:>8.3f}  {'meets' if met else 'MISSES'} {relation} {target}"
    if not met:
        _missed.append(line)
    return line


def plot_calibration(axes, right, probability, bins, label=None):
    """Accuracy against mean probability, in bins with equal numbers of events."""
    right, probability = np.asarray(right), np.nan_to_num(probability)
    groups = np.array_split(np.argsort(probability), min(bins, len(right)))
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
    axes.plot(*np.array([(probability[rows].mean(), right[rows].mean()) for rows in groups]).T, "o-", label=label)
    axes.set(xlabel="Mean probability", ylabel="Accuracy", xlim=(0.3, 1.02), ylim=(0.3, 1.02))


def save(args, name, numbers, figure=None, *, data="simulated", model=None):
    """Write NAME.json, and the figure as NAME.png and NAME.pdf, stamped with where its data came from."""
    if data not in _DATA:
        raise ValueError(f"data must be one of {_DATA}")
    head = {"format": FORMAT, "data": data, "seed": args.seed, "quick": args.quick}
    if model is not None:
        head["model"] = {"name": model.name, "sha256": model.sha256}
    with atomic_file(args.out / f"{name}.json") as draft:
        draft.write_text(json.dumps(plain(head | numbers), indent=1) + "\n", encoding="utf-8")
    if figure is not None:
        save_figure(args, name, figure, data)
    print(f"Wrote {args.out / name}.json" + (", .png and .pdf" if figure is not None else ""), file=sys.stderr)


def save_figure(args, name, figure, data="simulated"):
    stamp = f"{data.capitalize()} data" + (", quick run" if args.quick else "")
    figure.supxlabel(stamp, x=0.995, ha="right", fontsize=6.5, color="#555555", style="italic")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # laying out is most of the work, so it is done once for both files
    for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
        with atomic_file(args.out / f"{name}.{suffix}") as draft:
            figure.savefig(draft, metadata=metadata, dpi=100 if args.quick else None)


def plain(value):
    """NumPy's types as Python's, with null for what is not finite, which JSON cannot hold."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(np.asarray(value).tolist())
    if isinstance(value, float):
        return float(f"{value:.6g}") if isfinite(value) else None
    return value
