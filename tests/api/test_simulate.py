import neo
import numpy as np
import pandas as pd
import pyabf
import pytest
from scipy.signal import find_peaks

from lsmjax.api.given.simulated_setup import experiment
from lsmjax.api.simulate import simulate
from lsmjax.cli import build_app
from lsmjax.errors import InputError
from lsmjax.formats.designs import read_designs, write_designs
from lsmjax.formats.events import read_events, write_events
from lsmjax.forward.conditions import sin_pore
from lsmjax.molecules.barcode import Design, Label

SITES = {2500: "a", 4000: "b", 5500: "antibody"}
LEVEL_PA = sin_pore().middle("level_pa")


@pytest.fixture
def molecules(pytestconfig):
    return pytestconfig.rootpath / "examples" / "molecules.toml"


def command(*words):
    build_app()(["simulate", *map(str, words)], standalone_mode=False)


def test_cut_events_open_in_numpy_and_match_their_truth(molecules, tmp_path):
    command(molecules, "--events", 80, "--shares", "DB5=3,DB11=1", "--folded", "0%", "--out", tmp_path / "run.npz")
    truth = pd.read_csv(tmp_path / "run.csv")
    assert truth["design"].value_counts().to_dict() == {"DB5": 60, "DB11": 20}
    assert not truth["conformation"].str.contains("folded").any()
    with np.load(tmp_path / "run.npz", allow_pickle=False) as file:
        assert file["unit"] == "pA"
        traces, rate_hz = np.split(file["current"], file["offsets"][1:-1]), file["sample_rate_hz"]
    blocked = [np.flatnonzero(trace[:20].mean() - trace > LEVEL_PA / 2) / rate_hz for trace in traces]
    np.testing.assert_allclose([times[0] for times in blocked], truth["start_s"], atol=1e-5)
    np.testing.assert_allclose([np.ptp(times) for times in blocked], truth["dwell_s"], atol=2e-5)


def test_a_recording_opens_in_pyabf_and_neo_and_matches_its_truth(molecules, tmp_path):
    path = tmp_path / "run.abf"
    command(molecules, "--events", 20, "--out", path)
    abf, signal = pyabf.ABF(str(path)), neo.io.AxonIO(str(path)).read_block().segments[0].analogsignals[0]
    assert abf.dataRate == float(signal.sampling_rate) == 1e6 and abf.sweepUnitsY == "pA"
    np.testing.assert_allclose(abf.sweepY, signal.rescale("pA").magnitude[:, 0], rtol=1e-5)
    truth, within = pd.read_csv(tmp_path / "run.csv"), np.zeros(len(abf.sweepY), bool)
    for start_s, dwell_s in zip(truth["start_s"], truth["dwell_s"], strict=True):
        within[round(1e6 * start_s) : round(1e6 * (start_s + dwell_s))] = True
    blocked = np.median(abf.sweepY) - abf.sweepY > LEVEL_PA / 2
    assert len(truth) == 20 and blocked[within].mean() > 0.97 and blocked[~within].mean() < 0.01


def test_each_trace_shows_the_word_in_its_truth(tmp_path):
    words, occupancy = "carrier00:b001=3,carrier00:b000", "antibody=25%,carrier11:antibody=1"
    designs = [
        Design(name, 7228, (Label(900, 150), *(Label(at, 200, site=site) for at, site in SITES.items())))
        for name in ("carrier00", "carrier01", "carrier11")
    ]
    write_designs(tmp_path / "d.toml", designs)
    options = ["--words", words, "--occupancy", occupancy, "--folded", 0, "--snr", 100]
    command(tmp_path / "d.toml", "--events", 120, *options, "--out", tmp_path / "run.npz")
    truth = pd.read_csv(tmp_path / "run.csv")
    assert truth[truth.design == "carrier00"].word.value_counts().to_dict() == {"b001": 30, "b000": 10}
    bound = truth.word.str.endswith("1").groupby(truth.design).mean().to_dict()
    assert bound == {"carrier00": 0.75, "carrier01": 0.25, "carrier11": 1}
    with np.load(tmp_path / "run.npz") as file:
        traces = [(trace[0] - trace) / LEVEL_PA for trace in np.split(file["current"], file["offsets"][1:-1])]
    peaks = [len(find_peaks(trace, height=1.35, prominence=0.35)[0]) for trace in traces]
    # The simulator adds a few knots and bumps, and loses a few labels.
    assert np.mean(peaks == 1 + truth.word.str.count("1")) > 0.9


def test_the_seed_fixes_the_events(molecules):
    first, again, other = (simulate(molecules, 12, seed=seed).events.trace_pa(0) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first[:50], other[:50])


def test_like_recovers_the_conditions_of_a_file(molecules, tmp_path):
    designs = read_designs(molecules)[:1]
    simulate(designs, 250, tmp_path / "lab.npz", snr=11, dwell_s=8e-4, folded_share=0.3)
    bare = [Design("bare")]  # so that the labels are not imitated too, which has its own test
    found = experiment({"like": tmp_path / "lab.npz"}, bare).runs[0]
    assert found.middle("snr") == pytest.approx(11, rel=0.2)
    assert found.middle("dwell_s") == pytest.approx(8e-4, rel=0.1)
    assert found.middle("folded_share") == pytest.approx(0.3, abs=0.1)
    assert experiment({"like": tmp_path / "lab.npz", "snr": 30}, bare).runs[0] == found.pin(snr=30)

    simulate(designs, 4, tmp_path / "few.npz")
    with pytest.raises(InputError, match=r"few\.npz has \d usable events"):
        simulate(designs, 10, like=tmp_path / "few.npz")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--events 0", "from 1 to 1,000,000"),
        ("--events 1000001", "from 1 to 1,000,000"),
        ("--out run.txt", r"end its name in \.npz"),
        ("--out designs.npz", r"designs\.csv"),
        ("--shares DB6=1", "'DB6', which is not among"),
        ("--shares 1,2,3", "must be 2 numbers"),
        ("--occupancy 0.5", "for designs with sites"),
        ("--occupancy a=0.5,a=0.2", "Name each once"),
        ("--pore 80nm", "5 to 30 nm"),
        ("--pore glass", "'glass' is no pore"),
        ("--pore 9nm --like designs.csv", "Give one of them"),
        ("--like gone.abf", r"gone\.abf"),
        ("--folded 50", "from 0 to 1"),
        ("--dwell soon", "not a time"),
        ("--sample-rate 1kHz", "lasts 0.9 samples"),
        ("--event-rate 5", "only to a continuous recording"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    text = "design,length_bp,centre_bp,size_bp\na,7228,1000,150\nb,7228,,\n"
    (tmp_path / "designs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        command("designs.csv", "--events", 10, "--out", "run.npz", *words.split())
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"designs.csv": text}


def test_a_simulation_replaces_only_its_own_files_and_takes_any_seed(tmp_path):
    designs, out, seeds = [Design("bare")], tmp_path / "a.npz", (0, 3_000_000_000, 2**32, 2**70)
    assert len({simulate(designs, 5, out, seed=seed).truth["dwell_s"].sum() for seed in seeds}) == len(seeds)
    with pytest.raises(InputError, match=r"a\.csv is the truth of .*a\.npz"):
        simulate(designs, 5, out.with_suffix(".abf"))
    with pytest.raises(InputError, match="not an events file that lsmjax detect wrote"):
        write_events(out, read_events(out))
