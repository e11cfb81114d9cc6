"""What the model is told about each candidate. A feature depends on the query and on the past alone."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.guide.arcs import SUPPORT, SURPRISE
from nasr_jax.guide.candidates import Candidates
from nasr_jax.guide.corridor import OUTSIDE, Corridor, slot_of
from nasr_jax.guide.costs import Costs, rough_log, straight_m, turn_cost_m
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.lattice import NO_ARC, find_arc
from nasr_jax.guide.precedents import Question
from nasr_jax.guide.survey import LEAST_CHANCE, Evidence, Survey
from nasr_jax.guide.votes import OWN, PASSES_ENDS, SAME_ENDS, SPAN, VOTE_COUNT
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import NO_TURN, TurnGraph

_SUPPORTS = (SPAN, OWN, PASSES_ENDS, SAME_ENDS)
_TALLY_COUNT = 3
# Where each group of columns starts.
STRAYS = 0  # 1 if the corridor has no way on from the candidate
_SHAPE = STRAYS + 1
_COSTS = _SHAPE + 11
_TALLIES = _COSTS + 5
_FORECAST = _TALLIES + 2 * _TALLY_COUNT
_VOTES = _FORECAST + 11
FEATURE_COUNT = _VOTES + VOTE_COUNT + len(_SUPPORTS)

FEATURE_UNIT = 1 / 32
"""Features are whole multiples of this, small enough to be stored in a byte without loss."""

_STRAY_DETOUR_M = 2000.0


@inlined
def _log1p(value: float) -> float:
    return rough_log(1 + value)


@inlined
def vertex_of(corridor: Corridor, edge: int) -> int:
    """The lattice's vertex for an edge, the source's for `NO_EDGE`, or else `OUTSIDE`."""
    return 0 if edge == NO_EDGE else int(corridor.vertex[slot_of(corridor.edge, edge)])


@kernel
def describe(
    graph: TurnGraph,
    costs: Costs,
    counts: Counts,
    survey: Survey,
    candidates: Candidates,
    features: NDArray[np.float32],
) -> NDArray[np.int32]:
    """Fill the features of every row but row 0, and return each row's arc or `NO_ARC`."""
    features[1 : len(candidates.edge)] = 0
    _describe_shapes(graph, survey.evidence.question, candidates, features)
    _describe_costs(graph, costs, survey.evidence, candidates, features)
    _describe_tallies(graph, counts, candidates, features)
    arcs = _describe_forecast(survey, candidates, features)
    for row in range(1, len(candidates.edge)):
        for column in range(FEATURE_COUNT):
            features[row, column] = (
                min(max(np.rint(features[row, column] / FEATURE_UNIT), -127), 127) * FEATURE_UNIT
            )
    return arcs


@kernel
def _describe_shapes(
    graph: TurnGraph, question: Question, candidates: Candidates, features: NDArray[np.float32]
) -> None:
    for step in range(len(candidates.path) - 1):
        first, end = candidates.first_row[step], candidates.first_row[step + 1]
        for row in range(first, end):
            edge, turn = candidates.edge[row], candidates.turn[row]
            here, there = graph.edge_from[edge], graph.edge_to[edge]
            left_m = straight_m(graph.xy, there, question.destination)
            gained_m = straight_m(graph.xy, here, question.destination) - left_m
            features[row, _SHAPE] = _log1p(graph.length_m[edge] / 30) - 1
            features[row, _SHAPE + 1] = gained_m / (straight_m(graph.xy, here, there) + 1)
            features[row, _SHAPE + 2] = _log1p(left_m / 100) / 2 - 1
            features[row, _SHAPE + 3] = _log1p(straight_m(graph.xy, here, question.source) / 100) / 2 - 1
            features[row, _SHAPE + 4] = there == question.destination
            features[row, _SHAPE + 5] = 1 / (end - first)
            features[row, _SHAPE + 6] = turn == NO_TURN
            if turn != NO_TURN:
                angle = graph.turn_angle[turn]
                features[row, _SHAPE + 7] = np.sin(angle)
                features[row, _SHAPE + 8] = abs(angle) / 1.5
                features[row, _SHAPE + 9] = 1 / (1 + 25 * angle * angle)
                features[row, _SHAPE + 10] = abs(angle) > 2.3


