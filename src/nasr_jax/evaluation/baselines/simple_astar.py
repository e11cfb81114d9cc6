"""The paper's starting point (its section 4): A* on first-order transition counts."""

from typing import ClassVar

import numpy as np

from nasr_jax.evaluation.baselines.interface import Baseline, Options
from nasr_jax.evaluation.protocol import Answer, Queries
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import Goal, PathFinder


class SimpleAStar(Baseline):
    """g is minus the log of Pr(next node | node, user), and h is a multiple of the beeline."""

    title = "Simple A*"
    grid: ClassVar = {
        "nats_per_km": (10, 1, 3, 30),
        "own_weight": (0, 3, 30),
        "smoothing": (1.0, 0.1, 10.0, 100.0),
    }

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Count the user's own trips `own_weight` times more, and search."""
        network, trips, answers = self.network, self.trips, []
        overall = np.bincount(trips.edges, minlength=network.edge_count) + options["smoothing"]
        for (source, destination), user in zip(queries.ends(), queries.user, strict=True):
            first, end = trips.offsets[np.searchsorted(trips.user, [user, user + 1])]
            counts = overall + options["own_weight"] * np.bincount(
                trips.edges[first:end], minlength=len(overall)
            )
            leaving = np.bincount(network.edge_from, counts)[network.edge_from]
            goal = Goal(source, NO_EDGE, destination, options["nats_per_km"] / 1000)
            answers.append(Answer(*PathFinder(network, np.log(leaving / counts)).search(goal)))
        return answers
