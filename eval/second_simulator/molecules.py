"""The molecules in the tube: a word for each, and what went wrong in making and handling them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Molecule(NamedTuple):
    length_bp: float
    labels: np.ndarray  # a row for each: start and end in bp, and amplitude
    truth: dict
    circular: bool = False


def molecules_of(design, count, occupancy, words, flaws, rng):
    """`count` molecules of one design, some of them broken."""
    states = _listed_states(design, count, words, rng) if words else _free_states(design, count, occupancy, rng)
    heights = np.tile([float(label.amplitude) for label in design.labels], (count, 1))
    columns = [column for column, label in enumerate(design.labels) if label.site]
    for column, site, state in zip(columns, design.sites, states.T, strict=True):
        low, high = np.log(flaws.protein_height.get(site.site, (1, 1)))
        heights[:, column] = np.take(site.amplitudes, state) * np.exp(rng.uniform(low, high, count))
    missing = (rng.random(heights.shape) < flaws.missing_share) & (heights > 0)
    heights *= flaws.label_height * ~missing
    centre_bp = np.array([label.centre_bp for label in design.labels]) + flaws.shift_bp
    half_bp = np.array([label.size_bp for label in design.labels]) * flaws.label_width / 2
    edges_bp = np.column_stack([centre_bp - half_bp, centre_bp + half_bp])
    for row in range(count):
        broken = rng.random() < flaws.broken_share
        from_bp, to_bp = design.length_bp * (_fragment(rng) if broken else np.array([0.0, 1.0]))
        labels = np.column_stack([edges_bp, heights[row]])
        if design.circular:
            labels = _opened(labels, design.length_bp, rng)
        labels[:, :2] = labels[:, :2].clip(from_bp, to_bp) - from_bp
        truth = {
            "design": design.name,
            "word": "b" + "".join(map(str, states[row])) if columns else "",
            "kind": "broken" if broken else "whole",
            "from_bp": from_bp,
            "to_bp": to_bp,
            "missing_labels": int(missing[row].sum()),
        }
        labels = labels[(labels[:, 2] > 0) & (labels[:, 1] > labels[:, 0])]
        yield Molecule(to_bp - from_bp, labels, truth, design.circular and not broken)


def _opened(labels, length_bp, rng):
    """A ring's labels twice round, counted from a random point. One that holds the point then lies at both ends."""
    once = labels - np.array([1, 1, 0]) * rng.uniform(0, length_bp)
    return np.vstack([once, once + np.array([length_bp, length_bp, 0])])


def foreign_molecule(designs, flaws, rng):
    """Somebody else's barcode: labels of one size, anywhere that they do not overlap."""
    length_bp = designs[rng.integers(len(designs))].length_bp * rng.lognormal(0, flaws.foreign_length_spread)
    count = rng.integers(1, 9)
    size_bp = min(rng.uniform(120, 330) * flaws.label_width, length_bp / count / 2)
    start_bp = np.sort(rng.uniform(0, length_bp - count * size_bp, count)) + size_bp * np.arange(count)
    labels = np.column_stack([start_bp, start_bp + size_bp, np.full(count, flaws.label_height)])
    truth = {"design": "", "word": "", "kind": "foreign", "from_bp": 0.0, "to_bp": length_bp, "missing_labels": 0}
    return Molecule(length_bp, labels, truth)


def _fragment(rng):
    """Its ends, as shares of the whole. Most fragments come from a single break, and so keep one end."""
    kept = rng.uniform(0.25, 0.9)
    start = (1 - kept) * (rng.integers(2) if rng.random() < 0.8 else rng.random())
    return np.array([start, start + kept])


def _listed_states(design, count, words, rng):
    weights = np.array(list(words.values()), float) if isinstance(words, Mapping) else np.ones(len(words))
    return np.array([design.states_of(word) for word in words])[
        rng.choice(len(words), count, p=weights / weights.sum())
    ]


def _free_states(design, count, occupancy, rng):
    if isinstance(occupancy, Mapping) and isinstance(occupancy.get(design.name), Mapping):
        occupancy = {**occupancy, **occupancy[design.name]}
    states = np.zeros((count, len(design.sites)), int)
    for column, site in enumerate(design.sites):
        chances = occupancy.get(site.site) if isinstance(occupancy, Mapping) else occupancy
        others = len(site.amplitudes) - 1
        if np.isscalar(chances):
            chances = [1 - chances, *[chances / others] * others]
        states[:, column] = rng.choice(others + 1, count, p=chances)
    return states
