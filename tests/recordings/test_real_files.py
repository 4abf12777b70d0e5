"""Files from real instruments, against figures from neo, pyabf and the vendors' own readers."""

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.options import ReadOptions
from lsmjax.recordings.overview import describe
from lsmjax.recordings.sources import read

RECORDINGS = {
    "abf/130618-1-12.abf": (1, 50_000, 150_000, -201.740, 90.672),
    "abf/invalidDate-abf1.abf": (1, 20_000, 120_000, -147.354, 8.736),
    "abf/pclamp11_4ch_abf1.abf": (4, 20_000, 40_000, -0.011135, 0.51405),
    "abf/pclamp11_4ch.abf": (4, 20_000, 40_000, -0.011288, 0.51420),
    "abf/2020_06_16_0001.abf": (1, 10_000, 33_080, 0.54548, 0.34907),
    "abf/File_axon_7.abf": (1, 403.2258, 19_380, -65.306, 146.201),
    "chimera-vc100/spheres_20140114_154938_beginning.log": (1, 6_250_000, 102_400, 7576.04, 1154.44),
    "chimera-vc100/chimera_1event.log": (1, 4_166_666.67, 5_000, 16475.67, 2486.91),
    "chimera-vc400/2kbp_n200mV_HS3_20240604_122657.log": (1, 5_000_000, 25_600, -4321.56, 573.27),
    "mosaic/SingleChan-0001_1.bin": (1, 500_000, 100_000, 134.321, 14.451),
    "mosaic/SingleChan-0001_1.tsv": (1, 500_000, 100_000, 134.321, 14.451),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_recording_has_its_known_figures(shared, name):
    count, rate_hz, samples, mean_pa, sd_pa = RECORDINGS[name]
    options = ReadOptions("500 kHz", "pA", "<f8") if name.startswith("mosaic") else None
    overview = describe(read(shared / "recordings" / name, options))
    first = overview["channels"][0]
    assert (len(overview["channels"]), first["samples"], overview["warnings"]) == (count, samples, [])
    assert first["sample_rate_hz"] == pytest.approx(rate_hz, rel=1e-7)
    assert (first["mean_pa"], first["sd_pa"]) == pytest.approx((mean_pa, sd_pa), rel=6e-5)


@pytest.mark.parametrize("name", ["pclamp11_4ch_abf1", "pclamp11_4ch", "2020_06_16_0001", "File_axon_7", "test_0001"])
def test_every_sweep_and_signal_agrees_with_neo(shared, name):
    path = shared / "recordings" / "abf" / f"{name}.abf"
    peer = pytest.importorskip("neo").rawio.AxonRawIO(str(path))
    peer.parse_header()
    units = peer.header["signal_channels"]["units"]
    currents = [(at, {"pA": 1, "nA": 1e3}[unit]) for at, unit in enumerate(units) if unit.endswith("A")]
    sweeps = [
        peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(0, sweep), "float64")
        for sweep in range(peer.segment_count(0))
    ]
    for channel, (signal, pa_per_unit) in zip(read(path).items, currents, strict=True):
        for number, (block, sweep) in enumerate(zip(channel.blocks(10**6), sweeps, strict=True)):
            assert block.after_gap == (number > 0)
            np.testing.assert_allclose(channel.to_pa(block.raw), sweep[:, signal] * pa_per_unit, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("abf/16d22006_kim_gapfree.abf", r"no current.*IN 2 \(dB\), IN 3 \(mV\)"),
        ("chimera-vc100/chimera_empty.log", r"is empty.*chimera_empty\.mat"),
        ("elements/header-only.edh", "200,000 Hz.*data files are missing"),
        ("mosaic/SingleChan-0001_1.bin", "--dtype and --sample-rate and --unit"),
        ("mosaic/SingleChan-0001_1.tsv", "--sample-rate.*--unit"),
    ],
)
def test_unusable_file_says_why(shared, name, message):
    with pytest.raises(InputError, match=message):
        read(shared / "recordings" / name)


def test_event_databases(shared):
    folder = shared / "recordings"
    mosaic, poriscope = read([folder / "mosaic/eventMD-PEG28-ADEPT2State.sqlite", folder / "poriscope"]).items
    assert (len(mosaic), len(poriscope)) == (418, 25)
    assert {*mosaic.columns["sample_rate_hz"], *poriscope.columns["sample_rate_hz"]} == {500_000}
    assert np.mean([poriscope.trace_pa(row)[:40].mean() for row in range(25)]) == pytest.approx(-5542, rel=0.01)
    assert mosaic.trace_pa(0)[:40].mean() == pytest.approx(137, rel=0.02)