@kernel
def _describe_costs(
    graph: TurnGraph, costs: Costs, evidence: Evidence, candidates: Candidates, features: NDArray[np.float32]
) -> None:
    """The learned cost of the rest of the way, and its detour from the best sibling's."""
    totals, corridor = np.empty(len(candidates.edge)), evidence.corridor
    for step in range(len(candidates.path) - 1):
        first, end, best = candidates.first_row[step], candidates.first_row[step + 1], np.inf
        for row in range(first, end):
            edge, turn, turn_m = candidates.edge[row], candidates.turn[row], 0.0
            if turn != NO_TURN:
                turn_m = turn_cost_m(costs.turn_m[turn], evidence.taste[costs.angle_bin[turn]])
            totals[row] = turn_m + corridor.to_go[slot_of(corridor.edge, edge)]
            best = min(best, totals[row])
            features[row, STRAYS] = totals[row] == np.inf
            features[row, _COSTS] = _log1p(turn_m / 30)
            features[row, _COSTS + 1] = rough_log((costs.edge_m[edge] + 0.01) / (graph.length_m[edge] + 0.01))
        for row in range(first, end if best < np.inf else first):
            detour_m = min(totals[row] - best, _STRAY_DETOUR_M)
            features[row, _COSTS + 2] = best / 4000
            features[row, _COSTS + 3], features[row, _COSTS + 4] = (
                1 / (1 + detour_m / 20),
                _log1p(detour_m / 100),
            )


@kernel
def _describe_tallies(
    graph: TurnGraph, counts: Counts, candidates: Candidates, features: NDArray[np.float32]
) -> None:
    """How often the edge, the turn and the pair of turns were driven, and their shares among siblings."""
    tallies = np.zeros((len(candidates.edge), _TALLY_COUNT), np.float32)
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
        for tally in range(_TALLY_COUNT):
            total, column = 0.0, _TALLIES + 2 * tally
            for row in range(first, end):
                total += tallies[row, tally]
            for row in range(first, end):
                features[row, column] = _log1p(tallies[row, tally]) / 3
                features[row, column + 1] = 2 * (tallies[row, tally] - total / (end - first)) / (total + 1)


@kernel
def _describe_forecast(
    survey: Survey, candidates: Candidates, features: NDArray[np.float32]
) -> NDArray[np.int32]:
    evidence, forecast = survey
    lattice, rows, arcs = evidence.lattice, evidence.rows, np.full(len(candidates.edge), NO_ARC, np.int32)
    for step in range(len(candidates.path) - 1):
        tail = vertex_of(evidence.corridor, candidates.edge[candidates.path[step]])
        for row in range(candidates.first_row[step], candidates.first_row[step + 1]):
            vertex = vertex_of(evidence.corridor, candidates.edge[row])
            arc = arcs[row] = find_arc(lattice.offsets, lattice.head, tail, vertex)
            features[row, _FORECAST] = tail == OUTSIDE
            if vertex != OUTSIDE:
                features[row, _FORECAST + 1] = np.sqrt(forecast.flow[vertex])
                features[row, _FORECAST + 2] = forecast.entropy[vertex] / 2
            if arc != NO_ARC:
                surprise = -np.log(forecast.chance[arc] + LEAST_CHANCE)
                features[row, _FORECAST + 3] = 1
                features[row, _FORECAST + 4] = 2 * forecast.chance[arc]
                features[row, _FORECAST + 5] = max(4 - surprise / 2, 0)
                features[row, _FORECAST + 6] = np.sqrt(forecast.flow[tail])
                features[row, _FORECAST + 7] = 1 / (1 + 50 * forecast.regret[arc])
                features[row, _FORECAST + 8] = 1 / (1 + 20 * forecast.longer[arc])
                features[row, _FORECAST + 9] = _log1p(forecast.longer[arc])
                features[row, _FORECAST + 10] = 1 / (lattice.offsets[tail + 1] - lattice.offsets[tail])
                for vote in range(VOTE_COUNT):
                    features[row, _VOTES + vote] = rows[arc, SURPRISE + vote]
                for column, vote in enumerate(_SUPPORTS):
                    features[row, _VOTES + VOTE_COUNT + column] = rows[arc, SUPPORT + vote] / 2
    return arcs


@kernel
def likely_continuation(survey: Survey, arriving: int, length: int) -> NDArray[np.int32]:
    """Up to `length` edges of the route of least regret on from an edge, short of its last edge."""
    route, lattice, regret = np.empty(length, np.int32), survey.evidence.lattice, survey.forecast.regret
    vertex = vertex_of(survey.evidence.corridor, arriving)
    for step in range(length):
        if vertex == OUTSIDE or lattice.arrives[vertex]:
            return route[:step]
        best = lattice.offsets[vertex]
        for arc in range(best, lattice.offsets[vertex + 1]):
            best = arc if regret[arc] < regret[best] else best
        vertex = lattice.head[best]
        if lattice.arrives[vertex]:
            return route[:step]
        route[step] = lattice.edge[vertex]
    return route
