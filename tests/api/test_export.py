import json
import zlib

import numpy as np
import onnxruntime
import pytest
from scipy import signal
from typer.testing import CliRunner

import lsmjax
from lsmjax.analysis.identification import head
from lsmjax.analysis.identification.head import Head
from lsmjax.analysis.run_conditions import conditions_like
from lsmjax.api.export import describe, export
from lsmjax.api.simulate import simulate
from lsmjax.cli import build_app
from lsmjax.errors import InputError
from lsmjax.models.encoder.trained import load_model
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.curation import curate
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import network_inputs, prepare
from lsmjax.training.config import differences, read_config
from lsmjax.training.objectives.encoder import EncoderRun

DESIGNS = [Design("α", 7228, (Label(1000, 200),)), Design("bare", 7228, ()), Design("long", 10000, ())]


def code(sites):
    return Design("code", 7228, (Label(400, 300), *(Label(1200 + 600 * n, 150, site=f"bit{n}") for n in range(sites))))


def opened(path):
    session = onnxruntime.InferenceSession(path)
    return session, {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}


def test_the_metadata_is_enough_to_prepare_an_event(tmp_path):
    result = CliRunner().invoke(build_app(), ["export", "--out", str(tmp_path / "encoder.onnx")])
    assert result.exit_code == 0, result.output
    session, metadata = opened(tmp_path / "encoder.onnx")
    assert metadata["format"] == 1 and metadata["model"]["sha256"] == load_model().sha256
    assert "the lattice" in metadata["leaves_out"] and "the lattice" in result.output
    recipe, rate_hz = metadata["preprocessing"], 1e6
    trace = np.repeat([0, 1, 2, 1, 1.9, 1, 0], [400, 150, 50, 500, 30, 300, 400]) + np.random.default_rng(0).normal(
        0, 0.03, 1830
    )

    total, middle = np.concatenate([[0], np.cumsum(trace)]), len(trace) // 2
    time = np.arange(len(total))
    start = np.argmin((total - recipe["start_level"] * time)[:middle])
    end = middle + np.argmax((total - recipe["end_level"] * time)[middle:])
    spacing = (end - start) / (recipe["fill"] * recipe["samples"])
    points = (start + end) / 2 + spacing * (np.arange(recipe["samples"]) - (recipe["samples"] - 1) / 2)
    box = max(spacing, 1, recipe["shortest_box_s"] * rate_hz)
    by_hand = (np.interp(points + box / 2, time, total) - np.interp(points - box / 2, time, total)) / box

    events = Events.from_traces([9000 - 500 * trace], rate_hz)
    expected = load_model().embed(events, prepare(events, {"": 500.0}))
    assert session.run(None, {"traces": by_hand[None].astype(np.float32)})[0][0] @ expected[0] > 0.999


def random_head(model, designs, kinds, tune, seed, progress):
    """Stands in for a fit, and like one depends on the kinds of pore, the tuning and the seed."""
    rng = np.random.default_rng([zlib.crc32(repr(kinds).encode()), (None, False, True).index(tune), seed])
    shapes = (model.config.embedding, 2 * len(designs)), 2 * len(designs)
    nudged = {
        name: array * rng.normal(1, 0.2, array.shape).astype(np.float32) for name, array in model.stored.arrays.items()
    }
    return Head(*(rng.normal(0, 3, shape).astype(np.float32) for shape in shapes), nudged if tune else {})


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr(head, "cached_arrays", lambda entry, compute: compute())
    monkeypatch.setattr(head, "fit_head", random_head)


