"""Figure 1: passages of one molecule are warped so differently that averaging them blurs its labels."""

from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from eval import study
from eval.figures import claims, sketches
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.simulate import simulate_events
from lsmjax.signal.preparation.prepare import STANDARD, prepare

RATE_HZ = 500e3
OVERLAID, AVERAGED = 3, 15


def label_height(trace, labels):
    """The mean height above the dsDNA level of a trace's tallest peaks, one for each label."""
    smooth = uniform_filter1d(trace, 3)
    return float(np.sort(smooth[find_peaks(smooth, distance=len(trace) // 16)[0]])[-labels:].mean() - 1)


def main(args):
    design = study.molecules()["DB5"]
    conditions = sin_pore().pin(folded_share=0, knot_share=0, trailing_fold_share=0)
    events = simulate_events([design], np.zeros(64, int), conditions, sample_rate_hz=RATE_HZ, seed=args.seed).events
    prepared = prepare(events)
    rows = np.flatnonzero(prepared.ok)[:AVERAGED]
    stretched, labels = prepared.traces[rows], len(design.labels)
    heights = {
        "single": claims.mean([label_height(trace, labels) for trace in stretched]),
        "mean": claims.bootstrap(lambda some: label_height(stretched[some].mean(axis=0), labels), len(rows)),
    }
    panels = {
        "1A": partial(draw_passage, design=design, events=events, prepared=prepared, row=rows[0]),
        "1B": partial(draw_warping, design=design, events=events, prepared=prepared, rows=rows),
        "1C": sketches.method,
    }
    numbers = {"design": design.name, "events": len(rows), "dwell_s": prepared.dwell_s[rows]}
    numbers["label_height"] = {name: height.value for name, height in heights.items()}
    study.save(args, "traces", numbers, study.drawn(panels["1B"], 2.4))
    claim = claims.Claim(
        "1B",
        "Averaging 15 measured events destroys the barcode",
        f"Labels rise {heights['single']:.2f} dsDNA levels in single events, and {heights['mean']:.2f} in their mean",
        heights["mean"].value < 2 / 3 * heights["single"].value,
    )
    return claims.Findings(panels, [claim], {f"label height, {name}": found for name, found in heights.items()})


def _plot_event(axes, events, prepared, row):
    change_na = (events.trace_pa(row) - prepared.baseline_pa[row]) / 1000
    axes.plot(1000 * (np.arange(len(change_na)) / RATE_HZ - prepared.start_s[row]), change_na, linewidth=0.7)
    axes.set(xlabel="time (ms)", ylabel="change in current (nA)")


def draw_passage(figure, design, events, prepared, row):
    molecule, passage = figure.subplots(1, 2)
    sketches.barcodes(molecule, [design])
    molecule.set_ylim(2, -2)
    study.title(molecule, "A", f"A molecule with {len(design.labels)} labels")
    _plot_event(passage, events, prepared, row)
    passage.set_title("Its passage through the pore, with a dip for each label")


def draw_warping(figure, design, events, prepared, rows):
    stretched = prepared.traces[rows]
    left, right = figure.subplots(1, 2)
    for row in rows[:OVERLAID]:
        _plot_event(left, events, prepared, row)
    study.title(left, "B", f"{OVERLAID} unfolded passages of {design.name}")
    share = 0.5 + ((np.arange(STANDARD.samples) + 0.5) / STANDARD.samples - 0.5) / STANDARD.fill
    right.plot(share, stretched.T, color=study.GREY, linewidth=0.4, alpha=0.6)
    right.plot(share, stretched.mean(axis=0), color=study.COLOURS[1], linewidth=1.6)
    right.set(xlabel="share of the dwell", ylabel="blockade (dsDNA levels)")
    right.set_title(f"{len(rows)} stretched to one length (grey), and their mean")
    right.invert_yaxis()


if __name__ == "__main__":
    claims.run(main)
