"""Figure 1 B: passages of one molecule are warped so differently that averaging them blurs its labels."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from eval import study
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
    single = np.mean([label_height(trace, labels) for trace in stretched])
    averaged = label_height(stretched.mean(axis=0), labels)
    print(f"Labels rise {single:.2f} dsDNA levels in single events, and {averaged:.2f} in the mean of {len(rows)}")

    figure = study.figure(2.4)
    left, right = figure.subplots(1, 2)
    for row in rows[:OVERLAID]:
        change_na = (events.trace_pa(row) - prepared.baseline_pa[row]) / 1000
        left.plot(1000 * (np.arange(len(change_na)) / RATE_HZ - prepared.start_s[row]), change_na, linewidth=0.7)
    left.set(xlabel="time (ms)", ylabel="change in current (nA)")
    study.title(left, "B", f"{OVERLAID} unfolded passages of {design.name}")
    share = 0.5 + ((np.arange(STANDARD.samples) + 0.5) / STANDARD.samples - 0.5) / STANDARD.fill
    right.plot(share, stretched.T, color=study.GREY, linewidth=0.4, alpha=0.6)
    right.plot(share, stretched.mean(axis=0), color=study.COLOURS[1], linewidth=1.6)
    right.set(xlabel="share of the dwell", ylabel="blockade (dsDNA levels)")
    right.set_title(f"{len(rows)} stretched to one length (grey), and their mean")
    right.invert_yaxis()
    numbers = {"design": design.name, "events": len(rows), "label_height": {"single": single, "mean": averaged}}
    study.save(args, "traces", numbers | {"dwell_s": prepared.dwell_s[rows]}, figure)


if __name__ == "__main__":
    study.run(main)
