"""A simulated experiment with a known answer: a recording of three designs, and of a variant that nobody designed."""

from collections import Counter
from pathlib import Path

from lsmjax.api.simulate import EVENTS_RATE_HZ, outputs, write_truth
from lsmjax.formats.abf_writer import write_abf
from lsmjax.formats.atomic import atomic_folder, check_folder
from lsmjax.formats.designs import designs_kind, write_designs
from lsmjax.forward.recording import simulate_recording
from lsmjax.forward.simulate import draw_designs
from lsmjax.molecules.barcode import Design, Label

_SITES_BP = (1032, 2065, 3097, 4130, 5163, 6196)
DESIGNS = (
    Design("DB5", labels=tuple(Label(site_bp, 150) for site_bp in _SITES_BP)),
    Design("DB11", labels=tuple(Label(site_bp, 330) for site_bp in _SITES_BP)),
    Design("DB11DB6", labels=(Label(1032, 330), Label(3097, 180))),
)
VARIANT = Design("variant", labels=(Label(1500, 330), Label(2400, 330), Label(5400, 330)))
SHARES = (0.48, 0.3, 0.2, 0.02)
EVENTS = 2000
RECORDING, DESIGNS_FILE = "simulated.abf", "simulated-designs.toml"
FILES = outputs(Path(RECORDING)) | {
    DESIGNS_FILE: designs_kind("the designs of lsmjax demo", lambda names, _: names == [one.name for one in DESIGNS])
}


def write_experiment(folder: Path, seed: int = 0) -> Counter[str]:
    """Write the recording, its truth and the designs without the variant. Returns how many there are of each."""
    check_folder(folder, FILES)
    which = draw_designs(EVENTS, len(SHARES), SHARES, seed)
    recording = simulate_recording(
        [*DESIGNS, VARIANT],
        which,
        sample_rate_hz=EVENTS_RATE_HZ,
        events_per_s=150,
        drift=0.03,
        collisions_per_s=8,
        seed=seed,
    )
    with atomic_folder(folder, FILES) as drafts:
        write_abf(drafts / RECORDING, recording.blocks(), recording.sample_rate_hz, recording.pa_per_count)
        write_truth(drafts / RECORDING, recording.truth)
        write_designs(drafts / DESIGNS_FILE, DESIGNS)
    return Counter(recording.truth["design"].tolist())
