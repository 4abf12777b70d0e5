"""Accuracy on measured events, with the default settings and every design offered.

The simulator's ranges were guided by the same events, so this is a development figure.
"""

from pathlib import Path

import numpy as np

import lsmjax
from eval import study
from eval.measured import read_measured, score
from lsmjax.cli.terminal.console import print_table
from lsmjax.models.encoder.trained import load_model


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="the same as --measured DIR")
    return parser


def main(args):
    folder = getattr(args, "folder", None) or args.measured
    if folder is None:
        raise lsmjax.InputError(
            "There are no events to score. Give a folder with events.npz, labels.csv, designs.toml."
        )
    model, measured = load_model(args.model), read_measured(folder)
    tune = False if args.quick else None
    calls = lsmjax.identify(measured.events, measured.designs, model=model, tune=tune, seed=args.seed)
    calls = calls.assign(run=measured.events.columns["run"], right=calls.design == measured.design)[measured.scored]
    linear = calls.conformation == "linear"
    groups = {"all": calls, **dict(list(calls.groupby("run"))), "linear": calls[linear], "not linear": calls[~linear]}
    scores = {name: score(group.right, group.probability) for name, group in groups.items() if len(group)}

    keys = ("accuracy", "best_80", "mean_probability")
    print_table(
        ("measured events", "count", "accuracy", "best 80%", "mean probability"),
        [(name, row["events"], *(f"{row[key]:.3f}" for key in keys)) for name, row in scores.items()],
    )
    print("A development figure: these events guided the simulator's ranges. No model was trained on them.")
    study.save(args, "real_events", {"scores": scores}, draw(groups), data="measured", model=model)


def draw(groups):
    figure = study.figure()
    kept, calibration = figure.subplots(1, 2)
    for name, group in list(groups.items())[:-2]:
        right = group.sort_values("probability", ascending=False).right.to_numpy()
        count = np.arange(1, len(right) + 1)
        style = {"color": "black", "linewidth": 1.6} if name == "all" else {}
        kept.plot(count / len(right), np.cumsum(right) / count, label=name.replace("$", r"\$"), **style)
    kept.set(xlabel="Share of events kept, surest first", ylabel="Accuracy", xlim=(0.2, 1), ylim=(0.7, 1.01))
    kept.legend()
    study.title(kept, "A", "Keeping the surest calls")
    study.plot_calibration(calibration, groups["all"].right, groups["all"].probability, bins=5)
    study.title(calibration, "B", "Calibration, in fifths of the events")
    return figure


if __name__ == "__main__":
    study.run(main, arguments())
