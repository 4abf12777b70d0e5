"""Shares and occupancies over many repeats: how far they lie from what was drawn, and whether their intervals hold.

The tracer reads one large pool of events for each pore. Every repeat draws a sample from it, fits it anew, calls
its events and estimates the shares. A pool's own luck is shared by all repeats, which can only lower the coverage.
"""

from typing import NamedTuple

import numpy as np

from eval import codes, simulators, study
from lsmjax import Design
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import call_peaks, fit_peaks
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.cli.terminal.console import print_table
from lsmjax.decoding.posterior import Run
from lsmjax.decoding.prior import prior_of
from lsmjax.models.networks import Networks

_POOL = 6  # times the sample


class Setting(NamedTuple):
    designs: list
    shares: list  # of the molecules that are not foreign
    pores: dict  # each run's pore, and what is changed in it
    events: int = 600
    occupancy: dict | None = None
    tolerance: float = 0.03


def settings():
    papers, code, carriers = study.molecules(), codes.listed(codes.three_sites()), codes.carriers()
    six, lengths = list(papers.values()), [Design("bare7k"), papers["bare10k"], papers["DB5"]]
    weak = {"snr": 10, "label_height": 0.7, "sensing_bp": 90}
    bound = {design.name: {"target": share} for design, share in zip(carriers, (0, 0.15, 0.5, 0.9), strict=True)}
    protein = {"protein_height": {"target": (0.6, 1.6)}}
    return {
        "unlike pores": Setting(six, [5, 0, 5, 0, 0, 0], {"10nm": {}, "13nm": weak}),
        "2% minorities": Setting(six, [46, 2, 50, 0, 2, 0], {"10nm": {}}),
        "25 nm": Setting(six, [30, 25, 15, 15, 10, 5], {"25nm": {}}),
        "two lengths": Setting(lengths, [5, 2, 3], {"10nm": {}}),
        "code, broken": Setting(code, [30, 0, 2, 18, 0, 40, 0, 10], {"nanopipette": {"broken_share": 0.2}}),
        "a fifth foreign": Setting(code, [1] * 8, {"10nm": {"foreign_share": 0.2}}, tolerance=0.05),
        "sensors": Setting(carriers, [1] * 4, {"10nm": protein}, 1200, bound, 0.04),
        "sensors, nanopipette": Setting(carriers, [1] * 4, {"nanopipette": protein}, 1200, bound, 0.06),
    }


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--tracer", help="a trained tracer's folder (default: the shipped one)")
    parser.add_argument("--cases", nargs="+", metavar="TEXT", help="only the settings whose names hold one of these")
    parser.add_argument("--simulators", nargs="+", choices=simulators.NAMES, default=simulators.NAMES)
    parser.add_argument("--repeats", type=int, default=200)
    return parser


def main(args):
    networks, rows = Networks(args.model, args.tracer), []
    wanted = args.cases or (["foreign"] if args.quick else [""])
    for name, setting in settings().items():
        for simulator in args.simulators if any(text in name for text in wanted) else ():
            small = setting._replace(events=50) if args.quick else setting
            pipeline = Pipeline(setting.designs, networks)
            pools = read_pools(pipeline, small, simulator, args.seed)
            figures = measure(pipeline, small, pools, 2 if args.quick else args.repeats, args.seed)
            rows.append({"case": name, "simulator": simulator, "tolerance": setting.tolerance, **figures})
    keys = ("worst_error", "within_tolerance", "coverage", "least_coverage", "width")
    print_table(
        ("simulated case", "simulator", "worst error", "within tolerance", "coverage", "least coverage", "width"),
        [(row["case"], row["simulator"], *(f"{row[key]:.3f}" for key in keys)) for row in rows],
    )
    for row in (row for row in rows if row["simulator"] == "second" and not args.quick):
        print(study.verdict(f"{row['case']}: worst error", row["worst_error"], "<", row["tolerance"]))
        print(study.verdict(f"{row['case']}: coverage", row["coverage"], ">=", 0.93))
        if "foreign_named" in row:
            print(study.verdict("foreign molecules named above 0.8", row["foreign_named"], "<", 0.15))
            print(study.verdict("designed molecules named above 0.8", row["designed_named"], ">=", 0.8))
    study.save(args, "shares", {"repeats": args.repeats, "cases": rows})


