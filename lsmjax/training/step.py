"""What runs on the devices: simulating a batch, the gradient, and many updates in one dispatch."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Bool, Int, PRNGKeyArray, Scalar

from lsmjax.forward.platforms import QUICK_COMPILATION
from lsmjax.training.objectives.objective import Objective
from lsmjax.training.optimiser import make_optimiser
from lsmjax.training.sharding import AXIS

Metrics = dict[str, Array]
Tree = TypeVar("Tree")

# The step whose batch is held out. It passes through the program that trains, so that the simulator is compiled once.
VALIDATE = -1


class State(NamedTuple):
    """All that a run is. Random keys come from the step's number, so there are none to keep."""

    step: Int[Array, ""]
    parameters: nnx.State
    moments: optax.OptState


class Report(NamedTuple):
    """What one dispatch reports."""

    sums: Metrics  # over the steps that it made
    finite: Bool[Array, ""]  # if not, it ended at the step before the one that failed
    stop: Bool[Array, ""]  # some process asked to stop


class Program:
    """An objective's computations on a mesh. Weights are replicated, and the batch is sharded."""

    compiler_options: ClassVar[dict[str, bool | int]] = QUICK_COMPILATION  # for a CPU

    def __init__(self, objective: Objective, mesh: Mesh):
        self.objective, self.config, self.mesh = objective, objective.config, mesh
        self.replicated = NamedSharding(mesh, PartitionSpec())
        self.sharded = NamedSharding(mesh, PartitionSpec(AXIS))
        self.optimiser = make_optimiser(self.config.optimiser, self.config.loop.steps)
        self.graph, parameters = nnx.split(nnx.eval_shape(self._build))
        self.shapes: State = jax.eval_shape(self._first_state, parameters)
        self.advance = self.jit(self._advance, in_shardings=(self.replicated, self.sharded), donate_argnums=0)

    def jit(self, function: Callable[..., Any], **options: Any) -> jax.stages.Wrapped:
        """Every device gets the whole result, so that any process can read it."""
        flags = self.compiler_options if self.mesh.devices[0].platform == "cpu" else None
        return jax.jit(function, out_shardings=self.replicated, compiler_options=flags, **options)

    def network(self, parameters: nnx.State) -> Any:
        return nnx.merge(self.graph, parameters)

    def start(self, parameters: nnx.State | None = None) -> State:
        """The state before the first step, with random weights unless given some."""
        return self.jit(self._first_state)(parameters)

    def place(self, state: State) -> State:
        """From arrays that every process has to arrays on every device."""
        return jax.tree.map(lambda array: _spread(np.asarray(array), self.replicated), state)

    def request(self, steps: int) -> Array:
        """This process's part of `advance`'s second argument: how many steps to make, 0 to stop, or VALIDATE."""
        return _spread(np.full(self.mesh.size, steps, np.int32), self.sharded)

    def keys(self, step: Array | int) -> tuple[PRNGKeyArray, PRNGKeyArray]:
        """A step's keys for simulation, as (part, group), and for dropout, as (part,)."""
        loop, parts = self.config.loop, self.config.devices.accumulate
        batch_key, dropout_key = jax.random.split(jax.random.fold_in(jax.random.key(loop.seed), step + 1))
        groups = jax.random.split(batch_key, loop.batch // self.objective.group_size)
        return groups.reshape(parts, -1), jax.random.split(dropout_key, parts)

    def simulate(self, keys: PRNGKeyArray, validation: Array | bool = False) -> Any:
        """A group for each key. Each device makes its own: under plain jit, an FFT would gather the whole batch."""
        groups, spec = jax.vmap(self.objective.group, (0, None)), self.sharded.spec
        on_each = jax.shard_map(
            groups, mesh=self.mesh, in_specs=(spec, PartitionSpec()), out_specs=spec, check_vma=False
        )
        with jax.default_matmul_precision("highest"):  # the physics stays in float32, whatever the network's precision
            return on_each(keys, jnp.asarray(validation))

    def gradient(self, parameters: nnx.State, step: Array | int) -> tuple[nnx.State, Metrics]:
        """The gradient and the metrics of a step's batch. At VALIDATE there is no dropout, and the gradient is zero."""

        def of_part(keys: PRNGKeyArray, dropout_key: PRNGKeyArray) -> tuple[nnx.State, Metrics]:
            groups = self.simulate(keys, step == VALIDATE)
            return jax.lax.cond(
                step == VALIDATE,
                lambda: (optax.tree.zeros_like(parameters), self.loss(parameters, groups, None)[1]),
                lambda: jax.grad(self.loss, has_aux=True)(parameters, groups, dropout_key),
            )

        return _mean_over_parts(of_part, *self.keys(step))

    def loss(self, parameters: nnx.State, groups: Any, key: PRNGKeyArray | None) -> tuple[Scalar, Metrics]:
        loss, metrics = self.objective.loss(self.network(parameters), groups, key)
        return loss, {name: jnp.asarray(value, jnp.float32) for name, value in {"loss": loss, **metrics}.items()}

    def _update(self, state: State, gradient: nnx.State) -> State:
        changes, moments = self.optimiser.update(gradient, state.moments, state.parameters)
        return State(state.step + 1, optax.apply_updates(state.parameters, changes), moments)

    def _advance(self, state: State, requests: Int[Array, " device"]) -> tuple[State, Report]:
        # Processes differ in their clocks and in when a signal reaches them. The least request holds for all.
        steps = requests.min()
        training = steps != VALIDATE
        gradient_at = jax.jit(self.gradient)  # traced once for its two uses

        def one_step(carried: tuple[State, Metrics, Array, Array]) -> tuple[State, Metrics, Array, Array]:
            state, sums, _, left = carried
            gradient, metrics = gradient_at(state.parameters, jnp.where(training, state.step, VALIDATE))
            finite = jnp.isfinite(metrics["loss"] + optax.tree.norm(gradient))
            state = jax.lax.cond(finite & training, self._update, lambda state, _: state, state, gradient)
            sums = {name: total + jnp.where(finite | ~training, metrics[name], 0) for name, total in sums.items()}
            return state, sums, finite, left - 1

        zeros = jax.tree.map(jnp.zeros_like, gradient_at.eval_shape(state.parameters, state.step)[1])
        state, sums, finite, _ = jax.lax.while_loop(
            lambda carried: carried[2] & (carried[3] > 0), one_step, (state, zeros, jnp.array(True), abs(steps))
        )
        return state, Report(sums, finite, steps == 0)

    def _build(self) -> nnx.Module:
        return self.objective.build(nnx.Rngs(self.config.loop.seed))

    def _first_state(self, given: nnx.State | None) -> State:
        parameters = nnx.state(self._build()) if given is None else given
        return State(jnp.zeros((), jnp.int32), parameters, self.optimiser.init(parameters))


def to_host(arrays: Tree) -> Tree:
    """Replicated arrays as NumPy's, from this process's own copy."""
    return jax.tree.map(lambda array: np.array(array.addressable_data(0)), arrays)


def _spread(array: np.ndarray, sharding: NamedSharding) -> Array:
    return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)


def _mean_over_parts(function: Callable[..., Tree], *parts: Array) -> Tree:
    """The mean of `function` over the first axis, with one part in memory at a time."""
    first, count = [part[0] for part in parts], len(parts[0])
    if count == 1:
        return function(*first)
    once = jax.jit(function)

    def add(mean: Tree, part: tuple[Array, ...]) -> tuple[Tree, None]:
        return jax.tree.map(lambda total, value: total + value / count, mean, once(*part)), None

    return jax.lax.scan(add, jax.tree.map(jnp.zeros_like, once.eval_shape(*first)), parts)[0]
