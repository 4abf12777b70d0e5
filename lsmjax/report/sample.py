"""The events that a report shows one by one, few enough for a page that can be mailed."""

from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer, Reading
from lsmjax.formats.analysis.traces import Traces
from lsmjax.report.plots import values
from lsmjax.report.scenes import MARKS, TICKS, in_words, scene_of
from lsmjax.report.words import REJECTIONS, chance

MOST_OK, MOST_VARIANT, MOST_REJECTED = 3000, 400, 600


def choose(table: pd.DataFrame, seed: int, effort: float = 1) -> NDArray[np.intp]:
    """Rows drawn at random. Variants and rejected events have quotas of their own, so that they are not lost."""
    rng = np.random.default_rng(seed)
    ok, variant = (table["status"] == "ok").to_numpy(), (table["variant"] >= 0).to_numpy()
    quotas = ((ok & ~variant, MOST_OK / effort), (variant, MOST_VARIANT / effort), (~ok, MOST_REJECTED))
    return np.sort(np.concatenate([rng.permutation(np.flatnonzero(kind))[: int(most)] for kind, most in quotas]))


def details(shown: pd.DataFrame, explainer: Explainer) -> dict[str, Any]:
    """What why.js says about each chosen event, by column. `shown` keeps its row numbers in the whole table."""
    traces, texts = explainer.traces, dict[str, int]()
    columns: dict[str, Any] = {name: shown[name].tolist() for name in ("index", "variant", "unknown")}
    columns |= {"row": shown.index.tolist(), "start_s": values(shown["start_s"], 10)}
    columns |= {name: values(shown[name], 3) for name in ("dwell_s", "area_pc")}
    columns["probability"] = values(shown["word_probability"].fillna(shown["probability"]), 3)
    columns["foreign"] = [chance(p) if p >= 0.01 else "" for p in traces.foreign_probability[shown.index].tolist()]
    for name in ("source", "channel", "status", "conformation", "design"):
        codes, words = pd.factorize(shown[name])
        columns[name] = {"codes": codes.tolist(), "words": words.tolist()}

    def packed(reading: Reading) -> tuple[Any, ...]:
        scene = scene_of(reading)
        name, note = (texts.setdefault(text, len(texts)) for text in (reading.name, in_words(reading.design, scene)))
        return name, reading.word, chance(reading.probability), note, scene

    columns["readings"] = [list(map(packed, readings)) for readings in explainer.readings(shown.index)]
    columns["trace"] = [_trace(traces, row) for row in shown.index]
    designs = [
        (design.name, (design.length_bp, [(x.centre_bp, x.size_bp, x.amplitudes, x.site) for x in design.labels]))
        for design in explainer.designs
        if design.name in texts
    ]
    return columns | {"texts": list(texts), "designs": designs, "marks": MARKS, "ticks": TICKS, "reasons": REJECTIONS}


def _trace(traces: Traces, row: int) -> tuple[str, float, float, float, float] | None:
    """A byte a sample, in base 64; the lowest value and the range; the step in ms; and the dsDNA level in pA.

    Values are in levels. A rejected event's level is 0, and its values are in pA.
    """
    samples, usable = traces.of(row).astype(float), not np.isnan(traces.noise[row])
    samples = samples if usable else traces.zero_pa[row] + traces.unit_pa[row] * samples
    known = np.isfinite(samples)
    if not known.any():
        return None
    low, extent = samples[known].min(), np.ptp(samples[known])
    counts = np.where(known, np.rint(254 * (samples - low) / (extent or 1)), 255).astype(np.uint8)
    numbers = f"{low:.{4 if usable else 7}g} {extent:.4g} {1e3 * traces.step_s[row]:.4g}"
    level_pa = float(f"{abs(traces.unit_pa[row]):.3g}") if usable else 0
    return b64encode(counts.tobytes()).decode(), *map(float, numbers.split()), level_pa  # type: ignore[return-value]
