"""How well a channel recorded: what `info` and the report show. It is plain data, as it is stored in JSON."""

from typing import NotRequired

from typing_extensions import TypedDict  # Before Python 3.12, pydantic checks only this one.

# Why time may be left out. Where two reasons hold at once, the earlier one is given.
REASONS = {
    "interleaved": "signals interleaved",
    "damaged": "samples not numbers",
    "saturated": "at the amplifier's limit",
    "flat": "no signal",
    "clogged": "pore clogged",
    "other_level": "another level, without events",
}


class Stretch(TypedDict):
    start_s: float
    stop_s: float
    reason: str


class Spectrum(TypedDict):
    """The one-sided power density of the open pore's noise, in pA²/Hz."""

    frequency_hz: list[float]
    density: list[float]


class Timeline(TypedDict):
    """Equal slices of a recording: the middle of each, its median current and its rate of events.

    Cut events that do not say when they passed have their numbers in place of `time_s`, and no rate.
    """

    time_s: list[float]
    current_pa: list[float]
    events_per_s: list[float]


class RunHealth(TypedDict):
    """One voltage. `noise_pa` is the open pore's SD in a mean over 8 µs, or in one sample if that is longer.

    `wander_pa` is that of a mean over 32 times as long, which is not known for cut events.
    """

    name: str
    events: int
    events_per_s: float | None
    baseline_pa: float
    noise_pa: float
    wander_pa: float | None
    spectrum: Spectrum


class Hum(TypedDict):
    """Mains hum that was removed. The amplitude is half the swing, with all harmonics."""

    frequency_hz: float
    amplitude_pa: float


class Health(TypedDict):
    """`left_out_s` has the total for each reason, and `left_out` the longest stretches. For cut events, whose
    recording was not seen, both are empty and `duration_s` is None.
    """

    source: str
    channel: str
    duration_s: float | None
    timeline: Timeline
    runs: list[RunHealth]
    hum: Hum | None
    left_out_s: dict[str, float]
    left_out: list[Stretch]
    started_s: NotRequired[float]  # on the instrument's clock, if the file says


def left_out_in_words(channel: Health) -> str:
    """As in "1.2 s (pore clogged)". Empty if nothing was."""
    return ", ".join(f"{time_s:,.4g} s ({REASONS.get(why, why)})" for why, time_s in channel["left_out_s"].items())
