"""What the model is told about each candidate. A feature depends on the query and on the past alone."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel, uncounted
from nasr_jax.guide.candidates import Candidates, Start, is_source
from nasr_jax.guide.columns import ARC, FEATURE_COUNT, STEP, STEP_SUPPORTS, TALLY_COUNT, straightness
from nasr_jax.guide.corridor import slot_of, vertex_of
from nasr_jax.guide.costs import Costs, DriverCosts, driver_costs, rough_log, start_cost_m, turn_cost_m
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.lattice import NO_ARC, find_arc
from nasr_jax.guide.pricing import LEAST_CHANCE, PricedLattice, QueryLattice
from nasr_jax.guide.query import OUTSIDE, GuideQuery
from nasr_jax.guide.votes import VOTE_COUNT
from nasr_jax.roads.ends import NOT_FOUND, find_end_edge, to_point_m
from nasr_jax.roads.turns import NO_TURN, TurnGraph, straight_m

FEATURE_UNIT = 1 / 32
"""Features are whole multiples of this, small enough to be stored in a byte without loss."""

_LONGEST_DETOUR_M = 2000.0
_REGRET_OFF_THE_LATTICE = 0.2


@inlined
def _log1p(value: float) -> float:
    return rough_log(1 + value)


@kernel
def describe(
    graph: TurnGraph,
    learned: tuple[Costs, Counts],
    priced: PricedLattice,
    start: Start,
    candidates: Candidates,
    features: NDArray[np.float32],
) -> NDArray[np.float32]:
    """Fill the features of every row but row 0, and return each row's regret."""
    (costs, counts), unpriced, at_source = learned, priced.unpriced, is_source(start)
    features[1 : len(candidates.edge)] = 0
    _describe_shapes(graph, unpriced.query, candidates, features)
    _describe_costs(
        graph, driver_costs(graph, costs, unpriced.taste), unpriced, at_source, candidates, features
    )
    _describe_tallies(graph, counts, candidates, features)
    regret = _describe_prices(priced, at_source, candidates, features)
    for row in range(1, len(candidates.edge)):
        for column in range(FEATURE_COUNT):
            units = np.rint(features[row, column] / FEATURE_UNIT)
            features[row, column] = min(max(units, -127), 127) * FEATURE_UNIT
    return regret


@uncounted
def _describe_shapes(
    graph: TurnGraph, query: GuideQuery, candidates: Candidates, features: NDArray[np.float32]
) -> None:
    source_at, (destination, destination_at, stops) = query.source.at, query.destination
    for step in range(len(candidates.path) - 1):
        first, end = candidates.first_row[step], candidates.first_row[step + 1]
        for row in range(first, end):
            edge, turn = candidates.edge[row], candidates.turn[row]
            here, there = graph.edge_from[edge], graph.edge_to[edge]
            arrives = find_end_edge(stops, edge) != NOT_FOUND if len(stops) else there == destination
            left_m = 0.0 if arrives else to_point_m(graph.xy, there, destination_at)
            gained_m = to_point_m(graph.xy, here, destination_at) - left_m
            features[row, STEP.log_length] = _log1p(graph.length_m[edge] / 30) - 1
            features[row, STEP.progress] = gained_m / (straight_m(graph.xy, here, there) + 1)
            features[row, STEP.distance_left] = _log1p(left_m / 100) / 2 - 1
            features[row, STEP.distance_behind] = _log1p(to_point_m(graph.xy, here, source_at) / 100) / 2 - 1
            features[row, STEP.arrives] = arrives
            features[row, STEP.even_chance] = 1 / (end - first)
            features[row, STEP.no_turn] = turn == NO_TURN
            if turn != NO_TURN:
                angle = graph.turn_angle[turn]
                features[row, STEP.turn_side] = np.sin(angle)
                features[row, STEP.turn_size] = abs(angle) / 1.5
                features[row, STEP.straightness] = straightness(angle)
                features[row, STEP.turns_back] = abs(angle) > 2.3


