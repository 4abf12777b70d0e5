"""Single-event accuracy of the calls and of the encoder alone, on both simulators, for right and wrong designs."""

import time
from typing import NamedTuple

import numpy as np

from eval import codes, simulators, study
from eval.measured import score
from lsmjax.analysis.identification.opinion import prototype_scores
from lsmjax.analysis.overview import call_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.cli.terminal.console import print_table
from lsmjax.models.networks import Networks

_ON_LINEAR_EVENTS = {"8 bits, as sites": ("linear", 0.97), "32 sites": ("linear_sites", 0.98)}


class Case(NamedTuple):
    designs: list
    target: float | None
    judge: str = "ours"  # the simulator on which the target is set
    pore: str = "10nm"
    changes: dict = {}  # noqa: RUF012


def cases():
    code, papers = codes.listed(codes.three_sites()), list(study.molecules().values())
    sharp = {"sensing_bp": 30, "snr": 25, "dwell_s": 1.5e-3}
    graded, uneven = codes.listed(codes.three_sites(states=(0.4, 1, 1.9))), {"label_spread": 0.2, "missing_share": 0.02}
    return {
        "3 bits": Case(code, 0.97),
        "3 bits, 3.6 kbp": Case(codes.listed(codes.three_sites(3600)), 0.97),
        "3 bits, 48.5 kbp": Case(codes.listed(codes.three_sites(48_500)), 0.97),
        "3 bits, as sites": Case([codes.three_sites()], None),
        "3 bits, nanopipette": Case(code, None, pore="nanopipette"),
        "3 bits, 30% broken": Case(code, None, changes={"broken_share": 0.3}),
        "3 bits, 0.6 as wide": Case(code, 0.94, "second", changes={"label_width": 0.6}),
        "3 bits, 0.5 as high": Case(code, 0.94, "second", changes={"label_height": 0.5}),
        "3 bits, 1.8 as high": Case(code, 0.94, "second", changes={"label_height": 1.8}),
        "3 bits, 200 bp off": Case(code, 0.94, "second", changes={"shift_bp": 200}),
        "27 by height": Case(graded, 0.88),
        "paper's six": Case(papers, 0.984),
        "paper's six, 25 nm": Case(papers, 0.87, "second", "25nm"),
        "27 by height, uneven": Case(graded, None, "second", changes=uneven),
        "8 bits, listed, uneven": Case(codes.listed(codes.eight_sites()), None, "second", changes=uneven),
        "8 bits, as sites": Case([codes.eight_sites()], 0.8),
        "8 bits, listed": Case(codes.listed(codes.eight_sites()), None),
        "16 bits, dense": Case([codes.dense_bits()], None, "second"),
        "3 bits, fast nanopipette": Case(code, None, "second", "nanopipette", {"dwell_s": 5e-4, "sensing_bp": 160}),
        "4 rings": Case(codes.rings(), None, "second"),
        "32 sites": Case([codes.dense_register()], None, changes=sharp),
    }


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--tracer", help="a trained tracer's folder (default: the shipped one)")
    parser.add_argument("--cases", nargs="+", metavar="TEXT", help="only the cases whose names hold one of these")
    parser.add_argument("--simulators", nargs="+", choices=simulators.NAMES, default=simulators.NAMES)
    parser.add_argument("--events", type=int, default=2000, help="in each case")
    return parser


def main(args):
    networks, rows = Networks(args.model, args.tracer), []
    wanted = args.cases or (["as sites"] if args.quick else [""])
    for name, case in cases().items():
        for simulator in args.simulators if any(text in name for text in wanted) else ():
            count = 100 if args.quick else args.events // (1 + 3 * (len(case.designs[0].sites) > 8))
            run = simulators.simulate(simulator, case.designs, count, case.pore, seed=args.seed, **case.changes)
            rows.append({"case": name, "simulator": simulator, **measure(networks, case.designs, *run)})
    keys = ("encoder", "accuracy", "mean_probability", "linear", "linear_sites")
    print_table(
        ("simulated case", "simulator", "encoder", "calls", "probability", "linear", "its sites", "ms"),
        [(row["case"], row["simulator"], *(_cell(row[key]) for key in keys), f"{row['cpu_ms']:.1f}") for row in rows],
    )
    for row in rows:
        if (case := cases()[row["case"]]).target and case.judge == row["simulator"] and not args.quick:
            print(study.verdict(f"{row['case']} ({row['simulator']})", row["accuracy"], ">=", case.target))
        if row["case"] in _ON_LINEAR_EVENTS and not args.quick:
            key, target = _ON_LINEAR_EVENTS[row["case"]]
            print(study.verdict(f"{row['case']} ({row['simulator']}), {key}", row[key], ">=", target))
    study.save(args, "decoding", {"tracer": networks.tracer.sha256, "cases": rows}, model=networks.encoder)


def measure(networks, designs, events, truth):
    """With sites, an event is right if its whole word is. A rejected event is wrong."""
    pipeline, names, began = Pipeline(designs, networks), [design.name for design in designs], time.process_time()
    measured = pipeline.measure(events)
    calls = call_columns(pipeline.identify(measured).calls, names, designs)
    cpu_ms = 1e3 * (time.process_time() - began) / len(events)
    sited, linear = bool(designs[0].sites), truth.conformation == "linear"
    right = ((calls["design"] == truth.design) & (calls["word"] == truth.word)).to_numpy()
    figures = {"encoder": np.nan, "linear_sites": np.nan}
    if sited:
        pairs = zip(calls["word"][linear], truth.word[linear], strict=True)
        agreeing = [sum(ours == true for ours, true in zip(*pair, strict=False)) - bool(pair[0]) for pair in pairs]
        figures["linear_sites"] = np.mean(agreeing) / len(designs[0].sites)
    else:
        scores = prototype_scores(networks.encoder, designs, np.nan_to_num(measured.embeddings))
        figures["encoder"] = np.mean((np.array(names)[scores.argmax(axis=1)] == truth.design) & measured.prepared.ok)
    figures |= {"linear": right[linear].mean() if linear.any() else np.nan, "cpu_ms": cpu_ms}
    return figures | score(right, calls["word_probability" if sited else "probability"])


def _cell(value):
    return "" if np.isnan(value) else f"{value:.3f}"


if __name__ == "__main__":
    study.run(main, arguments())
