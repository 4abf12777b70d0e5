"""One way to ask either simulator for a run: ours, on which the networks trained, and the second, which only judges."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eval import second_simulator
from lsmjax import Design, Label
from lsmjax.forward.conditions import preset
from lsmjax.forward.simulate import simulate_events
from lsmjax.molecules.barcode import word_of

NAMES = ("ours", "second")
_FLAWS = ("label_height", "label_width", "shift_bp", "foreign_share", "broken_share", "protein_height")


def simulate(simulator, designs, events, pore="10nm", *, shares=None, occupancy=None, seed=0, run="run", **changes):
    """Events, and a table of their `design` ("" if foreign), `word` and `conformation`.

    `occupancy` is {design: {site: share}}. `changes` are the second simulator's flaws, or snr, dwell_s, sensing_bp and
    folded_share.
    """
    if simulator == "second":
        return second_simulator.simulate(
            designs, events, pore, shares=shares, occupancy=occupancy, seed=seed, run=run, **changes
        )
    rng, flaws = np.random.default_rng([seed, 1]), {name: changes.pop(name) for name in _FLAWS if name in changes}
    chances = None if shares is None else np.divide(shares, np.sum(shares))
    drawn = [
        _molecule(designs[row], occupancy or {}, flaws, rng) for row in rng.choice(len(designs), events, p=chances)
    ]
    molecules, truth = [molecule for molecule, _ in drawn], pd.DataFrame([row for _, row in drawn])
    made = simulate_events(molecules, np.arange(events), preset(pore).pin(**changes), seed=seed, run=run)
    conformation = np.char.replace(made.truth["conformation"], "fully_", "")
    return made.events, truth.assign(conformation=conformation)


def _molecule(design, occupancy, flaws, rng):
    length_bp = design.length_bp
    if rng.random() < flaws.get("foreign_share", 0):
        places = rng.choice(np.arange(200, length_bp - 200, 250), rng.integers(1, 9), replace=False)
        labels = tuple(Label(place + rng.uniform(-40, 40), 150) for place in places)
        return Design("foreign", length_bp, labels), {"design": "", "word": ""}
    filled = occupancy.get(design.name, {})
    states = [
        int(rng.random() < filled[site.site]) if site.site in filled else rng.integers(len(site.amplitudes))
        for site in design.sites
    ]
    word = word_of(states) if states else ""
    varied = {
        site.centre_bp: np.exp(rng.uniform(*np.log(flaws["protein_height"][site.site])))
        for site in design.sites
        if site.site in flaws.get("protein_height", {})
    }
    labels = [
        Label(
            label.centre_bp + flaws.get("shift_bp", 0),
            label.size_bp * flaws.get("label_width", 1),
            label.amplitude * flaws.get("label_height", 1) * varied.get(label.centre_bp, 1),
        )
        for label in design.with_word(word).labels
    ]
    if broken := rng.random() < flaws.get("broken_share", 0):
        kept_bp = int(length_bp * rng.uniform(0.3, 1))
        lost_bp = (length_bp - kept_bp) * rng.integers(2)
        labels = [replace(label, centre_bp=label.centre_bp - lost_bp) for label in labels]
        labels = [label for label in labels if label.size_bp / 2 < label.centre_bp < kept_bp - label.size_bp / 2]
        length_bp = kept_bp
    return Design(design.name, length_bp, tuple(labels), design.circular and not broken), {
        "design": design.name,
        "word": word,
    }
