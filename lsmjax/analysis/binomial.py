"""The exact interval of a counted share."""

from typing import Any

import numpy as np
from scipy.special import betaincinv


def binomial_interval(count: Any, events: Any, tail: float = 0.025) -> tuple[Any, Any]:
    """Clopper and Pearson's bounds on a rate. The counts may be arrays, and need not be whole."""
    some, rest = np.maximum(count, 1e-9), np.maximum(events - count, 1e-9)
    low = np.where(count > 1e-6, betaincinv(some, rest + 1, tail), 0.0)
    return low, np.where(events - count > 1e-6, betaincinv(some + 1, rest, 1 - tail), 1.0)
