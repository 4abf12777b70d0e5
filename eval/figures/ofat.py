"""Figures 2, 3 A and 3 C: what moves the embedding, and the four structural axes."""

from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise, product

import numpy as np
from scipy.spatial.distance import cosine
from scipy.stats import spearmanr

from eval import study
from eval.figures import claims, sketches
from lsmjax.analysis.latent.coordinates import AXES, load_axes, principal_axes, random_barcodes
from lsmjax.analysis.latent.coordinates import structure as true_structure
from lsmjax.analysis.latent.sweeps import embed_designs, nuisance_sweeps, structural_sweeps, usual_conditions
from lsmjax.models.encoder.trained import load_model
from lsmjax.report.plots import ellipse

AXIS_OF = {"count": "count", "size": "size", "position": "position", "skewness": "geometry", "distance": "geometry"}
NAMES = {"snr": "SNR", "amplitude": "label amplitude", "fold": "fold position"}
RULERS = ("DB5", "DB9", "DB11")
PAPER = {"skewness_distance_cosine": 0.72, "largest_other_cosine": 0.21, "largest_nuisance": 0.2}
EVENTS_A_MOLECULE, RANDOM_BARCODES = 200, 1024
UNITS = {"count": "labels", "size": "label size (bp)", "position": "position (bp)", "distance": "distance (bp)"}


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    # The model's own axes never saw the sweeps' barcodes. The paper's kind is fitted on other traces of them.
    axes = load_axes(model)
    both = {"ours": axes, "principal": principal_axes(structural_sweeps(model, seed=args.seed + 1))}
    structure = structural_sweeps(model, seed=args.seed)
    nuisances = nuisance_sweeps(model, [molecules["DB5"], molecules["DB11DB6"]], seed=args.seed)
    embedded = embed_designs(model, list(molecules.values()), usual_conditions(), EVENTS_A_MOLECULE, [args.seed, 3])
    clouds = dict(zip(molecules, embedded, strict=True))
    numbers = measure(structure, nuisances, clouds)
    random = random_barcodes(model, RANDOM_BARCODES, args.seed)
    numbers["axes"] = {method: follow(found, structure, clouds, *random) for method, found in both.items()}
    folds = {name: fold_shifts(model, molecules[name], sweep, args.seed) for name, sweep in nuisances["fold"].items()}
    numbers["folds"] = folds
    places = {name: axes.project(cloud) for name, cloud in clouds.items()}
    panels = {
        "2A": partial(sketches.encoder, model=model),
        "2BCD": partial(draw_sweeps, numbers=numbers, axes=axes, structure=structure, nuisances=nuisances),
        "3A": sketches.molecules,
        "3C": partial(draw_molecules, places=places),
    }
    study.save(args, "ofat", numbers, study.drawn(panels["2BCD"], 5.4), model=model)
    levels = {"axes": numbers["axes"], "folds": folds}
    study.save(args, "levels", levels, draw_levels(**levels), model=model)
    spreads = {name: {"centroid": at.mean(axis=0), "covariance": np.cov(at.T)} for name, at in places.items()}
    study.save(args, "coordinates", {"axes": AXES, "molecules": spreads}, study.drawn(panels["3C"], 4.6), model=model)
    found = estimates(structure, nuisances)
    for small, large in pairwise(RULERS):
        gaps = (places[large] - places[small])[:, AXES.index("size")]
        found[f"{large} minus {small} on the size axis"] = claims.mean(gaps, better=1)
    return claims.Findings(panels, list(compared(found, numbers)), found)


def measure(structure, nuisances, clouds):
    directions = np.array([sweep.direction for sweep in structure.values()])
    return {
        "structural": {name: sweep.responsiveness for name, sweep in structure.items()},
        "nuisance": {
            name: {design: sweep.responsiveness for design, sweep in sweeps.items()}
            for name, sweeps in nuisances.items()
        },
        "db5_db11_distance": cosine(clouds["DB5"].mean(axis=0), clouds["DB11"].mean(axis=0)),
        "cosines": {"factors": list(structure), "matrix": directions @ directions.T},
        "paper": PAPER,
    }


def follow(axes, structure, clouds, embeddings, designs):
    """How well each axis follows its factor: along the sweeps, and among single events of random barcodes."""
    along = {name: axes.project(sweep.embeddings)[..., AXES.index(AXIS_OF[name])] for name, sweep in structure.items()}
    random = zip(AXES, true_structure(designs).T, axes.project(embeddings).T, strict=True)
    return {
        "rulers_on_size_axis": {name: axes.project(clouds[name])[:, AXES.index("size")].mean() for name in RULERS},
        "spearman": {name: spearmanr(structure[name].values, at.mean(axis=1))[0] for name, at in along.items()},
        "spearman_single_events": {
            name: spearmanr(np.repeat(structure[name].values, at.shape[1]), at.ravel())[0] for name, at in along.items()
        },
        "spearman_random_barcodes": {name: spearmanr(true, found)[0] for name, true, found in random},
        "levels": {name: {"value": structure[name].values, "axis": at.mean(axis=1)} for name, at in along.items()},
    }


