"""One step of the Viterbi algorithm, as one search.

A path's cost is a sum over its edges and turns, so the best predecessor of every candidate comes from a
single A* that starts at all candidates of one fix, each at its own score, and heads for the next fix. Each
candidate on a two-way street is a second start too, for a vehicle that turns round there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads.heap import least_key, pop, push
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import opposite_edges
from nasr_jax.roads.turns import turn_graph
from nasr_jax.traces.costs import RoadCosts

# A candidate this much less likely than the best, in nats, is given up. It is more than a U-turn costs.
_BEAM = 10.0
# Jitter may move a fix back along its edge by this many GPS errors, at this many metres of cost a metre.
# On a two-way street it may jump farther, since two U-turns would otherwise explain it.
_BACKWARD_ERRORS, _TWO_WAY_BACKWARD_ERRORS = 4.0, 12.0
_BACKWARD_WEIGHT = 3.0
# A vehicle turns in a street only where a fix shows it this far inside. Else every ban could be evaded.
_ENTERED_ERRORS = 2.0
# Beyond this many deviations the Gaussian gives way to an exponential, as reflections in a city demand.
_GAUSSIAN_ERRORS = 2.0
_NONE = -1
TURNS_ROUND = -1
"""Ends a path, which is listed backwards, if it began by turning round where its first fix lies."""

FIX = np.dtype(
    [(name, np.float64) for name in ("x", "y", "time_s", "gps_error_m", "search_radius_m", "detour_scale_m")]
    + [("spread_m", np.float64)]  # of the Gaussian: the GPS error, or less if the trace keeps near the roads
)
_EDGE = np.dtype(
    [(name, np.float32) for name in ("end_x", "end_y", "length_m", "weight")]
    + [("first_turn", np.int32), ("last_turn", np.int32), ("u_turn", np.int32)]
)
_LABEL = np.dtype(
    [
        ("search", np.int32),  # the search that wrote this label: older ones count as empty
        ("cost_m", np.float32),  # at the start of the edge
        ("driven_m", np.float32),
        # An edge, or -2 - the path's start: 2 * its candidate, plus 1 if it turns there.
        ("parent", np.int32),
        ("target", np.int32),  # the candidate on this edge
        ("settled", np.int32),
    ]
)


class PackedCosts(NamedTuple):
    """The turn graph and its costs, as a search reads them."""

    edges: NDArray[np.void]  # [edges] of `_EDGE`
    turn_to: NDArray[np.int32]  # [turns]
    turn_m: NDArray[np.float32]  # [turns]


class Search(NamedTuple):
    """`PackedCosts`, and the memory of one thread's searches."""

    edges: NDArray[np.void]
    turn_to: NDArray[np.int32]
    turn_m: NDArray[np.float32]
    labels: NDArray[np.void]  # [edges] of `_LABEL`
    heap: NDArray[np.int64]
    searches: NDArray[np.int32]  # [1], how many searches have run


class Layer(NamedTuple):
    """A fix with its candidates."""

    fix: np.void  # a `FIX`
    candidates: NDArray[np.void]


class _Goal(NamedTuple):
    search: int
    x: float
    y: float
    max_driven_m: float


class _Arrival(NamedTuple):
    """How the end of an edge was reached."""

    cost_m: float
    driven_m: float
    parent: int


def pack_costs(network: RoadNetwork, costs: RoadCosts, shape_m: NDArray[np.float64]) -> PackedCosts:
    """All that a search reads of an edge, in one cache line. `shape_m` is measured along the geometry."""
    graph, edges = turn_graph(network, u_turns=True), np.empty(len(shape_m), _EDGE)
    edges["u_turn"] = _NONE
    u_turns = np.flatnonzero(opposite_edges(network)[graph.turn_from] == network.original[graph.turn_to])
    edges["u_turn"][graph.turn_from[u_turns]] = u_turns
    edges["end_x"], edges["end_y"] = graph.xy[graph.edge_to].T
    edges["length_m"], edges["weight"] = shape_m, costs.edge_m / graph.length_m
    edges["first_turn"], edges["last_turn"] = graph.turn_offsets[:-1], graph.turn_offsets[1:]
    return PackedCosts(edges, graph.turn_to, np.asarray(costs.turn_m, np.float32))


