"""Detection and conformation on simulated 10 MHz recordings with drift, a clog and collisions."""

import numpy as np

from eval import study
from lsmjax.forward.conditions import preset
from lsmjax.forward.recording import simulate_recording
from lsmjax.forward.simulate import draw_designs
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.curation import curate
from lsmjax.signal.detection.detector import Detector
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

EDGE_TOLERANCE_S = 15e-6
PORES = ("10nm", "7nm", "25nm", "nanopipette")
_RULER_BP = (1032, 2065, 3097, 4130, 5163, 6196)
DESIGNS = (
    Design("DB5", 7228, tuple(Label(centre_bp, 150) for centre_bp in _RULER_BP)),
    Design("DB11", 7228, tuple(Label(centre_bp, 330) for centre_bp in _RULER_BP)),
    Design("end label", 7228, (Label(400, 330), Label(3097, 180))),
    Design("bare", 10000),
)


def record(pore, count, seed, sample_rate_hz=10e6, **options):
    troubles = {"drift": 0.08, "clog_s": 0.25, "collisions_per_s": 50} | options
    which = draw_designs(count, len(DESIGNS), None, seed)
    return simulate_recording(DESIGNS, which, preset(pore), sample_rate_hz=sample_rate_hz, seed=seed, **troubles)


def call(recording):
    """The edges and conformation of each event that is kept, as `analyze` would report them."""
    detector = Detector(recording.sample_rate_hz, recording.pa_per_count)
    events = Events.concatenate([*map(detector.push, recording.blocks()), detector.flush()])
    prepared = curate(prepare(events))
    start_s = events.columns["cut_start_s"] + prepared.start_s
    return np.column_stack([start_s, start_s + prepared.dwell_s])[prepared.ok], prepared.conformation[prepared.ok]


def match(found_s, true_s):
    """Pairs of rows that overlap by more than half of their union, so that no row is in two pairs."""
    nearest = np.searchsorted(true_s[:, 1], found_s.mean(axis=1)).clip(max=len(true_s) - 1)
    both = np.stack([found_s, true_s[nearest]])
    paired = both[..., 1].min(axis=0) - both[..., 0].max(axis=0) > 0.5 * np.ptp(both, axis=(0, 2))
    return np.flatnonzero(paired), nearest[paired]


def score(recording):
    """The figures, and each matched event's errors at both edges."""
    found_s, conformation = call(recording)
    truth = recording.truth
    true_s = np.column_stack([truth["start_s"], truth["start_s"] + truth["dwell_s"]])
    ours, theirs = match(found_s, true_s)
    errors_s = found_s[ours] - true_s[theirs]
    called, actual = conformation[ours], truth["conformation"][theirs]
    unknotted = actual != "knotted"
    return {
        "events": len(true_s),
        "recall": len(ours) / len(true_s),
        "precision": len(ours) / len(found_s),
        "edges_within_15_us": float(np.mean(np.abs(errors_s) <= EDGE_TOLERANCE_S)),
        "edge_error_median_us": float(1e6 * np.median(np.abs(errors_s))),
        "edge_error_99_us": float(1e6 * np.quantile(np.abs(errors_s), 0.99)),
        "linear_against_folded": float(np.mean(((called == "linear") == (actual == "linear"))[unknotted])),
        "four_conformations": float(np.mean(called == actual)),
    }, errors_s


def main(args):
    count = 40 if args.quick else 1500
    numbers, errors_s = {}, {}
    for pore in PORES[:1] if args.quick else PORES:
        recording = record(pore, count, args.seed)
        numbers[pore], errors_s[pore] = score(recording)
        quiet = record(pore, 0, args.seed, clog_s=0, collisions_per_s=0, least_duration_s=count / 100)
        numbers[pore] |= {"noise_alone_s": count / 100, "noise_alone_events": len(call(quiet)[0])}
        print(pore, ", ".join(f"{name} {value:.4g}" for name, value in numbers[pore].items()))

    figure = study.figure()
    shares, edges = figure.subplots(1, 2)
    names = {"recall": "Recall", "precision": "Precision", "linear_against_folded": "Linear or folded"}
    for marker, (key, name) in zip("osD", names.items(), strict=True):
        values = [row[key] for row in numbers.values()]
        shares.plot(list(numbers), values, marker, label=name, color="black", fillstyle="none", markersize=5)
    shares.set(xlabel="Pore", ylabel="Share of events")
    shares.legend()
    study.title(shares, "A", "10 MHz, 8% drift, a clog and collisions")
    for pore, errors in errors_s.items():
        edges.ecdf(1e6 * np.abs(errors).ravel(), label=pore)
    edges.axvline(1e6 * EDGE_TOLERANCE_S, color=study.GREY, linestyle=":")
    edges.set(xscale="log", xlim=(0.1, 100), xlabel="Error (µs)", ylabel="Share of edges within it")
    edges.legend(loc="upper left")
    study.title(edges, "B", "Edges")
    study.save(args, "detection", {"pores": numbers}, figure)


if __name__ == "__main__":
    study.run(main)
