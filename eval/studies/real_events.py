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
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.opinion import prototype_scores
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.cli.terminal.console import print_table
from lsmjax.models.networks import Networks


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--tracer", help="a trained tracer's folder (default: the shipped one)")
    parser.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="the same as --measured DIR")
    return parser


def main(args):
    folder = getattr(args, "folder", None) or args.measured
    if folder is None:
        raise lsmjax.InputError(
            "There are no events to score. Give a folder with events.npz, labels.csv, designs.toml."
        )
    measured, networks = read_measured(folder), Networks(args.model, args.tracer)
    pipeline, true = Pipeline(measured.designs, networks), _numbers([x.name for x in measured.designs], measured.design)
    found = pipeline.identify(pipeline.measure(measured.events))
    prepared, every = found.measured.prepared, _scored(found.calls, true)
    opinion = softmax(prototype_scores(networks.encoder, pipeline.designs, np.nan_to_num(found.measured.embeddings)), 1)
    apart = [pipeline.identify(pipeline.measure(measured.events.select(rows))) for rows in prepared.runs().values()]
    parts = [(rows, one.calls) for rows, one in zip(prepared.runs().values(), apart, strict=True)]
    alone = {
        "encoder alone": {"right": (opinion.argmax(axis=1) == true) & prepared.ok, "probability": opinion.max(axis=1)},
        "each run analysed alone": _scored(Calls.gather(len(true), len(pipeline.designs), parts), true),
        "scaled and mixed as one run": _scored(pipeline.identify(pipeline.measure(as_one(found.measured))).calls, true),
    }
    calls, linear = every[measured.scored], (prepared.conformation == "linear")[measured.scored]
    runs = dict(list(calls.groupby(prepared.run[measured.scored])))
    groups = {"all": calls, **runs, "linear": calls[linear], "not linear": calls[~linear], "junk included": every}
    groups |= {name: pd.DataFrame(columns)[measured.scored] for name, columns in alone.items()}
    scores = {name: score(group.right, group.probability) for name, group in groups.items() if len(group)}
    purity = purities(pipeline, found, true)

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
        ("accuracy", scores["all"]["accuracy"], ">=", 0.90),
        ("best 80%", scores["all"]["best_80"], ">=", 0.96),
        ("worst run", min(scores[run]["accuracy"] for run in runs), ">=", 0.85),
        ("probability less accuracy, junk included", abs(junk["mean_probability"] - junk["accuracy"]), "<", 0.04),
        ("least share of a run's own design", min(row["own"] for row in purity.values()), ">=", 0.96),
        ("highest start of an absent design's interval", max(row["absent"] for row in purity.values()), "<", 0.02),
    ):
        print(study.verdict(*claim))
    print("Development figures: these events guided the simulator and the lattice. No network was trained on them.")
    figure = draw({"all": calls, **runs}, every)
    study.save(args, "real_events", {"scores": scores, "runs": purity}, figure, data="measured", model=networks.encoder)


def purities(pipeline, found, true):
    """Each run's mixture, against the one design that the run should hold."""
    prepared, names, rows = found.measured.prepared, [design.name for design in found.designs], {}
    mixtures = pipeline.shares(found.calls, prepared.run, found.fits, {}).by_run
    for run, mixture in mixtures.items():
        shares, unknown = dict(mixture.shares), mixture.unknown.fraction
        own = shares.pop(names[np.bincount(true[prepared.run == run]).argmax()])
        absent = max((share.low for share in shares.values()), default=0.0)
        rows[run] = {"own": own.fraction / (1 - unknown), "unknown": unknown, "absent": absent}
    return rows


def as_one(measured):
    """The same events at one level and one speed, in one run. A fit that gains from pure runs would lose here."""
    events, prepared = measured.events, measured.prepared
    dwell_s = pd.Series(prepared.dwell_s).groupby(prepared.run).transform("median").to_numpy()
    traces = [100 * events.trace_pa(row) / prepared.level_pa[row] for row in range(len(events))]
    return lsmjax.Events.from_traces(traces, events.columns["sample_rate_hz"] * dwell_s / np.median(dwell_s), run="all")


def _scored(calls, true):
    return pd.DataFrame({"right": calls.design == true, "probability": calls.probability})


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
