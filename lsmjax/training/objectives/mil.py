"""Training the MIL: its config, barcodes and loss."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jaxtyping import Array, Float, PRNGKeyArray, Scalar
from optax import sigmoid_binary_cross_entropy as cross_entropy
from pydantic import model_validator

from lsmjax.forward.library import Barcode, random_family
from lsmjax.forward.platforms import each_row
from lsmjax.models.mil.config import CENTRE_MASS, USUAL_SIZE, Detail, Marks, MilConfig
from lsmjax.models.mil.network import Mil
from lsmjax.models.mil.reader import TOKENS, running_sum, token_edges
from lsmjax.molecules.barcode import N_BINS
from lsmjax.training.config import RunConfig
from lsmjax.training.objectives.bags import Bags, Group, simulate_group, symmetrised
from lsmjax.training.objectives.encoder import Families, Library

_WEIGHTS = {"bins": 1.0, "centres": 4.0, "sizes": 0.3, "roles": 0.15, "marks": 0.5}


class MilRun(RunConfig):
    architecture: MilConfig = MilConfig()
    bags: Bags = Bags()
    library: Library | None = None
    families: Families = Families()

    @model_validator(mode="after")
    def _check(self) -> "MilRun":
        if self.library and self.bags.symmetric_share:
            raise ValueError("bags.symmetric_share must be 0 with a fixed library")
        if problem := self.architecture.cannot_read(self.preprocessing):
            raise ValueError(problem)
        if self.architecture.pooling == "position" and (
            self.devices.precision != "float32" or self.devices.rematerialise
        ):
            raise ValueError("devices.precision and devices.rematerialise apply only to token pooling")
        return self


class MilObjective:
    kind = "mil"

    def __init__(self, config: MilRun):
        self.config = config
        self.group_size = len(config.bags.sizes)
        self._ranges = config.simulator.ranges()
        self._library = config.library.table(config.loop.seed) if config.library else None

    def build(self, rngs: nnx.Rngs) -> Mil:
        config, devices = self.config, self.config.devices
        return Mil(config.architecture, config.preprocessing, rngs, devices.precision, devices.rematerialise)

    def group(self, key: PRNGKeyArray, validation: Array) -> Group:
        barcode_key, bag_key = jax.random.split(key)
        config = self.config
        own, others = self._barcodes(barcode_key, validation)
        return simulate_group(
            bag_key, own, others, config.bags, self._ranges, config.preprocessing, config.simulator.warp_sd
        )

    def _barcodes(self, key: PRNGKeyArray, validation: Array) -> tuple[Barcode, Barcode]:
        """Each bag's barcode, and a stranger's."""
        count = self.group_size
        keys = jax.random.split(key, 2 * count + 1)
        turn, related, symmetric, middle = jax.random.uniform(keys[-1], (4, count))
        if self.config.library:
            picks = jax.vmap(self.config.library.pick, (0, None))(keys[:-1], validation)
            table = jax.tree.map(jnp.asarray, self._library)
            share = 0.5 * self.config.library.mirror_images
            return table.take(picks[:count]).mirrored(turn < share), table.take(picks[count:]).mirrored(related < share)
        families = each_row(lambda key: random_family(key, 2, self.config.families.other_scaffolds), keys[:-1])
        flat = Barcode(*(field.reshape(-1, *field.shape[2:]) for field in families))
        own = flat.take(2 * np.arange(count))
        others = flat.take(2 * (np.arange(count) + count * (related > 0.35)) + 1)
        own = each_row(
            lambda row: symmetrised(*row), (own, symmetric < self.config.bags.symmetric_share, middle < 0.35)
        )
        return own.mirrored(turn < 0.5), others.mirrored(turn < 0.5)

    def loss(self, network: Mil, groups: Group, key: PRNGKeyArray | None) -> tuple[Scalar, dict[str, Array]]:
        keys = None if key is None else jax.random.split(key, len(groups.traces))
        terms = jax.vmap(lambda group, key: self._terms(network, group, key))(groups, keys)
        means = {name: term.mean() for name, term in terms.items()}
        return jnp.sum(jnp.stack([_WEIGHTS[name] * mean for name, mean in means.items()])), means

    def _terms(self, network: Mil, group: Group, key: PRNGKeyArray | None) -> dict[str, Array]:
        reading = network(group.traces, group.members, key)
        bins = group.barcodes.bins()
        terms = {"bins": cross_entropy(jnp.stack([reading.bins, reading.bins[:, ::-1]]), bins[None]).mean(axis=-1)}
        if reading.detail is not None:
            terms |= _label_terms(reading.detail, group.barcodes)
        elif not self.config.bags.both_ways_share:
            return {"bins": terms["bins"][0]}
        # Nothing says which end of a molecule is its first, so the better of the two readings counts.
        way = jnp.argmin(terms["bins"] + _WEIGHTS["centres"] * terms.get("centres", 0), axis=0)
        terms = {name: jnp.where(way, term[1], term[0]) for name, term in terms.items()}
        if reading.detail is not None:
            terms["roles"] = _role_term(reading.detail.roles, group)
            terms["marks"] = _mark_term(reading.detail.marks, group, self.config.preprocessing.fill)
        return terms


def _bumps(centres: Float[Array, "row slot"], places: np.ndarray, sd: float) -> Float[Array, "row slot place"]:
    """A Gaussian of unit sum at each centre. Places are one apart."""
    return jnp.exp(-0.5 * ((centres[..., None] - places[None, None]) / sd) ** 2) / (sd * (2 * np.pi) ** 0.5)


def _label_terms(detail: Detail, barcodes: Barcode) -> dict[str, Float[Array, "way bag"]]:
    centres, log_size, amplitude = (jnp.stack([row, row[:, ::-1]]) for row in detail[:3])
    places, there = np.arange(N_BINS, dtype=np.float32) + 0.5, (barcodes.amplitude > 0)[..., None]
    target = jnp.minimum(CENTRE_MASS * jnp.sum(there * _bumps(barcodes.centre * N_BINS, places, 1.5), axis=1), 1)
    errors = (log_size[:, :, None] - jnp.log(barcodes.size / USUAL_SIZE)[None, ..., None]) ** 2
    errors += (amplitude[:, :, None] - barcodes.amplitude[None, ..., None]) ** 2
    near = there * _bumps(barcodes.centre * N_BINS, places, 2.0)
    return {
        "centres": cross_entropy(centres, target[None]).mean(axis=-1),
        "sizes": jnp.sum(near[None] * jnp.sqrt(errors + 0.01), axis=(2, 3)) / 4,
    }


def _role_term(roles: Float[Array, "round bag trace 3"], group: Group) -> Array:
    truth = jnp.stack([jnp.where(group.stranger, 2, way) for way in (group.forward, ~group.forward)])
    surprise = -jnp.einsum("rbtk,wtk,bt->wrb", roles, jax.nn.one_hot(truth, 3), group.members.astype(jnp.float32))
    return surprise.min(axis=0).mean(axis=0) / group.members.sum(axis=1)


def _mark_term(marks: Marks, group: Group, fill: float) -> Array:
    """Each trace's own labels and fold. This teaches far more at each step than one barcode a bag does."""
    edges, passing = token_edges(fill), group.passing
    token = (passing.time - edges[0]) / (edges[-1] - edges[0]) * TOKENS
    near = (passing.size > 0)[..., None] * _bumps(token, np.arange(TOKENS, dtype=np.float32) + 0.5, 0.6)
    labels = near.sum(axis=1)
    miscount = running_sum(jax.nn.sigmoid(marks.centres) - labels)
    log_size = jnp.einsum("ts,tsk->tk", jnp.log(passing.size / USUAL_SIZE + 1e-3), near) / (labels + 1e-6)
    folded = jnp.clip((passing.folded_part[:, None] - edges[None, :-1]) / (edges[1] - edges[0]), 0, 1)
    folded *= passing.folded_part[:, None] > 0
    return jnp.mean(
        2 * cross_entropy(marks.centres, jnp.minimum(labels, 1))
        + 0.1 * jnp.sqrt(miscount**2 + 0.05)
        + 2 * labels * (marks.log_size - log_size) ** 2
        + cross_entropy(marks.folded, folded)
    )
