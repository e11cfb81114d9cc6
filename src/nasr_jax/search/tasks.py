"""The two things that are asked of the model: to find a route, and to cost a given one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.search.astar import Label, Outcome, Search
from nasr_jax.search.blocks import Leg, Request
from nasr_jax.search.engine import Task


class Followed(NamedTuple):
    """A given route as the model sees it."""

    step_costs: list[float]
    encoding: NDArray[np.float32]
    """The route as inter-trajectory attention would see it."""


def search_with_model(leg: Leg, search: Search) -> Task[Outcome]:
    """Feed A* the model's costs."""
    try:
        label = next(search)
        while True:
            if label.state is None:
                block, step = (yield Request(leg, None)), 0
            else:
                block, row, step = label.state
                if step is None:
                    block, step = (yield Request(leg, (block, row))), 0
            label = search.send(block.successors(step))
    except StopIteration as stop:
        outcome: Outcome = stop.value
        return outcome


def observable_cost(label: Label) -> float:
    """G of a label that `search_with_model` made. Its own cost includes the regrets."""
    total = 0.0
    while label.parent is not None:
        block, row, _ = label.state
        total, label = total + block.step_cost[row], label.parent
    return total


def follow(leg: Leg, edges: ArrayLike) -> Task[Followed]:
    """Run g along a legal route of one or more edges from the leg's source."""
    route, after = np.array(edges, np.int32), None
    costs: list[float] = []
    while True:
        block = yield Request(leg, after, route[len(costs) :])
        taken = block.path[1 : block.steps + 1]
        costs += [block.step_cost[row] for row in taken]
        if len(costs) == len(route):
            return Followed(costs, block.summary[block.steps - 1])
        after = block, taken[-1]
