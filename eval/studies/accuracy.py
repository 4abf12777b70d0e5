"""Single-event accuracy and calibration on the paper's six molecules, simulated, folded events included."""

import time

import numpy as np
import pandas as pd

import lsmjax
from eval import study
from eval.measured import score
from lsmjax.cli.terminal.console import print_table
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.encoder.trained import load_model

PORES_NM = {"8 to 13 nm": (8, 10, 13), "25 nm": (25,)}


def main(args):
    model, designs = load_model(args.model), list(study.molecules().values())
    which = np.arange(300 if args.quick else 3000) % len(designs)
    figure = study.figure()
    *matrices, calibration = figure.subplots(1, 3)
    scores = {}
    for (name, diameters), axes, letter in zip(PORES_NM.items(), matrices, "AB", strict=True):
        runs = [simulate_events(designs, which, sin_pore(nm), seed=args.seed + nm, run=f"{nm} nm") for nm in diameters]
        events = lsmjax.Events.concatenate([run.events for run in runs])
        truth = np.concatenate([run.truth["design"] for run in runs])
        seconds = []
        for _ in range(2):  # the second call finds the head in the cache
            began = time.perf_counter()
            calls = lsmjax.identify(events, designs, model=model, tune=False if args.quick else None, seed=args.seed)
            seconds.append(time.perf_counter() - began)
        right = calls.design == truth
        scores[name] = score(right, calls.probability) | {"events_per_s_once_cached": len(events) / seconds[1]}
        draw_confusion(axes, truth, calls.design, [design.name for design in designs])
        study.title(axes, letter, f"{name}: {right.mean():.3f}")
        study.plot_calibration(calibration, right, calls.probability, bins=20, label=name)
    calibration.legend()
    study.title(calibration, "C", "Calibration")
    print_table(
        ("simulated pores", "events", "accuracy", "mean probability"),
        [
            (name, row["events"], f"{row['accuracy']:.3f}", f"{row['mean_probability']:.3f}")
            for name, row in scores.items()
        ],
    )
    study.save(args, "accuracy", {"scores": scores}, figure, model=model)


def draw_confusion(axes, truth, called, names):
    shares = pd.crosstab(truth, called, normalize="index").reindex(index=names, columns=names, fill_value=0).to_numpy()
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        if share >= 0.005:
            colour = "white" if share > 0.5 else "black"
            axes.text(column, row, f"{share:.2f}", ha="center", va="center", size=5.5, color=colour)
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="Called", ylabel="True")


if __name__ == "__main__":
    study.run(main)
