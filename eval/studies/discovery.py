"""Samples analysed with no designs, or with the wrong ones, on the second simulator: which molecules come out."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from eval import codes, study
from eval.measured import read_measured
from eval.second_simulator import simulate
from lsmjax import Design, Events, Label, analyze, identify, reconstruct
from lsmjax.cli.terminal.console import print_table

OCCUPANCY = {"a": 0.9, "b": 0.3, "c": 0.7, "d": 0.5}
_SITES_BP = (7000, 15_500, 26_500, 38_000)
LAMBDA = Design("lambda", 48_502, tuple(Label(bp, 80, 1.8, site) for bp, site in zip(_SITES_BP, "abcd", strict=True)))
_ISOFORMS = {
    4000: ((800, 0.6), (2400, 1.8)),
    7000: ((800, 0.6), (2400, 1.8), (5000, 1.2)),
    9000: ((800, 1.0), (5000, 1.8)),
    12_000: ((800, 0.6), (2400, 1.8), (7000, 1.2), (10_000, 0.8)),
}


def accuracy(result, truth):
    """The share of the events in `truth` whose cluster is mostly their molecule. One in no cluster is wrong."""
    cluster = result.events.cluster[truth.index]
    return pd.crosstab(cluster, truth.design).drop(-1, errors="ignore").max(axis=1).sum() / len(truth)


def place_errors(result, truth, design):
    """For the labels of linear events, how far each lies from the nearest true place, and the error that it states."""
    labels = result.labels[(truth.conformation == "linear")[result.labels["index"]].to_numpy()].dropna()
    true_bp = np.array([label.centre_bp for label in design.labels])
    ways = [
        np.abs(labels.position_bp.to_numpy()[:, None] - x).min(axis=1) for x in (true_bp, design.length_bp - true_bp)
    ]
    return min(ways, key=np.median), labels.error_bp.to_numpy()


def drifting(run, drift):
    """The run's events, slowed along each molecule: what passed at the share t + drift t (1 − t) now passes at t."""
    rate_hz, traces = run.events.columns["sample_rate_hz"][0], []
    for row, (start_s, dwell_s) in enumerate(zip(run.truth.start_s, run.truth.dwell_s, strict=True)):
        trace = run.events.trace_pa(row)
        share = np.clip((np.arange(len(trace)) / rate_hz - start_s) / dwell_s, 0, 1)
        traces.append(
            trace[np.round(np.arange(len(trace)) + drift * share * (1 - share) * dwell_s * rate_hz).astype(int)]
        )
    return Events.from_traces(traces, rate_hz)


def random_codes(count, seed):
    """Three to six labels on ten places. None is another's mirror image."""
    rng, words = np.random.default_rng(seed), set()
    while len(words) < count:
        word = np.sort(rng.choice(10, rng.integers(3, 7), replace=False))
        words.add(min(tuple(word), tuple(9 - word[::-1])))
    return [Design(f"code{n}", 7228, tuple(Label(690 + 650 * x, 150) for x in w)) for n, w in enumerate(sorted(words))]


def mixtures(seed):
    """The molecules, how many events of each, and the pore and flaws."""
    words, papers = codes.listed(codes.three_sites()), list(study.molecules().values())
    isoforms = [Design(f"{bp} bp", bp, tuple(Label(x, 150, a) for x, a in own)) for bp, own in _ISOFORMS.items()]
    flawed = {"pore": "nanopipette", "broken_share": 0.3, "foreign_share": 0.05, "missing_share": 0.03}
    return {
        "bare DNA, 3 to 20 kbp": ([Design(f"{n} kbp", 1000 * n) for n in (10, 3, 6, 20)], [180, 140, 140, 140], {}),
        "isoforms": (isoforms, [200, 130, 130, 130], {}),
        "8 codes, 3 at 1 to 2%": (words, [460, 20, 360, 370, 30, 360, 40, 360], {}),
        "32 codes": (random_codes(32, seed), [120] + [60] * 31, {}),
        "the paper's six": (papers, [220] + [150] * 5, {}),
        "5 codes, 30% broken, nanopipette": ([words[n] for n in (0, 2, 3, 5, 7)], [300, 50, 160, 80, 200], flawed),
        "3 of the paper's, 25 nm": ([papers[n] for n in (0, 3, 4)], [200, 130, 130], {"pore": "25nm"}),
    }


def mixture(designs, counts, changes, seed):
    """The first molecule is the commonest, and its length is given."""
    events, truth = simulate(designs, counts, seed=seed, **changes)
    result, whole = analyze(events, length_bp=designs[0].length_bp, draw_map=False), truth[truth.kind == "whole"]
    named = whole.design.groupby(result.events.cluster).agg(lambda own: own.mode()[0]).drop(-1, errors="ignore")
    pairs = [
        (found, next(x for x in designs if x.name == named[n])) for n, found in enumerate(result.found) if n in named
    ]
    heights = [
        np.sort([x.amplitude for x in found.labels]) / np.sort([x.amplitude for x in true.labels]) - 1
        for found, true in pairs
        if len(found.labels) == len(true.labels)
    ]
    later, answers = simulate(designs, 500, shares=counts, seed=seed + 1000, **changes)
    called = identify(later, designs=result.found).design.map({f"found_{n}": name for n, name in named.items()})
    return {
        "molecules": len(designs),
        "found": named.nunique(),
        "clusters": len(result.found),
        "events_right": accuracy(result, whole),
        "worst_length": max(abs(found.length_bp / true.length_bp - 1) for found, true in pairs),
        "worst_height": np.abs(np.concatenate([[0], *heights])).max(),
        "next_run": np.mean(called == answers.design),
        "next_run_true_designs": np.mean(identify(later, designs=designs).design == answers.design),
    }


