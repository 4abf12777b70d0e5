"""How far a run blurs what passes through it, from the edges of its events.

A molecule enters at once, so its edge shows the step response of pore, amplifier and any later filter together.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lsmjax.signal.events import Events
from lsmjax.signal.health import limits
from lsmjax.signal.health.disturbances import Disturbance
from lsmjax.signal.preparation.level import FEWEST_EVENTS
from lsmjax.signal.preparation.prepare import Prepared

_FEWEST_LINEAR = 5
# In dsDNA levels. Below this span a pore's long tails show, and above it a nanopipette's slow creep.
_SPAN = (0.12, 0.35)
_RISE_PER_BLUR = (NormalDist().inv_cdf(_SPAN[1]) - NormalDist().inv_cdf(_SPAN[0])) / 2.355
_REACH = np.linspace(-0.25, 0.1, 701)  # of the dwell, about the start
_FEWEST_SAMPLES = 2.5
# One blur after the start, a filter's edge is at 0.98 levels, and a nanopipette's at about 0.6.
_SETTLED = 0.88
_HZ_TIMES_BLUR = 0.3  # of a four-pole Bessel filter


class Blur(NamedTuple):
    """The width at half height that a very thin label would have, in seconds and as a share of the dwell.

    A nanopipette's edges are slow whatever the amplifier does. So `electronic` is the share that the noise, the sparse
    samples or the shape of the edge show to be the recording's own.
    """

    width_s: float
    share: float
    electronic: float

    @property
    def severe(self) -> bool:
        return self.electronic > limits.BLUR

    @property
    def disturbance(self) -> Disturbance:
        filter_khz = float(f"{_HZ_TIMES_BLUR / self.width_s / 1e3:.2g}")
        return Disturbance(
            f"has too little bandwidth for its events. Their edges are as slow as through a low-pass filter of "
            f"{filter_khz:,g} kHz, which blurs each label over {self.share:.1%} of the molecule and can make "
            "similar designs trade shares",
            "Record with a higher filter setting and sample rate, or slow the molecules down",
            selective=False,
        )


def measure_blur(events: Events, curated: Prepared) -> Blur | None:
    """Of one run, or None if it has too few usable events to know the level by which edges are judged."""
    if curated.ok.sum() < FEWEST_EVENTS:
        return None
    rows = np.flatnonzero(curated.conformation == "linear")
    # A fold enters with two strands, which makes its edge look sharper.
    rows = rows if len(rows) >= _FEWEST_LINEAR else np.flatnonzero(curated.ok)
    own, rates_hz = curated.select(rows), events.columns["sample_rate_hz"][rows]
    scales = own.polarity / own.level_pa
    traces = [(events.trace_pa(row) - own.baseline_pa[at]) * scales[at] for at, row in enumerate(rows.tolist())]
    places = (own.start_s[:, None] + _REACH * own.dwell_s[:, None]) * rates_hz[:, None] - 0.5
    edge = np.median([np.interp(at, np.arange(len(one)), one) for at, one in zip(places, traces, strict=True)], axis=0)
    # Going back from the start, noise can only make the edge look sharper.
    foot = np.minimum.accumulate(edge[_REACH <= 0][::-1])[::-1]
    share = float(np.ptp(np.interp(_SPAN, foot, _REACH[_REACH <= 0]))) / _RISE_PER_BLUR
    if not share > 0:
        return None
    width_s = share * float(np.median(own.dwell_s))
    samples = width_s * float(np.median(rates_hz))
    stops = (own.start_s * rates_hz - samples).clip(0).astype(int)
    before = [trace[:stop] for trace, stop in zip(traces, stops, strict=True)]
    if np.interp(share, _REACH, edge) > _SETTLED or samples < _FEWEST_SAMPLES:
        return Blur(width_s, share, share)
    # Through a Gaussian filter of width w, noise is correlated by 4^−(lag / w)² over a lag.
    lag = max(1, round(samples / 5))
    correlation = 1 - (_change(before, lag) / (_change(before, max(1, round(samples))) or np.nan)) ** 2
    filtered = lag / np.sqrt(-np.log2(correlation) / 2) if 0 < correlation < 1 else 0.0
    return Blur(width_s, share, share * min(float(filtered) / samples, 1))


def _change(pieces: list[NDArray[np.float64]], lag: int) -> float:
    steps = np.concatenate([piece[lag:] - piece[:-lag] for piece in pieces])
    return float(np.abs(steps).mean()) if len(steps) else np.nan
