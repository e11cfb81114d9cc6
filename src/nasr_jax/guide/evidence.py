"""Gathering the evidence for a vehicle's destination: choosing earlier trips, and describing them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted, vectorised
from nasr_jax.guide.corridor import slot_of
from nasr_jax.guide.costs import rough_log
from nasr_jax.guide.destinations import (
    CONTEXT_SIZE,
    NEAR_M,
    STEP_COUNT,
    TRIP,
    TRIP_COUNT,
    TRIP_SIZE,
    Evidence,
    Fleet,
    Vehicle,
)
from nasr_jax.guide.own_routes import node_table
from nasr_jax.guide.past import DEPARTURE, ENDED, START_X, STOP_X, WEEK_HOUR, Past
from nasr_jax.roads.network import NO_NODE
from nasr_jax.roads.turns import TurnGraph

_MOST_OWN, _LATEST_OWN, _LATEST_HERE, _LATEST_ONWARD, _LAST_NODES, _RECENT = 80, 400, 200, 40, 64, 4
# A place's rate of visits is taken over so many more trips, so that a brief spell makes no habit.
_HABIT_TRIPS = 20


@inlined
def _apart(x: float, y: float, other_x: float, other_y: float) -> float:
    return float(np.sqrt((x - other_x) ** 2 + (y - other_y) ** 2))


@inlined
def _nearness(distance: float) -> float:
    return 1 / (1 + distance * distance) ** 2


@inlined
def _hours_apart(first: float, second: float) -> float:
    hours = abs(first % 24 - second % 24)
    return min(hours, 24 - hours)


@inlined
def _is_weekend(week_hour: float) -> bool:
    return week_hour >= 5 * 24


@kernel
def gather(graph: TurnGraph, own: Past, fleet: Fleet, vehicle: Vehicle, out: Evidence) -> None:
    """Describe the trip so far, and the earlier trips that are most like it."""
    nodes, first_own = vehicle.nodes[-_LAST_NODES:], max(0, len(own.about) - _LATEST_OWN)
    others, table = _others(graph, fleet, vehicle), node_table(nodes)
    own_count = 2 * (len(own.about) - first_own)
    rows = np.zeros((own_count + len(others) + 1, TRIP_SIZE), np.float32)
    ends, trips = np.empty(len(rows), np.int32), np.empty(len(rows), np.int64)
    for row in range(0, own_count, 2):
        trip = trips[row] = trips[row + 1] = first_own + row // 2
        _compare(graph, own, trip, nodes, table, rows[row:])
        ends[row] = graph.edge_to[own.edges[own.offsets[trip + 1] - 1]]
        ends[row + 1] = graph.edge_from[own.edges[own.offsets[trip]]]
        rows[row, TRIP.own] = rows[row + 1, TRIP.own] = rows[row + 1, TRIP.backwards] = 1
        rows[row, TRIP.trips_since] = rows[row + 1, TRIP.trips_since] = rough_log(len(own.about) - trip) / 2
    for row in range(own_count, len(rows) - 1):
        trip = others[row - own_count]
        _compare(graph, fleet.trips, trip, nodes, table, rows[row:])
        ends[row], trips[row] = fleet.place[trip], trip

    count, likeness = 0, np.empty(len(rows) - 1)
    for row in range(len(likeness)):
        _relate(
            graph.xy,
            (own if row < own_count else fleet.trips).about[trips[row]],
            ends[row],
            vehicle,
            rows[row],
        )
        found = rows[row]
        alike = found[TRIP.passed_lately] + 2 * (found[TRIP.passed_so_far] + found[TRIP.same_start])
        unlike = found[TRIP.detour] + (found[TRIP.trips_since] + found[TRIP.backwards]) / 2
        likeness[row] = alike + found[TRIP.same_hour] - unlike
    own_left = _MOST_OWN
    for row in np.argsort(-likeness):
        room = (
            own_left
            if row < own_count
            else TRIP_COUNT - count - min(own_left, own_count - _MOST_OWN + own_left)
        )
        if room > 0 and count < TRIP_COUNT and (ends[row] != nodes[-1] or len(nodes) > 1):
            for column in range(TRIP_SIZE):
                out.trips[count, column] = rows[row, column]
            for axis in range(2):
                out.ends_km[count, axis] = (graph.xy[ends[row], axis] - graph.xy[nodes[-1], axis]) / 1000
            if row < own_count:
                days = (own.about[-1, DEPARTURE] - own.about[trips[row], DEPARTURE]) / 86400
                out.trips[count, TRIP.days_since] = rough_log(1 + days) / 2
            out.ends[count], count, own_left = ends[row], count + 1, own_left - (row < own_count)
    _describe_places(graph.xy, own.about[first_own:], vehicle, count, out)
    _describe_vehicle(graph.xy, own.about, vehicle, out)


@kernel
def _others(graph: TurnGraph, fleet: Fleet, vehicle: Vehicle) -> NDArray[np.int32]:
    """Other drivers' latest trips along the vehicle's road, and on from its junction."""
    here, (offsets, listed), about = vehicle.nodes[-1], fleet.by_edge, fleet.trips.about
    found, count = np.empty(_LATEST_HERE + 8 * _LATEST_ONWARD + len(fleet.busiest), np.int32), 0
    seen = np.full(2048, NO_NODE, np.int32)
    reaching, leaving = graph.in_offsets[here : here + 2], graph.out_offsets[here : here + 2]
    for move in range(reaching[0] - reaching[1], leaving[1] - leaving[0] + 1):
        edge = graph.in_edges[reaching[1] + move] if move < 0 else leaving[0] + move
        if move < 0 and (len(vehicle.nodes) < 2 or graph.edge_from[edge] != vehicle.nodes[-2]):
            continue
        is_last = edge == leaving[1] and move >= 0
        trips = fleet.busiest if is_last else listed[offsets[edge] : offsets[edge + 1]]
        most = len(trips) - count if is_last else _LATEST_HERE if move < 0 else _LATEST_ONWARD
        low, high = 0, 0 if is_last else len(trips)
        while low < high:  # past those that left later
            middle = (low + high) >> 1
            low, high = (
                (middle + 1, high)
                if about[trips[middle], DEPARTURE] >= vehicle.known_until
                else (low, middle)
            )
        for trip in trips[low : low + max(most, 0)]:
            is_known = max(about[trip, ENDED], fleet.public_since[trip]) < vehicle.known_until
            slot = slot_of(seen, trip)
            if is_known and fleet.user[trip] != vehicle.user and seen[slot] != trip and count < len(found):
                seen[slot], found[count], count = trip, trip, count + 1
    return found[:count]


@uncounted
def _compare(
    graph: TurnGraph,
    past: Past,
    trip: int,
    nodes: NDArray[np.int32],
    table: tuple[NDArray[np.int32], NDArray[np.int32]],
    rows: NDArray[np.float32],
) -> None:
    """Fill row 0 with how a trip's roads bear on the vehicle's, and row 1 with the same backwards."""
    (keys, positions), xy, last = table, graph.xy, len(nodes) - 1
    x, y, first = xy[nodes[last], 0], xy[nodes[last], 1], past.offsets[trip]
    for way in range(2):
        rows[way, TRIP.passed_here] = rows[way, TRIP.passed_lately] = rows[way, TRIP.passed_so_far] = 0
    node, nearest_edge, length_m, before_m = graph.edge_from[past.edges[first]], past.edges[first], 0.0, 0.0
    earlier, nearest = positions[slot_of(keys, node)], (xy[node, 0] - x) ** 2 + (xy[node, 1] - y) ** 2
    for edge in past.edges[first : past.offsets[trip + 1]]:
        node, length_m = graph.edge_to[edge], length_m + graph.length_m[edge]
        position, squared = positions[slot_of(keys, node)], (xy[node, 0] - x) ** 2 + (xy[node, 1] - y) ** 2
        if squared < nearest:
            nearest, nearest_edge, before_m = squared, edge, length_m
        if min(position, earlier) >= 0 and abs(position - earlier) == 1:
            way, age = int(position < earlier), last - max(position, earlier)
            rows[way, TRIP.passed_here] += age == 0
            rows[way, TRIP.passed_lately] += (age < _RECENT) / min(last, _RECENT)
            rows[way, TRIP.passed_so_far] += 1 / last
        earlier = position
    tail, head, behind = graph.edge_from[nearest_edge], graph.edge_to[nearest_edge], nodes[max(0, last - 2)]
    east, north = xy[head, 0] - xy[tail, 0], xy[head, 1] - xy[tail, 1]
    along = east * (x - xy[behind, 0]) + north * (y - xy[behind, 1])
    along /= (_apart(east, north, 0, 0) + 1) * (_apart(x, y, xy[behind, 0], xy[behind, 1]) + 1)
    for way in range(2):
        rows[way, TRIP.distance_from_it] = rough_log(1 + np.sqrt(nearest) / 100) / 2
        rows[way, TRIP.beside_it] = _nearness(np.sqrt(nearest) / 100)
        rows[way, TRIP.same_heading] = -along if way else along
        rows[way, TRIP.length_before] = rough_log(1 + (length_m - before_m if way else before_m) / 300) - 1.5
        rows[way, TRIP.length_after] = rough_log(1 + (before_m if way else length_m - before_m) / 300) - 1.5


@uncounted
def _relate(
    xy: NDArray[np.float32], about: NDArray[np.float64], end: int, vehicle: Vehicle, row: NDArray[np.float32]
) -> None:
    """How a trip's ends and time bear on the vehicle's."""
    nodes, start = vehicle.nodes, STOP_X if row[TRIP.backwards] else START_X
    x, y, here, origin, behind = (
        xy[end, 0],
        xy[end, 1],
        nodes[-1],
        nodes[0],
        nodes[max(0, len(nodes) - 1 - _RECENT)],
    )
    start_m = _apart(about[start], about[start + 1], xy[origin, 0], xy[origin, 1])
    left_m, whole_m = _apart(x, y, xy[here, 0], xy[here, 1]), _apart(x, y, xy[origin, 0], xy[origin, 1])
    come_m, nearest_m = _apart(xy[here, 0], xy[here, 1], xy[origin, 0], xy[origin, 1]), left_m
    for at in range(0, len(nodes), 1 + len(nodes) // 8):
        nearest_m = min(nearest_m, _apart(x, y, xy[nodes[at], 0], xy[nodes[at], 1]))
    lately_m = _apart(xy[here, 0], xy[here, 1], xy[behind, 0], xy[behind, 1])
    row[TRIP.same_start], row[TRIP.start_apart] = _nearness(start_m / 500), rough_log(1 + start_m / 300) - 1.5
    row[TRIP.went_on_straight] = abs(rough_log(1 + left_m / 300) - 1.5 - row[TRIP.length_after])
    row[TRIP.same_first_junction] = _nearness(start_m / 80)
    row[TRIP.distance_to_end] = rough_log(1 + left_m / 300) - 1.5
    row[TRIP.end_from_origin] = rough_log(1 + whole_m / 300) - 1.5
    row[TRIP.detour] = rough_log(1 + max(come_m + left_m - whole_m, 0) / 200)
    row[TRIP.left_behind] = rough_log(1 + (left_m - nearest_m) / 100)
    row[TRIP.heading_there] = (_apart(x, y, xy[behind, 0], xy[behind, 1]) - left_m) / (lately_m + 1)
    if not row[TRIP.backwards]:
        hours = _hours_apart(about[WEEK_HOUR], vehicle.week_hour)
        row[TRIP.same_hour], row[TRIP.hour_cosine] = _nearness(hours / 2), 1 - hours / 6
        row[TRIP.same_minute] = _nearness(hours / 0.4)
    row[TRIP.same_kind_of_day] = _is_weekend(about[WEEK_HOUR]) == _is_weekend(vehicle.week_hour)
    row[TRIP.same_weekday] = about[WEEK_HOUR] // 24 == vehicle.week_hour // 24


@vectorised
def _describe_places(
    xy: NDArray[np.float32], own: NDArray[np.float64], vehicle: Vehicle, count: int, out: Evidence
) -> None:
    """How the driver has visited the place at which each trip ends."""
    origin, visits = vehicle.nodes[0], np.empty((9, len(own)), np.float32)
    for trip in range(len(own)):
        same_day = 1 if _is_weekend(own[trip, WEEK_HOUR]) == _is_weekend(vehicle.week_hour) else 0.2
        for column in range(4):
            visits[column, trip] = own[trip, START_X + column]
        visits[4, trip] = same_day * _nearness(_hours_apart(own[trip, WEEK_HOUR], vehicle.week_hour) / 2)
        visits[5, trip] = _nearness(
            _apart(own[trip, START_X], own[trip, START_X + 1], xy[origin, 0], xy[origin, 1]) / 500
        )
        visits[8, trip] = visits[4, trip] * (own[trip, WEEK_HOUR] // 24 == vehicle.week_hour // 24)
        visits[6, trip], visits[7, trip] = _nearness((len(own) - trip) / 20), trip + 1
    zero: Any = np.float32(0)
    for row in range(count if len(own) else 0):
        x, y, found = xy[out.ends[row], 0], xy[out.ends[row], 1], out.trips[row]
        total = weekly = timely = from_here = recent = latest = left = zero
        first = zero + len(own)
        for trip in range(len(own)):
            left = np.float32((visits[0, trip] - x) ** 2 + (visits[1, trip] - y) ** 2 < NEAR_M**2)
            came = np.float32((visits[2, trip] - x) ** 2 + (visits[3, trip] - y) ** 2 < NEAR_M**2)
            total, recent = total + came + left, recent + (came + left) * visits[6, trip]
            timely, from_here = timely + came * visits[4, trip], from_here + came * visits[5, trip]
            first = min(first, visits[7, trip]) if came + left else first
            weekly += came * visits[8, trip]
            latest = visits[7, trip] if came + left else latest
        found[TRIP.visits], found[TRIP.recent_visits] = (
            rough_log(1 + total) / 2,
            rough_log(1 + 2 * recent) / 2,
        )
        found[TRIP.visits_at_this_hour] = rough_log(1 + 2 * timely) / 2
        found[TRIP.visits_on_this_weekday] = rough_log(1 + 3 * weekly) / 2
        found[TRIP.visits_from_here] = rough_log(1 + 2 * from_here) / 2
        found[TRIP.trips_since_visit] = rough_log(1 + len(own) - latest) / 2
        found[TRIP.ends_where_last_began] = left
        out.missed[row] = total / (max(latest - first, 0) + _HABIT_TRIPS) * (len(own) - latest)


@uncounted
def _describe_vehicle(
    xy: NDArray[np.float32], own: NDArray[np.float64], vehicle: Vehicle, out: Evidence
) -> None:
    nodes, here, driven_m = vehicle.nodes, vehicle.nodes[-1], 0.0
    for at in range(1, len(nodes)):
        tail, head, step = nodes[at - 1], nodes[at], STEP_COUNT - len(nodes) + at
        length_m = _apart(xy[head, 0], xy[head, 1], xy[tail, 0], xy[tail, 1])
        driven_m += length_m
        if step >= 0:
            out.steps[step, 0], out.steps[step, 1] = 1, rough_log(1 + length_m / 50) - 1
            for axis in range(2):
                out.steps[step, 2 + axis] = (xy[head, axis] - xy[tail, axis]) / (length_m + 1)
                out.steps[step, 4 + axis] = xy[head, axis] / 5000
    clock, origin = 2 * np.pi * vehicle.week_hour / 24, nodes[0]
    idle = rough_log(1 + max(vehicle.moment_s - own[-1, ENDED], 0) / 3600) if len(own) else 0.0
    moved_m = _apart(own[-1, STOP_X], own[-1, STOP_X + 1], xy[origin, 0], xy[origin, 1]) if len(own) else 1e6
    context = (
        np.sin(clock),
        np.cos(clock),
        np.sin(2 * clock),
        np.cos(2 * clock),
        1.0 * _is_weekend(vehicle.week_hour),
        min(idle, 8.0) / 3,
        _nearness(moved_m / 500),
        rough_log(1 + min(len(own), _LATEST_OWN)) / 2 - 1,
        rough_log(1 + driven_m / 200) - 1.5,
        1.0 * (len(nodes) > 1),
        _apart(xy[here, 0], xy[here, 1], xy[origin, 0], xy[origin, 1]) / (driven_m + 1),
    )
    for column in range(CONTEXT_SIZE):
        out.context[column] = context[column]
