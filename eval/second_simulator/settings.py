"""What can be set: the pore with its amplifier, and the ways in which molecules differ from their designs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

REFERENCE_BP = 7228


@dataclass(frozen=True)
class Pore:
    """The defaults are a 10 nm SiN pore. A spread is the SD of a logarithm."""

    open_pa: float = 14_300
    level_pa: float = 600  # the blockade halfway along bare, unfolded DNA
    snr: float = 20  # the level over the SD of the open pore's samples
    bandwidth_hz: float = 250e3
    sample_rate_hz: float = 500e3
    padding_s: float = 300e-6
    flicker_share: float = 0.15  # of the noise's variance
    capacitive_share: float = 0.35

    sensing_bp: float = 45  # full width at half height of the kernel's core
    tail_share: float = 0.05  # of the kernel's area, in tails on both sides
    tail_bp: float = 150
    cone_share: float = 0.0  # of the kernel's area, behind the opening of a pipette
    cone_bp: float = 900
    dumbbell_levels: float = 1.0  # what a very long label of amplitude 1 would add
    label_spread: float = 0.08  # of height, from label to label, and again from event to event
    wander: float = 0.02  # the SD of the blockade's slow drift, relative to it

    dwell_s: float = 0.8e-3  # of an unfolded molecule of REFERENCE_BP
    unsteadiness: float = 1.0  # scales every spread of speed; 1 gives those measured in nanopipettes

    folded_share: float = 0.5
    trailing_share: float = 0.04  # of folded events: those with a fold at the trailing end
    double_share: float = 0.02  # of folded events
    caught_by_label_share: float = 0.1  # of leading folds: those that bend at a label
    knotted_share: float = 0.015


@dataclass(frozen=True)
class Flaws:
    """The defaults are whole molecules, built as designed."""

    label_height: float = 1.0  # a factor on every label's amplitude
    label_width: float = 1.0
    shift_bp: float = 0.0  # moves every label towards the high-bp end
    missing_share: float = 0.0  # the chance that each label failed to assemble
    broken_share: float = 0.0
    foreign_share: float = 0.0  # molecules with one to eight labels in random places, each different
    foreign_length_spread: float = 0.0  # with none, they are as long as the designs
    # For each named site, the range of a factor on its height, drawn anew for every molecule, evenly in its logarithm.
    protein_height: Mapping[str, tuple[float, float]] = field(default_factory=dict)


# The SiN pores are assumed. The nanopipette follows measured events, whose open-pore current was subtracted.
PORES = {
    "8nm": Pore(open_pa=10_200, level_pa=690, snr=24, sensing_bp=35, tail_share=0.03, tail_bp=120),
    "10nm": Pore(),
    "13nm": Pore(open_pa=20_800, level_pa=500, snr=15, sensing_bp=55, tail_share=0.12, tail_bp=200),
    "25nm": Pore(open_pa=49_400, level_pa=300, snr=7, sensing_bp=90, tail_share=0.45, tail_bp=400),
    "nanopipette": Pore(
        open_pa=0,
        level_pa=125,
        snr=17,
        bandwidth_hz=50e3,
        sample_rate_hz=250e3,
        padding_s=200e-6,
        flicker_share=0.3,
        capacitive_share=0.15,
        sensing_bp=90,
        tail_share=0.1,
        cone_share=0.4,
        dumbbell_levels=1.45,
        label_spread=0.13,
        wander=0.05,
        dwell_s=1.45e-3,
        folded_share=0.65,
        trailing_share=0.1,
        double_share=0.05,
        caught_by_label_share=0.25,
    ),
}
