"""Whether changes that mean nothing move a share or an occupancy by more than its own standard error."""

from dataclasses import replace

import numpy as np

from eval import codes, study
from eval.second_simulator import simulate
from lsmjax import Design, Label
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.cli.terminal.console import print_table
from lsmjax.signal.preparation.prepare import prepare


def twins():
    """Four labels of 270 bp, and of 330 bp in the same places."""
    places_bp = (1000, 2500, 3600, 5800)
    return [Design(f"{size} bp", 7228, tuple(Label(place, size) for place in places_bp)) for size in (270, 330)]


def samples():
    """Designs, a pore, and what else the simulator is told."""
    return {
        "a pure twin": (twins(), "10nm", {"shares": [1, 0]}),
        "both twins, 25 nm": (twins(), "25nm", {"shares": [2, 1]}),
        "a code, nanopipette": (codes.listed(codes.three_sites()), "nanopipette", {"broken_share": 0.2}),
        "sensors": (codes.carriers()[:2], "nanopipette", {"occupancy": 0.7, "protein_height": {"target": (0.7, 1.4)}}),
    }


def mirrored(designs, events, rng):
    return [*designs[:-1], designs[-1].mirrored()], events


def reordered(designs, events, rng):
    return designs[::-1], events.select(rng.permutation(len(events)))


def nudged(designs, events, rng):
    first, *rest = designs[-1].labels
    moved = replace(first, centre_bp=first.centre_bp + rng.integers(1, 6))
    return [*designs[:-1], replace(designs[-1], labels=(moved, *rest))], events


def in_nanoamperes(designs, events, rng):
    return designs, replace(events, current=events.current / 1000, unit="nA")


def split(designs, events, rng):
    return designs, replace(events, columns=events.columns | {"run": rng.choice(["one", "two"], len(events))})


def noisier(designs, events, rng):
    more_pa = np.nanmedian(prepare(events).noise_pa) * np.sqrt(1.05**2 - 1)
    return designs, replace(events, current=events.current + rng.normal(0, more_pa, len(events.current)))


CHANGES = (mirrored, reordered, nudged, in_nanoamperes, split, noisier)


def answers(designs, events):
    """Each share and occupancy by name, with its bounds; and the fit's objective after each round."""
    pipeline = Pipeline(designs)
    found = pipeline.identify(pipeline.measure(events))
    mixture = pipeline.shares(found.calls, found.measured.prepared.run, found.fits, {})
    sites = {f"{name} {site}": entry for name, own in mixture.sites.items() for site, entry in own.items()}
    return mixture.as_dict() | sites, next(iter(found.fits.values())).objective


def movement(before, after):
    """The largest change, in standard errors: a quarter of the 95% interval."""
    return max(
        abs(after[name]["fraction"] - x["fraction"]) / ((x["high"] - x["low"]) / 3.92) for name, x in before.items()
    )


def main(args):
    rows, seeds = [], range(args.seed, args.seed + (1 if args.quick else 3))
    for name, (designs, pore, settings) in list(samples().items())[: 1 if args.quick else None]:
        moves = []
        for seed in seeds:
            events, rng = (
                simulate(designs, 80 if args.quick else 300, pore, seed=seed, **settings)[0],
                np.random.default_rng(seed),
            )
            before = answers(designs, events)[0]
            moves.append([movement(before, answers(*change(designs, events, rng))[0]) for change in CHANGES])
        rows.append({"case": name, **dict(zip((x.__name__ for x in CHANGES), np.max(moves, axis=0), strict=True))})
    print_table(list(rows[0]), [(row["case"], *(f"{value:.2f}" for value in list(row.values())[1:])) for row in rows])
    print(study.verdict("Largest move, in standard errors", max(max(list(row.values())[1:]) for row in rows), "<", 1))
    study.save(args, "steadiness", {"samples_each": len(seeds), "cases": rows})


if __name__ == "__main__":
    study.run(main)
