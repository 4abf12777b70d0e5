"""One encoder runs on three things: Flax, which trains it, compiled loops on a CPU, and ONNX. All must agree."""

import subprocess
import sys

import jax
import numpy as np
import onnxruntime
import pytest
from flax import nnx

from lsmjax.api.export import export
from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.models.encoder import cpu, trained
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.network import Encoder
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.state import as_arrays, compiled, restore
from lsmjax.training.config import read_config
from lsmjax.training.objectives.encoder import EncoderRun
from tests.training.toy import CONFIGS, QUICK, use_plain_forms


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


def test_the_cpu_and_onnx_agree_with_flax(model, tmp_path):
    inputs = traces(model, 5)
    expected = np.asarray(compiled(model.network)(inputs))
    assert np.abs(expected - expected[0]).max() > 1e-3
    export(tmp_path / "encoder.onnx", model=model)
    session = onnxruntime.InferenceSession(tmp_path / "encoder.onnx")
    for count in (1, 5):
        for found in (model.embed_inputs(inputs[:count]), session.run(["embedding"], {"traces": inputs[:count]})[0]):
            assert np.sum(found * expected[:count], axis=1).min() > 0.9999
            np.testing.assert_allclose(found, expected[:count], atol=2e-5)


@pytest.mark.parametrize("cores", [1, 3])
def test_a_row_does_not_depend_on_its_neighbours(monkeypatch, cores):
    model = load_model()
    inputs = traces(model, 301)
    alone = model.embed_inputs(inputs[[0, 150, 300]])
    inputs[1] = np.nan
    monkeypatch.setattr(cpu, "usable_cores", lambda: cores)
    together = model.embed_inputs(inputs)
    np.testing.assert_allclose(together[[0, 150, 300]], alone, atol=1e-6)
    assert np.isnan(together[1]).all() and np.allclose(np.linalg.norm(together[2:], axis=1), 1)
    assert model.embed_inputs(inputs[:0]).shape == (0, model.config.embedding)


def test_the_accelerators_path_gives_the_same(monkeypatch):
    model = Model(load_model().stored)
    inputs = traces(model, 12)
    expected = model.embed_inputs(inputs)
    monkeypatch.setattr(trained, "has_accelerator", lambda: True)
    use_plain_forms(monkeypatch)
    monkeypatch.setattr(trained, "BATCH_SIZES", (5, 5))
    np.testing.assert_allclose(model.embed_inputs(inputs), expected, atol=2e-5)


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
    with pytest.raises(InputError, match=r"'hidden.kernel' is missing, not finite, or does not fit"):
        Model(weights.Stored(stored.folder, narrower, stored.arrays))


@pytest.mark.skipif(trained.has_accelerator(), reason="an accelerator is reached through JAX")
def test_embedding_on_a_cpu_imports_no_jax():
    code = (
        "import sys, numpy; from lsmjax.api.embed import load_model; model = load_model();"
        "model.embed_inputs(numpy.ones((1, model.recipe.samples))); print({'jax', 'flax', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"
