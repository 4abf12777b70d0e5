"""The paper's Figure 3 B and D: five molecules pooled over three pores, clustered without designs, against DTW."""

import time
from functools import partial

import numpy as np
from sklearn.metrics import adjusted_rand_score, silhouette_samples

from eval import study
from eval.baselines import dtw
from eval.figures import chips, claims
from eval.measured import read_measured
from lsmjax import analyze
from lsmjax.analysis.clusters import dbscan
from lsmjax.analysis.latent.latent_map import fit_map
from lsmjax.analysis.latent.layout import layout
from lsmjax.forward.conditions import sin_pore
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.preparation.prepare import network_inputs, prepare

FIVE = ("DB5", "DB9", "DB11", "DB11DB6", "polyT")
PORES = {f"{diameter_nm} nm": sin_pore(diameter_nm) for diameter_nm in (8, 10, 13)}
TIMED_EVENTS = 128
ENCODER = "encoder, UMAP and DBSCAN"


def score(sample, model, seed):
    """What `analyze` finds without designs. A molecule is one cluster, and events in none count as one more."""
    label = analyze(sample.events, model=model, draw_map=False, seed=seed).events.cluster.to_numpy()
    ari = claims.bootstrap(lambda rows: adjusted_rand_score(sample.design[rows], label[rows]), len(label))
    found = {"events": len(label), "molecules": label.max() + 1, "unclustered": np.mean(label < 0)}
    return found | {"ari": ari.value, "ari_se": ari.error}


def compare(sample, seed):
    """The paper's UMAP and DBSCAN on each kind of distance, with orientations apart. Silhouettes are of the truth."""
    truth, traces = np.char.add(sample.design, sample.orientation), prepare(sample.events).traces
    cosine = np.maximum(1 - sample.embeddings @ sample.embeddings.T, 0)
    np.fill_diagonal(cosine, 0)
    matrices = {ENCODER: cosine} | {name: dtw.distances(series(traces)) for name, series in dtw.BASELINES.items()}
    scores = {}
    for name, matrix in matrices.items():
        silhouette = claims.mean(silhouette_samples(matrix, truth, metric="precomputed"))
        ari = adjusted_rand_score(truth, dbscan(layout(matrix, seed)))
        scores[name] = {"events": len(sample), "ari": ari, "silhouette": silhouette.value, "se": silhouette.error}
    return scores


def cpu_ms_per_event(model, sample):
    """For a bag of 128 prepared events: their embeddings, or all their DTW distances."""
    bag = sample.events.select(np.arange(min(TIMED_EVENTS, len(sample))))
    prepared = prepare(bag)
    inputs = network_inputs(bag, prepared, model.recipe)
    jobs = {"encoder": partial(model.embed_inputs, inputs)}
    for name, series in dtw.BASELINES.items():
        jobs[name] = lambda series=series: dtw.distances(series(prepared.traces))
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


def draw(figure, sample, places, numbers):
    panels = figure.subplot_mosaic([["map", "silhouette", "ari", "time"]], width_ratios=[2.2, 1, 1, 1])
    chips.scatter(panels["map"], places, sample.design, FIVE, study.COLOURS)
    panels["map"].legend(markerscale=3, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), columnspacing=0.6)
    study.title(panels["map"], "B", "Three pores on another's map")
    names, ticks = list(numbers["compared"]["linear events"]), ["encoder", "DTW", "DTW,\np-values"]
    for key, text in (("silhouette", "Silhouette"), ("ari", "Adjusted Rand index")):
        for shift, (subset, scores) in zip((-0.2, 0.2), numbers["compared"].items(), strict=False):
            panels[key].barh(np.arange(3) + shift, [scores[name][key] for name in names], 0.4, label=subset)
        panels[key].set(yticks=range(3), yticklabels=ticks if key == "silhouette" else [], ylim=(2.6, -0.6))
        panels[key].set_xlabel(text)
    study.title(panels["silhouette"], "D")
    panels["ari"].legend(loc="lower center", bbox_to_anchor=(0.5, 1))
    panels["time"].barh(range(3), list(numbers["cpu_ms_per_event"].values()), 0.6, color=study.GREY)
    panels["time"].set(yticks=range(3), yticklabels=[], ylim=(2.6, -0.6), xlabel="CPU ms an event")


