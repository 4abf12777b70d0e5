"""The paper's Figure 4 A to C: two binary mixtures at five ratios on two pores, with all six designs offered."""

from functools import partial
from itertools import product

import numpy as np
from scipy.spatial.distance import cosine

from eval import study
from eval.figures import chips, claims
from eval.measured import read_measured
from lsmjax import analyze
from lsmjax.analysis.latent.latent_map import fit_map
from lsmjax.forward.conditions import sin_pore
from lsmjax.models.encoder.trained import load_model

PAIRS = (("DB5", "DB11"), ("polyT", "DB9"))
RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)
EVENTS = 600
PORES = {"9 nm": sin_pore(9), "12 nm": sin_pore(12)}


def one_mixture(model, designs, sample, first, seed):
    summary = analyze(sample.events, designs=designs, model=model, draw_map=False, seed=seed).summary
    shares = summary["mixture"]
    return {
        "drawn": np.mean(sample.design == first),
        **shares[first],
        "nearest_centroid": summary["nearest_centroid"][first]["fraction"],
        "largest_error": max(abs(shares[x.name]["fraction"] - np.mean(sample.design == x.name)) for x in designs),
        "unknown": shares["unknown"]["fraction"],
        "variants": len(summary["variants"]),
    }


def measured_mixture(model, folder, seed):
    """The runs pooled, with every design offered. Each run holds one."""
    measured = read_measured(folder)
    result = analyze(measured.events, designs=measured.designs, model=model, draw_map=False, seed=seed)
    usable = measured.design[result.events.status == "ok"]
    return {
        "drawn": {name: np.mean(usable == name) for name in np.unique(usable)},
        **{key: result.summary[key] for key in ("mixture", "nearest_centroid", "runs")},
        "false_variants": len(result.summary["variants"]),
    }


def centroid_shift(samples, name):
    """Between the two pores. Its sampling error is that of the first pore's events, taken twice."""
    first, second = (
        np.concatenate([sample.embeddings[sample.design == name] for key, sample in samples.items() if key[1] == pore])
        for pore in PORES
    )
    shift = claims.bootstrap(lambda rows: cosine(first[rows].mean(axis=0), second.mean(axis=0)), len(first), -1)
    return shift._replace(error=np.sqrt(2) * shift.error)


def draw(figure, samples, rows, frame):
    pair, (first_pore, second_pore) = PAIRS[0], PORES
    above, below = figure.subfigures(2, height_ratios=[1.8, 1])
    transfer, *panels = above.subplots(1, 3)
    for pore, colours in ((first_pore, ["#cccccc"] * 2), (second_pore, study.COLOURS)):
        sample = samples[pair, pore, 0.5]
        chips.scatter(transfer, frame.place(sample.embeddings), sample.design, pair, colours, size=5)
    transfer.legend(transfer.collections[1:], [first_pore, *(f"{name}, {second_pore}" for name in pair)], markerscale=2)
    study.title(transfer, "A", "One pore on the other's map")
    for axes, names in zip(panels, PAIRS, strict=True):
        axes.plot([0, 1], [0, 1], color=study.GREY, linewidth=0.5)
        for pore, colour in zip(PORES, study.COLOURS, strict=False):
            chosen = [row for row in rows if row["pair"] == names and row["pore"] == pore]
            drawn, low, fraction, high, count = (
                np.array([row[key] for row in chosen])
                for key in ("drawn", "low", "fraction", "high", "nearest_centroid")
            )
            axes.errorbar(drawn, fraction, [fraction - low, high - fraction], fmt="o", color=colour, label=pore)
            axes.plot(drawn, count, "x", color=colour, label=f"{pore}, nearest centroid")
        axes.set(xlabel=f"Share of {names[0]} drawn", ylabel="Share found")
        study.title(axes, "B", ":".join(names))
    panels[0].legend(loc="upper left")
    for axes, ratio in zip(below.subplots(1, len(RATIOS), sharex=True, sharey=True), RATIOS, strict=True):
        sample = samples[pair, second_pore, ratio]
        chips.scatter(axes, frame.place(sample.embeddings), sample.design, pair, study.COLOURS)
        axes.set_facecolor("#f4f4f4")
        study.title(axes, "C", f"{ratio:.0%} {pair[0]}")


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    cases, samples, rows = list(product(PAIRS, PORES, RATIOS)), {}, []
    for number, (pair, pore, ratio) in enumerate(cases):
        args.advance(number / len(cases))
        counts = np.rint((100 if args.quick else EVENTS) * np.array([ratio, 1 - ratio])).astype(int)
        sample = chips.simulated(model, [molecules[x] for x in pair], counts, {pore: PORES[pore]}, [args.seed, number])
        samples[pair, pore, ratio] = sample
        if not args.quick or number % 9 == 0:
            found = one_mixture(model, list(molecules.values()), sample, pair[0], args.seed)
            rows.append({"pair": pair, "pore": pore, **found})
    shifts = {name: centroid_shift(samples, name) for name in PAIRS[0]}
    errors = {key: [abs(row[key] - row["drawn"]) for row in rows] for key in ("fraction", "nearest_centroid")}
    numbers = {
        "largest_error": max(errors["fraction"]),
        "largest_error_of_any_design": max(row["largest_error"] for row in rows),
        "largest_error_nearest_centroid": max(errors["nearest_centroid"]),
        "false_variants": sum(row["variants"] for row in rows),
        "centroid_shift": {name: shift.value for name, shift in shifts.items()},
        "mixtures": rows,
    }
    first = [sample.embeddings[::2] for key, sample in samples.items() if key[:2] == (PAIRS[0], next(iter(PORES)))]
    panel = partial(draw, samples=samples, rows=rows, frame=fit_map(np.concatenate(first), seed=args.seed))
    study.save(args, "mixtures", numbers, study.drawn(panel, 4.2), model=model)
    if args.measured:
        measured = measured_mixture(model, args.measured, args.seed)
        study.save(args, "mixtures-measured", measured, data="measured", model=model)
    compared = [
        claims.Claim(
            "4A",
            "Between two chips, measured DB5 moves by 0.003 and DB11 by 0.001",
            "By " + " and ".join(f"{shift:.4f}" for shift in shifts.values()),
            max(numbers["centroid_shift"].values()) < 0.01,
        ),
        claims.Claim(
            "4B",
            "Measured shares follow the ratios mixed, with an offset for polyT and DB9",
            f"Every share of {len(rows)} mixtures is within {numbers['largest_error_of_any_design']:.3f}. By the "
            f"paper's nearest centroid, the first molecule's is within {numbers['largest_error_nearest_centroid']:.3f}",
            numbers["largest_error_of_any_design"] < 0.05,
        ),
    ]
    found = {
        "mean error of a share": claims.mean(errors["fraction"], -1),
        "mean error by nearest centroid": claims.mean(errors["nearest_centroid"], -1),
        "mixtures with a false variant": claims.share(sum(row["variants"] > 0 for row in rows), len(rows), -1),
    }
    found |= {f"shift of {name}": shift for name, shift in shifts.items()}
    return claims.Findings({"4ABC": panel}, compared, found)


if __name__ == "__main__":
    claims.run(main)
