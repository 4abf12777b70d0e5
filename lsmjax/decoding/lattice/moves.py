"""The lattice's edges: what one peak can be, given those that a node has explained, and how a path can end."""

from math import exp, log, log1p

import numpy as np
from numpy.typing import NDArray

from lsmjax.decoding.lattice.motion import (
    GAIN,
    HEIGHT,
    MEAN,
    MISFIT,
    REST,
    SEEN,
    VARIANCE,
    WIDTH,
    inner_loop,
    log_density,
    observe,
)

# A peak as the lattice needs it. Errors are variances. Weights are logarithms, relative to the peak being one label.
STEP = np.dtype(
    [(name, np.float64) for name in ("time", "time_error", "log_height", "log_width", "height_error", "width_error")]
    + [(name, np.float64) for name in ("width", "stray", "knot", "pair")]
)
# Strand 0 has `high` as the next label to come, and counts down. Strand 1, within a fold, counts up from `low`.
# `last0` and `last1` say at which peak each last showed a label, and in which state.
NODE = np.dtype(
    [(name, np.int32) for name in ("start", "piece", "fold", "low", "high", "last0", "last1", "best", "slot")]
    + [(name, np.float64) for name in ("forward", "backward")],
    align=True,
)
# `step` counts the event's peaks from its end. `low` and `high` are its parent's, and `label0` and `label1` what each
# strand shows, or -1. A path's first edge has step -1. Its last leads to node 1 and passes over all labels that remain,
# but for a `label0` that sits on the fold's tip.
EDGE = np.dtype(
    [(name, np.int32) for name in ("event", "parent", "child", "start")]
    + [(name, np.int16) for name in ("step", "low", "high", "label0", "label1", "state0", "state1", "folded", "knot")]
    + [(name, np.float64) for name in ("weight", "chance")],
    align=True,
)
NEVER = -1e30

_GATE = 40.0  # a label whose squared distance is more variances than this is not tried
MARK_FREEDOM = 6.0
_PAIR_LOSS = 0.2  # of log height, where two labels make one peak
_PAIR_SPREAD = 0.1  # the further variance of their places, in squared widths
_END_ERROR = 1e-4
_SPEED_VARIANCE = 0.02  # of the logarithm of a label's own speed


@inner_loop
def log_sum(first: float, second: float) -> float:
    larger, smaller = max(first, second), min(first, second)
    return larger if smaller < larger - 30 else larger + log1p(exp(smaller - larger))


@inner_loop
def _fill(edge: np.record, label0: int, label1: int, weight: float, folded: int) -> None:
    edge.label0, edge.label1, edge.weight, edge.folded = label0, label1, weight, folded
    edge.state0, edge.state1, edge.knot = 0, 0, 0


@inner_loop
def _delay(label: np.record, step: np.record, way: np.record) -> float:
    """The distance by which a strand fell behind on either side of this peak, if it is this label."""
    slower = min(max(step.width * way.pace / label.width - 1, -0.5), 3.0)
    return label.reach * slower * _SPEED_VARIANCE / (_SPEED_VARIANCE + step.width_error)


