import jax
import numpy as np
import pytest
from flax import nnx

from lsmjax.models.mil.config import MilConfig
from lsmjax.models.mil.network import Mil
from lsmjax.models.mil.trained import CAPACITY, load_mil
from lsmjax.signal.preparation.recipe import Recipe
from tests.training.toy import QUICK, use_plain_forms


def bag(count, seed=0, places=(50, 110)):
    """Traces with two labels, each a little off its place, and half of them reversed."""
    rng, time = np.random.default_rng(seed), np.arange(256)
    centres = rng.normal(places, 4, (count, len(places)))
    traces = (np.abs(time - 127.5) < 115) + (np.abs(time - centres[..., None]) < 4).sum(axis=1)
    traces[::2] = traces[::2, ::-1]
    return (traces + rng.normal(0, 0.05, traces.shape)).astype(np.float32)


@pytest.fixture(scope="module", params=["position", "token"])
def read(request):
    """The bins' logits for two bags that share 24 rows."""
    if request.param == "position":
        network = load_mil().network
    else:
        config = MilConfig(pooling="token", channels=8, layers=2, feed_forward=8, dropout=0.2)
        rng = np.random.default_rng(0)
        shapes = nnx.eval_shape(lambda: Mil(config, Recipe(), nnx.Rngs(0)))
        network = jax.tree.map(lambda leaf: rng.normal(0, 0.5, leaf.shape).astype(np.float32), shapes)
    compiled = jax.jit(lambda network, *inputs: network(*inputs).bins, compiler_options=QUICK)
    return lambda traces, owner: np.asarray(compiled(network, traces, owner == np.arange(2)[:, None]))


OWNER = np.repeat([0, 1, -1], 8)


def test_the_order_of_a_bag_does_not_matter(read):
    traces, order = bag(24, places=(50, 110)), np.random.default_rng(1).permutation(24)
    np.testing.assert_allclose(read(traces[order], OWNER[order]), read(traces, OWNER), atol=2e-3)


def test_a_bag_sees_its_own_traces_and_neither_padding_nor_another_bag(read):
    traces = bag(24)
    before, after = read(traces, OWNER), read(np.concatenate([traces[:8], bag(16, 1, (80, 150, 200))]), OWNER)
    np.testing.assert_allclose(after[0], before[0], atol=1e-4)
    assert np.abs(after[1] - before[1]).max() > 1e-3


def test_an_accelerators_forms_read_a_bag_as_the_cpus_do(monkeypatch):
    model, traces = load_mil(), bag(32)
    expected = model.read(traces).bins
    use_plain_forms(monkeypatch)
    plain = jax.jit(lambda network: network(traces, np.ones((1, 32), bool)).bins[0], compiler_options=QUICK)
    found = jax.nn.sigmoid(plain(model.network))
    assert expected.max() > 0.5 and min(np.abs(way - expected).max() for way in (found, found[::-1])) < 2e-3


def test_bags_of_every_size_share_one_compilation_and_agree():
    model = load_mil()
    profiles = [model.read(bag(count)) for count in (40, CAPACITY, 2 * CAPACITY + 1)]
    assert model._read.func._cache_size() == 1
    assert len(profiles[-1].roles) == 2 * CAPACITY + 1
    for profile in profiles[1:]:
        assert max(np.corrcoef(way.bins, profiles[0].bins)[0, 1] for way in (profile, profile.mirrored())) > 0.9
