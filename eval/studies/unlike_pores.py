"""The paper's claims about the latent space, on the second simulator: what moves a molecule's centroid."""

import numpy as np
from scipy.spatial.distance import cosine

from eval import second_simulator, study
from lsmjax.analysis.latent.sweeps import Sweep, structural_levels
from lsmjax.api.embed import embed
from lsmjax.models.encoder.trained import load_model

MOLECULES = ("DB5", "DB9", "DB11", "DB11DB6", "polyT")
# Each pore's changes to the simulator, and its target. The last two are harsher than any that has a target.
PORES = {
    "13 nm": ({"pore": "13nm"}, 0.06),
    "25 nm": ({"pore": "25nm"}, 0.2),
    "25 nm, labels a quarter lower": ({"pore": "25nm", "label_height": 0.75}, None),
    "25 nm, tails twice as long": ({"pore": "25nm", "tail_bp": 800}, None),
}
FOLD_TARGET, FOLD_TARGETED = 0.12, ("DB5", "DB9", "DB11")
FOLD_EDGES = np.linspace(0, 0.35, 8)  # as shares of the length; the range of the sweep on our own simulator


def entering_forward(model, design, events, rng, **changes):
    """The embeddings and truth of a run's usable events that entered by the low-bp end."""
    run = second_simulator.simulate([design], 2 * events, seed=int(rng.integers(2**31)), **changes)
    embeddings = embed(run.events, model)
    kept = np.isfinite(embeddings[:, 0]) & (run.truth.orientation == "forward").to_numpy()
    return embeddings[kept], run.truth[kept]


def largest_shift(centroids):
    return Sweep(np.arange(len(centroids)), np.array(centroids)[:, None]).responsiveness


def fold_shift(embeddings, truth):
    """Between any two of: linear events, and those whose fold lies in each stretch of the molecule."""
    stretch = np.where(truth.fold == "leading", np.digitize(truth.fold_position, FOLD_EDGES), -1)
    stretch[truth.fold == "none"] = 0
    levels = [level for level in range(len(FOLD_EDGES)) if np.any(stretch == level)]
    return largest_shift([embeddings[stretch == level].mean(axis=0) for level in levels])


def main(args):
    model, rng, events = load_model(args.model), np.random.default_rng(args.seed), 15 if args.quick else 300
    molecules = {name: study.molecules()[name] for name in MOLECULES[: 1 if args.quick else None]}

    def centroid(design, events=events, **changes):
        return entering_forward(model, design, events, rng, **changes)[0].mean(axis=0)

    narrow = {name: centroid(design, pore="8nm") for name, design in molecules.items()}
    numbers = {"from_8_nm": {}, "fold": {}, "structural": {}}
    for pore, (changes, target) in PORES.items():
        shifts = {name: cosine(narrow[name], centroid(design, **changes)) for name, design in molecules.items()}
        numbers["from_8_nm"][pore] = shifts
        line = f"largest shift from 8 nm to {pore}", max(shifts.values())
        print(study.verdict(*line, "<", target) if target else "{}: {:.3f}".format(*line))
    for name, design in molecules.items():
        shift = numbers["fold"][name] = fold_shift(*entering_forward(model, design, 8 * events, rng, folded_share=0.85))
        line = f"shift with a fold, {name}", shift
        print(study.verdict(*line, "<", FOLD_TARGET) if name in FOLD_TARGETED else "{}: {:.3f}".format(*line))
    for factor, levels in structural_levels().items():
        designs = list(levels.values())[:: 7 if args.quick else 1]
        shift = numbers["structural"][factor] = largest_shift(
            [centroid(design, max(events // 3, 15)) for design in designs]
        )
        print(study.verdict(f"shift with {factor}", shift, ">", study.MARGIN))
    study.save(args, "unlike_pores", numbers, model=model)


if __name__ == "__main__":
    study.run(main)
