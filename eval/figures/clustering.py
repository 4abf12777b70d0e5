"""The paper's Figure 3 B and D: five molecules pooled over three pores, clustered without designs, against DTW."""

import time
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score, silhouette_score

from eval import chips, study
from eval.baselines import dtw
from eval.measured import read_measured
from lsmjax import analyze
from lsmjax.analysis.clusters.cluster import dbscan, find_clusters
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.latent_map import fit_map, layout
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.regrouping import regroup
from lsmjax.forward.conditions import sin_pore
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.mil.trained import load_mil
from lsmjax.models.tracer.trained import load_tracer
from lsmjax.signal.preparation.prepare import network_inputs

FIVE = ("DB5", "DB9", "DB11", "DB11DB6", "polyT")
PORES = {f"{diameter_nm} nm": sin_pore(diameter_nm) for diameter_nm in (8, 10, 13)}
TIMED_EVENTS = 128


def oriented_truth(sample):
    return np.char.add(sample.design, sample.orientation)


def score(sample, clusters):
    """Events in no cluster count as one more cluster."""
    linear = sample.conformation == "linear"
    return {
        "events": len(sample),
        "molecules": len(clusters),
        "unclustered": np.mean(clusters.label < 0),
        "ari": adjusted_rand_score(oriented_truth(sample), clusters.oriented),
        "ari_of_linear_events": adjusted_rand_score(oriented_truth(sample)[linear], clusters.oriented[linear]),
        "ari_orientations_merged": adjusted_rand_score(sample.design, clusters.label),
    }


def compare(sample, cluster, seed):
    """Every method on the same events, with orientations apart. The silhouette is of the true classes."""
    truth = oriented_truth(sample)
    cosine = np.maximum(1 - sample.embeddings @ sample.embeddings.T, 0)
    np.fill_diagonal(cosine, 0)
    matrices = {"encoder, UMAP and DBSCAN": cosine}
    matrices |= {name: dtw.distances(series(sample.prepared.traces)) for name, series in dtw.BASELINES.items()}
    labels = {name: dbscan(layout(matrix, seed)) for name, matrix in matrices.items()}
    labels = {"encoder, valleys": cluster(sample).oriented} | labels
    return {
        name: {
            "events": len(sample),
            "ari": adjusted_rand_score(truth, found),
            "silhouette": silhouette_score(matrices.get(name, cosine), truth, metric="precomputed"),
        }
        for name, found in labels.items()
    }


def cpu_ms_per_event(model, sample):
    """For a bag of 128 prepared events: their embeddings, or all their DTW distances."""
    bag = sample.select(np.arange(min(TIMED_EVENTS, len(sample))))
    inputs = network_inputs(bag.events, bag.prepared, model.recipe)
    jobs = {"encoder": partial(model.embed_inputs, inputs)}
    for name, series in dtw.BASELINES.items():
        jobs[name] = lambda series=series: dtw.distances(series(bag.prepared.traces))
    times = {}
    for name, job in jobs.items():
        job()
        start = time.process_time()
        job()
        times[name] = 1e3 * (time.process_time() - start) / len(bag)
    return times


def measured_clusters(measured, model, seed):
    """What `analyze` gives without designs: for the runs pooled, and for each alone.

    All events go in, and `ari` scores those that passed their authors' filter. It is a development figure.
    """
    analysed = partial(analyze, model=model, draw_map=False, seed=seed)
    pooled, design, scored = analysed(measured.events), measured.design, measured.scored
    label, run = pooled.events.cluster.to_numpy(), measured.events.columns["run"]
    return {
        "events": len(label),
        "scored": scored.sum(),
        "ari": adjusted_rand_score(design[scored], label[scored]),
        "ari_of_all_events": adjusted_rand_score(design, label),
        "unclustered": np.sum(label < 0),
        "clusters": [
            {
                "designs": dict(zip(*np.unique(design[label == found["id"]], return_counts=True), strict=True)),
                "centres_bp": [entry["centre_bp"] for entry in found["consensus"]["labels"]],
            }
            for found in pooled.summary["clusters"]
        ],
        "cluster_sizes_of_each_run_alone": {
            name: [found["size"] for found in analysed(measured.events.select(run == name)).summary["clusters"]]
            for name in np.unique(run)
        },
    }


