"""Which design each event is, from the designs alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.identification.head import Head, fit_head
from lsmjax.analysis.identification.head_cache import cached_head
from lsmjax.analysis.identification.lengths import weigh_by_area
from lsmjax.analysis.identification.run_conditions import broadened, conditions_of_runs, untrained_runs
from lsmjax.barcode import Design, twins
from lsmjax.errors import InputError
from lsmjax.events import Events
from lsmjax.forward.conditions import ANY_NANOPIPETTE, ANY_SIN, Conditions
from lsmjax.forward.inputs import simulate_inputs
from lsmjax.models.encoder.trained import Model
from lsmjax.progress import Progress
from lsmjax.signal.preparation.prepare import Prepared
from lsmjax.symmetry import word_twin_warnings

_MOST_TWINS_NAMED = 10


@dataclass(frozen=True, eq=False)
class Calls:
    """A row for every event. A rejected one has NaN, design -1 and no orientation."""

    probabilities: NDArray[np.float32]  # a column for each design, all taken to be equally likely beforehand
    design: NDArray[np.intp]
    probability: NDArray[np.float32]
    orientation: NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Trial:
    """Simulated events that the head was not fitted on, and what it makes of them."""

    which: NDArray[np.intp]
    forward: NDArray[np.bool_]
    fold_position: NDArray[np.float32]
    traces: NDArray[np.float32]
    embeddings: NDArray[np.float32]  # by the model itself, never by a tuned copy
    probabilities: NDArray[np.float32]


class Identifier:
    """Calls events as one of a set of designs."""

    def __init__(self, model: Model, designs: Sequence[Design], head: Head):
        self.model, self.designs, self.head = model, list(designs), head
        self.encoder = head.encoder(model)
        self._symmetric = np.array([design.symmetric for design in designs])

    def probabilities(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        """The probability of each design for each network input, orientations merged and lengths ignored."""
        return self._oriented(self.encoder.embed_inputs(inputs)).sum(axis=2)

    def call(
        self,
        events: Events,
        prepared: Prepared,
        embeddings: NDArray[np.float32] | None = None,
        weigh: Callable[[str], Callable[..., np.ndarray]] = lambda run: weigh_by_area,
    ) -> Calls:
        """`embeddings` are the model's, if they are at hand already.

        `weigh` gives each run's `weigh_by_area`, for a caller that knows more of the run than these events.
        """
        if embeddings is None or self.head.tuned:
            embeddings = self.encoder.embed(events, prepared)
        ok = prepared.ok
        oriented = self._oriented(embeddings[ok])
        probabilities = np.full((len(events), len(self.designs)), np.nan, np.float32)
        probabilities[ok] = oriented.sum(axis=2)
        for run, rows in prepared.runs().items():
            rows = rows[ok[rows]]
            probabilities[rows] = weigh(run)(probabilities[rows], prepared.area_pc[rows], self.designs)
        design = np.full(len(events), -1)
        design[ok] = probabilities[ok].argmax(axis=1)
        forward, reverse = oriented[np.arange(len(oriented)), design[ok]].T
        orientation = np.full(len(events), "", "U9")
        orientation[ok] = np.select(
            [self._symmetric[design[ok]], forward >= reverse], ["symmetric", "forward"], "reverse"
        )
        return Calls(probabilities, design, np.minimum(probabilities.max(axis=1), 1), orientation)

    def trial(self, conditions: Conditions, count: int, seed: int = 0) -> Trial:
        """`count` events in all, the designs in turn, as one run under these conditions."""
        which = np.arange(count) % len(self.designs)
        simulated = simulate_inputs(self.designs, which, conditions, self.model.recipe, seed)
        embeddings = self.model.embed_inputs(simulated.traces)
        own = self.encoder.embed_inputs(simulated.traces) if self.head.tuned else embeddings
        area = simulated.traces.sum(axis=1) * (simulated.dwell_s if self.model.recipe.method == "resample" else 1)
        probabilities = weigh_by_area(self._oriented(own).sum(axis=2), np.maximum(area, 1e-9), self.designs)
        return Trial(which, simulated.forward, simulated.fold_position, simulated.traces, embeddings, probabilities)

    def _oriented(self, embeddings: NDArray[np.float32]) -> NDArray[np.float32]:
        return self.head.probabilities(embeddings).reshape(len(embeddings), len(self.designs), 2)


@dataclass(frozen=True, eq=False)
class Identified:
    calls: Calls
    identifier: Identifier
    conditions: dict[str, Conditions]  # of each run that has usable events
    warnings: tuple[str, ...]


def fit_identifier(
    model: Model,
    designs: Sequence[Design],
    conditions: Sequence[Conditions] = (),
    *,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Identifier:
    """Learn the designs from simulated traces on pores like these, or on any pore if none is given."""
    names = [design.name for design in designs]
    if not names:
        raise InputError("There are no designs to choose from. Give at least one.")
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two designs are named {repeated!r}. Give each its own name.")
    kinds = sorted({broadened(run) for run in conditions}, key=repr) or [ANY_SIN, ANY_NANOPIPETTE]
    molecules = [(design.length_bp, design.labels) for design in designs]
    head = cached_head(
        (model.stored.card, molecules, kinds, tune, seed),
        lambda: fit_head(model, designs, kinds, tune, seed, progress or (lambda *_: None)),
    )
    return Identifier(model, designs, head)


def identify(
    model: Model,
    designs: Sequence[Design],
    events: Events,
    prepared: Prepared,
    *,
    embeddings: NDArray[np.float32] | None = None,
    tune: bool | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Identified:
    """Call every usable event. With `tune=None`, tune only where it pays."""
    conditions = conditions_of_runs(events, prepared, float(np.median([design.length_bp for design in designs] or [1])))
    warnings = twin_warnings(designs) + untrained_runs(model, conditions)
    identifier = fit_identifier(model, designs, list(conditions.values()), tune=tune, seed=seed, progress=progress)
    return Identified(identifier.call(events, prepared, embeddings), identifier, conditions, tuple(warnings))


def twin_warnings(designs: Sequence[Design]) -> list[str]:
    pairs = twins(designs)
    warnings = [
        f"Designs {first.name!r} and {second.name!r} are {reason}, so they cannot be told apart"
        f"{': a molecule enters by either end' if reason != 'identical' else ''}. Only their sum means anything."
        for first, second, reason in pairs[:_MOST_TWINS_NAMED]
    ]
    if len(pairs) > _MOST_TWINS_NAMED:
        warnings.append(f"{len(pairs) - _MOST_TWINS_NAMED} more pairs of designs cannot be told apart.")
    return warnings + word_twin_warnings(designs)