def new_searches(costs: Sequence[PackedCosts], candidates: int) -> list[Search]:
    """A search for each of some costs of one graph. They share their memory, so they run in turn."""
    # Each turn is queued once from its edge, and once from each candidate on it or its opposite.
    heap = np.empty(4 * len(costs[0].turn_m) + candidates, np.int64)
    labels, count = np.zeros(len(costs[0].edges), _LABEL), np.zeros(1, np.int32)
    return [Search(*packed, labels, heap, count) for packed in costs]


@inlined
def apart_m(one: np.void, other: np.void) -> float:
    """The straight line between two fixes."""
    return float(np.sqrt((one["x"] - other["x"]) ** 2 + (one["y"] - other["y"]) ** 2))


@inlined
def emission(distance_m: float, fix: np.void) -> float:
    """Minus the log probability of a fix this far from the vehicle, up to a constant."""
    errors = distance_m / fix["spread_m"]
    inner = min(errors, _GAUSSIAN_ERRORS)
    return float(inner * (errors - inner / 2))


@kernel
def advance(
    search: Search, earlier: Layer, later: Layer, max_driven_m: float, paths: list[int]
) -> tuple[int, float]:
    """Link the candidates of the `later` fix to those of the `earlier`.

    Those that a likely path reaches are moved to the front, scored from 0, and counted. Their paths are
    added to `paths`. The second result is how much the best score grew.
    """
    (before, sources), (fix, targets) = earlier, later
    edges, labels, heap = search.edges, search.labels, search.heap
    search.searches[0] += 1
    scale_m, x, y = fix["detour_scale_m"], fix["x"], fix["y"]
    goal = _Goal(search.searches[0], x, y, max_driven_m)
    # The detour is the path less the straight line between its candidates. Measured along the line between
    # the fixes, that is one term for the source and one for the target.
    straight_m = max(apart_m(fix, before), 1e-9)
    east, north = (x - before["x"]) / straight_m, (y - before["y"]) / straight_m

    closing_m = np.empty(len(targets))
    for index in range(len(targets)):
        target = targets[index]
        ahead_m = target["east_m"] * east + target["north_m"] * north
        closing_m[index] = scale_m * emission(target["distance_m"], fix) - ahead_m
        target["score"] = np.inf
        label = labels[target["edge"]]
        label["search"], label["cost_m"], label["target"], label["settled"] = goal.search, np.inf, index, 0

    size, best_m = 0, np.inf
    for index in range(len(sources)):
        source = sources[index]
        ahead_m = source["east_m"] * east + source["north_m"] * north
        # The radius keeps the keys of the heap positive.
        cost_m = scale_m * source["score"] + ahead_m + before["search_radius_m"]
        current, along_m, u_turn = source["edge"], source["along_m"], edges[source["edge"]]["u_turn"]
        jitter_m = fix["gps_error_m"] * (_BACKWARD_ERRORS if u_turn == _NONE else _TWO_WAY_BACKWARD_ERRORS)
        may_turn = u_turn != _NONE and along_m > _ENTERED_ERRORS * before["gps_error_m"]
        for turns_round in range(1 + may_turn):
            if turns_round:
                current, cost_m = search.turn_to[u_turn], cost_m + search.turn_m[u_turn]
                along_m = max(edges[current]["length_m"] - along_m, 0.0)
            edge, label, start = edges[current], labels[current], 2 * index + turns_round
            if label["search"] == goal.search and label["target"] != _NONE:
                target = targets[label["target"]]
                moved_m = target["along_m"] - along_m
                moving_m = moved_m * (edge["weight"] if moved_m > 0 else -_BACKWARD_WEIGHT)
                total_m = cost_m + moving_m + closing_m[label["target"]]
                if moved_m >= (0 if turns_round else -jitter_m) and total_m < target["score"]:
                    target["score"], target["previous"], best_m = total_m, start, min(best_m, total_m)
            rest_m = max(edge["length_m"] - along_m, 0.0)
            arrival = _Arrival(cost_m + rest_m * edge["weight"], rest_m, -2 - start)
            size = _expand(search, size, goal, edge, arrival)

    slack_m = _slack_m(targets, closing_m, labels)
    while size and least_key(heap) < best_m + _BEAM * scale_m + slack_m:
        current, size = pop(heap, size)
        edge, label = edges[current], labels[current]
        if label["settled"]:
            continue
        label["settled"] = 1
        if label["target"] != _NONE:
            slack_m = _slack_m(targets, closing_m, labels)
            target = targets[label["target"]]
            total_m = label["cost_m"] + target["along_m"] * edge["weight"] + closing_m[label["target"]]
            if total_m < target["score"] and label["driven_m"] + target["along_m"] <= max_driven_m:
                target["score"], target["previous"] = total_m, _NONE
                best_m = min(best_m, total_m)
        cost_m = label["cost_m"] + edge["length_m"] * edge["weight"]
        arrival = _Arrival(cost_m, label["driven_m"] + edge["length_m"], current)
        size = _expand(search, size, goal, edge, arrival)
    nats = (best_m - before["search_radius_m"] - straight_m) / scale_m
    return _keep_likely(search, sources, targets, best_m, scale_m, paths), nats


