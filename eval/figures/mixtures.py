"""The paper's Figure 4 A to C: two binary mixtures at five ratios on two pores, with all six designs offered."""

import numpy as np

from eval import chips, study
from lsmjax.analysis.composition import compose
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.latent.latent_map import fit_map
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.mixture.shares import estimate_mixture
from lsmjax.analysis.variants.evidence import gather_evidence
from lsmjax.formats.designs import read_designs
from lsmjax.forward.conditions import sin_pore
from lsmjax.models.encoder.trained import load_model

PAIRS = (("DB5", "DB11"), ("polyT", "DB9"))
RATIOS = (0.1, 0.3, 0.5, 0.7, 0.9)
EVENTS = 600
PORES = {"9 nm": sin_pore(9), "12 nm": sin_pore(12)}
# A chip that the simulator describes badly: uneven speed, weak labels, and some that are missing.
POOR = {"poor": sin_pore(12).pin(speed_sd=(0.25, 0.36), label_amplitude=(0.5, 0.9), missing_share=0.03, bump_share=0.1)}


def analysed(model, designs, sample, seed):
    """The two stages of `analyze` that give the mixture, with its defaults."""
    identified = identify(model, designs, sample.events, sample.prepared, embeddings=sample.embeddings, seed=seed)
    evidence, _ = gather_evidence(Measurement(sample.events, sample.prepared, sample.embeddings), None, identified)
    return identified, compose(model, evidence, sample.prepared, identified, seed=seed)


def one_mixture(model, designs, sample, first, seed):
    _, found = analysed(model, designs, sample, seed)
    return {
        "drawn": np.mean(sample.design == first),
        **found.mixture.shares[first]._asdict(),
        "nearest_centroid": found.nearest_centroid.shares[first].fraction,
        "largest_error": max(
            abs(share.fraction - np.mean(sample.design == name)) for name, share in found.mixture.shares.items()
        ),
        "unknown": found.mixture.unknown.fraction,
        "variants": len(found.variants.found),
    }


def repeated(model, designs, pool, repeats, seed):
    """Samples of 600 drawn again and again from one pool. An interval covers if it holds the true proportion."""
    (identified, found), rng = analysed(model, designs, pool, seed), np.random.default_rng(seed)
    rivals, results = {name: fit.rivals for name, fit in identified.fits.items()}, []
    for repeat in range(repeats):
        pair, ratio = PAIRS[repeat % len(PAIRS)], RATIOS[repeat % len(RATIOS)]
        counts = rng.multinomial(EVENTS, [ratio, 1 - ratio])
        rows = np.concatenate(
            [rng.choice(np.flatnonzero(pool.design == n), k) for n, k in zip(pair, counts, strict=True)]
        )
        calls, run, unknown = found.calls.select(rows), pool.prepared.run[rows], found.variants.label[rows] >= 0
        mixture = estimate_mixture(calls, found.names, designs=designs, run=run, unknown=unknown, rivals=rivals)
        for name, true, count in zip(pair, (ratio, 1 - ratio), counts, strict=True):
            share = mixture.shares[name]
            results.append((share.low <= true <= share.high, share.high - share.low, share.fraction - count / EVENTS))
    covers, width, error = np.transpose(results)
    return {
        "intervals": len(results),
        "coverage": covers.mean(),
        "mean_width": width.mean(),
        "rms_error": np.sqrt(np.mean(error**2)),
        "within_0.02": np.mean(np.abs(error) <= 0.02),
        "unknown": found.mixture.unknown.fraction,
        "false_variants_in_the_pool": len(found.variants.found),
    }


def measured_mixture(model, folder, seed):
    """The runs pooled, with every design offered. Each run holds one."""
    sample = chips.measured(model, folder)
    _, found = analysed(model, read_designs(folder / "designs.toml"), sample, seed)
    return {
        "drawn": {name: np.mean(sample.design == name) for name in np.unique(sample.design)},
        "mixture": found.mixture.as_dict(),
        "nearest_centroid": found.nearest_centroid.as_dict(),
        "runs": {name: part.as_dict() for name, part in found.mixture.by_run.items()},
        "false_variants": len(found.variants.found),
    }


def draw(samples, rows, seed):
    pair, (first_pore, second_pore) = PAIRS[0], PORES
    frame = fit_map(np.concatenate([samples[pair, first_pore, ratio].embeddings for ratio in RATIOS]), seed=seed)
    figure = study.figure(4.2)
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
    return figure


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    designs = list(molecules.values())
    events, pooled, repeats = (100, 100, 10) if args.quick else (EVENTS, 1500, 300)
    samples, rows = {}, []
    for pair in PAIRS:
        for pore, conditions in PORES.items():
            for ratio in RATIOS:
                counts, seed = np.rint(events * np.array([ratio, 1 - ratio])).astype(int), args.seed + len(rows)
                sample = chips.simulated(model, [molecules[name] for name in pair], counts, {pore: conditions}, seed)
                samples[pair, pore, ratio] = sample
                rows.append({"pair": pair, "pore": pore, **one_mixture(model, designs, sample, pair[0], args.seed)})

    def centroid(pore, name):
        sample = samples[PAIRS[0], pore, 0.5]
        return unit(sample.embeddings[sample.design == name].mean(axis=0))

    four = [molecules[name] for pair in PAIRS for name in pair]
    pools = {
        pore: chips.simulated(model, four, pooled, {pore: kind}, args.seed + 50)
        for pore, kind in (PORES | POOR).items()
    }
    numbers = {
        "largest_error": max(abs(row["fraction"] - row["drawn"]) for row in rows),
        "largest_error_of_any_design": max(row["largest_error"] for row in rows),
        "largest_error_nearest_centroid": max(abs(row["nearest_centroid"] - row["drawn"]) for row in rows),
        "false_variants": sum(row["variants"] for row in rows),
        "repeats": {pore: repeated(model, designs, pool, repeats, args.seed) for pore, pool in pools.items()},
        "centroid_shift": {name: 1 - np.dot(*(centroid(pore, name) for pore in PORES)) for name in PAIRS[0]},
        "mixtures": rows,
    }
    study.save(args, "mixtures", numbers, draw(samples, rows, args.seed), model=model)
    print(study.verdict("Largest error of any design's share", numbers["largest_error_of_any_design"], "<", 0.02))
    for pore, result in numbers["repeats"].items():
        print(study.verdict(f"Coverage, {pore} pore", result["coverage"], ">=", 0.93))
    if args.measured:
        measured = measured_mixture(model, args.measured, args.seed)
        study.save(args, "mixtures-measured", measured, data="measured", model=model)


if __name__ == "__main__":
    study.run(main)
