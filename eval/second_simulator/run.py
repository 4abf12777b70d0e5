"""From designs to the events of one run."""

from collections.abc import Mapping
from dataclasses import fields, replace
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from eval.second_simulator.amplifier import recorded
from eval.second_simulator.molecules import foreign_molecule, molecules_of
from eval.second_simulator.motion import Drift, Motion
from eval.second_simulator.sensing import Kernel
from eval.second_simulator.settings import PORES, REFERENCE_BP, Flaws
from eval.second_simulator.shapes import shape_of
from lsmjax.signal.events import Events

BATCH = 500
WANDER_MEMORY = 0.15  # as a share of the reference dwell


class Run(NamedTuple):
    events: Events
    truth: pd.DataFrame


def simulate(designs, events, pore="10nm", *, shares=None, occupancy=None, words=None, seed=0, run=None, **changes):
    """One run. The package's docstring describes the arguments."""
    name = run or f"{pore if isinstance(pore, str) else 'pore'}-{seed}"
    flaws = Flaws(**{field.name: changes.pop(field.name) for field in fields(Flaws) if field.name in changes})
    pore = replace(PORES[pore] if isinstance(pore, str) else pore, **changes)
    _check_names(designs, shares, occupancy, words, flaws.protein_height)
    rng = np.random.default_rng(seed)
    molecules = _tube(designs, events, shares, occupancy, words or {}, flaws, rng)
    traces, rows = zip(*_measured(molecules, pore, rng), strict=True)
    return Run(Events.from_traces(traces, pore.sample_rate_hz, run=name, source=name), pd.DataFrame(rows))


def pool(runs):
    """Several runs as one sample. Each keeps its name, which is also a column of the truth."""
    events = Events.concatenate([run.events for run in runs])
    return Run(events, pd.concat([run.truth for run in runs], ignore_index=True).assign(run=events.columns["run"]))


def _check_names(designs, *settings):
    """A misspelt name would otherwise leave a study at its defaults."""
    known = {design.name for design in designs} | {site.site for design in designs for site in design.sites}
    if unknown := [name for given in settings if isinstance(given, Mapping) for name in given if name not in known]:
        raise ValueError(f"No design or site is named {unknown[0]!r}.")


def _tube(designs, events, shares, occupancy, words, flaws, rng):
    """The molecules in the order of their capture. Foreign ones take the place of others."""
    counts = events
    if np.isscalar(events):
        if isinstance(shares, Mapping):
            shares = [shares.get(design.name, 0) for design in designs]
        weights = np.ones(len(designs)) if shares is None else np.asarray(shares, float)
        counts = rng.multinomial(events, weights / weights.sum())
    molecules = [
        molecule
        for design, count in zip(designs, counts, strict=True)
        for molecule in molecules_of(design, count, occupancy, words.get(design.name), flaws, rng)
    ]
    return [
        foreign_molecule(designs, flaws, rng) if rng.random() < flaws.foreign_share else molecules[row]
        for row in rng.permutation(len(molecules))
    ]


def _measured(molecules, pore, rng):
    """Each molecule's trace and truth."""
    # Steps are short enough to resolve both the kernel and the filter.
    needed_hz = max(2 * REFERENCE_BP / pore.dwell_s / pore.sensing_bp, 4 * pore.bandwidth_hz)
    oversampling = ceil(needed_hz / pore.sample_rate_hz)
    rate_hz = oversampling * pore.sample_rate_hz
    # The filter remembers the event before, so each cut's first samples are dropped.
    settling = ceil(3 * pore.sample_rate_hz / pore.bandwidth_hz)
    padding = round(pore.padding_s * pore.sample_rate_hz)
    motion, kernel = Motion(pore, rate_hz, (padding + settling) * oversampling, rng), Kernel(pore)
    wander = Drift([(pore.wander, WANDER_MEMORY * pore.dwell_s * rate_hz)], rng)
    for first in range(0, len(molecules), BATCH):
        blockades, rows = [], []
        for molecule in molecules[first : first + BATCH]:
            shape = shape_of(molecule, pore, rng)
            passage = motion.passage(shape, molecule.length_bp)
            strands = zip((shape.body, shape.leading_arm, shape.trailing_arm), passage[:3], strict=True)
            levels = sum(kernel.blockade(boxes, place_bp) for boxes, place_bp in strands if boxes is not None)
            steps = (len(levels) // oversampling - settling) * oversampling
            blockades.append(levels[:steps] * (1 + wander.take(steps)))
            times = {"start_s": padding / pore.sample_rate_hz, "dwell_s": passage.steps_inside / rate_hz}
            rows.append(molecule.truth | shape.truth | times)
        current_pa = recorded(pore.level_pa * np.concatenate(blockades), pore, oversampling, rng)
        cuts = np.split(
            current_pa, np.cumsum([len(blockade) // oversampling for blockade in blockades[:-1]], dtype=int)
        )
        yield from zip((cut[settling:] for cut in cuts), rows, strict=True)
