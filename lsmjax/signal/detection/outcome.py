"""All that a detector saw besides its events, as the channel's health and its warnings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsmjax.signal.detection.clogs import Clogs
from lsmjax.signal.detection.flicker import Blockades
from lsmjax.signal.detection.levels import Epoch
from lsmjax.signal.health.excerpts import Excerpts
from lsmjax.signal.health.interleaving import Interleaving
from lsmjax.signal.health.limits import LEFT_OUT
from lsmjax.signal.health.marks import Marks, time_within, without_overlaps
from lsmjax.signal.health.plausibility import implausible
from lsmjax.signal.health.record import Health, RunHealth, Stretch

_MOST_STRETCHES = 200
# A clog without flicker, or a flat signal, is worth a warning once it takes this share of the time.
_FEWEST_PINNED_SHARE = 0.01
_SLIVER_S = 5e-3
# White noise gives 0.35 for this ratio, and 1/f noise about 1.
_MOST_SWING = 5.0


@dataclass
class Observations:
    """`hum` has the frequency and amplitude of each fit. `saturated` and `clipped` count events of that status."""

    source: str
    channel: str
    run: str
    sample_rate_hz: float
    excerpts: Excerpts
    interleaving: Interleaving
    pinned: Marks
    damaged: Marks
    hum: list[tuple[float, float]] = field(default_factory=list)
    saturated: int = 0
    clipped: int = 0

    def run_name(self, run: int) -> str:
        return f"{self.run}#{run + 1}" if run else self.run


class Outcome(NamedTuple):
    """`retracted` has the `index` of each event that proved to be flicker, and `runs` every run that it may be in."""

    health: Health
    warnings: tuple[str, ...]
    retracted: list[int]
    runs: list[str]


def conclude(seen: Observations, epochs: list[Epoch], found: Clogs, limits_pa: list[float]) -> Outcome:
    marked = (("damaged", seen.damaged.stretches_s), ("saturated", seen.pinned.stretches_s if limits_pa else []))
    stretches = [Stretch(start_s=start, stop_s=stop, reason=why) for why, times in marked for start, stop in times]
    if seen.interleaving.signals() > 1:
        stretches += [
            Stretch(start_s=start, stop_s=stop, reason="interleaved") for start, stop in seen.excerpts.spans_s
        ]
    # The two ways of seeing a limit disagree by a millisecond or two.
    left_out = [
        stretch
        for stretch in without_overlaps(stretches + found.left_out)
        if stretch["reason"] != "flat" or stretch["stop_s"] - stretch["start_s"] > _SLIVER_S
    ]
    left_out_s: dict[str, float] = {}
    for stretch in left_out:
        left_out_s[stretch["reason"]] = left_out_s.get(stretch["reason"], 0) + stretch["stop_s"] - stretch["start_s"]
    longest = sorted(left_out, key=lambda stretch: stretch["start_s"] - stretch["stop_s"])[:_MOST_STRETCHES]

    lost_s = np.array([(stretch["start_s"], stretch["stop_s"]) for stretch in left_out]).reshape(-1, 2)
    runs = [
        _run_health(seen, run, events, [epoch for epoch in epochs if epoch.level is level], lost_s)
        for level, (run, events) in sorted(found.kept.items(), key=lambda item: item[1][0])
    ]
    if not runs and "interleaved" not in left_out_s:
        runs = _idle_run(seen, epochs, lost_s)
    hum_hz, hum_pa = np.median(seen.hum, axis=0).tolist() if seen.hum else (0.0, 0.0)
    health = Health(
        source=seen.source,
        channel=seen.channel,
        duration_s=seen.excerpts.duration_s,
        timeline=seen.excerpts.timeline([events["start_s"] for _, events in found.kept.values()]),
        runs=runs,
        hum={"frequency_hz": hum_hz, "amplitude_pa": hum_pa} if seen.hum else None,
        left_out_s=left_out_s,
        left_out=sorted(longest, key=lambda stretch: stretch["start_s"]),
    )
    where = (seen.source or "The stream") + (f", channel {seen.channel}" if seen.channel else "")
    warnings = tuple(f"{where}: {text}" for text in _warnings(seen, health, epochs, found, limits_pa))
    return Outcome(health, warnings, found.retracted, [seen.run_name(run) for run in range(found.runs)])


def _run_health(seen: Observations, run: int, events: Blockades, own: list[Epoch], lost_s: np.ndarray) -> RunHealth:
    spans_s = np.array([(epoch.start_s, epoch.stop_s) for epoch in own])
    open_s = float(np.sum(np.diff(spans_s)) - time_within(lost_s, spans_s).sum())
    # What lingers after an event is no noise.
    busy_s = np.column_stack([events["start_s"], events["start_s"] + 2 * events["dwell_s"]]) if len(events) else lost_s
    return RunHealth(
        name=seen.run_name(run),
        events=len(events),
        events_per_s=len(events) / open_s if open_s > 0 else None,
        baseline_pa=float(np.median(events["baseline_pa"] if len(events) else [epoch.current_pa for epoch in own])),
        noise_pa=float(np.median(events["noise_pa"] if len(events) else [epoch.noise_pa for epoch in own])),
        wander_pa=max(own, key=lambda epoch: epoch.stop_s - epoch.start_s).wander_pa,
        spectrum=seen.excerpts.spectrum(spans_s, [busy_s, lost_s]),
    )


def _idle_run(seen: Observations, epochs: list[Epoch], lost_s: np.ndarray) -> list[RunHealth]:
    """A recording without events still has an open pore: the level of its longest epoch that was not left out."""
    spans_s = np.array([(epoch.start_s, epoch.stop_s) for epoch in epochs]).reshape(-1, 2)
    length_s = spans_s[:, 1] - spans_s[:, 0]
    open_s = length_s - time_within(lost_s, spans_s)
    if not epochs or (open_s <= 0.5 * length_s)[open_s.argmax()]:
        return []
    own = [epoch for epoch in epochs if epoch.level is epochs[open_s.argmax()].level]
    return [_run_health(seen, 0, np.empty(0, "V1"), own, lost_s)]


def _warnings(
    seen: Observations, health: Health, epochs: list[Epoch], found: Clogs, limits_pa: list[float]
) -> Iterator[str]:
    lost_s, duration_s = health["left_out_s"], seen.excerpts.duration_s
    if "interleaved" in lost_s:
        signals = seen.interleaving.signals()
        yield (
            f"it holds {'two' if signals == 2 else signals} signals, such as current and voltage, whose samples are "
            f"interleaved, so no events were taken from it. Save the current alone, or give raw binary a --dtype "
            "for each signal, as in 'int16,int16'."
        )
        return
    if seen.damaged.total:
        bridged_s = seen.damaged.total / seen.excerpts.sample_rate_hz
        yield f"{bridged_s:.3g} s of samples are not numbers or are absurdly large, and were bridged."
    pinned_s = seen.pinned.total / seen.sample_rate_hz
    if limits_pa and (
        seen.saturated or seen.clipped or "saturated" in lost_s or pinned_s > _FEWEST_PINNED_SHARE * duration_s
    ):
        limits = " and ".join(f"{limit_pa:,.6g}" for limit_pa in limits_pa)
        rejected = seen.saturated + seen.clipped
        yield (
            f"the amplifier was saturated, at {limits} pA, for {pinned_s:.3g} s of {duration_s:.3g} s. "
            + (f"{rejected:,} event{'s' * (rejected > 1)} that it clipped cannot be used. " if rejected else "")
            + "Record with a wider range, a lower gain or a lower voltage."
        )
    if lost_s.get("flat", 0) > LEFT_OUT * duration_s:
        yield f"the current stands still for {lost_s['flat']:.3g} s. The amplifier may be saturated, or switched off."
    if found.flickers or lost_s.get("clogged", 0) > LEFT_OUT * duration_s:
        skipped = f", with {found.flickers:,} blockades that were its flicker" if found.flickers > 1 else ""
        yield (
            f"the pore was clogged for {lost_s.get('clogged', 0):.3g} s of {duration_s:.3g} s. That time was left out"
            f"{skipped}. To analyse such a stretch all the same, select it with --start and --stop."
        )
    for run in found.doubtful:
        yield (
            f"run {seen.run_name(run)!r} may be the flicker of a clog: its blockades are flat, and hardly any came "
            "while the current was higher. If the voltage was not changed, leave it out with --start and --stop."
        )
    swinging = [
        epoch for epoch in epochs if epoch.wander_pa > _MOST_SWING * epoch.fast_noise_pa and epoch.level in found.kept
    ]
    if sum(epoch.stop_s - epoch.start_s for epoch in swinging) > LEFT_OUT * duration_s:
        yield (
            "the baseline swings far more than its fast noise, as with vibration or hum that could not be subtracted. "
            "Events may be missed or misshapen."
        )
    if hum := health["hum"]:
        hum_pa = float(f"{hum['amplitude_pa']:.3g}")
        yield (
            f"mains hum at {hum['frequency_hz']:.0f} Hz, of about {hum_pa:,g} pA, was subtracted. "
            "Check the grounding and the Faraday cage."
        )
    depths_pa = [np.abs(events["depth_pa"]) for _, events in found.kept.values()]
    depth_pa = float(np.median(np.concatenate(depths_pa))) if depths_pa else None
    current_pa = float(np.median(np.abs(health["timeline"]["current_pa"] or [0])))
    noise_pa = min((run["noise_pa"] for run in health["runs"]), default=None)
    yield from implausible(seen.sample_rate_hz, current_pa, depth_pa, noise_pa)