@inner_loop
def placings(
    node: np.record,
    state: NDArray[np.float64],
    step: np.record,
    way: np.record,
    labels: NDArray[np.void],
    freedom: float,
    moves: NDArray[np.void],
) -> int:
    """Fill `moves` with the labels that could be in the pore now, on one strand or on both. Returns how many."""
    folded, count = int(way.time > 0 and step.time < way.time + 2 * way.error + 0.01), 0
    noise, log_pace = step.time_error * way.pace * way.pace, log(way.pace)
    misfit, freedom = freedom + state[REST, MISFIT], freedom + state[REST, SEEN]
    s0, s1 = state[0, 0] + noise, state[1, 1] + noise
    wider = s0 + _PAIR_SPREAD * (step.width * way.pace) * (step.width * way.pace)
    for two in range(node.low, node.high + 1 if folded else 0):
        r1 = labels[two].position - state[MEAN, 1] + _delay(labels[two], step, way)
        if r1 * r1 < _GATE * s1 and count < len(moves):
            passed = labels[two].skipped[1] - labels[node.low].skipped[1] + log_pace
            _fill(moves[count], -1, two, passed + log_density(r1, s1, misfit, freedom), folded)
            count += 1
    behind = count
    for one in range(node.low, node.high + 1):
        r0 = 1 - labels[one].position - state[MEAN, 0]
        if r0 * r0 > _GATE * s0 or count + behind >= len(moves):
            continue
        passed = labels[node.high + 1].skipped[folded] - labels[one + 1].skipped[folded] + log_pace
        alone = r0 + _delay(labels[one], step, way)
        _fill(moves[count], one, -1, passed + log_density(alone, s0, misfit, freedom), folded)
        count += 1
        for move in range(behind):
            other = moves[move].label1
            if other < one:
                lean, first = state[0, 1] / wider, r0 * r0 / wider
                error, variance = labels[other].position - state[MEAN, 1] - lean * r0, s1 - lean * state[0, 1]
                weight = log_density(r0, wider, misfit, freedom) + log_density(
                    error, variance, misfit + first, freedom + 1
                )
                weight += passed + labels[other].skipped[1] - labels[node.low].skipped[1] + step.pair + log_pace
                _fill(moves[count], one, other, weight, folded)
                count += 1
    return count


@inner_loop
def marks(move: np.record, step: np.record, states: NDArray[np.void]) -> tuple[float, float, float, float]:
    """How far a peak's log height and log width are from those of the move's labels, each with its variance."""
    own = states[move.label0, move.state0] if move.label0 >= 0 else states[move.label1, move.state1]
    height, width, more = step.log_height - own.log_height, step.log_width - own.log_width, 0.0
    if move.label0 >= 0 and move.label1 >= 0:
        # Two labels overlap more or less, so the height is loose. Their area is not, and stands in for the width.
        other = states[move.label1, move.state1]
        higher, wider = other.log_height - own.log_height, other.log_width - own.log_width
        width += height - log1p(exp(higher + wider))
        height, more = height - log1p(exp(higher)) + _PAIR_LOSS, _PAIR_LOSS**2
    return height, step.height_error + own.height_error + more, width, step.width_error + own.width_error


@inner_loop
def in_states(
    move: np.record,
    state: NDArray[np.float64],
    step: np.record,
    states: NDArray[np.void],
    log_scale: float,
    least: float,
    edges: NDArray[np.void],
    count: int,
) -> int:
    """Add an edge for each state of the move's labels whose weight exceeds `least`. Returns the new count.

    `log_scale` turns a share of the dwell into one of the design's length.
    """
    for state0 in range(states.shape[1] if move.label0 >= 0 else 1):
        for state1 in range(states.shape[1] if move.label1 >= 0 else 1):
            weight = move.weight + (states[move.label0, state0].log_prior if move.label0 >= 0 else 0.0)
            weight += states[move.label1, state1].log_prior if move.label1 >= 0 else 0.0
            if weight < least - 3 or count == len(edges):  # no marks are likelier than that
                continue
            edge = edges[count]
            _fill(edge, move.label0 + 0, move.label1 + 0, weight, move.folded + 0)
            edge.state0, edge.state1 = state0, state1
            dh, vh, dw, vw = marks(edge, step, states)
            dh, vh = dh - state[GAIN, HEIGHT], vh + state[GAIN, VARIANCE + HEIGHT]
            dw, vw = dw - state[GAIN, WIDTH] + log_scale, vw + state[GAIN, VARIANCE + WIDTH]
            edge.weight -= 0.5 * log(4 * np.pi**2 * vh * vw)
            # A label may be far higher or wider than usual, if it sticks or a loop passes with it, but not far lower.
            low = dh * dh / vh if dh < 0 else 0.0
            edge.weight -= low / 2 + (1 + MARK_FREEDOM / 2) * log1p((dh * dh / vh - low + dw * dw / vw) / MARK_FREEDOM)
            count += edge.weight > least
    return count


