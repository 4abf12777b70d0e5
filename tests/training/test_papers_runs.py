"""The paper's encoder and MIL, made narrow, through the whole loop: they learn, resume and shard."""

import json
import shutil

import numpy as np
import pytest

from lsmjax.api.embed import embed
from lsmjax.cache import keep_compiled_code
from lsmjax.events import Events
from lsmjax.models import weights
from lsmjax.training.loop import train
from tests.training.toy import NARROW, answers, launch, narrow


def rows(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


def flat(folder, kind):
    return np.concatenate([array.ravel() for array in weights.load(folder, kind).arrays.values()])


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    """An unbroken run of each on one device, and copies that lack their last checkpoint, as a kill leaves them."""
    keep_compiled_code()  # a resumed run then compiles nothing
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


def test_the_encoders_folder_embeds_events(root):
    pulse = np.repeat([0, 600, 1200, 600, 0], [100, 200, 20, 200, 100])
    current = 15_000 - pulse + np.random.default_rng(0).normal(0, 30, (3, len(pulse)))
    embeddings = embed(Events.from_traces(current, 500e3), root / "encoder")
    assert embeddings.shape == (3, 256) and np.allclose(np.linalg.norm(embeddings, axis=1), 1)
