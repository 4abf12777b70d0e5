"""The events in a report: a few columns of all, and the traces of few enough for a page that can be mailed."""

import zlib
from base64 import b64encode
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lsmjax.analysis.explanation.explainer import Explainer
from lsmjax.formats.analysis.traces import Traces
from lsmjax.report.plots import values
from lsmjax.report.scenes import MARKS, TICKS, answers
from lsmjax.report.words import chance, rejection

MOST_OK, MOST_VARIANT, MOST_REJECTED = 3000, 400, 600
_FEWEST_OF_A_KIND = 12
_TEXT = ("source", "channel", "run", "sample", "status", "conformation", "design", "orientation", "word")
_WHOLE = ("index", "unknown", "variant", "cluster", "broken")
_MEASURED = ("x", "y", "dwell_ms", "depth_pa")
# Of a float32's bits, these keep four digits, and the zeros of the rest compress well.
_KEPT_BITS = np.uint32(0xFFFFFC00)


def choose(table: pd.DataFrame, seed: int, effort: float = 1) -> NDArray[np.intp]:
    """Rows drawn at random. Variants and rejected events have quotas of their own, and rare kinds come first."""
    mixed = table.reset_index(drop=True).sample(frac=1, random_state=np.random.default_rng(seed))
    turn = mixed.groupby(["status", "design", "unknown", "variant", "cluster"]).cumcount()
    mixed = mixed.iloc[np.argsort(turn.clip(upper=_FEWEST_OF_A_KIND), kind="stable")]
    ok, variant = mixed["status"] == "ok", mixed["variant"] >= 0
    quotas = ((ok & ~variant, MOST_OK / effort), (variant, MOST_VARIANT / effort), (~ok, MOST_REJECTED))
    return np.sort(np.concatenate([mixed.index[kind][: int(most)] for kind, most in quotas]))


def columns(table: pd.DataFrame) -> dict[str, Any]:
    """What events.js knows of every event, so that a count or a saved list misses none. `table` has their places."""

    def packed(numbers: Any, words: list[str] | None = None) -> dict[str, Any]:
        return {
            "type": numbers.dtype.name,
            "bytes": b64encode(zlib.compress(numbers.tobytes())).decode(),
            "words": words,
        }

    table = table.assign(broken=(table["broken_probability"] > 0.5) & (table["unknown"] == 0))
    every = {name: packed(table[name].to_numpy(np.float64)) for name in _WHOLE}
    for name in _MEASURED:
        every[name] = packed((table[name].to_numpy(np.float32).view(np.uint32) & _KEPT_BITS).view(np.float32))
    for name in table.columns.intersection(_TEXT):
        codes, words = pd.factorize(table[name])
        every[name] = packed(codes.astype(np.float32), words.tolist())
    return every


def details(shown: pd.DataFrame, explainer: Explainer, summary: dict[str, Any]) -> dict[str, Any]:
    """What why.js says about each chosen event, by column. `shown` keeps its row numbers in the whole table."""
    traces, texts = explainer.traces, dict[str, int]()

    def number(text: str) -> int:
        return texts.setdefault(text, len(texts))

    every: dict[str, Any] = {"row": shown.index.tolist(), "start_s": values(shown["start_s"], 10)}
    every |= {"area_pc": values(shown["area_pc"], 3), "trace": [_trace(traces, row) for row in shown.index]}
    every["probability"] = values(shown["word_probability"].fillna(shown["probability"]), 6)
    every["answers"] = [
        [
            (number(one.role), number(one.name), one.word, chance(one.probability), number(one.note), one.scene)
            for one in answers(readings, traces.foreign_probability[row], unknown, shape)
        ]
        for row, readings, unknown, shape in zip(
            shown.index, explainer.readings(shown.index), shown["unknown"], shown["conformation"], strict=True
        )
    ]
    kinds = list(zip(shown["status"], shown["run"], strict=True))
    reasons = {
        kind: number("" if kind[0] == "ok" else rejection(kind[0], summary, kind[1])) for kind in dict.fromkeys(kinds)
    }
    designs = [
        (design.name, (design.length_bp, [(x.centre_bp, x.size_bp, x.amplitudes, x.site) for x in design.labels]))
        for design in explainer.designs
        if design.name in texts
    ]
    every["reason"] = [reasons[kind] for kind in kinds]
    return every | {"texts": list(texts), "designs": designs, "marks": MARKS, "ticks": TICKS}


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