def compared(numbers, ari):
    (ours, *others), (encoder_ms, dtw_ms, _) = (
        numbers["compared"]["linear events"].values(),
        numbers["cpu_ms_per_event"].values(),
    )
    best = {key: max(other[key] for other in others) for key in ("ari", "silhouette")}
    return [
        claims.Claim(
            "3B",
            "Five measured molecules form clusters, pooled over chips",
            f"`analyze` finds them with an adjusted Rand index (ARI) of {ari:.2f}, folded events included",
            ari.value > 0.7,
        ),
        claims.Claim(
            "3D",
            "On measured linear events the encoder has the best silhouette, 0.33",
            f"{ours['silhouette']:.2f}, against {best['silhouette']:.2f} for the better DTW",
            ours["silhouette"] > best["silhouette"],
        ),
        claims.Claim(
            "3D",
            "With UMAP and DBSCAN its ARI, 0.70, is near DTW's 0.77 or above it",
            f"{ours['ari']:.2f}, against {best['ari']:.2f} for the better DTW",
            ours["ari"] > best["ari"] - 0.1,
        ),
        claims.Claim(
            "3D",
            "The encoder is 20 times as fast as DTW on a CPU",
            f"{dtw_ms / encoder_ms:.0f} times, against DTW on 128 samples within a band of {dtw.BAND:.0%}",
            dtw_ms / encoder_ms > 10,
        ),
    ]


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    five, rng = [molecules[name] for name in FIVE], np.random.default_rng(args.seed)
    each, most, repeats = (25, 100, 1) if args.quick else (150, 600, 3)
    samples = [chips.simulated(model, five, each, PORES, [args.seed, repeat]) for repeat in range(repeats)]
    scores = [score(sample, model, args.seed) for sample in samples]
    args.advance(0.4)
    sample = samples[0]
    subsets = {"linear events": np.flatnonzero(sample.conformation == "linear")}
    subsets |= {} if args.quick else {"all events": np.arange(len(sample))}
    numbers = {
        "default": {key: np.mean([entry[key] for entry in scores]) for key in scores[0]},
        "default_repeats": scores,
        "compared": {
            name: compare(sample.select(np.sort(rng.permutation(rows)[:most])), args.seed)
            for name, rows in subsets.items()
        },
        "cpu_ms_per_event": cpu_ms_per_event(model, sample),
    }
    args.advance(0.85)
    frame = fit_map(chips.simulated(model, five, each, {"11 nm": sin_pore(11)}, [args.seed, 99]).embeddings)
    panel = partial(draw, sample=sample, places=frame.place(sample.embeddings), numbers=numbers)
    study.save(args, "clustering", numbers, study.drawn(panel, 2.9), model=model)
    if args.measured:
        measured = measured_clusters(read_measured(args.measured), model, args.seed)
        study.save(args, "clustering-measured", measured, data="measured", model=model)
    # Samples differ by more than their events do, since two clusters are joined or they are not.
    spread = np.hypot(numbers["default"]["ari_se"], np.std([entry["ari"] for entry in scores]))
    found = {"ARI of analyze": claims.Estimate(numbers["default"]["ari"], spread / np.sqrt(repeats), 1)}
    for name, methods in numbers["compared"].items():
        found[f"silhouette of {name}"] = claims.Estimate(methods[ENCODER]["silhouette"], methods[ENCODER]["se"], 1)
    return claims.Findings({"3BD": panel}, compared(numbers, found["ARI of analyze"]), found)


if __name__ == "__main__":
    claims.run(main)
