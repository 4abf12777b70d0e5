"""`design --from` on 5,000 crowded candidates for a 13 nm pore, judged on the second simulator."""

import time
import warnings

import numpy as np

from eval import second_simulator, study
from lsmjax import Design, Label, design, identify

CANDIDATES, COUNT, TARGET = 5000, 64, 0.93
# The choice is made for the usual pore alone. The other two are worse than it was told.
PORES = {
    "usual": {},
    "unsteady": {"unsteadiness": 1.6, "missing_share": 0.03},
    "blurred": {"sensing_bp": 150, "tail_share": 0.35, "tail_bp": 300, "snr": 10, "label_height": 0.8},
}


def crowded(count, rng):
    """Three to seven labels of 120 bp, on a grid of 260 bp."""
    places = {}
    while len(places) < count:
        places[tuple(sorted(rng.choice(260 * np.arange(2, 27), rng.integers(3, 8), replace=False).tolist()))] = None
    return [Design(f"c{row}", 7228, tuple(Label(bp, 120) for bp in own)) for row, own in enumerate(places)]


def accuracy(designs, each, seed, **changes):
    """On the second simulator. A rejected event counts as wrong."""
    events, truth = second_simulator.simulate(designs, [each] * len(designs), "13nm", seed=seed, **changes)
    with warnings.catch_warnings(action="ignore"):
        return np.mean(identify(events, designs)["design"].to_numpy() == truth.design.to_numpy())


def main(args):
    listed, count, each = (40, 4, 20) if args.quick else (CANDIDATES, COUNT, 32)
    candidates, started_s = crowded(listed, np.random.default_rng([args.seed, 1])), time.process_time()
    chosen = design(count, candidates=candidates, pore="13nm", model=args.model, seed=args.seed).designs
    numbers = {"cpu_s": time.process_time() - started_s, "events": each * count}
    print(f"Chosen in {numbers['cpu_s']:.0f} CPU-seconds", flush=True)
    for pore, changes in PORES.items():
        first, best = (accuracy(library, each, args.seed, **changes) for library in (candidates[:count], list(chosen)))
        numbers[pore] = {"first": first, "chosen": best}
        print(study.verdict(f"{pore} pore, where the first {count} read {first:.3f}", best, ">=", TARGET), flush=True)
    study.save(args, "candidates", numbers)


if __name__ == "__main__":
    study.run(main)
