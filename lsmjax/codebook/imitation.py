"""Setting the simulator so that the decoder finds in its events what it found in a lab's own run.

The decoder's figures for a pore are not the simulator's settings, and each is biased in its own way. So the run's
molecules are simulated and fitted as the run was, and every setting is turned until its figure agrees. No step knows
whether a call is right, so accuracy remains a prediction.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.overview import call_columns
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.rehearsal import simulate_run
from lsmjax.decoding.pore_fit import chance
from lsmjax.forward.conditions import Conditions
from lsmjax.molecules.barcode import Design
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import Prepared, prepare

_EVENTS, _ROUNDS = 300, 3
# A run says nothing of these designs' labels if more of it than this is other molecules.
_MOST_FOREIGN = 0.35
_FEWEST_MOLECULES = 10


class _Dial(NamedTuple):
    """Settings that are multiplied by (the run's figure / the simulation's) ** `gain`, within limits on the first."""

    settings: tuple[str, ...]
    gain: float
    low: float
    high: float


_DIALS = {
    "height": _Dial(("label_amplitude",), 1, 0.2, 3),
    "width": _Dial(("label_width",), 1, 0.3, 2.5),
    "blur_bp": _Dial(("sensing_bp",), 1.3, 15, 250),
    "height_sd": _Dial(("label_spread",), 1, 0.03, 0.4),
    "unsteadiness": _Dial(("speed_sd", "strand_speed_sd"), 1, 0.05, 0.6),
    "duration_sd": _Dial(("dwell_sd",), 1.3, 0.02, 0.4),
    "kink": _Dial(("kink_share",), 0.7, 0.02, 1),
    "bumps": _Dial(("wander",), 0.25, 0.01, 0.11),
    "strays": _Dial(("bump_share",), 0.7, 0.005, 0.6),
    "folded": _Dial(("folded_share",), 1, 0, 1),
    "fold_time": _Dial(("fold_anywhere",), 3, 0.02, 1),
    "trailing": _Dial(("trailing_fold_share",), 0.7, 0.003, 0.3),
}


def imitate(pipeline: Pipeline, events: Events, prepared: Prepared, start: Pore) -> Pore | None:
    """The pore of one run, or None if the run does not hold the pipeline's designs."""
    rows = np.flatnonzero(prepared.ok)
    rows = rows[:: -(-len(rows) // (2 * _EVENTS))]
    wanted, molecules = _figures(pipeline, events.select(rows), prepared.select(rows))
    if wanted["foreign"] > _MOST_FOREIGN or sum(bool(each.labels) for each in molecules) < _FEWEST_MOLECULES:
        return None
    molecules = [molecules[row] for row in np.linspace(0, len(molecules) - 1, _EVENTS).round().astype(int)]
    pore = start._replace(broken_share=wanted["broken"])
    for _ in range(_ROUNDS):
        # The same seed each time, so that a figure moves only because a setting did.
        simulated = simulate_run(molecules, pore, 0)[0].events
        ready = curate(prepare(simulated))
        if ready.ok.sum() < _FEWEST_MOLECULES:
            return None
        found, _ = _figures(pipeline, simulated.select(ready.ok), ready.select(ready.ok))
        pore = pore._replace(conditions=_turned(pore.conditions, wanted, found))
    return pore


def _figures(pipeline: Pipeline, events: Events, prepared: Prepared) -> tuple[dict[str, float], list[Design]]:
    """What the decoder finds in one run's usable events, and the molecules that it takes the whole ones to be."""
    measured, designs = Measurement(events, prepared, pipeline.networks, pipeline.designs), pipeline.designs
    found = pipeline.identify(measured)
    (fit,), calls = found.fits.values(), found.calls
    seen, whole = measured.peaks, calls.designed * (1 - calls.broken) + 1e-6
    folded = np.average(1 - seen.fold_chance[:, 0], weights=whole)
    figures = fit.pore._asdict() | {
        "foreign": chance(fit.pore.foreign),
        "broken": chance(fit.pore.broken),
        "folded": folded,
        "fold_time": np.average(seen.folded, weights=whole) / (folded + 0.01),
        "trailing": np.average(seen.trailing > 0.02, weights=whole),
    }
    words = call_columns(calls, [design.name for design in designs], designs)["word"]
    read = sorted(zip(calls.design[whole > 0.5].tolist(), words[whole > 0.5].tolist(), strict=True))
    return figures, [designs[row].with_word(word) for row, word in read]


def _turned(conditions: Conditions, wanted: Mapping[str, float], found: Mapping[str, float]) -> Conditions:
    def ratio(figure: str) -> float:
        # One event in a few hundred is too few to go by.
        return float(np.clip((wanted[figure] + 0.005) / (found[figure] + 0.005), 0.25, 4))

    changes = {}
    for figure, (settings, gain, low, high) in _DIALS.items():
        now = conditions.middle(settings[0])
        new = float(np.clip(max(now, low) * ratio(figure) ** gain, low, high))
        for name in settings:
            first, last = getattr(conditions, name)
            changes[name] = (new, new) if first == last else (first * new / now, last * new / now)
    # The width of this range is how much the labels' height varies from event to event.
    first, last = changes["label_amplitude"]
    spread = np.clip((last - first) / (last + first) * ratio("event_height_sd"), 0.02, 0.7)
    changes["label_amplitude"] = ((first + last) / 2 * (1 - spread), (first + last) / 2 * (1 + spread))
    return conditions.pin(**changes)
