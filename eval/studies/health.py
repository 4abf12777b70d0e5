"""Filtered and healthy runs of the second simulator: are false claims withheld, and only they?"""

from itertools import product

import numpy as np
import pandas as pd

from eval import study
from eval.second_simulator import PORES, simulate
from lsmjax import Design, Label, analyze
from lsmjax.signal.health.clipping import with_clipping
from lsmjax.signal.health.examination import examine

FILTERS_HZ = (30e3, 20e3, 14e3, 10e3, 7e3, 5e3)
DESIGNS = (
    *(
        Design(f"{size_bp} bp", 7228, tuple(Label(1032 * site, size_bp) for site in range(1, 7)))
        for size_bp in (150, 330)
    ),
    Design("bare", 7228),
)


def filtered(pore, bandwidth_hz, each, seed):
    events, _ = simulate(DESIGNS, [each] * len(DESIGNS), pore, seed=seed, bandwidth_hz=bandwidth_hz)
    summary = analyze(events, designs=DESIGNS, draw_map=False).summary
    run, shares = summary["runs"][0], [summary["mixture"][design.name] for design in DESIGNS]
    return {
        "pore": pore,
        "bandwidth_hz": bandwidth_hz,
        "blur_us": 1e6 * run["blur_s"],
        "withheld": " and ".join(run["withheld"]),
        "false_variants": len(summary["variants"]),
        "worst_error": max(abs(share["fraction"] - 1 / len(DESIGNS)) for share in shares),
        "covered": all(share["low"] <= 1 / len(DESIGNS) <= share["high"] for share in shares),
    }


def is_faulted(pore, snr, events, seed):
    found = with_clipping(simulate(DESIGNS, events, pore, seed=seed, snr=snr)[0])
    examined = examine(found)
    return bool(found.warnings or examined.warnings or any(examined.disturbances.values()))


def main(args):
    pores = ("10nm",) if args.quick else ("10nm", "25nm", "nanopipette")
    filters_hz, each = ((10e3,), 20) if args.quick else (FILTERS_HZ, 100)
    rows = pd.DataFrame([filtered(pore, hz, each, args.seed) for pore, hz in product(pores, filters_hz)])
    print(rows.round(3).to_string(index=False))
    healthy = list(product(pores if args.quick else PORES, (4, 8, 20, 50), (12,) if args.quick else (12, 40, 200)))
    faulted = [case for number, case in enumerate(healthy) if is_faulted(*case, args.seed + number)]
    print(f"Healthy runs with a fault named: {len(faulted)} of {len(healthy)}", *faulted)

    figure = study.figure()
    axes = figure.subplots()
    for pore, own in rows.groupby("pore"):
        axes.plot(own["bandwidth_hz"] / 1e3, own["worst_error"], "o-", label=pore)
    withheld = rows[np.char.endswith(rows["withheld"].to_numpy(str), "shares")]
    axes.plot(withheld["bandwidth_hz"] / 1e3, withheld["worst_error"], "kx", markersize=10, label="shares withheld")
    axes.set(xlabel="Filter (kHz)", ylabel="Largest error of a share")
    axes.legend()
    numbers = {"filters": rows.to_dict("records"), "healthy_runs": len(healthy), "healthy_faulted": len(faulted)}
    study.save(args, "health", numbers, figure)


if __name__ == "__main__":
    study.run(main)
