"""Why measured events are called wrongly: the error in three parts, and what tells them from simulated ones."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

from eval import study
from eval.measured import read_measured
from lsmjax import InputError
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.identification.run_conditions import broadened
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import STANDARD, prepare

SHOWN = 6


def main(args):
    if args.measured is None:
        raise InputError("There are no events to compare with. Give --measured DIR.")
    model, measured = load_model(args.model), read_measured(args.measured)
    designs, prepared = measured.designs, curate(prepare(measured.events))
    names = [design.name for design in designs]
    truth = np.array([names.index(name) for name in measured.design])
    scored = measured.scored & prepared.ok
    plain, tuned = (
        identify(model, designs, measured.events, prepared, tune=tune, seed=args.seed)
        for tune in (False, not args.quick)
    )

    # The same designs in the same shares, under the ranges that the head was fitted on.
    kind = broadened(next(iter(tuned.conditions.values())))
    which = np.resize(truth[scored], 512 if args.quick else 8192)
    inputs = simulate_inputs(designs, which, kind, model.recipe, args.seed).traces
    simulated_error = [np.mean(fit.identifier.probabilities(inputs).argmax(axis=1) != which) for fit in (plain, tuned)]
    measured_error = [np.mean((fit.calls.design != truth)[measured.scored]) for fit in (plain, tuned)]
    traces = simulate_inputs(designs, which, kind, STANDARD, args.seed).traces
    numbers = {
        "errors": {
            name: {"simulated": simulated_error[row], "measured": measured_error[row]}
            for row, name in enumerate(("head alone", "tuned"))
        },
        "parts": {
            "limit": simulated_error[1],
            "representation": simulated_error[0] - simulated_error[1],
            "simulator and labels": measured_error[1] - simulated_error[1],
        },
        **discriminate(prepared.traces[scored], traces[:2048], args.seed),
    }
    print("Error: " + ", ".join(f"{name} {share:.3f}" for name, share in numbers["parts"].items()))
    print(f"Measured against simulated: AUC {numbers['auc']:.2f}, mostly by {', '.join(list(numbers['uses'])[:3])}")

    wrong = np.flatnonzero(scored & (tuned.calls.design != truth))
    wrong = wrong[np.argsort(-tuned.calls.probability[wrong])][:SHOWN]
    figure = study.figure(0.95 * SHOWN)
    for row, panels in zip(wrong, figure.subplots(SHOWN, 3, sharex=True, sharey=True), strict=False):
        event, called = prepared.traces[row], tuned.calls.design[row]
        panels[0].plot(event, color="black", linewidth=0.7)
        panels[0].set(title=f"Measured event {row}", ylabel="Levels", xticks=[])
        for axes, design, role, colour in zip(
            panels[1:], (truth[row], called), ("its run's", "called"), study.COLOURS, strict=False
        ):
            others = simulate_inputs(designs, np.full(1024, design), kind, STANDARD, args.seed).traces
            axes.plot(others[np.abs(others - event).sum(axis=1).argmin()], color=colour, linewidth=0.7)
            axes.set_title(f"Nearest simulated {names[design]} ({role})", parse_math=False)
    study.save(args, "gap", numbers, figure, data="simulated and measured", model=model)


def features(traces):
    """A few readable figures of each trace, by name."""
    smooth, slow = uniform_filter1d(traces, 3), uniform_filter1d(traces, 25)
    inside = slice(30, 226)
    peaks = (smooth - slow)[:, inside]
    return {
        "rise at entry": traces[:, 15:20].mean(axis=1),
        "early level": np.median(traces[:, 25:70], axis=1),
        "late level": np.median(traces[:, 170:230], axis=1),
        "fall at exit": traces[:, 232:240].mean(axis=1) - traces[:, 243:247].mean(axis=1),
        "lingering": traces[:, -6:].mean(axis=1),
        "current before entry": traces[:, 6:11].mean(axis=1),
        "folded part": (slow[:, inside] > 1.4).mean(axis=1),
        "fast noise": np.median(np.abs(np.diff(traces[:, inside], 2)), axis=1),
        "slow noise": np.median(np.abs(peaks), axis=1),
        "label height": peaks.max(axis=1),
        "label width": (peaks > peaks.max(axis=1, keepdims=True) / 2).sum(axis=1),
    }


def discriminate(measured, simulated, seed):
    """How well a forest tells the two apart on traces that it has not seen (0.5 is not at all), and by what."""
    columns = features(np.concatenate([measured, simulated]))
    table, is_measured = (
        np.column_stack(list(columns.values())),
        np.arange(len(measured) + len(simulated)) < len(measured),
    )
    forest = ExtraTreesClassifier(200, min_samples_leaf=5, class_weight="balanced", random_state=seed)
    chance = cross_val_predict(forest, table, is_measured, method="predict_proba")[:, 1]
    uses = zip(columns, forest.fit(table, is_measured).feature_importances_, strict=True)
    return {"auc": roc_auc_score(is_measured, chance), "uses": dict(sorted(uses, key=lambda pair: -pair[1]))}


if __name__ == "__main__":
    study.run(main)
