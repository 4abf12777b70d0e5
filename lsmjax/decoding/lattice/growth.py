"""The lattice: every way of explaining an event's peaks by a design's labels, as a graph of shared partial ways.

An event is read backward, from the moment when the molecule's end leaves. A node has explained the peaks so far, and
has used up some labels from the molecule's trailing end and, within a fold, some from its other end. It carries a
filter of the strands' motion, so the speed is integrated out and not searched. All designs grow together, one peak at
a time, and paths that fall far behind the best are dropped.
"""

from math import exp, log

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.motion import ROWS, begin, inner_loop, plan_stride, travel
from lsmjax.decoding.lattice.moves import NEVER, endings, in_states, log_sum, placings, take
from lsmjax.process.cache import compiled_loop

START = np.dtype([("piece", np.int32), ("fold", np.int32), ("weight", np.float64)])
DEPTHS = 256
# A node remembers a peak and a state as one number. The last state stands for a knot.
_STATES = 16

Records = NDArray[np.void]


@compiled_loop(fastmath=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
def grow(
    steps: Records,
    folds: Records,
    starts: Records,
    pieces: Records,
    labels: Records,
    states: Records,
    motions: Records,
    most: int,
    filters: NDArray[np.float64],
    nodes: Records,
    edges: Records,
    moves: Records,
    scratch: NDArray[np.int32],
) -> tuple[float, int]:
    """One event's log likelihood, and how many `edges` now hold those of its paths that matter.

    `steps` has its peaks from last to first, and then its start. At most `most` paths go on from each. The arrays
    from `filters` on are room to work in.
    """
    motion, alive, blanks = motions[0], scratch[0], filters[0, filters.shape[1] - len(folds) :]
    linked = living = _plant(folds, starts, pieces, motion, filters[0], nodes, edges, alive)
    made, side, before = living + 2, 0, 1.0
    for number in range(len(steps)):
        step, first_edge, best, closing = steps[number], linked, NEVER, number == len(steps) - 1
        for fold in range(len(folds)):
            plan_stride(folds[fold], before, step.time, motion)
            travel(blanks[fold], folds[fold], motion)
        # Each peak has its share of the room, and each node keeps room for the peak being no label.
        room = (len(edges) - linked) // (len(steps) - number)
        for slot in range(living):
            node, state, own = nodes[alive[slot]], filters[side, slot], linked
            piece, way, space = pieces[node.piece], folds[node.fold], edges[: first_edge + room - 2 * (living - slot)]
            travel(state, way, motion)
            if closing:
                blank = blanks[node.fold]
                variance = blank[0, 0] + 2 * blank[0, 1] + blank[1, 1] + piece.low_error + piece.high_error
                claimed = max(node.last0, node.last1) // _STATES == number - 1
                own_labels, own_states, tip = labels[node.piece], states[node.piece], 0.0 if claimed else way.tip
                linked = endings(
                    node,
                    state,
                    way,
                    own_labels,
                    own_states,
                    motion.freedom,
                    variance,
                    tip,
                    piece.log_kept,
                    space,
                    linked,
                )
            else:
                least, log_scale = best - motion.beam - node.forward, piece.log_kept + log(way.pace)
                for move in range(placings(node, state, step, way, labels[node.piece], motion.freedom, moves)):
                    linked = in_states(moves[move], state, step, states[node.piece], log_scale, least, space, linked)
                linked = _no_label(step, least, edges, linked)
            norm = piece.log_fold_norm if closing and way.time > 0 else 0.0
            best = max(best, _sign(edges[own:linked], node, alive[slot], number, norm))
        if not closing:
            first_child = made
            linked, made = _join(nodes, edges, first_edge, linked, made, best - motion.beam, scratch[1])
            living = _choose(nodes, first_child, made, best, motion.beam, min(most, room // 8), alive, scratch[1])
            old, new = filters[side], filters[1 - side]
            _inherit(nodes, edges, alive[:living], old, new, step, folds, pieces, labels, states)
            side, before = 1 - side, step.time
    return _weigh(nodes[:made], edges[:linked], motion.beam)


@inner_loop
def _plant(
    folds: Records,
    starts: Records,
    pieces: Records,
    motion: np.record,
    filters: NDArray[np.float64],
    nodes: Records,
    edges: Records,
    alive: NDArray[np.int32],
) -> int:
    """A node for each start. Behind their filters stands one for each fold that will see no label."""
    for fold in range(len(folds)):
        begin(filters[len(filters) - len(folds) + fold], folds[fold], 0.0, 0.0, motion)
    for slot in range(len(starts)):
        start, node, edge, piece = starts[slot], nodes[slot + 2], edges[slot], pieces[starts[slot].piece]
        begin(filters[slot], folds[start.fold], piece.low_error + 0.0, piece.high_error + 0.0, motion)
        node.start, node.piece, node.fold, node.slot, node.forward = slot, start.piece, start.fold, slot, start.weight
        node.low, node.high, node.last0, node.last1, alive[slot] = 0, piece.labels - 1, -1, -1, slot + 2
        edge.label0, edge.label1, edge.knot, edge.weight = -1, -1, 0, start.weight
        edge.parent, edge.child, edge.start, edge.step, edge.low, edge.high = 0, slot + 2, slot, -1, 0, node.high
    return len(starts)


@inner_loop
def _no_label(step: np.record, least: float, edges: Records, count: int) -> int:
    """Add the edges on which the peak is noise or a stray bump, and a knot."""
    for knot in range(2):
        edge = edges[count]
        edge.label0, edge.label1, edge.state0, edge.state1, edge.folded = -1, -1, 0, 0, 0
        edge.knot, edge.weight = knot, step.knot if knot else step.stray
        count += edge.weight > least and edge.weight > step.stray - 6
    return count


@inner_loop
def _sign(edges: Records, node: np.record, parent: int, step: int, norm: float) -> float:
    """Write on new edges where they come from. Returns the weight of the best path through them."""
    best = NEVER
    for number in range(len(edges)):
        edge = edges[number]
        edge.parent, edge.child, edge.start, edge.step = parent, 1, node.start, step
        edge.low, edge.high, edge.weight = node.low, node.high, edge.weight - norm
        edge.chance = node.forward + edge.weight
        best = max(best, edge.chance)
    return best


@inner_loop
def _join(
    nodes: Records, edges: Records, first: int, linked: int, made: int, least: float, table: NDArray[np.int32]
) -> tuple[int, int]:
    """Give the edges from `first` on their children. Paths whose strands last showed the same labels go on as one."""
    mask = 15
    while mask < linked - first and 2 * mask < len(table) - 1:
        mask = 2 * mask + 1
    for bucket in range(mask + 1):
        table[bucket] = -1
    for number in range(first, linked):
        if edges[number].chance < least:
            continue
        edges[first] = edges[number]
        edge, new = edges[first], nodes[made]
        nodes[made] = nodes[edge.parent]
        if edge.label0 >= 0:
            new.high, new.last0 = edge.label0 - 1, _STATES * edge.step + edge.state0
        if edge.label1 >= 0:
            new.low, new.last1 = edge.label1 + 1, _STATES * edge.step + edge.state1
        if edge.knot:
            new.last0 = _STATES * edge.step + _STATES - 1
        bucket = (new.start * 7919 + new.low * 613 + new.high * 97 + new.last0 * 13 + new.last1) & mask
        child = table[bucket]
        while child >= 0:
            old = nodes[child]
            if (old.start, old.low, old.high, old.last0, old.last1) == (
                new.start,
                new.low,
                new.high,
                new.last0,
                new.last1,
            ):
                old.forward = log_sum(old.forward, edge.chance)
                old.best = first if edge.chance > edges[old.best].chance else old.best
                break
            child = old.slot
        if child < 0:
            new.forward, new.best, new.slot, table[bucket] = edge.chance, first, table[bucket], made
            child, made = made, made + 1
        edge.child, first = child, first + 1
    return first, made


@inner_loop
def _choose(
    nodes: Records,
    first: int,
    made: int,
    best: float,
    beam: float,
    most: int,
    alive: NDArray[np.int32],
    counts: NDArray[np.int32],
) -> int:
    """Put at most `most` of the likeliest new nodes in `alive`. A histogram is quicker than a sort."""
    for depth in range(DEPTHS):
        counts[depth] = 0
    for child in range(first, made):
        nodes[child].slot = min(max(int(DEPTHS * (best - nodes[child].forward) / beam), 0), DEPTHS - 1)
        counts[nodes[child].slot] += 1
    deepest, total, living = 0, counts[0] + 0, 0
    while deepest + 1 < DEPTHS and total + counts[deepest + 1] <= most:
        deepest, total = deepest + 1, total + counts[deepest + 1]
    for child in range(first, made):
        if nodes[child].slot <= deepest and living < most:
            alive[living], living = child, living + 1
    return living


@inner_loop
def _inherit(
    nodes: Records,
    edges: Records,
    alive: NDArray[np.int32],
    old: NDArray[np.float64],
    new: NDArray[np.float64],
    step: np.record,
    folds: Records,
    pieces: Records,
    labels: Records,
    states: Records,
) -> None:
    """Each living node takes the filter of its likeliest path."""
    for slot in range(len(alive)):
        node = nodes[alive[slot]]
        edge, node.slot = edges[node.best], slot
        source = nodes[edge.parent].slot
        for row in range(ROWS):
            for column in range(5):
                new[slot, row, column] = old[source, row, column]
        way = folds[node.fold]
        log_scale = pieces[node.piece].log_kept + log(way.pace)
        take(edge, new[slot], step, way, labels[node.piece], states[node.piece], log_scale)


@inner_loop
def _weigh(nodes: Records, edges: Records, beam: float) -> tuple[float, int]:
    """The backward pass. It gives each edge the chance that the true path takes it, and drops the unlikely."""
    for number in range(len(nodes)):
        nodes[number].backward = 0.0 if number == 1 else NEVER
    for number in range(len(edges) - 1, -1, -1):
        edge = edges[number]
        onward = nodes[edge.child].backward
        if onward > NEVER:
            nodes[edge.parent].backward = log_sum(nodes[edge.parent].backward, onward + edge.weight)
    nodes[0].forward, evidence, kept = 0.0, nodes[0].backward, 0
    for number in range(len(edges)):
        edge = edges[number]
        chance = nodes[edge.parent].forward + edge.weight + nodes[edge.child].backward - evidence
        if chance > 3 - beam:
            edge.chance = exp(chance)
            edges[kept] = edge
            kept += 1
    return evidence, kept