def proteins(events, seed):
    run = simulate([LAMBDA], events, occupancy=OCCUPANCY, seed=seed)
    result = analyze(drifting(run, 0.2), length_bp=LAMBDA.length_bp, draw_map=False)
    labels = result.barcodes[result.barcodes.cluster == 0]
    figures = {"clusters": len(result.clusters), "sites": len(labels), "worst_place": 1.0, "worst_occupancy": 1.0}
    if len(labels) == len(_SITES_BP):
        figures["worst_place"] = np.abs(labels.centre_bp - list(_SITES_BP)).max() / LAMBDA.length_bp
        figures["worst_occupancy"] = np.abs(labels.occupancy - list(OCCUPANCY.values())).max()
    always = replace(LAMBDA, labels=LAMBDA.with_word("b1111").labels)
    bags = (drifting(simulate([always], 64, seed=seed + n), drift) for n, drift in enumerate((-0.2, 0, 0.1, 0.2, 0.35)))
    return figures | {"bags_with_four_labels": np.mean([len(reconstruct(bag).labels) == 4 for bag in bags])}


def single_events(events, seed):
    design = Design("20 kbp", 20_000, tuple(Label(centre_bp, 150) for centre_bp in (2500, 6000, 9500, 15_000)))
    run = simulate([design], events, seed=seed)
    errors_bp, stated_bp = place_errors(analyze(run.events, length_bp=20_000, draw_map=False), run.truth, design)
    return {"median_error_bp": np.median(errors_bp), "within_two_errors": np.mean(errors_bp < 2 * stated_bp)}


def wrong_tubes(events, seed):
    """The largest share that any listed design is given."""
    papers, shares = study.molecules(), []
    for name, listed in (("DB5", codes.carriers()), ("DB11DB6", [codes.three_sites()]), ("polyT", [papers["DB11DB6"]])):
        result = analyze(simulate([papers[name]], events, seed=seed).events, designs=listed, draw_map=False)
        shares.append(result.mixture.fraction.drop("unknown").max())
    return {"listed_share": max(shares)}


def cost(events, seed):
    """CPU time without designs, over that with them."""
    words, seconds = codes.listed(codes.three_sites()), []
    for designs in (words, None):
        sample, start = simulate(words, events, seed=seed).events, time.process_time()
        analyze(sample, designs=designs, draw_map=False)
        seconds.append(time.process_time() - start)
    return {"events": events, "with_designs_s": seconds[0], "ratio": seconds[1] / seconds[0]}


def measured_runs(folder):
    measured = read_measured(folder)
    result, runs = analyze(measured.events, draw_map=False), measured.events.columns["run"]
    alone = [len(analyze(measured.events.select(runs == run), draw_map=False).clusters) for run in np.unique(runs)]
    right = accuracy(result, pd.DataFrame({"design": measured.design})[measured.scored])
    return {"clusters": len(result.clusters), "events_right": right, "most_clusters_in_one_run": max(alone)}


def main(args):
    cases, events = list(mixtures(args.seed).items())[: 1 if args.quick else None], 100 if args.quick else 600
    rows = [{"sample": name, **mixture(*case, args.seed)} for name, case in cases]
    print_table(tuple(rows[0]), [[x if isinstance(x, str) else f"{x:.3g}" for x in row.values()] for row in rows])
    others = {"single_events": single_events(events, args.seed)}
    if not args.quick:
        others |= {"proteins": proteins(events, args.seed), "wrong_tubes": wrong_tubes(200, args.seed)}
        others["cost"] = cost(10_000, args.seed)
    if args.measured:
        others["measured"] = measured_runs(args.measured)
    for name, figures in others.items():
        print(f"{name}: " + ", ".join(f"{key} {value:.3g}" for key, value in figures.items()))
    study.save(
        args, "discovery", {"mixtures": rows, **others}, data="simulated" + " and measured" * bool(args.measured)
    )
    if not args.quick:
        print(*claims(rows, others), sep="\n")


def claims(rows, others):
    for row in rows:
        wrong = row["molecules"] + row["clusters"] - 2 * row["found"]
        yield study.verdict(f"{row['sample']}: missed or extra", wrong, "<", 1)
        yield study.verdict(f"{row['sample']}: next run", row["next_run"] - row["next_run_true_designs"], ">", -0.05)
    yield study.verdict("Lengths", max(row["worst_length"] for row in rows), "<", 0.1)
    yield study.verdict("Proteins: places", others["proteins"]["worst_place"], "<", 0.015)
    yield study.verdict("Proteins: occupancies", others["proteins"]["worst_occupancy"], "<", 0.07)
    yield study.verdict("Bags of lambda with four labels", others["proteins"]["bags_with_four_labels"], ">=", 1)
    yield study.verdict("One event's label, median error in bp", others["single_events"]["median_error_bp"], "<", 450)
    yield study.verdict("Within two stated errors", others["single_events"]["within_two_errors"], ">=", 0.85)
    yield study.verdict("A listed design's share of a wrong tube", others["wrong_tubes"]["listed_share"], "<", 0.1)
    yield study.verdict("Time without designs, over that with them", others["cost"]["ratio"], "<", 2)


if __name__ == "__main__":
    study.run(main)
