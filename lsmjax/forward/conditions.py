"""The ranges from which each simulated trace draws its parameters, and presets for real pores."""

from math import exp, log, pi
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from lsmjax.errors import InputError


def _as_pair(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _range(low: float, high: float) -> AfterValidator:
    def check(pair: tuple[float, float]) -> tuple[float, float]:
        if not low <= pair[0] <= pair[1] <= high:
            raise ValueError(f"give one number, or [low, high], between {low:g} and {high:g}")
        return pair

    return AfterValidator(check)


# A range is [low, high]; one number pins it.
_Pair = Annotated[tuple[float, float], BeforeValidator(_as_pair)]
Positive = Annotated[_Pair, _range(1e-9, 1e9)]
Spread = Annotated[_Pair, _range(0, 10)]
Signed = Annotated[_Pair, _range(-3, 3)]
Share = Annotated[_Pair, _range(0, 1)]


class NoiseSpectrum(BaseModel):
    """The shape of the noise's power density: A/f + B + Cf + Df², or a measured table. `snr` sets its scale.

    Args:
        flicker: A, with f in hertz.
        white: B.
        dielectric: C.
        capacitive: D.
        frequency_hz: The rising frequencies of a measured table, which replaces the formula.
        density: The power density at each, in any unit.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    flicker: float = Field(2e3, ge=0)
    white: float = Field(1.0, ge=0)
    dielectric: float = Field(1e-5, ge=0)
    capacitive: float = Field(2e-11, ge=0)
    frequency_hz: tuple[float, ...] = ()
    density: tuple[float, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> "NoiseSpectrum":
        if len(self.frequency_hz) != len(self.density):
            raise ValueError("frequency_hz and density need the same length")
        if any(not value > 0 for value in self.frequency_hz + self.density) or np.any(np.diff(self.frequency_hz) <= 0):
            raise ValueError("frequency_hz must rise, and both it and density must be above zero")
        if not (self.density or self.flicker or self.white or self.dielectric or self.capacitive):
            raise ValueError("the spectrum is zero everywhere; raise snr to get less noise")
        return self

    def at(self, frequency_hz: np.ndarray) -> np.ndarray:
        if self.density:
            return np.exp(np.interp(np.log(frequency_hz), np.log(self.frequency_hz), np.log(self.density)))
        f = frequency_hz
        return self.flicker / f + self.white + self.dielectric * f + self.capacitive * f**2


class Conditions(BaseModel):
    """Everything about a trace but its barcode. The defaults span SiN pores of 5 to 30 nm.

    Args:
        dwell_s: The typical dwell of an unfolded 7,228 bp molecule.
        dwell_sd: The SD of the dwell's logarithm from event to event, beyond what unsteady speed causes.
        speed_sd: The SD of the speed's logarithm within an event.
        speed_correlation: How long a change of speed lasts, as a share of the event.
        speed_trend: The change of the speed's logarithm from entry to exit.
        tension_share: The share of events that instead slow down as tension spreads along the coil, and then rush out.
        tension_exponent: How strongly those events slow down: speed falls as this power of time.
        sticking_share: The share of events that stick for a moment.
        forward_share: The share of molecules that enter by their low-bp end.
        folded_share: The share of events that enter folded.
        fold_position: The fold's distance from the nearer end, as a share of the length.
        fold_anywhere: The share of folds that lie anywhere in that range. The rest favour the ends.
        kink_share: The share of folds that slip to a label nearby, where the DNA bends easily.
        fold_slowdown: How many times slower a molecule moves while it is folded.
        strand_speed_sd: The SD of the logarithm of one folded strand's speed over the other's.
        strand_level: What the second strand adds to the blockade, in levels.
        fold_rounding: How gradually a fold ends, as a share of the dwell.
        trailing_fold_share: The share of events with a fold at the trailing end.
        knot_share: The share of events with a knot.
        label_amplitude: The height of a wide label of amplitude 1, in levels. It is the same for all labels of an
            event.
        label_width: A label's width as seen, over its designed size.
        label_spread: The SD of the height's logarithm from label to label.
        missing_share: The chance that each label failed to assemble.
        bump_share: The share of events with a peak that no label explains.
        level_pa: The level: the blockade of one bare strand.
        depth: The level over the open-pore current.
        sensing_bp: The length that the pore senses, as the full width at half height.
        skirt_weight: The share of a label's signal that is spread into wide skirts on both sides.
        skirt_bp: The reach of those skirts.
        slow_weight: The share of the blockade that responds slowly, as in a pipette's cone.
        slow_time: The time constant of that response, as a share of the dwell.
        entry_ramp: The share of the level that builds up just after entry. Below zero it is an overshoot.
        linger: The blockade that fades just after the molecule has left, in levels.
        wander: The SD of the blockade's slow drift within an event, in levels.
        bandwidth_hz: The cutoff of the amplifier's Bessel filter.
        snr: The level over the SD of the noise below 250 kHz.
        noise_tilt: A power of frequency that multiplies the noise's spectrum.
        noise: The shape of the noise's spectrum.
        level_error: A factor for a misjudged level. Only the networks' simulated inputs have it, not simulated files.
        edge_error: The SD of a misjudged start or end, as a share of the dwell. Only the networks' simulated inputs
            have it.
        strand_skirts: How far the DNA's own blockade has the labels' skirts too, which rounds an event's edges and the
            end of a fold. It is 1 where the skirts come from the field outside a wide pore.
        double_fold_share: The share of events that double back twice, so that three strands pass for a while.
        ring_share: The share of molecules that are closed into rings. A circular design always is.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    # Motion
    dwell_s: Positive = (2e-4, 3e-3)
    dwell_sd: Spread = (0.08, 0.08)
    speed_sd: Spread = (0.10, 0.32)
    speed_correlation: Positive = (0.015, 0.05)
    speed_trend: Signed = (-0.35, 0.25)
    tension_share: Share = (0.5, 0.5)
    tension_exponent: Spread = (0.02, 0.2)
    sticking_share: Share = (0.04, 0.04)
    forward_share: Share = (0.5, 0.5)
    # Conformation
    folded_share: Share = (0.55, 0.55)
    fold_position: Annotated[_Pair, _range(0, 0.5)] = (0.0, 0.5)
    fold_anywhere: Share = (0.3, 0.3)
    kink_share: Share = (0.1, 0.1)
    fold_slowdown: Positive = (0.95, 1.4)
    strand_speed_sd: Spread = (0.05, 0.25)
    strand_level: Positive = (0.8, 1.08)
    fold_rounding: Positive = (0.001, 0.012)
    trailing_fold_share: Share = (0.02, 0.02)
    knot_share: Share = (0.015, 0.015)
    # Labels
    label_amplitude: Positive = (0.55, 1.4)
    label_width: Positive = (1.0, 1.0)
    label_spread: Spread = (0.04, 0.2)
    missing_share: Share = (0.005, 0.005)
    bump_share: Share = (0.02, 0.02)
    # Pore and amplifier
    level_pa: Positive = (600.0, 600.0)
    depth: Positive = (0.005, 0.15)
    sensing_bp: Positive = (25.0, 110.0)
    skirt_weight: Annotated[_Pair, _range(0, 0.9)] = (0.0, 0.15)
    skirt_bp: Positive = (60.0, 250.0)
    slow_weight: Annotated[_Pair, _range(0, 0.9)] = (0.0, 0.08)
    slow_time: Positive = (0.02, 0.25)
    entry_ramp: Annotated[_Pair, _range(-1, 1)] = (-0.1, 0.15)
    linger: Spread = (0.0, 0.1)
    wander: Spread = (0.0, 0.05)
    bandwidth_hz: Positive = (1e5, 1e6)
    snr: Positive = (3.5, 45.0)
    noise_tilt: Signed = (-0.7, 0.4)
    noise: NoiseSpectrum = NoiseSpectrum()
    # What preprocessing gets wrong; only training and the fitted heads see these
    level_error: Positive = (0.9, 1.12)
    edge_error: Spread = (0.003, 0.003)
    # New ranges go last, so that a seed keeps its events
    strand_skirts: Share = (0.0, 0.0)
    double_fold_share: Share = (0.0, 0.0)
    ring_share: Share = (0.0, 0.0)

    def pin(self, **values: Any) -> "Conditions":
        """A copy with these ranges replaced, each by one number or by (low, high)."""
        return Conditions.model_validate({**self.model_dump(), **values})

    def middle(self, name: str) -> float:
        low, high = getattr(self, name)
        return exp((log(low) + log(high)) / 2) if name in LOG_UNIFORM else (low + high) / 2

    def one_run(self) -> "Conditions":
        """These conditions with what belongs to the pore held still, as it is within a run."""
        return self.pin(**{name: self.middle(name) for name in _OF_THE_PORE})


RANGES = tuple(name for name in Conditions.model_fields if name != "noise")
LOG_UNIFORM = frozenset({"dwell_s", "speed_correlation", "depth", "slow_time", "bandwidth_hz", "snr", "level_error"})
_OF_THE_PORE = ("level_pa", "depth", "sensing_bp", "bandwidth_hz", "snr", "noise_tilt", "slow_weight", "slow_time")

# The statistics of speed and folds that were measured. Training ranges are wider.
_MEASURED_MOTION = {
    "speed_sd": (0.17, 0.25),
    "speed_correlation": (0.02, 0.035),
    "speed_trend": (-0.2, 0.1),
    "fold_anywhere": 0.1,
}

ANY_SIN = Conditions()
ANY_NANOPIPETTE = Conditions(
    dwell_s=(6e-4, 3e-3),
    speed_sd=(0.12, 0.35),
    sticking_share=(0.06, 0.06),
    folded_share=(0.72, 0.72),
    fold_slowdown=(0.85, 1.3),
    strand_speed_sd=(0.06, 0.3),
    strand_level=(0.68, 1.05),
    fold_rounding=(0.002, 0.02),
    kink_share=(0.5, 0.5),
    trailing_fold_share=(0.04, 0.04),
    knot_share=(0.04, 0.04),
    label_amplitude=(0.6, 1.15),
    label_width=(0.55, 1.0),
    label_spread=(0.1, 0.28),
    missing_share=(0.006, 0.006),
    bump_share=(0.08, 0.08),
    level_pa=(125.0, 125.0),
    depth=(0.008, 0.03),
    sensing_bp=(20.0, 100.0),
    skirt_weight=(0.2, 0.65),
    slow_weight=(0.22, 0.65),
    entry_ramp=(-0.45, 0.6),
    linger=(0.0, 0.55),
    slow_time=(0.06, 0.3),
    wander=(0.03, 0.11),
    bandwidth_hz=(3.5e4, 1e5),
    snr=(9.0, 24.0),
    noise_tilt=(-0.7, 0.3),
    level_error=(0.88, 1.12),
)

_CONDUCTIVITY_S_PER_NM = 17e-9  # 4 M LiCl
_PORE_LENGTH_NM = 20.0
_DNA_WIDTH_NM = 2.2


def conductance_s(diameter_nm: float) -> float:
    """A cylinder in series with its two access resistances."""
    return _CONDUCTIVITY_S_PER_NM / (4 * _PORE_LENGTH_NM / (pi * diameter_nm**2) + 1 / diameter_nm)


def sin_pore(diameter_nm: float = 10.0, voltage_v: float = 0.3) -> Conditions:
    """One SiN pore. Wider pores give a shallower, noisier, faster and more blurred signal."""
    if not 5 <= diameter_nm <= 30:
        raise InputError(f"A pore of {diameter_nm:g} nm is outside the simulator's 5 to 30 nm. Choose one within.")
    blocked = conductance_s((diameter_nm**2 - _DNA_WIDTH_NM**2) ** 0.5)
    narrowness, drive = 10 / diameter_nm, voltage_v / 0.3
    return ANY_SIN.pin(
        **_MEASURED_MOTION,
        dwell_s=9e-4 * narrowness**0.7 / drive,
        folded_share=0.5,
        kink_share=0.0,
        label_amplitude=(0.7, 1.3),
        label_spread=(0.05, 0.15),
        level_pa=1e12 * voltage_v * (conductance_s(diameter_nm) - blocked),
        depth=1 - blocked / conductance_s(diameter_nm),
        sensing_bp=30 + 2.4 * (diameter_nm - 5),
        bandwidth_hz=1e6,
        snr=20 * narrowness**1.4 * drive,
        noise_tilt=0.0,
        slow_weight=0.02,
    ).one_run()


def nanopipette() -> Conditions:
    """One glass nanopipette, whose cone adds a slow response."""
    return ANY_NANOPIPETTE.pin(
        **_MEASURED_MOTION,
        dwell_s=1.5e-3,
        folded_share=0.65,
        slow_weight=0.37,
        slow_time=0.11,
        bandwidth_hz=6e4,
        snr=18.0,
        noise_tilt=0.0,
    ).one_run()


def preset(name: str) -> Conditions:
    """`nanopipette`, or a SiN pore's diameter such as `10nm`."""
    word = name.strip().lower()
    if word == "nanopipette":
        return nanopipette()
    try:
        diameter_nm = float(word.removeprefix("sin").removesuffix("nm").strip(" -_").replace(",", "."))
    except ValueError:
        raise InputError(f"{name!r} is no pore. Give `nanopipette`, or a SiN diameter such as `10nm`.") from None
    return sin_pore(diameter_nm)
