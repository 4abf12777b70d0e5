"""Whether the interval of a Kd covers the truth, in a titration of six concentrations on three pores each.

To save time, one pool of events for each pore, half of them bound, is fitted and called once. Each run of each repeat
draws its events from that pool, and is estimated from their calls. So the fit of a run to few bound molecules is not
tested here, and the repeats share the chance errors of the pools.
"""

from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import expit, logit

from eval import codes, simulators, study
from lsmjax.analysis.mixture.shares import estimate_mixture
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.samples.binding import occupancy
from lsmjax.analysis.samples.series import Origin, compare_samples
from lsmjax.cli.terminal.console import print_table
from lsmjax.formats.analysis.samples import Quantity, Sheet
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.networks import Networks

KD_NM, TARGET = 20, 0.93
NANOMOLAR = {f"{value} nM": value for value in (1, 3, 10, 30, 100, 300)}
PORES = ("8nm", "10nm", "13nm")
CARRIER = codes.carriers()[1]
SHEET = Sheet(Path(), (), {name: {} for name in NANOMOLAR}, (), (Quantity("protein", "nM", True, NANOMOLAR),), ())
# The SD of a pore's preference for bound molecules, in log odds, whether each pore serves every concentration, and the
# occupancy with no protein and with plenty. No case has a blank.
CASES = {
    "18 pores that capture alike": (0.0, False, 0, 0.9),
    "18 pores that differ": (0.3, False, 0, 0.9),
    "3 pores that differ, each used six times": (0.3, True, 0, 0.9),
    "18 that differ, with a 15% background": (0.3, False, 0.15, 0.9),
    "18 that differ, with a falling curve": (0.3, False, 0.9, 0.1),
}


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--simulator", choices=simulators.NAMES, default="second")
    parser.add_argument("--pool", type=int, default=3000, help="events called for each pore")
    parser.add_argument("--repeats", type=int, default=200)
    return parser


def main(args):
    model, rng, rows = load_model(args.model), np.random.default_rng(args.seed), []
    size, events, repeats = (200, 60, 1) if args.quick else (args.pool, 300, args.repeats)
    pools = {pore: pool(model, args.simulator, pore, size, args.seed + n) for n, pore in enumerate(PORES)}
    for case, settings in CASES.items():
        curves = [titrate(pools, events, *settings, rng) for _ in range(repeats)]
        kd, low, high = np.array([(c["kd"] or np.nan, c["low"] or 0, c["high"] or np.inf) for c in curves]).T
        fits = np.array([curve["fits"] for curve in curves])
        covered = np.mean(fits & (low <= KD_NM) & (high >= KD_NM))
        rows.append(
            {
                "case": case,
                "covered": covered,
                "misfit": 1 - fits.mean(),
                **dict(zip(("kd", "low", "high"), np.nanmedian([kd, low, high], axis=1), strict=True)),
            }
        )
    print_table(
        ("simulated case", "covered", "said not to fit", f"median Kd (truth {KD_NM})", "median low", "median high"),
        [
            (
                row["case"],
                f"{row['covered']:.3f}",
                f"{row['misfit']:.3f}",
                *(f"{row[key]:.1f}" for key in ("kd", "low", "high")),
            )
            for row in rows
        ],
    )
    for row in () if args.quick else rows:
        print(study.verdict(row["case"], row["covered"], ">=", TARGET))
    numbers = {"simulator": args.simulator, "pool": size, "events_per_run": events, "repeats": repeats, "cases": rows}
    study.save(args, "titration", numbers, model=model)


def pool(model, simulator, pore, size, seed):
    """The calls of one run, and the rows of its free and of its bound molecules, rejected ones included."""
    events, truth = simulators.simulate(
        simulator, [CARRIER], size, pore, seed=seed, protein_height={"target": (0.6, 1.4)}
    )
    pipeline = Pipeline([CARRIER], Networks(model))
    calls = pipeline.identify(pipeline.measure(events)).calls
    return calls, *(np.flatnonzero(truth.word == word) for word in ("b0", "b1"))


def titrate(pools, events, spread, reused, start, end, rng):
    """The binding curve of one repeat."""
    runs, origins, biases = [], {}, {}
    for (sample, nanomolar), (kind, (calls, free, bound)) in product(NANOMOLAR.items(), pools.items()):
        name = f"{sample} {kind}"
        origins[name] = Origin(sample, kind if reused else name)
        bias = biases.setdefault(origins[name].pore, rng.normal(0, spread))
        count = rng.binomial(events, expit(logit(occupancy(nanomolar, KD_NM, start, end)) + bias))
        rows = np.concatenate([rng.choice(bound, count, False), rng.choice(free, events - count, False)])
        mixture = estimate_mixture(calls.select(rows), [CARRIER.name], designs=[CARRIER])
        runs.append({"name": name, "ok": mixture.events, "mixture": mixture.as_dict(), "sites": mixture.sites})
    return compare_samples(SHEET, runs[0] | {"runs": runs}, origins)[0]["binding"][0]


if __name__ == "__main__":
    study.run(main, arguments())
