"""Why a route is recommended, from the trips that voted on it. No other driver is named, or singled out."""

from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import NO_EDGES
from nasr_jax.roads import ragged
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.routing.driver_results import NEARLY_ALL, Reason
from nasr_jax.routing.drivers import Context
from nasr_jax.runs.public_places import PUBLIC_DRIVERS

__all__ = ["Reason", "reasons_for"]

_FEWEST_TRIPS, _MOST_TURNS = 5, 3
_TURN_DEGREES, _U_TURN_DEGREES = 35, 150


def reasons_for(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    """The driver's own trips first, and then a few turns that most of the fleet take, in order."""
    return _own_trips(edges, context) + _fleets_turns(edges, context)


def _own_trips(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    """A trip took the route if a stretch of it and the route share nearly all the length of both."""
    dataset, trips = context.memory.run.dataset, context.driver.trips
    if not len(trips):
        return []
    network, starts, steps = dataset.network, trips.offsets[:-1], np.arange(len(trips.edges))

    def first(chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        return np.minimum.reduceat(np.where(chosen, steps, len(steps)), starts)

    def last(chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
        return np.maximum.reduceat(np.where(chosen, steps, -1), starts)

    is_shared = np.isin(network.original[trips.edges], network.original[edges])
    length_m = network.length_m[trips.edges]
    driven_m = np.append(0, length_m.cumsum())
    longer_m = np.maximum(
        driven_m[last(is_shared) + 1] - driven_m[first(is_shared)], network.length_m[edges].sum()
    )
    took_it = np.add.reduceat(length_m * is_shared, starts) >= NEARLY_ALL * longer_m
    if not (count := int(took_it.sum())):
        return []
    source, destination = network.nodes_along(edges)[[0, -1]]
    joined = first(network.edge_from[trips.edges] == source) <= last(
        network.edge_to[trips.edges] == destination
    )
    day = _day(trips.departure[took_it].max(), context.conditions.moment_s or 0, dataset.timezone)
    text = (
        f"You drove this once, on {day}." if count == 1 else f"You drove this {count:,} times, last on {day}."
    )
    return [Reason(text, count, int((took_it | joined).sum()))]


def _day(moment_s: float, now_s: float, zone: str) -> str:
    day, today = (datetime.fromtimestamp(int(each), ZoneInfo(zone)).date() for each in (moment_s, now_s))
    return f"{day:%A}" if 0 < (today - day).days < 7 else f"{day.day} {day:%B %Y}"


def _fleets_turns(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    run = context.memory.run
    network, nodes = run.dataset.network, run.dataset.network.nodes_along(edges)
    if nodes[0] == nodes[-1]:
        return []
    ends = ends_of(network, int(nodes[0]), int(nodes[-1]))
    closed = run.dataset.closures.around(edges, ends, context.conditions.moment_s)
    if not (priced := context.priced_lattice(ends, closed, NO_EDGES)):
        return []
    voters = run.training_trips.take(priced.unpriced.voters)
    trip, roads = ragged.owners(voters.offsets), network.original[voters.edges]
    user = voters.user[trip[:-1]]
    goes_on = (trip[:-1] == trip[1:]) & (user != context.driver.number)
    reasons = []
    for before, after in pairwise(edges.tolist()):
        if not (turn := _turn(network, before, after)):
            continue
        came = goes_on & (roads[:-1] == network.original[before])
        turned = came & (roads[1:] == network.original[after])
        count, out_of = int(turned.sum()), int(came.sum())
        # Where everyone follows a street round its bend, nobody made a choice.
        if count == out_of and network.street_name(before) == network.street_name(after):
            continue
        if out_of >= _FEWEST_TRIPS and 2 * count > out_of and len(set(user[turned])) >= PUBLIC_DRIVERS:
            share = "All" if count == out_of else f"{min(count / out_of, 0.99):.0%}"
            text = f"{share} of the fleet's {out_of} similar trips {turn}."
            reasons.append(Reason(text, count, out_of, int(network.node_ids[network.edge_to[before]])))
    most = sorted(reasons, key=lambda reason: -reason.trips)[:_MOST_TURNS]
    return [reason for reason in reasons if reason in most]


def _turn(network: RoadNetwork, before: int, after: int) -> str:
    """The turn in words. Empty for going straight on, a bend without a choice, a U-turn and a roundabout."""
    degrees = np.degrees(wrap_angle(network.headings[after, 0] - network.headings[before, 1]))
    node = network.edge_to[before]
    ways_on = set(network.edge_to[slice(*network.out_offsets[node : node + 2])]) - {network.edge_from[before]}
    if (
        not _TURN_DEGREES < abs(degrees) < _U_TURN_DEGREES
        or len(ways_on) < 2
        or network.roundabout[[before, after]].any()
    ):
        return ""
    turn, (old, new) = "turn right" if degrees > 0 else "turn left", map(network.street_name, (before, after))
    if new:
        return f"{turn} {'to stay on' if new == old else 'onto'} {new}"
    return f"{turn} off {old}" if old else f"{turn} at node {network.node_ids[node]}"
