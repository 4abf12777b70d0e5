"""The paper's encoder and MIL, made narrow, through the whole loop: they learn, resume and shard."""

import json
import shutil

import numpy as np
import pytest

from lsmjax.api.embed import embed
from lsmjax.api.reconstruct import reconstruct
from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.events import Events
from lsmjax.training import loop
from lsmjax.training.loop import train
from lsmjax.training.networks import read_objective
from lsmjax.training.step import Program
from tests.training.toy import CONFIGS, NARROW, answers, launch, narrow


def rows(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def flat(folder, kind):
    return np.concatenate([array.ravel() for array in weights.load(folder, kind).arrays.values()])


def pulses(count):
    pulse = np.repeat([0, 600, 1200, 600, 0], [100, 200, 20, 200, 100])
    return Events.from_traces(15_000 - pulse + np.random.default_rng(0).normal(0, 30, (count, len(pulse))), 500e3)


@pytest.fixture(scope="module")
def programs():
    """A program holds no state of a run, so one that resumes need not trace and compile it again."""
    made = {}
    with pytest.MonkeyPatch.context() as patch:

        def once(objective, mesh):
            key = objective.config.model_dump_json()
            return made.get(key) or made.setdefault(key, Program(objective, mesh))

        patch.setattr(loop, "Program", once)
        yield


@pytest.fixture(scope="module")
def root(tmp_path_factory, programs):
    """An unbroken run of each on one device, and copies that lack their last checkpoint, as a kill leaves them."""
    root = tmp_path_factory.mktemp("paper")
    for kind in NARROW:
        steps = train(narrow(kind, 1), root / kind).step
        for copy in ("resumed", "sharded"):
            shutil.copytree(root / kind, root / copy / kind)
            shutil.rmtree(root / copy / kind / "checkpoints" / str(steps))
    return root


@pytest.fixture(scope="module")
def sharded(root):
    found = answers(launch(2, *({"paper": kind, "folder": root / "sharded" / kind} for kind in NARROW)))
    return dict(zip(NARROW, found, strict=True))


def test_the_encoders_loss_falls_on_barcodes_seen_and_unseen(root):
    first, *_, last = rows(root / "encoder")
    assert last["loss"] < 0.9 * first["loss"] and last["validation_loss"] < 0.9 * first["validation_loss"]


def test_the_mils_loss_on_unseen_barcodes_falls_from_row_to_row(root):
    """It starts near the best blind guess. test_mil_training.py trains for long enough to beat that."""
    assert (np.diff([row["validation_loss"] for row in rows(root / "mil")]) < -1e-4).all()


@pytest.mark.parametrize("kind", NARROW)
def test_a_resumed_run_ends_as_an_unbroken_one(root, kind):
    assert train(narrow(kind, 1), root / "resumed" / kind).metrics
    np.testing.assert_array_equal(flat(root / "resumed" / kind, kind), flat(root / kind, kind))


@pytest.mark.parametrize("kind", NARROW)
def test_two_devices_make_the_steps_that_one_makes(root, sharded, kind):
    assert sharded[kind]["label"].startswith("Compiling for 2 CPU devices, to resume")
    for name in ("loss", "validation_loss"):
        assert rows(root / "sharded" / kind)[-1][name] == pytest.approx(rows(root / kind)[-1][name], rel=1e-4)
    # Adam moves a weight by about the learning rate in each step, so another batch would show at once.
    difference = np.abs(flat(root / "sharded" / kind, kind) - flat(root / kind, kind))
    assert np.quantile(difference, 0.95) < 0.02 * narrow(kind, 1).config.optimiser.learning_rate


def test_the_real_time_config_puts_the_same_weights_behind_the_fir_filter(root):
    (root / "paper-encoder.toml").write_bytes((root / "encoder" / "resolved.toml").read_bytes())
    config = shutil.copy(CONFIGS / "paper-real-time.toml", root)
    with pytest.raises(InputError, match="give --init-from"):
        read_objective("encoder", config)
    warnings = []
    train(read_objective("encoder", config, {"init_from": str(root / "encoder")}), root / "fir", warn=warnings.append)
    trained, fir = load_model(root / "encoder"), load_model(root / "fir")
    assert fir.sha256 == trained.sha256 and not warnings
    assert fir.recipe == trained.recipe.model_copy(update={"filter": "fir"}) != trained.recipe


def test_the_mils_folder_reads_events_at_its_own_resolution(root, monkeypatch):
    monkeypatch.setattr("lsmjax.models.mil.trained.CAPACITY", 8)
    consensus = reconstruct(pulses(7), model=root / "mil")
    assert consensus.events == 7 and np.isfinite(consensus.bins).all()


def test_the_encoders_folder_embeds_events(root):
    embeddings = embed(pulses(3), root / "encoder")
    assert embeddings.shape == (3, 256) and np.allclose(np.linalg.norm(embeddings, axis=1), 1)
