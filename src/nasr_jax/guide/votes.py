"""The precedents' votes on a lattice's roads and turns, each weighed by how like the query the trip is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted, vectorised
from nasr_jax.guide.lattice import Lattice
from nasr_jax.guide.precedents import Changes, Precedents, Voters, choose_added, choose_voters, progress_along
from nasr_jax.guide.query import NO_TRIP, OUTSIDE, GuideQuery, Scratch
from nasr_jax.roads.ends import NOT_FOUND, between_m, find_end_edge, to_point_m
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph

# Columns of the votes. A trip's span is the share of the way that it drove. They weigh a trip by:
SPAN = 0  # (three) ever higher powers of its span,
SAME_HOUR = 3  # (two) how near its hour and kind of day are,
RECENT = 5  # how late it is among the trips,
OWN = 6  # (two) being this driver's,
PASSES_ENDS = 8  # (three) how near it passes both ends, the source, and the destination,
SAME_ENDS = 11  # how near them it starts and stops,
SAME_START = 12  # (two) how near the source it starts or, en route, how far it came the same way,
SAME_STOP = 14  # (two) and how near the destination it stops.
VOTE_COUNT = 16

_NEAR_M, _AT_M, _PASSING_M, _OTHER_KIND_OF_DAY = 200.0, 30.0, 80.0, 0.4
_NEAR_STEPS = 3


class Votes(NamedTuple):
    """Sums of the precedents' weights."""

    vertex: NDArray[np.float32]  # [vertices, VOTE_COUNT]
    arc: NDArray[np.float32]  # [arcs, VOTE_COUNT]
    least_span: float  # trips that drove less of the way were left out
    trip_ends: NDArray[np.float32]  # [vertices, 2]: how many of all trips start on the edge, and stop on it
    voters: NDArray[np.int32]  # trips of the index


@inlined
def _fading(distance: float) -> float:
    """Much like exp(-distance), and quicker."""
    return 1 / (1 + min(distance, 100) / 8) ** 8


@uncounted
def _is_on(end_edges: NDArray[np.void], edge: int) -> bool:
    """Whether an end may be on an edge."""
    end_edge = find_end_edge(end_edges, edge)
    return end_edge != NOT_FOUND and end_edges[end_edge]["linked"] == NO_EDGE


@uncounted
def _steps_in_common(so_far: NDArray[np.int32], edges: NDArray[np.int32], first: int, end: int) -> int:
    """How many of the last edges so far are also the last of `edges[first:end]`."""
    count = 0
    while count < min(len(so_far), end - first) and so_far[-1 - count] == edges[end - 1 - count]:
        count += 1
    return count


