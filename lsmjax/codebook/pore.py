"""One run to simulate."""

from typing import NamedTuple

from lsmjax.forward.conditions import Conditions


class Pore(NamedTuple):
    conditions: Conditions
    broken_share: float = 0.0  # of the usable events
    sample_rate_hz: float | None = None
