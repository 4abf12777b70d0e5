"""Do our differences from the paper's Figure 2 come from our recipe? Both recipes are trained briefly, and measured.

The paper's network is made an eighth as wide, so that two cores can train it. A third run gives the paper's loss,
barcodes and simulator to our network, which learns faster. Runs are kept in --out, and resume.
"""

from pathlib import Path

import numpy as np

from eval import study
from eval.figures import ofat, twonn
from eval.studies.recipe import nearest
from lsmjax.analysis.latent.sweeps import embed_designs, nuisance_sweeps, structural_sweeps, usual_conditions
from lsmjax.cli.terminal.console import print_table
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.trained import load_model
from lsmjax.process.cache import keep_compiled_code
from lsmjax.training.config import read_config
from lsmjax.training.loop import train
from lsmjax.training.objectives.encoder import EncoderObjective, EncoderRun

CONFIGS = Path(__file__).resolve().parents[2] / "configs"
BUDGET = {"loop.batch": 256, "loop.log_every": 50, "loop.save_every": 100}
NARROW = {
    "architecture.channels": [8, 16, 32, 64, 128],
    "architecture.hidden": 128,
    "devices.precision": "float32",
    "loss.group": 16,
}
OUR_NETWORK = {
    "architecture": {"tower_hidden": 0},
    "preprocessing": {},
    "optimiser": {"name": "muon", "learning_rate": 3.5e-3, "warmup_steps": 40, "decay_share": 0.9},
    "devices.precision": "float32",
    "loss.group": 16,
}
RECIPES = {
    "paper": ("paper-encoder.toml", NARROW),
    "paper-loss": ("paper-encoder.toml", OUR_NETWORK),
    "ours": ("encoder.toml", {}),
}


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--steps", type=int, default=700, help="of 256 traces, for each recipe")
    return parser


def trained(args, name):
    config, changes = RECIPES[name]
    changes = BUDGET | changes | {"loop.steps": args.steps, "loop.seed": args.seed}
    folder = args.out / "paper_recipe" / f"{name}-{args.steps}"
    if not train(EncoderObjective(read_config(CONFIGS / config, EncoderRun, changes)), folder).finished:
        raise SystemExit("Stopped. The same command resumes.")
    return folder


def measure(model, seed):
    """Figure 2's numbers, and how well the model tells 32 random barcodes apart, which says how far it is trained."""
    molecules, structure = study.molecules(), structural_sweeps(model, seed=seed)
    found = ofat.estimates(structure, nuisance_sweeps(model, [molecules["DB5"], molecules["DB11DB6"]], seed=seed))
    numbers = {name: estimate.value for name, estimate in found.items()}
    for name, estimate in twonn.dimensions(model, structure, 5000, seed)[1].items():
        numbers[f"TwoNN, {name}"] = estimate.dimension
    library, conditions = fixed_library(32, (150, 210, 330), seed + 1), usual_conditions().pin(forward_share=0.5)
    embeddings = embed_designs(model, library, conditions, 64, seed)
    called = nearest(model, library, conditions, np.concatenate(embeddings))
    return numbers | {"accuracy on 32 barcodes": np.mean(called == np.repeat(np.arange(32), 64))}


def main(args):
    keep_compiled_code()
    args.steps = 10 if args.quick else args.steps
    folders = {name: trained(args, name) for name in RECIPES} | {"shipped": args.model}
    numbers = {name: measure(load_model(folder), args.seed) for name, folder in folders.items()}
    print_table(("", *numbers), [(key, *(f"{row[key]:.3f}" for row in numbers.values())) for key in numbers["ours"]])
    study.save(args, "paper_recipe", {"steps": args.steps, "recipes": numbers})


if __name__ == "__main__":
    study.run(main, arguments())