@pytest.mark.parametrize("tune", [None, False, True])
@pytest.mark.parametrize("pore", ["10nm", "nanopipette"])
def test_the_file_calls_a_runs_events_as_the_head_for_its_pore_does(tmp_path, no_fitting, pore, tune):
    model, designs, run = load_model(), DESIGNS[:2], tmp_path / "run.npz"
    events = simulate(designs, 40, run, pore=pore).events
    prepared = curate(prepare(events))
    fitted = head.head_for(model, designs, [conditions_like(events, prepared)], bool(tune), 3, None)
    assert not export(tmp_path / "head.onnx", designs, like=run, tune=tune, seed=3).warnings

    session, metadata = opened(tmp_path / "head.onnx")
    inputs = network_inputs(events, prepared, model.recipe)[prepared.ok]
    embeddings, merged, oriented = session.run(None, {"traces": inputs})
    assert (
        metadata["designs"] == ["α", "bare"] and metadata["tuned"] == bool(tune) and "lattice" in metadata["leaves_out"]
    )
    np.testing.assert_allclose(embeddings, model.embed_inputs(inputs), atol=1e-4)
    expected = fitted.probabilities(fitted.encoder(model).embed_inputs(inputs)).reshape(-1, 2, 2)
    np.testing.assert_allclose(oriented, expected, atol=1e-3)
    np.testing.assert_allclose(merged, expected.sum(axis=2), atol=1e-3)


def test_each_word_of_a_design_with_sites_gets_an_output(tmp_path, no_fitting, monkeypatch):
    learnt = []
    monkeypatch.setattr(head, "fit_head", lambda *given: learnt.extend(given[1]) or random_head(*given))
    export(tmp_path / "head.onnx", [code(2), DESIGNS[1]])
    session, metadata = opened(tmp_path / "head.onnx")
    assert metadata["designs"] == ["code"] * 4 + ["bare"] and metadata["words"] == ["b00", "b01", "b10", "b11", ""]
    places_bp = [[label.centre_bp for label in molecule.labels] for molecule in learnt]
    assert places_bp == [[400], [400, 1800], [400, 1200], [400, 1200, 1800], []]
    traces = np.ones((3, metadata["preprocessing"]["samples"]), np.float32)
    assert session.run(["probabilities"], {"traces": traces})[0].shape == (3, 5)


def test_designs_of_several_lengths_get_a_warning(tmp_path, no_fitting):
    (warning,) = export(tmp_path / "head.onnx", [DESIGNS[0], DESIGNS[2]]).warnings
    assert "differ in length" in warning


def test_the_papers_real_time_preprocessing_is_a_models_option(pytestconfig):
    paper, real_time = (
        read_config(pytestconfig.rootpath / "configs" / f"{name}.toml", EncoderRun, {"init_from": "trained"})
        for name in ("paper-encoder", "paper-real-time")
    )
    changed = {key for key, *_ in differences(paper.model_dump(), real_time.model_dump())}
    assert changed == {"name", "loop.steps", "preprocessing.filter"}
    assert describe(real_time.preprocessing).items() >= {"filter": "fir", "cutoff_hz": 250e3, "samples": 650}.items()

    # An event at 10 MHz with ripples on either side of the cut-off, against SciPy's design of the same filter.
    time_s = np.arange(16_000) / 10e6
    ripples = sum(0.1 * np.sin(2 * np.pi * frequency_hz * time_s) for frequency_hz in (60e3, 180e3, 330e3))
    blockade_pa = 500 * ((time_s >= 3e-4) & (time_s < 13e-4)) * (1 + ripples)
    events = Events.from_traces([10_000 - blockade_pa], 10e6)
    prepared = prepare(events, {"": 500.0})
    filtered = np.convolve(blockade_pa / 10_000, signal.firwin(321, 250e3, fs=10e6), "same")
    expected = np.interp(prepared.start_s[0] + np.arange(650) / 500e3, time_s + 0.05e-6, filtered)
    ours, butterworth = (network_inputs(events, prepared, run.preprocessing)[0] for run in (real_time, paper))
    np.testing.assert_allclose(ours[:500], expected[:500], atol=1e-4)
    assert not ours[501:].any() and np.abs(butterworth - expected)[20:480].max() > 1e-3


def test_the_same_model_gives_the_same_file(tmp_path):
    for name in ("a.onnx", "b.onnx"):
        export(tmp_path / name)
    assert (tmp_path / "a.onnx").read_bytes() == (tmp_path / "b.onnx").read_bytes()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.dll", {}, "ends in .onnx"),
        ("a.onnx", {"pore": "10nm"}, "Add `designs`"),
        ("a.onnx", {"tune": True}, "Add `designs`"),
        ("a.onnx", {"designs": []}, "empty"),
        ("a.onnx", {"designs": [code(9)]}, "make 512 words.*at most 256"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        lsmjax.export(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
