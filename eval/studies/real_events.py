"""Accuracy on measured events, with the default settings and every design offered.

The simulator's ranges and the lattice's constants were guided by the same events, so these are development figures.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

import lsmjax
from eval import study
from eval.measured import read_measured, score
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.identification.opinion import Opinion
from lsmjax.analysis.mixture.shares import estimate_mixture
from lsmjax.cli.terminal.console import print_table
from lsmjax.decoding.sites import Readings
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare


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
    designs, events, prepared = measured.designs, measured.events, curate(prepare(measured.events))
    names, embeddings = [design.name for design in designs], model.embed(events, prepared)
    found = identify(model, designs, events, prepared, embeddings=embeddings)
    distrusting = {run: fit._replace(trust=0.0) for run, fit in found.fits.items()}
    opinion = softmax(Opinion(model, found.identifier.library).scores(np.nan_to_num(embeddings), Readings.none())[0], 1)
    lattice, true = found.identifier.call(events, prepared, distrusting, embeddings), _numbers(names, measured.design)
    every = pd.DataFrame({"right": found.calls.design == true, "probability": found.calls.probability})
    alone = {
        "encoder alone": {"right": (opinion.argmax(axis=1) == true) & prepared.ok, "probability": opinion.max(axis=1)},
        "lattice alone": {"right": lattice.design == true, "probability": lattice.probability},
    }
    calls, linear = every[measured.scored], (prepared.conformation == "linear")[measured.scored]
    runs = dict(list(calls.groupby(prepared.run[measured.scored])))
    groups = {"all": calls, **runs, "linear": calls[linear], "not linear": calls[~linear], "junk included": every}
    groups |= {name: pd.DataFrame(columns)[measured.scored] for name, columns in alone.items()}
    scores = {name: score(group.right, group.probability) for name, group in groups.items() if len(group)}
    purity = purities(found, prepared, true)

    keys = ("accuracy", "best_80", "mean_probability")
    print_table(
        ("measured events", "count", "accuracy", "best 80%", "mean probability"),
        [(name, row["events"], *(f"{row[key]:.3f}" for key in keys)) for name, row in scores.items()],
    )
    print_table(
        ("measured run", "own design, unknowns apart", "unknown", "highest start of an absent design's interval"),
        [(run, *(f"{value:.3f}" for value in row.values())) for run, row in purity.items()],
    )
    junk = scores["junk included"]
    for claim in (
        ("accuracy", scores["all"]["accuracy"], ">=", 0.91),
        ("best 80%", scores["all"]["best_80"], ">=", 0.96),
        ("worst run", min(scores[run]["accuracy"] for run in runs), ">=", 0.85),
        ("probability less accuracy, junk included", abs(junk["mean_probability"] - junk["accuracy"]), "<", 0.04),
        ("least share of a run's own design", min(row["own"] for row in purity.values()), ">=", 0.94),
        ("highest start of an absent design's interval", max(row["absent"] for row in purity.values()), "<", 0.02),
    ):
        print(study.verdict(*claim))
    print("Development figures: these events guided the simulator and the lattice. No network was trained on them.")
    figure = draw({"all": calls, **runs}, every)
    study.save(args, "real_events", {"scores": scores, "runs": purity}, figure, data="measured", model=model)


def purities(found, prepared, true):
    """Each run's mixture, against the one design that the run should hold."""
    designs, rivals = found.identifier.designs, {run: fit.rivals for run, fit in found.fits.items()}
    names, rows = [design.name for design in designs], {}
    mixtures = estimate_mixture(found.calls, names, designs=designs, run=prepared.run, rivals=rivals).by_run
    for run, mixture in mixtures.items():
        shares, unknown = dict(mixture.shares), mixture.unknown.fraction
        own = shares.pop(names[np.bincount(true[prepared.run == run]).argmax()])
        absent = max((share.low for share in shares.values()), default=0.0)
        rows[run] = {"own": own.fraction / (1 - unknown), "unknown": unknown, "absent": absent}
    return rows


def _numbers(names, chosen):
    return np.array([names.index(name) for name in chosen])


def draw(groups, every):
    figure = study.figure()
    kept, calibration = figure.subplots(1, 2)
    for name, group in groups.items():
        right = group.sort_values("probability", ascending=False).right.to_numpy()
        count = np.arange(1, len(right) + 1)
        style = {"color": "black", "linewidth": 1.6} if name == "all" else {}
        kept.plot(count / len(right), np.cumsum(right) / count, label=name.replace("$", r"\$"), **style)
    kept.set(xlabel="Share of events kept, surest first", ylabel="Accuracy", xlim=(0.2, 1), ylim=(0.7, 1.01))
    kept.legend()
    study.title(kept, "A", "Keeping the surest calls")
    study.plot_calibration(calibration, every.right, every.probability, bins=7)
    calibration.set(xlim=(0, 1.02), ylim=(0, 1.02))
    study.title(calibration, "B", f"Reliability of all {len(every)} events, in sevenths")
    return figure


if __name__ == "__main__":
    study.run(main, arguments())