def fold_shifts(model, design, sweep, seed):
    """The shift at each fold, and how much of it the trace's own ambiguity would explain.

    Two strands pass together, so a label may lie on either side of the fold. `ambiguity` is the shift of an equal mix
    of unfolded events of all those readings.
    """
    unfolded, ambiguity = usual_conditions().pin(folded_share=0), []
    for level, fold_bp in enumerate(sweep.values * design.length_bp):
        sides = [(label, replace(label, centre_bp=2 * fold_bp - label.centre_bp)) for label in design.labels]
        possible = [[label for label in pair if label.centre_bp > label.size_bp / 2] for pair in sides]
        readings = [replace(design, labels=labels) for labels in product(*possible)]
        events = embed_designs(model, readings, unfolded, 256 // len(readings), [seed, 7, level])
        ambiguity.append(cosine(events.mean(axis=(0, 1)), sweep.means[0]))
    return {
        "fold": sweep.values,
        "shift": [cosine(mean, sweep.means[0]) for mean in sweep.means],
        "ambiguity": ambiguity,
    }


def estimates(structure, nuisances):
    """The shifts and cosines, with errors from resampling each level's traces."""

    def resampled(statistic, sweeps, better=0):
        def of(rows):
            return statistic(*(replace(sweep, embeddings=sweep.embeddings[:, rows]) for sweep in sweeps))

        return claims.bootstrap(of, sweeps[0].embeddings.shape[1], better)

    def largest_shift(*sweeps):
        return max(sweep.responsiveness for sweep in sweeps)

    def cosines(*sweeps):
        return [first @ second for first, second in combinations([sweep.direction for sweep in sweeps], 2)]

    found = {f"shift with {name}": resampled(largest_shift, [sweep], 1) for name, sweep in structure.items()}
    for name, both in nuisances.items():
        each = {f"fold, {key}": [sweep] for key, sweep in both.items()} if name == "fold" else {name: [*both.values()]}
        found |= {f"shift with {key}": resampled(largest_shift, sweeps, -1) for key, sweeps in each.items()}
    every = list(structure.values())  # skewness and distance come last
    found["cosine of skewness and distance"] = resampled(lambda *two: cosines(*two)[0], every[-2:])
    found["largest other cosine"] = resampled(lambda *five: np.abs(cosines(*five)[:-1]).max(), every, -1)
    return found


def compared(found, numbers):
    def shifts(names):
        values = {name: found[f"shift with {name}"].value for name in names}
        listed = (f"{NAMES.get(name, name).removeprefix('fold, ')} {value:#.2g}" for name, value in values.items())
        return ", ".join(listed), list(values.values())

    text, values = shifts(numbers["structural"])
    yield claims.Claim("2B", "Structure moves the embedding by more than 0.2", text, min(values) > study.MARGIN)
    text, values = shifts(name for name in numbers["nuisance"] if name != "fold")
    yield claims.Claim("2B", "Acquisition moves it by less than 0.2", text, max(values) < study.MARGIN)
    text, values = shifts(f"fold, {name}" for name in numbers["folds"])
    ambiguity = " and ".join(f"{max(fold['ambiguity']):.2f}" for fold in numbers["folds"].values())
    text += f". The fold's ambiguity alone gives {ambiguity}"
    yield claims.Claim("2B", "A fold moves it by less than 0.2", text, max(values) < study.MARGIN)
    pair, other = found["cosine of skewness and distance"], found["largest other cosine"]
    yield claims.Claim(
        "2C",
        "Skewness and distance have a cosine of 0.72, and other pairs 0.21 at most",
        f"{pair:z.2f}, and other pairs {other:.2f} at most",
        abs(pair.value - PAPER["skewness_distance_cosine"]) < 0.2 and other.value < 0.1 + PAPER["largest_other_cosine"],
    )
    ours, principal = (min(axes["spearman"].values()) for axes in numbers["axes"].values())
    text = f"Spearman's ρ is {ours:.2f} or more on our axes, and {principal:.2f} or more on the paper's kind"
    yield claims.Claim("2D", "Each factor follows an axis", text, ours >= 0.9)
    gaps = [found[f"{large} minus {small} on the size axis"] for small, large in pairwise(RULERS)]
    text = f"Steps of {gaps[0]:.2f} and {gaps[1]:.2f}"
    agrees = all(gap.value > 2 * gap.error for gap in gaps)
    yield claims.Claim("3C", "Measured DB5, DB9 and DB11 lie in order on the size axis", text, agrees)


def draw_sweeps(figure, numbers, axes, structure, nuisances):
    top, bottom = figure.subfigures(2, 1)
    bars, matrix = top.subplots(1, 2, width_ratios=[1.25, 1])
    shifts = numbers["structural"] | {name: max(both.values()) for name, both in numbers["nuisance"].items()}
    colours = [*study.COLOURS[: len(structure)], *[study.GREY] * len(nuisances)]
    drawn = bars.barh([NAMES.get(name, name) for name in shifts], list(shifts.values()), color=colours)
    bars.bar_label(drawn, fmt="%.3f", padding=2, fontsize=6.5)
    bars.axvline(study.MARGIN, color="black", linestyle="--", linewidth=0.7)
    bars.set(xlabel="largest cosine distance between levels (dashed: margin)", xmargin=0.12)
    bars.invert_yaxis()
    study.title(bars, "B", "Response to structure and to nuisances")

    cosines = numbers["cosines"]["matrix"]
    matrix.imshow(cosines, cmap="RdBu_r", vmin=-1, vmax=1)
    for (row, column), value in np.ndenumerate(cosines):
        colour = "white" if abs(value) > 0.55 else "black"
        matrix.text(column, row, f"{value:z.2f}".replace("-", "−"), ha="center", va="center", color=colour, fontsize=7)
    matrix.set_xticks(range(len(structure)), structure, rotation=30, ha="right")
    matrix.set_yticks(range(len(structure)), structure)
    study.title(matrix, "C", "Cosines between directions")

    panels = bottom.subplots(1, 3)
    for panel, pair in zip(panels, ([0, 1], [2, 3], [0, 2]), strict=True):
        for name, sweep in structure.items():
            mean, error = _path(axes, sweep, pair)
            panel.errorbar(*mean.T, xerr=error[:, 0], yerr=error[:, 1], fmt=".-", elinewidth=0.5, label=name)
        grey = np.concatenate([_path(axes, sweep, pair)[0] for both in nuisances.values() for sweep in both.values()])
        panel.plot(*grey.T, ".", color=study.GREY, markersize=2.5, label="nuisances", zorder=5)
        panel.set(xlabel=f"{AXES[pair[0]]} axis", ylabel=f"{AXES[pair[1]]} axis")
    study.title(panels[0], "D", "Sweeps, each about its mean")
    bottom.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _path(axes, sweep, pair):
    """A sweep's mean at each level, about its overall mean, and the standard error."""
    places = axes.project(sweep.embeddings)[..., pair]
    return places.mean(axis=1) - places.mean(axis=(0, 1)), places.std(axis=1, ddof=1) / places.shape[1] ** 0.5


def draw_levels(axes, folds):
    figure = study.figure(4.4)
    *panels, last = figure.subplots(2, 3).ravel()
    for letter, panel, (name, axis) in zip("ABCDE", panels, AXIS_OF.items(), strict=True):
        for found, style in zip(axes.values(), ("ko-", "--"), strict=True):
            level = found["levels"][name]
            (line,) = panel.plot(level["value"], level["axis"] - level["axis"].mean(), style)
        line.set_color(study.GREY)
        panel.set(xlabel=UNITS.get(name, name), ylabel=f"{axis} axis")
        ours, principal = (found["spearman"][name] for found in axes.values())
        study.title(panel, letter, f"ρ = {ours:.2f} (dashed: {principal:.2f})")
    for colour, (name, fold) in zip(study.COLOURS, folds.items(), strict=False):
        last.plot(fold["fold"], fold["shift"], "o-", color=colour, label=name)
        last.plot(fold["fold"], fold["ambiguity"], ":", color=colour)
    last.set(xlabel="fold (share of the length)", ylabel="distance from unfolded")
    last.legend(loc="upper left")
    study.title(last, "F", "Dotted: from ambiguity alone")
    panels[1].legend(loc="lower right", labels=["regression", "first component"])
    return figure


def draw_molecules(figure, places):
    title = r"$\bf{C}$  Centroids and one standard deviation, entering forward"
    figure.suptitle(title, x=0.01, ha="left", fontsize=8)
    panels = figure.subplots(2, 3).ravel()
    for panel, (across, up) in zip(panels, combinations(range(len(AXES)), 2), strict=True):
        for colour, (name, place) in zip(study.COLOURS, places.items(), strict=False):
            points = place[:, [across, up]]
            outline = ellipse(points.mean(axis=0), np.cov(points.T), name, colour, sds=1)
            panel.fill(outline["x"], outline["y"], facecolor=(colour, 0.15), edgecolor=colour, linewidth=0.7)
            panel.plot(*points.mean(axis=0), "o", color=colour, label=name)
        panel.set(xlabel=f"{AXES[across]} axis", ylabel=f"{AXES[up]} axis")
        panel.locator_params(nbins=4)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")


if __name__ == "__main__":
    claims.run(main)
