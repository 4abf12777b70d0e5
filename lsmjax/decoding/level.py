"""A run's dsDNA level, as the tracer measures it.

The commonest depth is the level only if bare DNA fills much of the events. Where labels merge into a plateau, or cover
most of the molecule, that is deeper. The tracer can tell bare DNA from the rest even on a wrong scale.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from lsmjax.models.tracer.network import SINGLE
from lsmjax.models.tracer.trained import TracerModel
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import network_inputs, prepare

EVENTS = 48
_ROUNDS, _SETTLED = 8, 0.005
_FEWEST_BARE = 0.01  # of the samples
_CLEARANCE = 1 / 64  # of the window: how far a sample must lie from any peak or step
# In a pore that is wide enough for two strands, far more of the linear molecules fold than this.
_FEW_FOLDS, _FEWEST_EVENTS = 0.15, 20


def is_plain(traces: NDArray[np.float32]) -> bool:
    """Whether many samples of these prepared traces lie at one level, and hardly any below. That spares the tracer."""
    depths = traces[:, 32:-24].reshape(len(traces), -1, 4).mean(axis=2)
    return bool(np.mean(depths < 0.82) < 0.03 and np.mean(np.abs(depths - 1) < 0.1) > 0.25)


def lacks_folds(conformation: NDArray[np.str_]) -> bool:
    """Whether hardly any of a run's events is folded. Rings alone look so, at twice the true level."""
    return len(conformation) >= _FEWEST_EVENTS and bool(np.char.endswith(conformation, "folded").mean() < _FEW_FOLDS)


def traced_level_pa(tracer: TracerModel, events: Events, level_pa: float) -> float:
    """The median of the samples that the tracer takes for one bare strand, from a guess within a factor of two."""
    name, reach = str(events.columns["run"][0]), round(_CLEARANCE * tracer.recipe.samples)
    found_pa = level_pa
    for _ in range(_ROUNDS):
        prepared = prepare(events, {name: level_pa})
        if not prepared.ok.any():
            break
        traces = network_inputs(events, prepared, tracer.recipe)[prepared.ok]
        tracks = tracer.tracks(traces)
        other = (tracks.strands.argmax(axis=2) != SINGLE) | (tracks.labels.argmax(axis=2) > 0)
        bare = traces[~maximum_filter1d(other, 2 * reach + 1, axis=1)]
        if len(bare) < _FEWEST_BARE * traces.size:  # everything looks folded, so the guess is too low
            level_pa *= 1.3
            continue
        factor = float(np.clip(np.median(bare), 0.6, 1.5))
        level_pa = found_pa = factor * level_pa
        if abs(factor - 1) < _SETTLED:
            break
    return found_pa
