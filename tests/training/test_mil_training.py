from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

from lsmjax.analysis.consensus.consensus import reconstruct_traces
from lsmjax.errors import InputError
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import as_barcodes
from lsmjax.forward.simulate import simulate_events
from lsmjax.models import weights
from lsmjax.models.mil import trained
from lsmjax.models.mil.trained import load_mil
from lsmjax.models.state import as_arrays
from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Design, Label
from lsmjax.signal.preparation.prepare import prepare
from lsmjax.training.networks import read_objective
from lsmjax.training.objectives.bags import Group
from tests.training.toy import CONFIGS, QUICK

SMALL = {
    "devices.precision": "float32",
    "preprocessing.samples": 256,
    "architecture.channels": 16,
    "architecture.layers": 1,
    "architecture.heads": 1,
    "architecture.feed_forward": 32,
}


def objective(name, overrides=None):
    return read_objective("mil", CONFIGS / f"{name}.toml", overrides)


def as_batch(group):
    return jax.tree.map(lambda array: jnp.asarray(array)[None], group)


def simulated_groups(overrides=None):
    group = objective("mil", overrides).group
    simulate = jax.jit(lambda seed: group(jax.random.key(seed), False), compiler_options=QUICK)
    return jax.tree.map(lambda *parts: np.stack(parts), *map(simulate, range(8)))


@pytest.fixture(scope="module")
def groups():
    """Groups of bags as the shipped config simulates them."""
    return simulated_groups()


def test_bags_are_apart_and_strangers_are_a_minority(groups):
    sizes, strangers = groups.members.sum(axis=2), (groups.members & groups.stranger[:, None]).sum(axis=2)
    assert groups.members.sum(axis=1).max() == 1
    assert all(
        set(found) <= set(allowed) for found, allowed in zip(sizes.T, objective("mil").config.bags.sizes, strict=True)
    )
    assert strangers.any() and (strangers < sizes / 2).all()


def test_the_truth_about_a_trace_says_when_its_labels_and_fold_pass():
    # The shipped config also has labels that are too low to reach 1.3 levels at any time.
    groups = simulated_groups({"families.other_scaffolds": 0, "simulator.sin": {}, "simulator.nanopipette": {}})
    passing, linear = groups.passing, groups.passing.folded_part == 0

    def level(time):
        return np.take_along_axis(groups.traces, np.rint(127.5 + 230.4 * (time - 0.5)).astype(int), axis=-1)

    assert np.mean(level(passing.time)[(passing.size > 0.02) & linear[..., None]] > 1.3) > 0.85
    assert np.mean(level(passing.folded_part[..., None] / 2)[passing.folded_part > 0.1] > 1.4) > 0.9


def test_the_loss_prefers_the_true_barcode_whichever_way_it_is_written(groups):
    loss = jax.jit(lambda network, groups: objective("mil").loss(network, groups, None)[1], compiler_options=QUICK)
    true, mirrored, wrong = (
        loss(load_mil().network, groups._replace(barcodes=barcodes))
        for barcodes in (groups.barcodes, groups.barcodes.mirrored(), groups.barcodes.take(np.roll(np.arange(8), 1)))
    )
    for name in ("bins", "centres"):
        np.testing.assert_allclose(mirrored[name], true[name], rtol=1e-3)
        assert true[name] < 0.5 * wrong[name]


def test_the_papers_network_made_small_learns_to_place_an_unseen_label(tmp_path, monkeypatch):
    monkeypatch.setattr(trained, "CAPACITY", 4)  # reading the padding would take as long as training
    paper, rng, size = objective("paper-mil", SMALL), np.random.default_rng(0), 2
    designs = [Design("one", SCAFFOLD_BP, (Label(centre, 900),)) for centre in rng.uniform(500, 6700, 256)]
    conditions = sin_pore().pin(folded_share=0, forward_share=1)
    events = simulate_events(designs, np.repeat(np.arange(256), size), conditions).events
    traces, barcodes = prepare(events).traces.reshape(256, size, -1), as_barcodes(designs)
    # The loss first rests on a plateau, for a time that depends on the seed and on rounding. So the steps are ample.
    members, steps = np.repeat(np.eye(8, dtype=bool), size, axis=1), 1000
    optimiser = optax.adam(
        lambda step: 5e-3 * jnp.minimum(jnp.minimum((step + 1) / 20, 1), 4 - 4 * step / steps), b2=0.99
    )
    network = jax.jit(lambda: paper.build(nnx.Rngs(1)), compiler_options=QUICK)()

    @partial(jax.jit, compiler_options={"xla_cpu_use_fusion_emitters": False})
    def step(network, moments, group):
        gradient = jax.grad(lambda network: paper.loss(network, as_batch(group), None)[0])(network)
        changes, moments = optimiser.update(gradient, moments)
        return optax.apply_updates(network, changes), moments

    moments = jax.jit(optimiser.init, compiler_options=QUICK)(network)
    for rows in rng.integers(0, 240, (steps, 8)):
        group = Group(np.concatenate(traces[rows]), members, barcodes.take(rows), None, None, None)
        network, moments = step(network, moments, group)

    card = paper.config.model_dump(mode="json", include={"name", "architecture", "preprocessing"})
    weights.save(tmp_path, {"kind": "mil", **card}, as_arrays(network))
    model = load_mil(tmp_path)
    bins = np.stack([reconstruct_traces(bag, model=model).bins for bag in traces[240:]])
    found, true = bins @ np.linspace(0, 1, N_BINS) / bins.sum(axis=1), barcodes.centre[240:, 0]
    assert np.abs(found - true).mean() < 0.5 * np.abs(np.median(true) - true).mean()  # the best blind guess


def test_the_papers_config_has_its_values_and_a_float32_loss_at_half_precision():
    paper = objective("paper-mil", {"devices.rematerialise": True})
    config = paper.config
    assert tuple(config.architecture.model_dump().values()) == ("token", 256, 4, 512, 4, 0.2)
    assert (set(config.bags.sizes), config.bags.most_strangers) == ({(32,), (64,), (128,)}, 0.25)  # none is padded
    assert not (config.simulator.warp_sd or config.bags.one_pore or config.bags.medley_share)
    assert config.loop.steps * config.loop.batch == 200 * 0.7 * config.library.barcodes

    def loss(key):
        return paper.loss(paper.build(nnx.Rngs(0)), as_batch(paper.group(key, False)), key)[0]

    assert jax.eval_shape(loss, jax.random.key(0)).dtype == np.float32


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"devices.precision": "bfloat16"}, "only to token pooling"),
        ({"architecture.pooling": "token", "architecture.heads": 5}, "multiple of heads"),
        ({"bags.most_strangers": 0.5}, "bags.most_strangers"),
        ({"preprocessing.samples": 128}, "default preprocessing"),
        ({"architecture.pooling": "token", "preprocessing.method": "decimate"}, "'resample'"),
    ],
)
def test_settings_that_cannot_work_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        objective("mil", overrides)
