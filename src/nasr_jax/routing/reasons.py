"""Why a route is recommended, from the trips that voted on it. No other driver is named, or singled out."""

from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import NO_EDGES
from nasr_jax.guide.own_routes import shared_stretches
from nasr_jax.guide.past import DEPARTURE
from nasr_jax.roads import ragged
from nasr_jax.roads.ends import ends_of
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.runs.public_places import PUBLIC_DRIVERS

_NEARLY_ALL, _TURN_ANGLE, _FEWEST_TRIPS, _MOST_TURNS = 0.85, np.radians(35), 5, 3


@dataclass(frozen=True)
class Reason:
    """One sentence, and the counts behind it."""

    text: str
    trips: int
    """How many of the driver's trips took the route, or how many of the fleet's took the turn."""
    out_of: int
    node: int | None = None
    """The id of the turn's junction. None for the driver's own trips."""


def reasons_for(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    """The driver's own trips first, and then the turns that most of the voters faced, in order."""
    return _own_trips(edges, context) + _fleets_turns(edges, context)


def _own_trips(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    dataset, past = context.memory.run.dataset, context.driver.past
    found = shared_stretches(turn_graph(dataset.network), past, edges, len(past.about))
    found = found[found[:, 2] - found[:, 1] >= _NEARLY_ALL * len(edges)]
    same = [
        trip
        for trip, *_, first, end, _ in found.tolist()
        if np.isin(edges, past.edges[first:end]).mean() >= _NEARLY_ALL
    ]
    if not same:
        return []
    last_s, zone = past.about[same[-1], DEPARTURE], ZoneInfo(dataset.timezone)
    last, is_recent = (
        datetime.fromtimestamp(last_s, zone),
        0 <= (context.conditions.moment_s or 0) - last_s < 6 * 86400,
    )
    day = f"{last:%A}" if is_recent else f"{last.day} {last:%B %Y}"
    text = (
        f"You drove this once, on {day}."
        if len(same) == 1
        else f"You drove this {len(same)} times, last on {day}."
    )
    return [Reason(text, len(same), len(found))]


def _fleets_turns(edges: NDArray[np.int32], context: Context) -> list[Reason]:
    run = context.memory.run
    network, nodes = run.dataset.network, run.dataset.network.nodes_along(edges)
    ends = ends_of(network, int(nodes[0]), int(nodes[-1]))
    closed = run.dataset.closures.around(edges, ends, context.conditions.moment_s)
    if nodes[0] == nodes[-1] or not (priced := context.priced_lattice(ends, closed, NO_EDGES)):
        return []
    voters = run.training_trips.take(priced.unpriced.voters)
    trip, roads = ragged.owners(voters.offsets), network.original[voters.edges]
    goes_on = (trip[:-1] == trip[1:]) & (voters.user[trip[:-1]] != context.driver.number)
    angles = turn_graph(network, u_turns=True).turn_angle[network.find_turns(edges[:-1], edges[1:])]
    reasons = []
    for step in np.flatnonzero(abs(angles) > _TURN_ANGLE).tolist():
        came = goes_on & (roads[:-1] == network.original[edges[step]])
        turned = came & (roads[1:] == network.original[edges[step + 1]])
        has_choice = np.diff(network.out_offsets[nodes[step + 1] :][:2])[0] > 2 or turned.sum() < came.sum()
        if (
            has_choice
            and came.sum() >= _FEWEST_TRIPS
            and len({*voters.user[trip[:-1][turned]]}) >= PUBLIC_DRIVERS
        ):
            onto = (
                f"onto {name}"
                if (name := network.street_name(edges[step + 1]))
                else f"at node {network.node_ids[nodes[step + 1]]}"
            )
            side = "right" if angles[step] > 0 else "left"
            share = f"{turned.sum() / came.sum():.0%} of the fleet's {came.sum()} similar trips"
            text = f"{share} turn {side} {onto}."
            reasons.append(
                Reason(text, int(turned.sum()), int(came.sum()), int(network.node_ids[nodes[step + 1]]))
            )
    most = sorted(reasons, key=lambda reason: -reason.trips)[:_MOST_TURNS]
    return [reason for reason in reasons if reason in most]
