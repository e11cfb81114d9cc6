"""The roads as they may have been when a trace was recorded, with one-way streets two-way and bans lifted.

Of 50 breaks in Porto's routes (model-labelled), about three quarters were streets that had since become
one-way. The rest were closed or missing roads, and jumps of the receiver.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.network import Polylines, RoadNetwork, build_network
from nasr_jax.traces.costs import RoadCosts, turn_costs
from nasr_jax.traces.pieces import Bridge, Pieces

# The detour that it counts as to make a banned turn, or to turn into a one-way street from its end. Sparse
# fixes are poor witnesses of an unusual one, since a shortcut would often explain them.
_ILLEGAL_M, _SPARSE_ILLEGAL_M = 100.0, 1000.0
_WRONG_WAY_WEIGHT, _USUAL_WRONG_WAY_WEIGHT = 1.5, 1.2
# A copy's rules are for those who came to it by a certain road, so a trip seldom starts on one.
_COPY_NATS, _WRONG_WAY_NATS = 1.0, 2.0
# A fix that seems to run against these lies on the other carriageway.
_NEVER_REVERSED = [ROAD_CLASSES.index(name) for name in ("motorway", "motorway_link")]


class UsualBridges(NamedTuple):
    """What a fleet often does although the map forbids it. These are expected, and still marked."""

    wrong_way: NDArray[np.int32] = np.empty(0, np.int32)  # edges
    banned_turns: NDArray[np.int32] = np.empty((0, 2), np.int32)  # [turns, 2]: from edge, to edge


class LenientRoads(NamedTuple):
    """A network in which some of what the real one forbids is merely dear."""

    network: RoadNetwork
    real_edge: NDArray[np.int32]  # [edges]
    is_reversed: NDArray[np.bool_]  # [edges]


def usual_roads(real: RoadNetwork, usual: UsualBridges) -> LenientRoads:
    """Allow the usual bridges alone."""
    if not any(map(len, usual)):
        return LenientRoads(real, np.arange(real.edge_count, dtype=np.int32), np.zeros(real.edge_count, bool))
    is_lifted = _is_among(real.banned_turns, usual.banned_turns)
    return _lenient_roads(real, usual.wrong_way, real.banned_turns[~is_lifted])


def open_roads(real: RoadNetwork) -> LenientRoads:
    """Add the reverse of each one-way edge, and lift every ban."""
    return _lenient_roads(real, _one_way_edges(real), real.banned_turns[:0])


def _lenient_roads(real: RoadNetwork, reversed_edges: NDArray[Any], bans: NDArray[np.int32]) -> LenientRoads:
    real_edge = np.concatenate([np.arange(real.edge_count), reversed_edges]).astype(np.int32)
    is_reversed = np.arange(len(real_edge)) >= real.edge_count
    ends = np.stack([real.edge_from[real_edge], real.edge_to[real_edge]], 1)
    ends[is_reversed] = ends[is_reversed, ::-1]
    # In a network's own order, which `build_network` then keeps.
    original = np.where(is_reversed, np.arange(len(real_edge)), real.original[real_edge])
    is_copy = original != np.arange(len(real_edge))
    order = np.lexsort((is_copy, real.length_m[real_edge], ends[:, 1], ends[:, 0]))
    real_edge, is_reversed, ends = real_edge[order], is_reversed[order], ends[order]

    offsets, points = ragged.select(real.geometry_offsets, real_edge)
    edge = ragged.owners(offsets)
    mirrored = points[offsets[edge]] + points[offsets[edge + 1] - 1] - points
    network = build_network(
        node_ids=real.node_ids,
        lon=real.lon,
        lat=real.lat,
        from_ids=real.node_ids[ends[:, 0]],
        to_ids=real.node_ids[ends[:, 1]],
        length_m=real.length_m[real_edge],
        geometry=Polylines(offsets, real.geometry_lonlat[np.where(is_reversed[edge], mirrored, points)]),
        banned_turns=np.argsort(order)[bans],
        original=np.argsort(order)[original[order]],
    )
    return LenientRoads(network, real_edge, is_reversed)


def lenient_costs(
    lenient: LenientRoads,
    real: RoadNetwork,
    costs: RoadCosts,
    usual: UsualBridges,
    u_turn_m: float,
    *,
    sparse: bool,
) -> RoadCosts:
    """The real network's costs, and a price for each illegal move."""
    network, real_edge, is_reversed = lenient
    if network is real:
        return costs
    _, before, after = network.turns
    pairs = np.stack([real_edge[before], real_edge[after]], 1)
    is_usual_edge = is_reversed & np.isin(real_edge, usual.wrong_way)
    is_usual = np.where(is_reversed[after], is_usual_edge[after], _is_among(pairs, usual.banned_turns))
    illegal_m = np.where(is_usual | (not sparse), _ILLEGAL_M, _SPARSE_ILLEGAL_M)
    # Going on the wrong way is no new illegal move, unless it leaves the usual streets.
    illegal_m[is_reversed[before] & ~(is_usual_edge[before] & is_reversed[after] & ~is_usual)] = 0
    turn_m = turn_costs(network, u_turn_m) + illegal_m
    real_turn = real.find_turns(*pairs.T)
    is_real = (real_turn >= 0) & ~is_reversed[before] & ~is_reversed[after]
    turn_m[is_real] = costs.turn_m[real_turn[is_real]]
    edge_m = costs.edge_m[real_edge] * np.where(is_reversed, _WRONG_WAY_WEIGHT, 1.0)
    return RoadCosts(np.where(is_usual_edge, _USUAL_WRONG_WAY_WEIGHT * network.length_m, edge_m), turn_m)


