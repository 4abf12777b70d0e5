"""What the loop needs to know about a network."""

from typing import Any, Protocol

from flax import nnx
from jaxtyping import Array, PRNGKeyArray, Scalar

from lsmjax.training.config import RunConfig


class Objective(Protocol):
    """A batch is made of groups, each from its own key, so it is the same however devices share it out."""

    @property
    def kind(self) -> str: ...

    @property
    def config(self) -> RunConfig: ...

    @property
    def group_size(self) -> int:
        """How much of `loop.batch` one group is."""

    def build(self, rngs: nnx.Rngs) -> Any:
        """The network, with its architecture as `.config`."""

    def group(self, key: PRNGKeyArray, validation: Array) -> Any:
        """Simulate one group. Validation draws barcodes that training never sees."""

    def loss(self, network: Any, groups: Any, key: PRNGKeyArray | None) -> tuple[Scalar, dict[str, Array]]:
        """The loss and other metrics of the whole batch, with groups on the first axis. No key means no dropout."""
