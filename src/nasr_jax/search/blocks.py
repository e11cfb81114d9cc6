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

from nasr_jax.compiled import kernel, uncounted
from nasr_jax.guide.guide import (
    STEP,
    Candidates,
    Costs,
    Counts,
    Guide,
    PricedLattice,
    Start,
    describe,
    lay_out,
    likely_continuation,
)
from nasr_jax.model.inputs import END_FEATURES, end_features
from nasr_jax.roads.ends import Ends
from nasr_jax.roads.turns import TurnGraph
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import Successor
from nasr_jax.search.scorer import Lanes, Scored, Shape

_NO_ROUTE = np.empty(0, np.int32)


class Inputs(NamedTuple):
    """What the networks read of a leg."""

    start: Start
    header: NDArray[np.int32]  # see `scorer.HEADER`
    history: NDArray[np.float32]  # [history size, state]
    guide: Guide | None
    priced: PricedLattice | None  # None without a guide, and without a route
    prefix: "tuple[Block, int] | None" = None  # the block and the row in which the trip so far ends
    ends: Ends | None = None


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

    inputs: Inputs
    after: tuple[Block, int] | None
    route: NDArray[np.int32] | None = None
    """The edges to follow from there, instead of the guide's."""


class Call:
    """Requests written into lanes. The state so far is carried over, and never encoded again."""

    def __init__(
        self, graph: TurnGraph, lanes: Lanes, requests: list[Request], settings: SearchSettings
    ) -> None:
        self.lanes, self._graph, self._settings = lanes, graph, settings
        turn, first_row = np.zeros(lanes.edge.shape, np.int32), np.zeros(lanes.path.shape, np.int32)
        self._laid_out = Candidates(lanes.edge, turn, lanes.step, first_row, lanes.path)
        self._regret = np.zeros(lanes.edge.shape, np.float32)
        self._steps = [self._fill(lane, request) for lane, request in enumerate(requests)]
        self._rows = max(first_row[lane, steps] for lane, steps in enumerate(self._steps))

    def fits(self, shape: Shape) -> bool:
        """Whether a smaller shape holds all that was laid out."""
        return max(self._steps) <= shape.steps and self._rows <= shape.rows

    def blocks(self, scored: Scored) -> list[Block]:
        """Each request's block, from the results of scoring the lanes."""
        lanes, settings = self.lanes, self._settings
        used, stops = (
            np.s_[: len(self._steps), : self._rows],
            np.s_[: len(self._steps), : max(self._steps) + 1],
        )
        step_cost, estimate = scored.step_cost[used], settings.heuristic_weight * scored.estimate[used]
        if lanes.features.shape[-1] > END_FEATURES:
            estimate[lanes.features[used][..., STEP.outside_corridor] > 0] = inf
        edge = lanes.edge[used]
        listed = (
            edge,
            self._graph.edge_to[edge],
            step_cost,
            step_cost + settings.regret_weight * self._regret[used],
            estimate,
            self._laid_out.first_row[stops],
            lanes.path[stops],
        )
        columns: list[Any] = [*(column.tolist() for column in listed), self._steps, lanes.depth.tolist()]
        return list(map(Block, *columns, self._laid_out.turn, lanes.step, lanes.features, scored.trail))

    def _fill(self, lane: int, request: Request) -> int:
        lanes, (inputs, after, route) = self.lanes, request
        lanes.header[lane], lanes.history[lane] = inputs.header, inputs.history
        start = inputs.start
        if before := after or inputs.prefix:
            block, row = before
            reached = Start(block.node[row], block.edge[row], int(block.turn[row]))
            start = reached if after else reached._replace(edges=start.edges, turns=start.turns)
            taken = int(block.step[row]) + 1
            lanes.depth[lane] = block.depth + taken
            lanes.memory[lane] = block.trail[taken : taken + lanes.memory.shape[1]]
            lanes.features[lane, 0] = block.features[row]
        stretch = _Stretch(start, _NO_ROUTE if route is None else route, lane)
        if inputs.guide is None or inputs.priced is None:
            steps = _fill_plain(self._graph, stretch, self._laid_out)
            if lanes.features.shape[-1] == END_FEATURES and inputs.ends and not inputs.ends.are_junctions:
                is_first = (lanes.step[lane, 1:] == 0) & (after is None)
                lanes.features[lane, 1:] = end_features(inputs.ends, lanes.edge[lane, 1:], is_first)
            return steps
        guided = (inputs.guide.costs, inputs.guide.counts, inputs.priced, self._settings.regret_weight)
        return _fill_guided(self._graph, guided, stretch, self._laid_out, lanes.features, self._regret)


class _Stretch(NamedTuple):
    start: Start
    route: NDArray[np.int32]
    lane: int


@kernel
def _fill_plain(graph: TurnGraph, stretch: _Stretch, out: Candidates) -> int:
    """Lay out as much of a route as fits, or one step if it is empty. Returns the number of steps."""
    start, route, lane = stretch
    steps = min(max(len(route), 1), out.path.shape[1] - 1)
    return _copy(lay_out(graph, start, route, steps, out.edge.shape[1]), lane, out)


@kernel
def _fill_guided(
    graph: TurnGraph,
    guided: tuple[Costs, Counts, PricedLattice, float],
    stretch: _Stretch,
    out: Candidates,
    features: NDArray[np.float32],
    regret: NDArray[np.float32],
) -> int:
    """Lay out and describe as much of a route as fits, or of the guide's if it is empty."""
    (costs, counts, priced, regret_weight), (start, route, lane) = guided, stretch
    most_steps = out.path.shape[1] - 1
    steps = min(len(route), most_steps)
    if steps == 0:
        route = likely_continuation(priced, start, most_steps - 1, regret_weight)
        steps = len(route) + 1
    candidates = lay_out(graph, start, route, steps, out.edge.shape[1])
    for row, value in enumerate(describe(graph, (costs, counts), priced, start, candidates, features[lane])):
        regret[lane, row] = value
    return _copy(candidates, lane, out)


@uncounted
def _copy(candidates: Candidates, lane: int, out: Candidates) -> int:
    for field in range(len(out)):
        for position, value in enumerate(candidates[field]):
            out[field][lane, position] = value
    return len(candidates.path) - 1