@inlined
def _slack_m(targets: NDArray[np.void], closing_m: NDArray[np.float64], labels: NDArray[np.void]) -> float:
    """By how much the total of a target that is yet to be reached can lie below the heap's least key."""
    slack_m = -np.inf
    for index in range(len(targets)):
        if not labels[targets[index]["edge"]]["settled"]:
            slack_m = max(slack_m, targets[index]["distance_m"] - closing_m[index])
    return slack_m


@inlined
def _expand(search: Search, size: int, goal: _Goal, edge: np.void, arrival: _Arrival) -> int:
    """Queue the edges that may follow `edge`."""
    to_go_m = np.sqrt((edge["end_x"] - goal.x) ** 2 + (edge["end_y"] - goal.y) ** 2)
    last_turn = edge["last_turn"] if arrival.driven_m + to_go_m <= goal.max_driven_m else 0
    for turn in range(edge["first_turn"], last_turn):
        onward, total_m = search.turn_to[turn], arrival.cost_m + search.turn_m[turn]
        label = search.labels[onward]
        if label["search"] != goal.search:
            label["search"], label["cost_m"] = goal.search, np.inf
            label["target"], label["settled"] = _NONE, 0
        if total_m < label["cost_m"] and not label["settled"]:
            label["cost_m"], label["driven_m"], label["parent"] = total_m, arrival.driven_m, arrival.parent
            size = push(search.heap, size, total_m + to_go_m, onward)
    return size


@inlined
def _keep_likely(
    search: Search,
    sources: NDArray[np.void],
    targets: NDArray[np.void],
    best_m: float,
    scale_m: float,
    paths: list[int],
) -> int:
    kept = 0
    for index in range(len(targets)):
        target = targets[index]
        if target["score"] < best_m + _BEAM * scale_m:
            target["score"] = max(target["score"] - best_m, 0.0) / scale_m
            target["path_start"], start = len(paths), target["previous"]
            if start == _NONE:
                edge = target["edge"]
                while edge >= 0:
                    paths.append(edge)
                    edge = search.labels[edge]["parent"]
                start = -2 - edge
            if start % 2:
                paths.append(search.turn_to[search.edges[sources[start // 2]["edge"]]["u_turn"]])
                paths.append(TURNS_ROUND)
            target["path_end"], target["previous"] = len(paths), start // 2
            targets[kept] = target
            kept += 1
    return kept
