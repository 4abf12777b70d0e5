"""Training the encoder: its config, batches and loss."""

from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar
from pydantic import Field, PositiveFloat, model_validator

from lsmjax.forward.inputs import simulate_input
from lsmjax.forward.library import Barcode, as_barcodes, fixed_library, random_family
from lsmjax.models.encoder.config import EncoderConfig
from lsmjax.models.encoder.losses import margin_loss, prototype_loss
from lsmjax.models.encoder.network import Encoder
from lsmjax.models.encoder.tower import flip
from lsmjax.training.config import RunConfig, Section


class Library(Section):
    """A fixed set of barcodes, split by identity. Without one, every step draws new families of barcodes."""

    barcodes: int = Field(4000, ge=4, le=100_000)
    validation_share: float = Field(0.15, gt=0, lt=1)
    sizes_bp: tuple[float, ...] = Field((150.0, 210.0, 330.0), min_length=1)
    mirror_images: bool = True  # whether each barcode is also read from its other end, which doubles their number

    def table(self, seed: int) -> Barcode:
        return as_barcodes(fixed_library(self.barcodes, self.sizes_bp, seed))

    def pick(self, key: PRNGKeyArray, validation: Array) -> Int[Array, ""]:
        split = min(max(round(self.barcodes * (1 - self.validation_share)), 1), self.barcodes - 1)
        return jax.random.randint(key, (), jnp.where(validation, split, 0), jnp.where(validation, self.barcodes, split))


class Families(Section):
    """The random barcodes of a run without a fixed library."""

    other_scaffolds: float = Field(0.0, ge=0, le=1)  # the share that are 2 to 50 kbp long, with labels of 30 to 600 bp


class Loss(Section):
    name: Literal["prototype", "margin"] = "prototype"
    # `prototype`: the members of a family, with a trace of each. `margin`: the traces of one barcode.
    group: int = Field(8, ge=2)
    margin: float = 0.2
    temperature: PositiveFloat = 0.06
    pull: float = Field(1.0, ge=0)  # the weight of 1 − cos between a trace and its own prototype


class EncoderRun(RunConfig):
    architecture: EncoderConfig = EncoderConfig()
    loss: Loss = Loss()
    library: Library | None = None
    families: Families = Families()

    @model_validator(mode="after")
    def _check(self) -> "EncoderRun":
        if (self.loss.name == "prototype") != bool(self.architecture.tower_hidden):
            raise ValueError(
                "architecture.tower_hidden must be above 0 for the prototype loss, and 0 for the margin loss"
            )
        if self.devices.accumulate > 1:
            raise ValueError(
                "devices.accumulate must be 1 for the encoder, whose loss compares the whole batch at once; "
                "devices.rematerialise saves memory instead"
            )
        return self


class Group(NamedTuple):
    traces: Float[Array, "member sample"]
    barcodes: Barcode  # as each entered the pore
    identity: Int[Array, " member"]


class EncoderObjective:
    kind = "encoder"

    def __init__(self, config: EncoderRun):
        self.config = config
        self.group_size = config.loss.group
        self._ranges = config.simulator.ranges(forward_share=1)  # `group` turns the barcodes itself
        self._library = config.library.table(config.loop.seed) if config.library else None

    def build(self, rngs: nnx.Rngs) -> Encoder:
        config, devices = self.config, self.config.devices
        return Encoder(
            config.architecture, config.preprocessing.samples, rngs, devices.precision, devices.rematerialise
        )

    def group(self, key: PRNGKeyArray, validation: Array) -> Group:
        barcode_key, turn_key, trace_key = jax.random.split(key, 3)
        barcodes, identity = self._barcodes(barcode_key, validation)
        # The two orientations of a molecule are two barcodes, as in the paper.
        turned = jax.random.bernoulli(turn_key, shape=(self.group_size if self.config.loss.name == "prototype" else 1,))
        turned &= self.config.library is None or self.config.library.mirror_images
        barcodes = barcodes.mirrored(turned)
        one = partial(
            simulate_input, ranges=self._ranges, recipe=self.config.preprocessing, warp_sd=self.config.simulator.warp_sd
        )
        traces = jax.vmap(one)(jax.random.split(trace_key, self.group_size), barcodes)
        return Group(traces, barcodes, 2 * identity + turned)

    def _barcodes(self, key: PRNGKeyArray, validation: Array) -> tuple[Barcode, Array]:
        members = jnp.arange(self.group_size) * (self.config.loss.name == "prototype")
        if self.config.library is None:
            family = random_family(key, self.group_size, self.config.families.other_scaffolds).take(members)
            return family, jax.random.randint(key, (), 0, 2**29) + members
        keys = jax.random.split(key, self.group_size)[members]
        identity = jax.vmap(self.config.library.pick, (0, None))(keys, validation)
        return jax.tree.map(jnp.asarray, self._library).take(identity), identity

    def loss(self, network: Encoder, groups: Group, key: PRNGKeyArray | None) -> tuple[Scalar, dict[str, Array]]:
        batch = jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), groups)
        embeddings = network(batch.traces, key)
        settings = self.config.loss
        if network.tower is None:
            return margin_loss(embeddings, batch.identity, settings.margin), {}
        own = network.tower(batch.barcodes)
        choice = prototype_loss(embeddings, jnp.concatenate([own, flip(own)]), own, settings.temperature)
        distance = 1 - jnp.mean(jnp.sum(embeddings * own, axis=1))
        return choice + settings.pull * distance, {"choice": choice, "distance": distance}
