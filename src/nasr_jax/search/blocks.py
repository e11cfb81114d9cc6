"""Requests for costs, and the blocks that answer them.

A request names a label. Its block holds the label's candidates, and those of the steps that the guide expects
to follow. While A* keeps to the expected route it finds its successors in the block, and asks for nothing.
What it explores does not depend on that.
"""

from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.guide.candidates import Candidates, lay_out
from nasr_jax.guide.costs import Costs
from nasr_jax.guide.counts import Counts
from nasr_jax.guide.features import STRAYS, describe, likely_continuation
from nasr_jax.guide.guide import Guide
from nasr_jax.guide.lattice import NO_ARC
from nasr_jax.guide.survey import Survey
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import NO_TURN, TurnGraph
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import Successor
from nasr_jax.search.scorer import Lanes, Scored

_NO_ROUTE = np.empty(0, np.int32)
_REGRET_OFF_THE_LATTICE = 0.2


class Leg(NamedTuple):
    """What the model knows about a query between two nodes."""

    source: int
    header: NDArray[np.int32]  # see `scorer.HEADER`
    history: NDArray[np.float32]  # [history size, state]
    guide: Guide | None
    survey: Survey | None


@dataclass(slots=True, eq=False)
class Block:
    """A scored segment. The lists are by row, and are lists because A* reads them an item at a time."""

    edge: list[int]
    node: list[int]
    step_cost: list[float]  # g's
    search_cost: list[float]  # g's, plus the weighted regret
    estimate: list[float]  # infinite for a candidate that leaves the guide's corridor
    first_row: list[int]  # by step
    path: list[int]
    steps: int
    depth: int
    turn: NDArray[np.int32]
    step: NDArray[np.int32]
    features: NDArray[np.float32]
    trail: NDArray[np.float32]
    summary: NDArray[np.float32]

    def successors(self, step: int) -> list[Successor]:
        """The candidates of a step. Each carries this block, its row, and the step that follows it here."""
        edge, node, cost, estimate = self.edge, self.node, self.search_cost, self.estimate
        expected = self.path[step + 1] if step + 1 < self.steps else None
        return [
            (
                edge[row],
                node[row],
                cost[row],
                estimate[row],
                (self, row, step + 1 if row == expected else None),
            )
            for row in range(self.first_row[step], self.first_row[step + 1])
            if estimate[row] != inf
        ]


class Request(NamedTuple):
    """A wish for the block that starts after a row of another block, or at the source."""

    leg: Leg
    after: tuple[Block, int] | None
    route: NDArray[np.int32] | None = None
    """The edges to follow from there, instead of the guide's."""


class Call:
    """Requests written into lanes. The state so far is carried over, and never encoded again."""

    def __init__(self, graph: TurnGraph, lanes: Lanes, requests: list[Request]) -> None:
        self.lanes, self._graph = lanes, graph
        self._turn, self._first_row = np.zeros_like(lanes.edge), np.zeros_like(lanes.path)
        self._regret = np.zeros(lanes.edge.shape, np.float32)
        self._steps = [self._fill(lane, request) for lane, request in enumerate(requests)]

    def blocks(self, scored: Scored, settings: SearchSettings) -> list[Block]:
        """Each request's block, from the results of scoring the lanes."""
        used, lanes = slice(len(self._steps)), self.lanes
        step_cost, estimate, trail, summary = (np.asarray(part)[used] for part in scored)
        estimate = settings.heuristic_weight * estimate
        if lanes.features.shape[-1]:
            estimate[lanes.features[used, :, STRAYS] > 0] = inf
        edge = lanes.edge[used]
        listed = (
            edge,
            self._graph.edge_to[edge],
            step_cost,
            step_cost + settings.regret_weight * self._regret[used],
            estimate,
            self._first_row[used],
            lanes.path[used],
        )
        columns: list[Any] = [*(column.tolist() for column in listed), self._steps, lanes.depth.tolist()]
        return list(map(Block, *columns, self._turn, lanes.step, lanes.features, trail, summary))

    def _fill(self, lane: int, request: Request) -> int:
        lanes, (leg, after, route) = self.lanes, request
        lanes.header[lane], lanes.history[lane] = leg.header, leg.history
        start = (leg.source, NO_EDGE, NO_TURN)
        if after is not None:
            block, row = after
            start, taken = (block.node[row], block.edge[row], int(block.turn[row])), int(block.step[row]) + 1
            lanes.depth[lane] = block.depth + taken
            lanes.memory[lane] = block.trail[taken : taken + lanes.memory.shape[1]]
            lanes.features[lane, 0] = block.features[row]
        out = (lanes.edge, self._turn, lanes.step, self._first_row, lanes.path)
        route = _NO_ROUTE if route is None else route
        guide = leg.guide
        if guide is None or leg.survey is None:
            return _fill_plain(self._graph, start, route, lane, out)
        return _fill_guided(
            self._graph, guide.costs, guide.counts, leg.survey,
            start, route, lane, out, lanes.features, self._regret,
        )  # fmt: skip


@kernel
def _fill_plain(
    graph: TurnGraph, start: tuple[int, int, int], route: NDArray[np.int32], lane: int, out: tuple[Any, ...]
) -> int:
    """Lay out as much of a route as fits, or one step if it is empty. Returns the number of steps."""
    rows, most_steps = out[0].shape[1], out[-1].shape[1] - 1
    return _copy(lay_out(graph, *start, route, min(max(len(route), 1), most_steps), rows), lane, out)


@kernel
def _fill_guided(
    graph: TurnGraph,
    costs: Costs,
    counts: Counts,
    survey: Survey,
    start: tuple[int, int, int],
    route: NDArray[np.int32],
    lane: int,
    out: tuple[Any, ...],
    features: NDArray[np.float32],
    regret: NDArray[np.float32],
) -> int:
    """Lay out and describe as much of a route as fits, or of the guide's if it is empty."""
    rows, most_steps = out[0].shape[1], out[-1].shape[1] - 1
    steps = min(len(route), most_steps)
    if steps == 0:
        route = likely_continuation(survey, start[1], most_steps - 1)
        steps = len(route) + 1
    candidates = lay_out(graph, *start, route, steps, rows)
    for row, arc in enumerate(describe(graph, costs, counts, survey, candidates, features[lane])):
        regret[lane, row] = _REGRET_OFF_THE_LATTICE if arc == NO_ARC else survey.forecast.regret[arc]
    return _copy(candidates, lane, out)


@kernel
def _copy(candidates: Candidates, lane: int, out: tuple[Any, ...]) -> int:
    for field in range(len(out)):
        for position, value in enumerate(candidates[field]):
            out[field][lane, position] = value
    return len(candidates.path) - 1
