import json
import shutil

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.models.encoder.trained import load_model


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(weights.SHIPPED / "encoder", tmp_path / "model")


def test_a_copied_folder_is_the_same_model(folder):
    traces = np.random.default_rng(0).normal(1, 0.3, (4, 256)).astype(np.float32)
    np.testing.assert_array_equal(load_model(folder).embed_inputs(traces), load_model().embed_inputs(traces))


def test_shipped_weights_are_small():
    assert max(path.stat().st_size for path in weights.SHIPPED.glob("*/weights.npz")) < 5e6


def test_one_flipped_byte_is_noticed(folder):
    content = bytearray((folder / "weights.npz").read_bytes())
    content[len(content) // 2] ^= 1
    (folder / "weights.npz").write_bytes(content)
    with pytest.raises(InputError, match=r"weights\.npz.*damaged"):
        load_model(folder)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda card: card.pop("sha256"), "'sha256' is missing"),
        (lambda card: card.update(format=2), "Upgrade"),
        (lambda card: card.update(kind="mil"), "kind 'mil'"),
        (lambda card: card["architecture"].update(hidden=7), "does not fit"),
        (lambda card: card["architecture"].update(colour=1), "architecture.colour"),
    ],
)
def test_a_damaged_card_names_its_key(folder, change, message):
    card = json.loads((folder / "model.json").read_text())
    change(card)
    (folder / "model.json").write_text(json.dumps(card))
    with pytest.raises(InputError, match=message):
        load_model(folder)


def test_an_unknown_model_is_named():
    with pytest.raises(InputError, match="nowhere: there is no such model"):
        load_model("nowhere")
