"""Running g along a given route."""

import numpy as np
from numpy.typing import ArrayLike

from nasr_jax.search.blocks import Block, Inputs, Request
from nasr_jax.search.engine import Task


class Replay(Task):
    """Follows a legal route of one or more edges from a leg's source.

    Attributes:
        step_costs: Minus the log probability of each step.
        end: The block and the row of its last step.
    """

    def __init__(self, inputs: Inputs, edges: ArrayLike) -> None:
        self._inputs, self._route = inputs, np.array(edges, np.int32)
        self.step_costs: list[float] = []
        self.request = Request(inputs, None, self._route)

    def receive(self, block: Block) -> None:
        """Add the block's steps."""
        taken = block.path[1 : block.steps + 1]
        self.step_costs += [block.step_cost[row] for row in taken]
        self.end = (block, taken[-1])
        rest = self._route[len(self.step_costs) :]
        self.request = Request(self._inputs, self.end, rest) if len(rest) else None
