"""Fit a tracer's prior of pores on simulated runs, and store it on its card: `python train/prior.py FOLDER`.

Each run is one pore from the tracer's training ranges, with four random designs. A number's median becomes that of the
runs' fits. Its SD only ever grows, since real pores differ in more ways than simulated ones.
"""

import argparse
from pathlib import Path

import numpy as np

from lsmjax.analysis.pipeline import Pipeline
from lsmjax.decoding.posterior import Posterior, Run
from lsmjax.decoding.prior import prior_of
from lsmjax.forward.conditions import nanopipette, sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.forward.simulate import simulate_events
from lsmjax.models import weights
from lsmjax.models.networks import Networks

# These belong to a pore. The simulator's other ranges stay as a preset has them, from event to event.
OF_A_PORE = ("snr", "dwell_s", "sensing_bp", "skirt_weight", "skirt_bp", "wander")
# These say how the tracer sees labels and folds. The rest are settings of the simulator, which a fit would only echo:
# the rates of faults, the speed's unsteadiness, and how far labels are from their designs.
FITTED = (
    *("blur_bp", "tails", "folded_height", "folded_width", "height_sd", "width_sd", "event_width_sd"),
    *("bump_height", "bump_width", "bump_height_sd", "bump_width_sd", "duration_sd", "slowdown"),
)


def departures(networks, seed, events):
    """The logarithms of one simulated run's fit, over what the prior expected of it."""
    rng, designs = np.random.default_rng(seed), fixed_library(4, (120, 150, 210, 330), seed)
    kind, preset = (("sin", sin_pore), ("nanopipette", nanopipette))[seed % 2]
    ranges = networks.tracer.stored.card["training"]["simulator"][kind]
    # The ends of the training ranges are harder than any pore that a lab would use.
    pore = preset().pin(**{name: np.interp(rng.beta(2, 3), (0, 1), ranges[name]) for name in OF_A_PORE})
    pipeline = Pipeline(designs, networks)
    measured = pipeline.measure(simulate_events(designs, np.arange(events) % 4, pore, seed=seed).events)
    ((name, fit),) = pipeline.fit(measured)[0].items()
    usual = Posterior([Run(measured.peaks.select(measured.runs[name]))], fit.lattice.library, fit.prior).usual()
    return np.log(fit.pore) - np.log(usual.pore(0))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a trained tracer")
    parser.add_argument("--runs", type=int, default=32)
    parser.add_argument("--events", type=int, default=300, help="in each run")
    args = parser.parse_args()
    networks = Networks(tracer=args.folder)
    prior = prior_of(networks.tracer).model_dump(exclude_defaults=True)
    logs = np.array([departures(networks, seed, args.events) for seed in range(args.runs)])
    for (name, belief), own in zip(prior["pore"].items(), logs.T, strict=True):
        if name in FITTED:
            median, sd = belief["median"] * np.exp(np.median(own)), max(belief["sd"], own.std())
            belief |= {"median": float(f"{median:.3g}"), "sd": float(f"{sd:.2g}")}
        print(f"{name:16}{belief['median']:8.3g}  SD {belief['sd']:.2g}; the runs' own {own.std():.2f}")
    weights.amend_card(args.folder, prior=prior)


if __name__ == "__main__":
    main()