def start_nats(lenient: LenientRoads) -> NDArray[np.float32]:
    """How unlikely a piece is to start on each edge."""
    nats = _COPY_NATS * lenient.network.is_copy + _WRONG_WAY_NATS * lenient.is_reversed
    return np.asarray(nats, np.float32)


def mark_bridges(pieces: Pieces, lenient: LenientRoads, real: RoadNetwork) -> None:
    """Move pieces from the lenient network's edges to the real ones, and mark what is illegal there."""
    if lenient.network is real:
        return
    steps = pieces.steps
    is_reversed = lenient.is_reversed[steps["edge"]]
    steps["edge"] = lenient.real_edge[steps["edge"]]
    is_banned = np.zeros(len(steps), bool)
    is_banned[1:] = real.find_turns(steps["edge"][:-1], steps["edge"][1:]) < 0
    is_banned[1:] &= ~is_reversed[:-1] & ~is_reversed[1:]
    is_banned[pieces.offsets[:-1]] = False
    steps["bridge"][is_reversed] |= Bridge.WRONG_WAY.value
    steps["bridge"][is_banned] |= Bridge.BANNED_TURN.value


def _one_way_edges(network: RoadNetwork) -> NDArray[np.int64]:
    """One edge of each street that has no edge of the same length the other way, and that leads on."""
    start, end = network.edge_from, network.edge_to
    streets = np.stack([np.minimum(start, end), np.maximum(start, end), np.round(network.length_m)], 1)
    _, first, street = np.unique(streets, axis=0, return_index=True, return_inverse=True)
    is_two_way = np.bincount(street, start != start[first][street]) > 0
    # One that leads nowhere has been cut off by the map's edge, and a fix on it is likely a stray.
    leads_on = np.diff(network.out_offsets)[end[first]] > 0
    return np.asarray(first[~is_two_way & leads_on & ~np.isin(network.road_class[first], _NEVER_REVERSED)])


def _is_among(pairs: NDArray[np.int32], others: NDArray[np.int32]) -> NDArray[np.bool_]:
    digits = np.array([1 << 32, 1])
    return np.isin(pairs @ digits, others @ digits)
