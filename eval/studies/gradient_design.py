"""Would gradients improve `design`? A searched library is refined by them, or searched for as much longer."""

import time
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.optimize import isotonic_regression

from eval import study
from eval.studies.candidates import PORES, accuracy
from eval.studies.screening import RULES, named
from lsmjax import core
from lsmjax.codebook.risks import Risks
from lsmjax.codebook.search import ROUNDS, search_designs, widened
from lsmjax.forward.conditions import preset
from lsmjax.models.encoder.trained import load_model
from lsmjax.molecules.constraints import Space

EVENTS, TEMPERATURE = 2, 0.12  # of each design in a step; twice training's, so that near misses count as in the search


def within_rules(design, centres_bp):
    """The design with its labels at the nearest places that keep their spacing."""
    sizes_bp = np.array([label.size_bp for label in design.labels])
    packed_bp = np.cumsum(sizes_bp + RULES.spacing_bp) - sizes_bp / 2
    spare_bp = design.length_bp - (sizes_bp + RULES.spacing_bp).sum() - RULES.spacing_bp
    places_bp = packed_bp + isotonic_regression(centres_bp[: len(sizes_bp)] - packed_bp).x.clip(0, spare_bp)
    labels = (replace(label, centre_bp=bp) for label, bp in zip(design.labels, places_bp.tolist(), strict=True))
    return replace(design, labels=tuple(labels))


def refined(designs, conditions, steps, args):
    """Adam moves the labels, so that each design's events choose its own prototype, in either direction."""
    start, encoder, pore = core.barcodes(designs), core.encoder(args.model), core.pore(widened(conditions))
    which = jnp.repeat(jnp.arange(len(designs)), EVENTS)
    optimiser = optax.adam(optax.linear_schedule(2e-3, 0, steps))

    def loss(centre, key):
        barcodes = start._replace(centre=centre)
        traces = jax.vmap(core.trace, (0, 0, None))(jax.random.split(key, len(which)), barcodes.take(which), pore)
        prototypes = jnp.stack([encoder.tower(way) for way in (barcodes, barcodes.mirrored())])
        logits = jax.nn.logsumexp(encoder(traces) @ prototypes.swapaxes(1, 2) / TEMPERATURE, axis=0)
        return optax.softmax_cross_entropy_with_integer_labels(logits, which).mean()

    gradient, moments, losses = jax.jit(jax.value_and_grad(loss)), optimiser.init(start.centre), []
    for key in jax.random.split(jax.random.key(args.seed), steps):
        centre = core.barcodes(designs).centre
        value, slope = gradient(centre, key)
        change, moments = optimiser.update(slope, moments)
        designs = list(map(within_rules, designs, RULES.length_bp * np.asarray(centre + change, float)))
        losses.append(float(value))
    return designs, losses


def main(args):
    count, steps, each = (8, 4, 20) if args.quick else (64, 100, 48)
    model, space, conditions, seconds = load_model(args.model), Space(RULES), preset("13nm"), {}
    start = space.distinct(np.random.default_rng(args.seed), count)

    def timed(name, work):
        started_s, result = time.process_time(), work()
        seconds[name] = time.process_time() - started_s
        return result

    def searched(rounds):
        risks = Risks(conditions, count)
        return named(space, search_designs(model, space, start, risks, rounds=rounds, seed=args.seed))

    searched(0)  # compiles
    first = timed("search", lambda: searched(ROUNDS))
    moved, losses = timed("gradients", lambda: refined(first, conditions, steps, args))
    longer = timed("longer search", lambda: searched(round(ROUNDS * (1 + seconds["gradients"] / seconds["search"]))))
    libraries = {"search, then gradients": moved, "longer search": longer}
    scores = {
        pore: {name: accuracy(designs, each, args.seed, **PORES[pore]) for name, designs in libraries.items()}
        for pore in ("usual", "unsteady")
    }
    loss = [np.mean(part) for part in np.array_split(losses, 4)]
    numbers = {"cpu_s": seconds, "loss_by_quarter": loss, "events": each * count, "accuracy": scores}
    print(*(f"{name}: {value}" for name, value in study.plain(numbers).items()), sep="\n")
    study.save(args, "gradient_design", numbers)


if __name__ == "__main__":
    study.run(main)
