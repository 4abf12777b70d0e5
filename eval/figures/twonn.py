"""The intrinsic dimension of the latent space, by Facco and others' two-nearest-neighbour estimator."""

from typing import NamedTuple

import numpy as np
from sklearn.neighbors import NearestNeighbors

from eval import study
from eval.figures import claims
from lsmjax.analysis.latent.sweeps import embed_designs, structural_sweeps, usual_conditions
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.trained import load_model

PAPER = {"dimension": 4.5, "low": 4.4, "high": 4.6}
RESAMPLES = 1000
KEPT_SHARE = 0.9
SPHERES = (1, 2, 4, 8, 16)
EVENTS_A_BARCODE = 10


class Estimate(NamedTuple):
    dimension: float
    low: float
    high: float


def neighbour_ratios(points):
    """Each distinct point's distance to its second neighbour over that to its first."""
    distances, _ = NearestNeighbors(n_neighbors=2).fit(np.unique(points.astype(float), axis=0)).kneighbors()
    return distances[:, 1] / distances[:, 0]


def line_points(ratios):
    """ln μ against −ln(1 − F), whose slope is the dimension. The largest ratios are too noisy to keep."""
    kept = int(KEPT_SHARE * len(ratios))
    return np.log(np.sort(ratios)[:kept]), -np.log1p(-np.arange(1, kept + 1) / len(ratios))


def slope(ratios):
    x, y = line_points(ratios)
    return float(x @ y / (x @ x))


def estimate(ratios, rng):
    """With a 95% interval. The ratios are resampled, not the points: a repeated point is at no distance."""
    slopes = [slope(rng.choice(ratios, len(ratios))) for _ in range(RESAMPLES)]
    return Estimate(slope(ratios), *np.quantile(slopes, [0.025, 0.975]).tolist())


def sphere(dimension, count, rng):
    points = rng.standard_normal((count, dimension + 1))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def dimensions(model, sweeps, count, seed):
    """The neighbours' ratios and the estimate, for `count` events of random barcodes and for the sweeps' events."""
    library, rng = fixed_library(count // EVENTS_A_BARCODE, (150, 210, 330), seed), np.random.default_rng(seed)
    either_way = usual_conditions().pin(forward_share=0.5)
    clouds = {
        "random barcodes": embed_designs(model, library, either_way, EVENTS_A_BARCODE, [seed, 4]),
        "structural sweeps": np.concatenate([sweep.embeddings for sweep in sweeps.values()]),
    }
    ratios = {name: neighbour_ratios(cloud.reshape(-1, cloud.shape[-1])) for name, cloud in clouds.items()}
    return ratios, {name: estimate(values, rng) for name, values in ratios.items()}


def main(args):
    model, rng, count = load_model(args.model), np.random.default_rng(args.seed), 1000 if args.quick else 5000
    ratios, found = dimensions(model, structural_sweeps(model, seed=args.seed), count, args.seed)
    known = {size: estimate(neighbour_ratios(sphere(size, count, rng)), rng) for size in SPHERES}
    numbers = {
        "embeddings": {name: found[name]._asdict() | {"events": len(ratios[name])} for name in found},
        "spheres": {size: value._asdict() for size, value in known.items()},
        "resamples": RESAMPLES,
        "paper": PAPER,
    }
    study.save(args, "twonn", numbers, draw(ratios, found, known), model=model)
    ours = "; ".join(f"{x.dimension:.1f} ({x.low:.1f} to {x.high:.1f}) on {name}" for name, x in found.items())
    agrees = all(x.low <= PAPER["high"] and x.high >= PAPER["low"] for x in found.values())
    return claims.Findings(
        claims=[claims.Claim("2C", "The intrinsic dimension, by TwoNN, is 4.5 ± 0.1", ours, agrees)],
        numbers={name: claims.Estimate(x.dimension, (x.high - x.low) / 3.92) for name, x in found.items()},
    )


def draw(ratios, found, known):
    figure = study.figure(2.8)
    fits, check = figure.subplots(1, 2, width_ratios=[1.4, 1])
    for colour, (name, (dimension, low, high)) in zip(study.COLOURS, found.items(), strict=False):
        x, y = line_points(ratios[name])
        fits.plot(x, y, color=colour, linewidth=2.5, alpha=0.4)
        fits.plot(x, dimension * x, color=colour, label=f"{name}: {dimension:.1f} ({low:.1f} to {high:.1f})")
    fits.axline((0, 0), slope=PAPER["dimension"], color=study.GREY, linestyle="--", label="slope in the paper: 4.5")
    fits.set(xlabel="ln μ, second over first neighbour's distance", ylabel="−ln(1 − F)", ylim=(0, 3.2))
    fits.legend(loc="upper left")
    study.title(fits, "A", "Embeddings of single events, with 95% intervals")
    dimension, low, high = np.transpose(list(known.values()))
    check.axline((0, 0), slope=1, color=study.GREY, linewidth=0.7)
    check.vlines(SPHERES, low, high, color="black")
    check.plot(SPHERES, dimension, "o", color="black")
    check.set(xlabel="true dimension", ylabel="estimate", xticks=SPHERES, yticks=SPHERES)
    study.title(check, "B", "The estimator on spheres")
    return figure


if __name__ == "__main__":
    claims.run(main)
