"""A folder of measured events with their labels: events.npz, labels.csv and designs.toml."""

from dataclasses import dataclass

import numpy as np

from lsmjax import Design, Events, InputError, read_designs
from lsmjax.api.detect import load_events
from lsmjax.formats.tabular.tables import read_table

BEST_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Measured:
    events: Events
    designs: list[Design]
    design: np.ndarray  # each event's true one, by name
    scored: np.ndarray  # whether it passed the quality filter of the people who measured it


def read_measured(folder):
    events, designs = load_events(folder / "events.npz"), read_designs(folder / "designs.toml")
    table = read_table(folder / "labels.csv", ("index", "design", "passed_filter"))
    rows = sorted(table.rows, key=lambda row: table.number(row, "index") or 0)
    if [table.number(row, "index") for row in rows] != list(range(len(events))):
        raise InputError(f"{folder / 'labels.csv'} needs one row for each index from 0 to {len(events) - 1}.")
    names = np.array([table.text(row, "design") for row in rows])
    if unknown := sorted(set(names.tolist()) - {design.name for design in designs}):
        raise InputError(f"{folder / 'labels.csv'} names {unknown[0]!r}. Add it to designs.toml.")
    passed = np.array([table.text(row, "passed_filter").lower() in ("true", "1", "yes") for row in rows])
    if not passed.any():
        raise InputError(f"{folder / 'labels.csv'} has no event to score. Set passed_filter to true for some.")
    return Measured(events, designs, names, passed)


def score(right, probability):
    """A rejected event is wrong, and has no probability."""
    right, probability = np.asarray(right), np.nan_to_num(probability)
    best = np.argsort(-probability, kind="stable")[: max(round(BEST_SHARE * len(right)), 1)]
    return {
        "events": len(right),
        "accuracy": right.mean(),
        "standard_error": np.sqrt(right.mean() * (1 - right.mean()) / len(right)),
        "best_80": right[best].mean(),
        "mean_probability": probability.mean(),
    }
