import jax
import optax
import pytest
from flax import nnx

from lsmjax.errors import InputError
from lsmjax.training.networks import read_objective
from tests.training.toy import CONFIGS, QUICK

TINY = {"architecture.channels": [12], "preprocessing.samples": 96, "molecules.code_share": 0}


def test_a_tiny_tracer_learns_what_holds_for_events_that_it_never_saw():
    objective, optimiser = read_objective("tracer", CONFIGS / "tracer.toml", TINY), optax.adam(0.01)
    graph, parameters = nnx.split(objective.build(nnx.Rngs(0)))
    simulate = jax.jit(jax.vmap(lambda key: objective.event(key, finer=1)), compiler_options=QUICK)

    def loss(parameters, events):
        group = jax.tree.map(lambda array: array[None], events)
        return objective.loss(nnx.merge(graph, parameters), (group, group), None)

    def step(parameters, moments, events):
        gradient, losses = jax.grad(loss, has_aux=True)(parameters, events)
        changes, moments = optimiser.update(gradient, moments)
        return optax.apply_updates(parameters, changes), moments, losses

    step, moments = jax.jit(step, compiler_options=QUICK), optimiser.init(parameters)
    held_out, *batches = map(simulate, jax.random.split(jax.random.key(0), (81, 16)))
    before = step(parameters, moments, held_out)[2]
    for events in batches:
        parameters, moments, _ = step(parameters, moments, events)
    after = step(parameters, moments, held_out)[2]
    assert all(after[name] < 0.5 * before[name] for name in ("strands", "labels", "marks")), (before, after)


@pytest.mark.parametrize(
    ("pores", "message"),
    [
        ([{"like": "sin", "share": 0.1, "ranges": {"snrr": 5}}], "snrr"),
        ([{"like": "sin", "share": 0.6, "ranges": {}}] * 2, "more than 1"),
    ],
)
def test_a_wrong_special_pore_is_refused(pores, message):
    with pytest.raises(InputError, match=message):
        read_objective("tracer", CONFIGS / "tracer.toml", {"special_pores": pores})
