"""The events that a report shows one by one, few enough for a page that can be mailed."""

from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.events import Events
from lsmjax.report.plots import values

MOST_OK, MOST_VARIANT, MOST_REJECTED = 4000, 400, 1000
_TRACE_SAMPLES = 400


def choose(table: pd.DataFrame, seed: int) -> NDArray[np.intp]:
    """Rows drawn at random. Variants and rejected events have quotas of their own, so that they are not lost."""
    rng = np.random.default_rng(seed)
    ok, variant = (table["status"] == "ok").to_numpy(), (table["variant"] >= 0).to_numpy()
    quotas = ((ok & ~variant, MOST_OK), (variant, MOST_VARIANT), (~ok, MOST_REJECTED))
    return np.sort(np.concatenate([rng.permutation(np.flatnonzero(kind))[:most] for kind, most in quotas]))


def details(shown: pd.DataFrame, events: Events) -> dict[str, Any]:
    """What the page says about each chosen event, by column. `shown` keeps the row numbers of `events` as its index."""
    columns: dict[str, Any] = {name: shown[name].tolist() for name in ("index", "variant", "unknown")}
    columns["start_s"] = values(shown["start_s"], 10)
    columns |= {name: values(shown[name], 3) for name in ("dwell_s", "area_pc", "probability")}
    for name in ("source", "channel", "status", "conformation", "design", "orientation"):
        codes, words = pd.factorize(shown[name])
        columns[name] = {"codes": codes.tolist(), "words": words.tolist()}
    return columns | {"trace": [_trace(events, row) for row in shown.index]}


def _trace(events: Events, row: int) -> tuple[str, float, float, float] | None:
    """The cut averaged down to a byte a sample: base 64, the lowest current and the range in pA, and the step in ms."""
    with np.errstate(over="ignore", invalid="ignore"):
        current_pa = events.trace_pa(row).astype(float)
        step = max(1, -(-len(current_pa) // _TRACE_SAMPLES))
        means_pa = current_pa[: len(current_pa) // step * step].reshape(-1, step).mean(axis=1)
    known = np.isfinite(means_pa)
    if not known.any():
        return None
    low_pa, range_pa = means_pa[known].min(), np.ptp(means_pa[known])
    counts = np.where(known, np.rint(254 * (means_pa - low_pa) / (range_pa or 1)), 255).astype(np.uint8)
    step_ms = 1e3 * step / float(events.columns["sample_rate_hz"][row])
    return b64encode(counts.tobytes()).decode(), float(f"{low_pa:.7g}"), float(f"{range_pa:.5g}"), step_ms