def draw(sample, places, numbers):
    figure = study.figure(2.9)
    panels = figure.subplot_mosaic([["map", "silhouette", "ari", "time"]], width_ratios=[2.2, 1, 1, 1])
    chips.scatter(panels["map"], places, sample.design, FIVE, study.COLOURS)
    panels["map"].legend(markerscale=3, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), columnspacing=0.6)
    study.title(panels["map"], "B", "Three pores on another's map")
    names = list(numbers["compared"]["all events"])
    ticks = ["valleys", "UMAP,\nDBSCAN", "DTW", "DTW,\np-values"]
    for key, text in (("silhouette", "Silhouette"), ("ari", "Adjusted Rand index")):
        for shift, (subset, scores) in zip((-0.2, 0.2), numbers["compared"].items(), strict=True):
            panels[key].barh(np.arange(4) + shift, [scores[name][key] for name in names], 0.4, label=subset)
        panels[key].set(yticks=range(4), yticklabels=ticks if key == "silhouette" else [], ylim=(3.6, -0.6))
        panels[key].set_xlabel(text)
    study.title(panels["silhouette"], "D")
    panels["ari"].legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    panels["time"].barh([0.5, 2, 3], list(numbers["cpu_ms_per_event"].values()), 0.6, color=study.GREY)
    panels["time"].set(yticks=range(4), yticklabels=[], ylim=(3.6, -0.6), xlabel="CPU ms an event")
    return figure


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    five = [molecules[name] for name in FIVE]
    each, compared, repeats = (40, 150, 1) if args.quick else (200, 900, 5)

    def cluster(sample, method="valleys"):
        mirror = partial(orientation.mirror, model)
        return find_clusters(
            sample.embeddings, mirror, sample.conformation, method=method, far=model.distances, seed=args.seed
        )

    def without_designs(sample):
        """Both passes, as `analyze` runs them. Its table does not say which way an event faces."""
        measurement = Measurement(sample.events, sample.prepared, sample.embeddings)
        return regroup(cluster(sample), measurement, model, load_mil(), load_tracer(), seed=args.seed)

    samples = [chips.simulated(model, five, each, PORES, args.seed + repeat) for repeat in range(repeats)]
    sample, rng = samples[0], np.random.default_rng(args.seed)
    subsets = {"all events": np.arange(len(sample)), "linear events": np.flatnonzero(sample.conformation == "linear")}
    scores = [score(repeat, without_designs(repeat)) for repeat in samples]
    numbers = {
        "default": {key: np.mean([entry[key] for entry in scores]) for key in scores[0]},
        "default_repeats": scores,
        "encoder_alone_ari": np.mean([score(repeat, cluster(repeat))["ari"] for repeat in samples]),
        "umap_dbscan": score(sample, cluster(sample, "umap-dbscan")),
        "compared": {
            name: compare(sample.select(rng.permutation(rows)[:compared]), cluster, args.seed)
            for name, rows in subsets.items()
        },
        "molecules_in_pure_samples": {
            name: [len(cluster(repeat.select(repeat.design == name))) for repeat in samples] for name in FIVE
        },
        "cpu_ms_per_event": cpu_ms_per_event(model, sample),
    }
    frame = fit_map(chips.simulated(model, five, each, {"11 nm": sin_pore(11)}, args.seed + 99).embeddings)
    study.save(args, "clustering", numbers, draw(sample, frame.place(sample.embeddings), numbers), model=model)
    print(study.verdict("ARI of all events, orientations apart", numbers["default"]["ari"], ">=", 0.9))
    for subset, methods in numbers["compared"].items():
        best = max(methods[name]["ari"] for name in dtw.BASELINES)
        print(study.verdict(f"ARI above the better DTW, {subset}", methods["encoder, valleys"]["ari"] - best, ">", 0))
    if args.measured:
        measured = measured_clusters(read_measured(args.measured), model, args.seed)
        study.save(args, "clustering-measured", measured, data="measured", model=model)
        print(study.verdict("ARI of measured events, filtered (a development figure)", measured["ari"], ">=", 0.7))
        print(f"{'ARI of measured events, junk included':<56}{measured['ari_of_all_events']:>8.3f}")


if __name__ == "__main__":
    study.run(main)