@inner_loop
def _tip_density(state: NDArray[np.float64], way: np.record, label: np.record, log_kept: float) -> float:
    """Of the first peak's log height and log area, if it is this label on the fold's tip."""
    height, width = label.log_height + state[GAIN, HEIGHT], label.log_width + state[GAIN, WIDTH] - log_kept
    vh = label.height_error + state[GAIN, VARIANCE + HEIGHT]
    dh, da = way.tip_marks[0] - height, way.tip_marks[1] - height - width
    vh, va = vh + way.tip_marks[2], vh + label.width_error + way.tip_marks[3]
    return exp(-0.5 * (dh * dh / vh + da * da / va)) / (2 * np.pi * (vh * va) ** 0.5)


@inner_loop
def endings(
    node: np.record,
    state: NDArray[np.float64],
    way: np.record,
    labels: NDArray[np.void],
    states: NDArray[np.void],
    freedom: float,
    blank: float,
    tip: float,
    log_kept: float,
    edges: NDArray[np.void],
    count: int,
) -> int:
    """Add the edges at the event's start, where the strands meet: anywhere, or on a label.

    They are relative to their meeting with no label seen, which has the variance `blank`. `tip` is the fold's, or
    zero if the first peak is taken.
    """
    folded = int(way.time > 0)
    given = labels[node.high + 1].skipped[folded] - labels[node.low].skipped[folded]
    given -= log_density(0.0, blank + 2 * _END_ERROR, freedom, freedom)
    misfit, freedom = freedom + state[REST, MISFIT], freedom + state[REST, SEEN]
    s0, s1 = state[0, 0] + _END_ERROR, state[1, 1] + _END_ERROR
    gap, variance = 1 - state[MEAN, 0] - state[MEAN, 1], s0 + s1 + 2 * state[0, 1]
    _fill(edges[count], -1, -1, given + log_density(gap, variance, misfit, freedom), folded)
    count += 1
    for label in range(node.low, node.high + 1 if folded else 0):
        r0, lean = 1 - labels[label].position - state[MEAN, 0], state[0, 1] / s0
        r1, rest, first = labels[label].position - state[MEAN, 1] - lean * r0, s1 - lean * state[0, 1], r0 * r0 / s0
        weight = given + labels[label].skipped[1] - labels[label + 1].skipped[1]
        weight += log_density(r0, s0, misfit, freedom) + log_density(r1, rest, misfit + first, freedom + 1)
        for option in range(states.shape[1] if first < _GATE else 0):
            if count < len(edges):
                own = states[label, option]
                on_tip = own.log_prior + log(way.hidden_tip + tip * _tip_density(state, way, own, log_kept))
                _fill(edges[count], label, -1, weight + on_tip, folded)
                edges[count].state0 = option
                count += 1
    return count


@inner_loop
def take(
    edge: np.record,
    state: NDArray[np.float64],
    step: np.record,
    way: np.record,
    labels: NDArray[np.void],
    states: NDArray[np.void],
    log_scale: float,
) -> None:
    """Update a filter with what an edge says of the peak."""
    width, noise = step.width * way.pace, step.time_error * way.pace * way.pace
    for strand in range(2):
        label = edge.label1 if strand else edge.label0
        if label >= 0:
            distance = labels[label].position + 0.0 if strand else 1.0 - labels[label].position
            delay = 0.0 if edge.label0 >= 0 and edge.label1 >= 0 else _delay(labels[label], step, way)
            state[MEAN, strand] -= delay
            observe(state, strand, distance, noise + _PAIR_SPREAD * width * width * (edge.label1 >= 0 and not strand))
            state[MEAN, strand] -= delay
            state[strand, strand] += 0.5 * delay * delay
    if edge.label0 >= 0 or edge.label1 >= 0:
        dh, vh, dw, vw = marks(edge, step, states)
        for mark in range(2):
            error, own = (dw + log_scale, vw) if mark == WIDTH else (dh, vh)
            error, shared = error - state[GAIN, mark], state[GAIN, VARIANCE + mark]
            # A label far from what was expected says little of the rest.
            own *= max(1.0, error * error / (own + shared) / 4)
            state[GAIN, mark] += error * shared / (own + shared)
            state[GAIN, VARIANCE + mark] *= own / (own + shared)
    if edge.knot:  # two more strands pass with it
        state[MEAN, 0] += 2 * width
        state[0, 0] += width * width
