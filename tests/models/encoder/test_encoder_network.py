"""The encoder: what it gives for stored weights, in batches, with gradients, and as ONNX."""

import jax
import numpy as np
import onnxruntime
import pytest
from flax import nnx

from lsmjax.api.export import export
from lsmjax.errors import InputError
from lsmjax.forward.library import as_barcodes
from lsmjax.models import weights
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.network import Encoder
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.state import as_arrays, restore
from lsmjax.molecules.barcode import Design, Label
from lsmjax.training.config import read_config
from lsmjax.training.objectives.encoder import EncoderRun
from tests.training.toy import CONFIGS, QUICK

# Every fortieth value, from release d1b9df7, which ran these weights without Flax.
RELEASED = [
    ("encoder", [0.044141, 0.135443, -0.104012, 0.075913], [-0.040579, 0.075467, 0.05193, -0.014236]),
    ("encoder-1", [0.175723, 0.07591, -0.152679, 0.022482], [0.091411, -0.060229, -0.030558, -0.02773]),
]


def with_random_weights(config, recipe):
    """Every weight counts here, unlike in a new network, whose blocks start as their shortcuts."""
    rng = np.random.default_rng(0)
    shapes = nnx.eval_shape(lambda: Encoder(config, recipe["samples"], nnx.Rngs(0)))
    network = jax.tree.map(
        lambda like: rng.standard_normal(like.shape, np.float32) / np.prod(like.shape[:-1] or 9) ** 0.5, shapes
    )
    card = {"name": "random", "sha256": "", "architecture": config.model_dump(), "preprocessing": recipe}
    return Model(weights.Stored(weights.SHIPPED, card, as_arrays(network)))


@pytest.fixture(scope="module", params=["shipped", "paper", "odd"])
def model(request):
    if request.param == "shipped":
        return load_model()
    if request.param == "paper":
        run = read_config(CONFIGS / "paper-encoder.toml", EncoderRun)
        return with_random_weights(run.architecture, run.preprocessing.model_dump())
    # Even kernels, uneven padding, and at last windows longer than the trace.
    odd = EncoderConfig(stem_kernel=4, stem_stride=7, channels=(3, 5, 5), blocks=2, kernel=4, hidden=6, centre=0.5)
    return with_random_weights(odd, {"samples": 33})


def traces(model, count):
    return np.random.default_rng(1).uniform(0, 2, (count, model.recipe.samples)).astype(np.float32)


def test_onnxruntime_agrees_with_flax(model, tmp_path):
    inputs = traces(model, 5)
    expected = np.asarray(jax.jit(lambda network: network(inputs), compiler_options=QUICK)(model.network))
    assert np.abs(expected - expected[0]).max() > 1e-3
    export(tmp_path / "encoder.onnx", model=model)
    session = onnxruntime.InferenceSession(tmp_path / "encoder.onnx")
    for count in (1, 5):
        found = session.run(["embedding"], {"traces": inputs[:count]})[0]
        np.testing.assert_allclose(found, expected[:count], atol=2e-5)


@pytest.mark.parametrize(("name", "embedding", "prototype"), RELEASED)
def test_shipped_weights_give_the_numbers_that_they_were_released_with(name, embedding, prototype):
    model, design = load_model(name), Design("two", labels=(Label(1500, 200), Label(4000, 300, 0.6)))
    np.testing.assert_allclose(model.embed_inputs(traces(model, 1))[0, ::40], embedding, atol=2e-5)
    np.testing.assert_allclose(model.prototypes(as_barcodes([design]))[0, ::40], prototype, atol=2e-5)


def test_a_row_does_not_depend_on_its_neighbours_and_any_number_share_one_compilation():
    model = Model(load_model().stored)
    inputs = traces(model, 301)
    alone = model.embed_inputs(inputs[[0, 150, 300]])
    inputs[1] = np.nan
    together = model.embed_inputs(inputs)
    np.testing.assert_allclose(together[[0, 150, 300]], alone, atol=1e-6)
    assert np.isnan(together[1]).all() and np.allclose(np.linalg.norm(together[2:], axis=1), 1)
    assert model.embed_inputs(inputs[:0]).shape == (0, model.config.embedding)
    assert model._embed.func._cache_size() == 1


def test_rematerialising_keeps_fewer_activations_and_bfloat16_only_rounds_the_gradient():
    config = EncoderConfig(channels=(8, 8), layer_norm=True, hidden=16, embedding=8, tower_hidden=0)
    model = with_random_weights(config, {"samples": 64})
    inputs = traces(model, 16)

    def gradient(dtype="float32", rematerialise=False):
        network = restore(lambda: Encoder(config, 64, nnx.Rngs(0), dtype, rematerialise), model.stored)
        backward = jax.eval_shape(lambda network: jax.vjp(lambda network: network(inputs), network)[1], network)
        slope = jax.jit(jax.grad(lambda network: network(inputs)[:, 0].sum()), compiler_options=QUICK)(network)
        kept = sum(leaf.size for leaf in jax.tree.leaves(backward))
        return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(slope)]), kept

    (plain, kept), (again, fewer), (half, _) = gradient(), gradient(rematerialise=True), gradient("bfloat16")
    np.testing.assert_allclose(again, plain, atol=1e-5)
    assert fewer < kept / 2
    assert half.dtype == np.float32 and 1e-4 < np.linalg.norm(half - plain) / np.linalg.norm(plain) < 0.2


def test_weights_that_do_not_fit_are_refused_on_loading():
    stored = load_model().stored
    narrower = {**stored.card, "architecture": {**stored.card["architecture"], "hidden": 7}}
    with pytest.raises(InputError, match=r"'gated.0.narrow.bias' is missing, not finite, or does not fit"):
        Model(weights.Stored(stored.folder, narrower, stored.arrays))