@kernel
def _describe_costs(
    graph: TurnGraph,
    costs: DriverCosts,
    unpriced: QueryLattice,
    at_source: bool,
    candidates: Candidates,
    features: NDArray[np.float32],
) -> None:
    """The learned cost of the rest of the way, and its detour from the best sibling's."""
    totals, corridor, starts = (
        np.empty(len(candidates.edge)),
        unpriced.corridor,
        unpriced.query.source.edges,
    )
    for step in range(len(candidates.path) - 1):
        first, end, best = candidates.first_row[step], candidates.first_row[step + 1], np.inf
        for row in range(first, end):
            edge, turn_m = candidates.edge[row], turn_cost_m(costs, candidates.turn[row])
            totals[row] = turn_m + corridor.to_go[slot_of(corridor.edge, edge)]
            end_edge = find_end_edge(starts, edge) if step == 0 and at_source else NOT_FOUND
            if end_edge != NOT_FOUND:
                totals[row] += start_cost_m(graph, costs, starts[end_edge])[0] - turn_m
            best = min(best, totals[row])
            features[row, STEP.outside_corridor] = totals[row] == np.inf
            features[row, STEP.turn_cost] = _log1p(turn_m / 30)
            features[row, STEP.cost_per_m] = rough_log(
                (costs.edge_m[edge] + 0.01) / (graph.length_m[edge] + 0.01)
            )
        for row in range(first, end if best < np.inf else first):
            detour_m = min(totals[row] - best, _LONGEST_DETOUR_M)
            features[row, STEP.cost_to_go] = best / 4000
            features[row, STEP.is_cheapest] = 1 / (1 + detour_m / 20)
            features[row, STEP.detour] = _log1p(detour_m / 100)


@kernel
def _describe_tallies(
    graph: TurnGraph, counts: Counts, candidates: Candidates, features: NDArray[np.float32]
) -> None:
    """How often the edge, the turn and the pair of turns were driven, and their shares among siblings."""
    tallies = np.zeros((len(candidates.edge), TALLY_COUNT), np.float32)
    for step in range(len(candidates.path) - 1):
        first, end = candidates.first_row[step], candidates.first_row[step + 1]
        arriving, turn_before = candidates.edge[candidates.path[step]], candidates.turn[candidates.path[step]]
        for row in range(first, end):
            tallies[row, 0], turn = counts.edge[candidates.edge[row]], candidates.turn[row]
            if turn != NO_TURN:
                tallies[row, 1] = counts.turn[turn]
                if turn_before != NO_TURN:
                    nth = turn - graph.turn_offsets[arriving]
                    tallies[row, 2] = counts.pair[counts.pair_offsets[turn_before] + nth]
        for tally in range(TALLY_COUNT):
            total, column = 0.0, STEP.tallies + 2 * tally
            for row in range(first, end):
                total += tallies[row, tally]
            for row in range(first, end):
                features[row, column] = _log1p(tallies[row, tally]) / 3
                features[row, column + 1] = 2 * (tallies[row, tally] - total / (end - first)) / (total + 1)


@kernel
def _describe_prices(
    priced: PricedLattice, at_source: bool, candidates: Candidates, features: NDArray[np.float32]
) -> NDArray[np.float32]:
    _, _, corridor, lattice, rows, _, _ = priced.unpriced
    regret = np.full(len(candidates.edge), _REGRET_OFF_THE_LATTICE, np.float32)
    for step in range(len(candidates.path) - 1):
        tail = 0 if step == 0 and at_source else vertex_of(corridor, candidates.edge[candidates.path[step]])
        for row in range(candidates.first_row[step], candidates.first_row[step + 1]):
            vertex = vertex_of(corridor, candidates.edge[row])
            arc = find_arc(lattice.offsets, lattice.head, tail, vertex)
            features[row, STEP.after_the_lattice] = tail == OUTSIDE
            if vertex != OUTSIDE:
                features[row, STEP.flow] = np.sqrt(priced.flow[vertex])
                features[row, STEP.entropy] = priced.entropy[vertex] / 2
            if arc != NO_ARC:
                regret[row] = priced.regret[arc]
                surprise = -np.log(priced.chance[arc] + LEAST_CHANCE)
                features[row, STEP.in_the_lattice] = 1
                features[row, STEP.chance] = 2 * priced.chance[arc]
                features[row, STEP.log_chance] = max(4 - surprise / 2, 0)
                features[row, STEP.flow_before] = np.sqrt(priced.flow[tail])
                features[row, STEP.least_regret] = 1 / (1 + 50 * priced.regret[arc])
                features[row, STEP.is_shortest] = 1 / (1 + 20 * priced.longer[arc])
                features[row, STEP.longer] = _log1p(priced.longer[arc])
                features[row, STEP.even_chance_in_lattice] = 1 / (
                    lattice.offsets[tail + 1] - lattice.offsets[tail]
                )
                for vote in range(VOTE_COUNT):
                    features[row, STEP.surprise + vote] = rows[arc, ARC.surprise + vote]
                for column, vote in enumerate(STEP_SUPPORTS):
                    features[row, STEP.support + column] = rows[arc, ARC.support + vote] / 2
    return regret