def read_pools(pipeline, setting, simulator, seed):
    """For each run: the peaks and the truth, of the usable events."""
    pools, count = {}, _POOL * setting.events // len(setting.pores)
    for number, (pore, changes) in enumerate(setting.pores.items()):
        mixed = {"shares": setting.shares, "occupancy": setting.occupancy, "seed": seed + number}
        events, truth = simulators.simulate(simulator, setting.designs, count, pore, **mixed, **changes)
        measured = pipeline.measure(events)
        pools[pore] = measured.peaks.select(np.flatnonzero(measured.prepared.ok)), truth[measured.prepared.ok]
    return pools


def measure(pipeline, setting, pools, repeats, seed):
    """Errors are from the shares drawn, and `worst_error` is a repeat's largest, on average.

    Intervals should cover the pools' shares. Only what is present counts, since 0 is covered too easily.
    """
    rng, names = np.random.default_rng(seed), [design.name for design in setting.designs]
    table, drawn, named = [], [], []
    for _ in range(repeats):
        each, prior = setting.events // len(pools), prior_of(pipeline.networks.tracer)
        chosen = [(seen, truth, rng.integers(len(truth), size=each)) for seen, truth in pools.values()]
        fits = fit_peaks(setting.designs, [Run(seen.select(rows[: prior.events])) for seen, _, rows in chosen], prior)
        parts = [
            (number * each + np.arange(each), call_peaks(seen.select(rows), fit))
            for number, ((seen, _, rows), fit) in enumerate(zip(chosen, fits, strict=True))
        ]
        calls, truths = Calls.gather(setting.events, len(names), parts), [truth.iloc[rows] for _, truth, rows in chosen]
        mixture = pipeline.shares(calls, np.repeat(list(pools), each), dict(zip(pools, fits, strict=True)), {})
        entries = [sites["target"] for sites in mixture.sites.values()] or mixture.as_dict().values()
        table.append([[entry[key] for key in ("fraction", "low", "high")] for entry in entries])
        drawn.append(_true_shares(setting, truths))
        foreign = np.concatenate([truth.design == "" for truth in truths])
        named.append([np.sum(calls.probability[rows] > 0.8) / max(rows.sum(), 1) for rows in (foreign, ~foreign)])
    (fraction, low, high), true = np.transpose(table, (2, 0, 1)), _true_shares(setting, [p[1] for p in pools.values()])
    covered, worst = (low <= true) & (true <= high), np.abs(fraction - drawn).max(axis=1)
    figures = {
        "worst_error": worst.mean(),
        "within_tolerance": np.mean(worst <= setting.tolerance),
        "coverage": covered[:, true > 0].mean(),
        "least_coverage": covered.mean(axis=0).min(),
        "width": (high - low)[:, true > 0].mean(),
        "true": true,
        "bias": (fraction - drawn).mean(axis=0),
        "coverages": covered.mean(axis=0),
    }
    if np.any(foreign):
        figures |= dict(zip(("foreign_named", "designed_named"), np.mean(named, axis=0), strict=True))
    return figures


def _true_shares(setting, truths):
    """Each design's occupancy if there are sites; else each design's share, and the foreign molecules'."""
    design, word = (np.concatenate([truth[column] for truth in truths]) for column in ("design", "word"))
    if setting.occupancy:
        return np.array([np.mean(word[design == name] == "b1") for name in setting.occupancy])
    return np.array([np.mean(design == name) for name in (*(one.name for one in setting.designs), "")])


if __name__ == "__main__":
    study.run(main, arguments())
