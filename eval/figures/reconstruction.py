"""The paper's Figure 5: barcodes read by the MIL and by DBA. `--model` is a MIL here.

The barcodes come from the paper's kind of library, with 270 bp labels added. Training never drew from it.
"""

import time
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
from tslearn.metrics import dtw

from eval import study
from eval.baselines import dba
from eval.benchmarks import timing
from eval.figures import claims, sketches
from eval.measured import read_measured
from lsmjax.analysis.consensus.consensus import reconstruct, reconstruct_traces
from lsmjax.analysis.consensus.labels import label_f1
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.mil.trained import load_mil
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP
from lsmjax.signal.curation import cut_by_area
from lsmjax.signal.preparation.prepare import STANDARD, network_inputs, prepare

SIZES = (8, 16, 32, 64, 128, 256)
CONTAMINATIONS = (0.0, 0.1, 0.2, 0.3, 0.4)
USUAL_SIZE, USUAL_STRANGERS, USUAL_FOLDED = 64, 0.2, 0.3
BINS_BP = (np.arange(N_BINS) + 0.5) * SCAFFOLD_BP / N_BINS
COLOURS = {"MIL": study.COLOURS[0], "DBA": study.COLOURS[4]}


def simulate(designs, count, seed, recipe=STANDARD, **ranges):
    """`count` prepared traces of each design in a 10 nm pore. Each design is a run, and finds its own dsDNA level."""
    drawn = count + count // 8 + 2
    which = np.repeat(np.arange(len(designs)), drawn)
    events = simulate_events(designs, which, sin_pore().pin(**ranges), seed=seed).events
    prepared = prepare(replace(events, columns=events.columns | {"run": which}))
    traces = network_inputs(events, prepared, recipe)
    return np.stack([traces[prepared.ok & (which == row)][:count] for row in range(len(designs))])


def bags(traces, size, strangers):
    """A bag of each design. Its strangers are all of the next design, which misleads more than a medley does."""
    count = round(size * strangers)
    mixed = np.concatenate([traces[:, : size - count], np.roll(traces, -1, axis=0)[:, size - count : size]], axis=1)
    return mixed[:, np.random.default_rng(0).permutation(size)]


def read_mil(model, bag, length_bp=SCAFFOLD_BP):
    consensus = reconstruct_traces(bag, model=model, length_bp=length_bp)
    return consensus.labels, consensus.bins


def score(read, designs, bags):
    """Mean F1 and DTW distance, with their standard errors."""
    rows = []
    for design, bag in zip(designs, bags, strict=False):
        labels, curve = read(bag)
        distance = min(dtw(way, design.bins()) for way in (curve, curve[::-1]))
        rows.append((label_f1(labels, design.labels, design.length_bp), distance))
    (f1, distance), (f1_se, distance_se) = np.mean(rows, axis=0), np.std(rows, axis=0) / np.sqrt(len(rows))
    return {"f1": f1, "f1_se": f1_se, "dtw": distance, "dtw_se": distance_se, "bags": len(rows)}


def compare(model, designs, bags, dba_bags):
    """DBA is slow, so it reads only the first bags. The MIL's score on those same bags is given too."""
    mil = partial(read_mil, model)
    return {
        "MIL": score(mil, designs, bags),
        "MIL on DBA's bags": score(mil, designs, bags[:dba_bags]),
        "DBA": score(dba.reconstruct_dba, designs, bags[:dba_bags]),
    }


def runtimes(model, bags):
    """The time for a bag, once everything is compiled. All read the same traces of 256 samples."""
    dba.plain_dba(bags[0][:2])
    methods = {
        "MIL": (partial(read_mil, model), bags[:9]),
        "DBA, tuned": (dba.reconstruct_dba, bags[:1]),
        "DBA, defaults": (dba.plain_dba, bags[:1]),
    }
    return {name: np.median([_cpu_s(read, bag) for bag in some]) for name, (read, some) in methods.items()}


def _cpu_s(read, bag):
    started_s = time.process_time()
    read(bag)
    return time.process_time() - started_s


def draw_barcode(axes, design, curves):
    """Each curve is drawn in the direction that fits the design, since neither method can know the first end."""
    truth = design.bins()
    axes.fill_between(BINS_BP, truth, step="mid", color=study.COLOURS[1], alpha=0.3, lw=0, label="design")
    turned = {
        name: (curve[::-1] - curve) @ np.convolve(truth, np.ones(9), "same") > 0 for name, curve in curves.items()
    }
    for name, curve in curves.items():
        way = curve[::-1] if turned[name] else curve
        axes.plot(BINS_BP, way, color=COLOURS[name], label=name, lw=1.1 if name == "MIL" else 0.7)
    axes.set(xlim=(0, SCAFFOLD_BP), ylim=(0, 1.05), yticks=(0, 1))
    return turned