@vectorised
def _weigh(
    graph: TurnGraph,
    trips: Voters,
    progress: NDArray[np.float32],
    query: GuideQuery,
    voters: NDArray[np.int32],
    vertex_of: NDArray[np.int32],
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """Each voter's weights, and its first and last step in the lattice."""
    xy, edges, so_far = graph.xy, trips.edges, query.so_far
    (_, source, starts), (_, destination, stops) = query.source, query.destination
    origin = (xy[graph.edge_from[so_far[0]], 0], xy[graph.edge_from[so_far[0]], 1]) if len(so_far) else source
    weights, steps = np.empty((len(voters), VOTE_COUNT), np.float32), np.empty((len(voters), 2), np.int64)
    about, ends = np.empty((len(voters), 4), np.float32), np.empty((len(voters), 2), np.int32)
    # In a loop this short the processor fetches many voters' scattered data at once.
    for voter, trip in enumerate(voters):
        steps[voter, 0], steps[voter, 1] = trips.offsets[trip], trips.offsets[trip + 1] - 1
        ends[voter, 0], ends[voter, 1] = edges[steps[voter, 0]], edges[steps[voter, 1]]
        for field in range(4):
            about[voter, field] = trips.about[trip, field]
    apart_m = between_m(source, destination) + 100
    for voter in range(len(voters)):
        enters, leaves = steps[voter, 0], steps[voter, 1]
        first_node, last_node = graph.edge_from[ends[voter, 0]], graph.edge_to[ends[voter, 1]]
        start_m, past_source_m = to_point_m(xy, first_node, origin), to_point_m(xy, first_node, source)
        stop_m = past_destination_m = to_point_m(xy, last_node, destination)
        while vertex_of[edges[enters]] == OUTSIDE:
            past_source_m = min(past_source_m, to_point_m(xy, graph.edge_to[edges[enters]], source))
            enters += 1
        while vertex_of[edges[leaves]] == OUTSIDE:
            past_destination_m = min(
                past_destination_m, to_point_m(xy, graph.edge_from[edges[leaves]], destination)
            )
            leaves -= 1
        if len(starts) and _is_on(starts, edges[enters]):
            start_m, past_source_m = 0.0 if enters == steps[voter, 0] else start_m + _AT_M, 0.0
        if len(stops) and _is_on(stops, edges[leaves]):
            stop_m, past_destination_m = 0.0 if leaves == steps[voter, 1] else stop_m + _AT_M, 0.0
        near_start, at_start = _fading(start_m / _NEAR_M), _fading(start_m / _AT_M)
        if len(so_far):
            in_common = _steps_in_common(so_far, edges, steps[voter, 0], enters)
            near_start, at_start = (
                min(in_common / min(len(so_far), _NEAR_STEPS), 1.0),
                (in_common / len(so_far)) ** 2,
            )
        steps[voter, 0], steps[voter, 1] = enters, leaves

        span = max(progress[vertex_of[edges[leaves]], 1] - progress[vertex_of[edges[enters]], 0], 0)
        hours, own = abs(about[voter, 1] - query.hour), about[voter, 0] == query.user
        hours = min(hours, 24 - hours)
        same_day = 1 if about[voter, 2] == (query.weekday >= 5) else _OTHER_KIND_OF_DAY
        row = (
            span**2,
            span**6,
            span**20,
            span**3 * same_day / (1 + hours**2 / 6),
            span * same_day**2 / (1 + hours**2) ** 2,
            span**3 * about[voter, 3] ** 2,
            span * own,
            span**6 * own,
            _fading((past_source_m + past_destination_m) / (0.15 * apart_m)),
            span * _fading(past_source_m / _PASSING_M),
            span * _fading(past_destination_m / _PASSING_M),
            _fading((start_m + stop_m) / (0.3 * apart_m)),
            span * near_start,
            span * at_start,
            span * _fading(stop_m / _NEAR_M),
            span * _fading(stop_m / _AT_M),
        )
        for column in range(VOTE_COUNT):
            weights[voter, column] = row[column] + 1e-20  # clear of the slow subnormal numbers
    return weights, steps


@vectorised
def count_votes(
    graph: TurnGraph,
    known: tuple[Precedents, Changes],
    query: GuideQuery,
    lattice: Lattice,
    limit: int,
    scratch: Scratch,
) -> Votes:
    """Let up to `limit` trips of the index vote, and the added ones."""
    (precedents, (added, removed)), vertex_of = known, scratch.vertex
    progress = progress_along(graph, lattice, query)
    indexed, least_span = choose_voters(graph, precedents, lattice, progress, query, removed, limit, scratch)
    offsets, head, arcs = lattice.offsets, lattice.head, len(lattice.head)
    # After the arcs comes a row for each vertex, for the trips that reach it by no arc.
    sums = np.zeros((arcs + len(lattice.edge), VOTE_COUNT), np.float32)
    for trips, voters in ((precedents.trips, indexed), (added, choose_added(added, progress, vertex_of))):
        weights, steps = _weigh(graph, trips, progress, query, voters, vertex_of)
        for voter in range(len(voters)):
            tail = 0
            for edge in trips.edges[steps[voter, 0] : steps[voter, 1] + 1]:
                vertex = vertex_of[np.uint32(edge)]
                if vertex != OUTSIDE:
                    row = np.uint32(arcs + vertex)
                    for arc in range(np.uint32(offsets[tail]), np.uint32(offsets[tail + 1])):
                        row = np.uint32(arc) if head[arc] == vertex else row
                    for column in range(VOTE_COUNT):
                        sums[row, column] += weights[voter, column]
                tail = max(vertex, 0)
    for arc in range(arcs):
        for column in range(VOTE_COUNT):
            sums[arcs + head[arc], column] += sums[arc, column]
    return Votes(
        sums[arcs:], sums[:arcs], least_span, _trip_ends(precedents, query.excluded, lattice), indexed
    )


@kernel
def _trip_ends(precedents: Precedents, excluded: int, lattice: Lattice) -> NDArray[np.float32]:
    counts, own = np.zeros((len(lattice.edge), 2), np.float32), np.full(2, NO_EDGE)
    if excluded != NO_TRIP:
        offsets, edges, _ = precedents.trips
        own[0], own[1] = edges[offsets[excluded]], edges[offsets[excluded + 1] - 1]
    ends, edge = precedents.ends, lattice.edge
    for vertex in range(1, len(counts)):
        for end in range(2):
            counts[vertex, end] = ends[edge[vertex], end] - (edge[vertex] == own[end])
    return counts
