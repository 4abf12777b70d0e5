"""What each part of the encoder's recipe is worth: short runs with one part changed, scored by nearest centroid.

It also trains on one family of velocity profiles and tests on the other. Runs are kept in --out, and resume.
"""

from pathlib import Path

import numpy as np

from eval import study
from eval.measured import read_measured
from lsmjax.cli.terminal.console import print_table
from lsmjax.forward.conditions import ANY_NANOPIPETTE, sin_pore
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.models.encoder.trained import load_model
from lsmjax.molecules.constraints import Constraints, Space
from lsmjax.process.cache import keep_compiled_code
from lsmjax.signal.preparation.prepare import prepare
from lsmjax.training.config import read_config
from lsmjax.training.loop import train
from lsmjax.training.objectives.encoder import EncoderObjective, EncoderRun
from lsmjax.training.sharding import split_cpu

CONFIG = Path(__file__).resolve().parents[2] / "configs" / "encoder.toml"
SHORT = {"loop.steps": 400, "loop.batch": 512, "loop.log_every": 100, "loop.save_every": 100, "loss.pull": 1.0}


def on_both_pores(**ranges):
    return {"simulator.sin": ranges, "simulator.nanopipette": ranges}


# Every run has the simulator's default ranges, so that one that changes a range differs in that alone.
SHORT |= on_both_pores() | {"families.other_scaffolds": 0}
VARIANTS = {
    "whole recipe": {},
    "empirical speeds only": on_both_pores(tension_share=0),
    "tension speeds only": on_both_pores(tension_share=1),
    "no nanopipettes": {"simulator.nanopipette_share": 0},
    "no folds": on_both_pores(folded_share=0),
    "margin loss": {"loss.name": "margin", "loss.group": 16, "architecture.tower_hidden": 0},
    "Adam": {"optimiser.name": "adam", "optimiser.learning_rate": 1e-3},
}


def main(args):
    split_cpu()
    keep_compiled_code()
    space, rng = Space(Constraints()), np.random.default_rng(args.seed)
    library = [space.design(code, f"random{number}") for number, code in enumerate(space.distinct(rng, 32))]
    tests = {
        "SiN, empirical": sin_pore().pin(tension_share=0),
        "SiN, tension": sin_pore().pin(tension_share=1),
        "nanopipette": ANY_NANOPIPETTE,
    }
    measured = args.measured and read_measured(args.measured)
    scores = {}
    for name, changes in list(VARIANTS.items())[: 1 if args.quick else None]:
        short = SHORT | {"loop.seed": args.seed} | ({"loop.steps": 10} if args.quick else {})
        folder = args.out / "recipe" / (name.replace(" ", "-") + "-quick" * args.quick)
        if not train(EncoderObjective(read_config(CONFIG, EncoderRun, short | changes)), folder).finished:
            raise SystemExit("Stopped. The same command resumes.")
        model = load_model(folder)
        which = np.arange(8192) % len(library)
        scores[name] = {}
        for test, conditions in tests.items():
            embeddings = model.embed_inputs(simulate_inputs(library, which, conditions, model.recipe, 1).traces)
            scores[name][test] = np.mean(nearest(model, library, conditions, embeddings) == which)
        if measured:
            embeddings = model.embed(measured.events, prepare(measured.events))
            called = nearest(model, measured.designs, ANY_NANOPIPETTE, embeddings)
            right = np.array([design.name for design in measured.designs])[called] == measured.design
            scores[name]["measured"] = np.mean((right & np.isfinite(embeddings[:, 0]))[measured.scored])
    columns = next(iter(scores.values()))
    print_table(
        ("run", *columns), [(name, *(f"{value:.3f}" for value in row.values())) for name, row in scores.items()]
    )
    study.save(args, "recipe", {"accuracy": scores}, data="simulated and measured" if measured else "simulated")


def nearest(model, designs, conditions, embeddings):
    """The design with the nearest centroid, in either orientation. Centroids come from other traces."""
    which = np.arange(4096) % len(designs)
    simulated = simulate_inputs(designs, which, conditions, model.recipe, 2)
    sums = np.zeros((2 * len(designs), embeddings.shape[1]))
    np.add.at(sums, 2 * which + simulated.forward, model.embed_inputs(simulated.traces))
    return (embeddings @ (sums / np.linalg.norm(sums, axis=1, keepdims=True)).T).argmax(axis=1) // 2


if __name__ == "__main__":
    study.run(main)