def draw_sweep(axes, sweep, key):
    for name, colour in COLOURS.items():
        values, errors = ([point[name][column] for point in sweep.values()] for column in (key, f"{key}_se"))
        label = f"{name}, {next(iter(sweep.values()))[name]['bags']} bags"
        axes.errorbar(list(sweep), values, errors, color=colour, marker="o", label=label)
    axes.set_ylabel("Label F1" if key == "f1" else "DTW distance")


def examples(args, model):
    """The curves of panel B, and what the paper's molecules show about sizes and bare DNA."""
    molecules, curves, numbers = study.molecules(), {}, {}
    count = 16 if args.quick else USUAL_SIZE
    traces = simulate(list(molecules.values()), count, args.seed + 2, model.recipe, folded_share=USUAL_FOLDED)
    for design, bag in zip(molecules.values(), traces, strict=True):
        labels, curve = read_mil(model, bag, design.length_bp)
        curves[design] = {"DBA": dba.reconstruct_dba(bag)[1], "MIL": curve}
        numbers[design.name] = {
            "events": count,
            "labels": len(labels),
            "f1": label_f1(labels, design.labels, design.length_bp),
            "mean_size_bp": np.mean([label.size_bp for label in labels]) if labels else None,
        }
    return curves, numbers


def measured(args, model):
    folder = read_measured(args.measured)
    designs, prepared = {design.name: design for design in folder.designs}, cut_by_area(prepare(folder.events))
    prepared = replace(prepared, traces=network_inputs(folder.events, prepared, model.recipe))
    names = dict(zip(prepared.run, folder.design, strict=True))
    figure, numbers = study.figure(0.5 + 1.05 * len(names)), {}
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, (run, rows) in zip(panels, prepared.runs().items(), strict=True):
        design, bag = designs[names[run]], prepared.select(rows)
        consensus = reconstruct(bag, model=model, length_bp=design.length_bp, seed=args.seed)
        found = {"MIL": consensus.labels, "DBA": dba.reconstruct_dba(bag.traces[bag.ok])[0]}
        f1 = {name: label_f1(labels, design.labels, design.length_bp, 250) for name, labels in found.items()}
        numbers[run] = {"design": design.name, "f1_within_250_bp": f1, **consensus.as_dict()}
        turned = draw_barcode(axes, design, {"MIL": consensus.bins})
        centres_bp = np.array([label.centre_bp for label in consensus.labels])
        centres_bp = design.length_bp - centres_bp if turned["MIL"] else centres_bp
        axes.plot(centres_bp, np.ones(len(centres_bp)), "v", color=COLOURS["MIL"], clip_on=False, label="label found")
        axes.set_title(f"{design.name} in {run}: {consensus.events} events, F1 {f1['MIL']:.2f} within 250 bp")
    panels[0].legend(loc="upper right")
    panels[len(panels) // 2].set_ylabel("Chance of a label")
    panels[-1].set_xlabel("Position (bp)")
    study.save(args, "reconstruction-measured", {"runs": numbers}, figure, data="measured", model=model)


def draw(figure, curves, numbers):
    by_size, by_share, seconds = numbers["by_size"], numbers["by_contamination"], numbers["seconds"]
    sizes, usual = list(by_size), numbers["molecules"]["DB5"]["events"]
    top, bottom = figure.subfigures(2, height_ratios=(2, 3))
    barcodes = top.subplots(2, 3, sharex=True, sharey=True)
    for axes, (design, both) in zip(barcodes.flat, curves.items(), strict=True):
        draw_barcode(axes, design, both)
        axes.set_title(design.name + (", scaled to 7,228 bp" if design.length_bp != SCAFFOLD_BP else ""))
    study.title(barcodes[0, 0], "B", f"{barcodes[0, 0].get_title('left')} ({usual} events each)")
    barcodes[-1, -1].legend(loc="upper right")
    barcodes[-1, 1].set_xlabel("Position (bp)")
    panels = bottom.subplot_mosaic([["C", "D", "E"], ["c", "d", "E"]])
    for name, sweep, key in (
        ("C", by_size, "dtw"),
        ("c", by_size, "f1"),
        ("D", by_share, "dtw"),
        ("d", by_share, "f1"),
    ):
        draw_sweep(panels[name], sweep, key)
    for name in "Cc":
        panels[name].set_xscale("log", base=2)
        panels[name].set_xticks(sizes, labels=sizes)
    panels["c"].set_xlabel("Events in the bag")
    panels["d"].set_xlabel("Share of strangers")
    panels["C"].legend()
    study.title(panels["C"], "C", f"Bag size, {USUAL_STRANGERS:.0%} strangers")
    study.title(panels["D"], "D", f"Contamination, {usual} events")
    names = [name.replace(" ", "\n") for name in seconds]
    bars = panels["E"].bar(names, seconds.values(), color=[COLOURS[name[:3]] for name in seconds], log=True)
    panels["E"].bar_label(bars, fmt="%.2g")
    panels["E"].set_ylabel("CPU time (s)")
    study.title(panels["E"], "E", f"One bag of {sizes[-1]}")


def compared(numbers):
    def both(sweep, key):
        first, last = (sweep[end] for end in (min(sweep), max(sweep)))
        return [(first[name][key], last[name][key]) for name in ("MIL on DBA's bags", "DBA")]

    f1, faster = [row["f1"] for row in numbers["molecules"].values()], numbers["times_faster"]
    text = f"The labels of six molecules match with a lowest F1 of {min(f1):.2f}"
    yield claims.Claim("5B", "The MIL reads the measured molecules' barcodes", text, min(f1) > 0.9)
    mil, averaged = both(sizes := numbers["by_size"], "dtw")
    yield claims.Claim(
        "5C",
        "It improves with more events, where DTW barycenter averaging (DBA) levels off",
        f"From {min(sizes)} to {max(sizes)} events its DTW distance goes from {mil[0]:.2f} to {mil[1]:.2f}, and "
        f"DBA's from {averaged[0]:.2f} to {averaged[1]:.2f}",
        mil[0] - mil[1] > max(averaged[0] - averaged[1], 0),
    )
    mil, averaged = both(shares := numbers["by_contamination"], "f1")
    yield claims.Claim(
        "5D",
        "It suffers less than DBA from other molecules in the bag",
        f"With {max(shares):.0%} of them its F1 goes from {mil[0]:.2f} to {mil[1]:.2f}, and DBA's from "
        f"{averaged[0]:.2f} to {averaged[1]:.2f}",
        mil[0] - mil[1] < averaged[0] - averaged[1],
    )
    text = f"{faster['DBA, defaults']:.0f} times tslearn's defaults, and {faster['DBA, tuned']:.0f} times a tuned DBA"
    yield claims.Claim("5E", "It is 33 times as fast as DBA on a CPU", text, faster["DBA, defaults"] > 16)


def main(args):
    model = load_mil(args.model)
    count, dba_bags, sizes = (4, 1, SIZES[:2]) if args.quick else (48, 8, SIZES)
    usual = min(USUAL_SIZE, sizes[-1])
    designs = fixed_library(count, (150, 210, 270, 330), args.seed + 1)
    traces = simulate(designs, sizes[-1], args.seed, model.recipe, folded_share=USUAL_FOLDED)
    linear = simulate(designs, 8, args.seed + 1, model.recipe, folded_share=0)
    args.advance(0.15)
    by_size = {size: compare(model, designs, bags(traces, size, USUAL_STRANGERS), dba_bags) for size in sizes}
    args.advance(0.6)
    by_share = {share: compare(model, designs, bags(traces, usual, share), dba_bags) for share in CONTAMINATIONS}
    args.advance(0.8)
    seconds, (curves, molecules) = runtimes(model, bags(traces, sizes[-1], USUAL_STRANGERS)), examples(args, model)
    gaps = [[b.centre_bp - a.centre_bp for a, b in pairwise(design.labels)] for design in designs]
    numbers = {
        "barcodes": count,
        "share_with_labels_under_400_bp_apart": np.mean([min(gap, default=np.inf) < 400 for gap in gaps]),
        "by_size": by_size,
        "by_contamination": by_share,
        "eight_linear": compare(model, designs, linear, dba_bags),
        "molecules": molecules,
        "machine": timing.machine(),
        "seconds": seconds,
        "times_faster": {name: value / seconds["MIL"] for name, value in seconds.items() if name != "MIL"},
    }
    panels = {"5A": partial(sketches.mil, model=model), "5BCDE": partial(draw, curves=curves, numbers=numbers)}
    study.save(args, "reconstruction", numbers, study.drawn(panels["5BCDE"], 5.6), model=model)
    if args.measured:
        measured(args, model)
    cases = {f"{size} events": by_size[size] for size in (sizes[0], sizes[-1])}
    cases[f"{CONTAMINATIONS[-1]:.0%} strangers"], found = by_share[CONTAMINATIONS[-1]], {}
    for name, case in cases.items():
        mil = case["MIL"]
        found[f"DTW distance, {name}"] = claims.Estimate(mil["dtw"], mil["dtw_se"], -1)
        # Where every bag is read right, one bag that lacks a label in five is still within chance.
        found[f"F1, {name}"] = claims.Estimate(mil["f1"], max(mil["f1_se"], 0.1 / count), 1)
    return claims.Findings(panels, list(compared(numbers)), found)


if __name__ == "__main__":
    claims.run(main)
