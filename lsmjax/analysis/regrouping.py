"""A second pass over the clusters, in which the decoder places the events that the encoder sees poorly.

A fold lays two parts of a barcode over each other, so the encoder puts such an event between molecules. Each cluster's
consensus is right all the same. Taken as a design, it lets the decoder say which molecule could have made the event.
"""

import numpy as np
from numpy.typing import NDArray

from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import Clusters, by_size
from lsmjax.analysis.compiling import wait_for
from lsmjax.analysis.consensus.consensus import reconstruct_traces
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.identification.identifier import call_events, fit_runs
from lsmjax.analysis.measurement import Measurement
from lsmjax.molecules.barcode import SCAFFOLD_BP
from lsmjax.signal.preparation.prepare import network_inputs

# The decoder confuses two clusters if the shares of their clear events that it gives to each other add up to this.
_CONFUSED = 0.2
# An event in no cluster may be a molecule too rare to have one, so it joins only with this probability.
_SURE = 0.9


def regroup(
    clusters: Clusters,
    measured: Measurement,
    *,
    length_bp: int = SCAFFOLD_BP,
    seed: int = 0,
) -> Clusters:
    """The same clusters, numbered anew by size, with the events that are not clear placed by the decoder."""
    events, prepared, mil = measured.events, measured.prepared, measured.networks.mil
    clear = clear_conformation(prepared) == "linear"
    doubtful = prepared.ok & ~clear
    if len(clusters) < 2 or not doubtful.any():
        return clusters
    members = [clusters.rows(number) for number in range(len(clusters))]
    wait_for("mil")
    bags = (network_inputs(events, prepared, mil.recipe, rows) for rows in members)
    read = (reconstruct_traces(bag, model=mil, length_bp=length_bp, seed=seed) for bag in bags)
    designs = [barcode.as_design(str(number)) for number, barcode in enumerate(read)]
    return moved_by_calls(
        clusters, call_events(measured, fit_runs(designs, [(measured, None)])[0], len(designs)), clear
    )


def moved_by_calls(clusters: Clusters, calls: Calls, clear: NDArray[np.bool_]) -> Clusters:
    """`calls` have a design for each cluster. The `clear` events never move, and show how far the calls hold."""
    # A doubtful event is likelier to be a common molecule, or a large cluster's errors would flood a small one.
    chances = np.nan_to_num(calls.probabilities) * clusters.sizes
    called, whole = chances.argmax(axis=1), np.nan_to_num(calls.designed * (1 - calls.broken))
    sure = whole * chances.max(axis=1) > _SURE * chances.sum(axis=1)
    checked = clear & (clusters.label >= 0) & (calls.design >= 0)
    allowed = _allowed_moves(clusters.label[checked], np.where(whole > 0.5, called, -1)[checked], len(clusters))
    placed = ~clear & np.where(clusters.label >= 0, whole > 0.5, sure) & allowed[clusters.label, called]

    # A consensus may start from either end, so the clear events say which of its directions is the cluster's.
    reverse = calls.orientation == "reverse"
    votes = np.bincount(clusters.label[checked], np.where(reverse == clusters.turned, 1, -1)[checked], len(clusters))
    turned = (reverse != (votes < 0)[called]) & ~clusters.symmetric[called]
    label, turned = np.where(placed, called, clusters.label), np.where(placed, turned, clusters.turned)
    return by_size(label, turned, clusters.centres, clusters.symmetric)


def _allowed_moves(label: NDArray[np.intp], called: NDArray[np.intp], clusters: int) -> NDArray[np.bool_]:
    """Whether an event may go (from, to), with a last row for those in no cluster.

    A consensus leaves out some of what the encoder sees, such as a label that is higher than a dumbbell. So the decoder
    must know most of a cluster's clear events for that cluster's, and must not confuse the two clusters.
    """
    counts = np.zeros((clusters, clusters + 1))
    np.add.at(counts, (label, called), 1)
    shares = counts[:, :-1] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    known = shares.diagonal() > 0.5
    apart = (shares + shares.T < _CONFUSED) | np.eye(clusters, dtype=bool)
    return np.vstack([apart & known[:, None], np.ones(clusters, bool)]) & known
