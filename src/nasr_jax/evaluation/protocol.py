"""The paper's protocol: hide all of a held-out trip but its ends, and score the route that comes back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.evaluation.metrics import Metrics, compare_routes, is_valid
from nasr_jax.evaluation.statistics import balanced_mean, bootstrap_interval, large_enough_classes
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.routing.results import Route, Status

LENGTH_CLASSES = {"short": 10, "medium": 21, "long": 31}
"""The fewest nodes of a trip of each class."""


@dataclass(frozen=True, eq=False)
class Queries:
    """All that a router is told about some trips."""

    source: NDArray[np.int32]
    destination: NDArray[np.int32]
    departure: NDArray[np.int64]
    user: NDArray[np.int32]

    @classmethod
    def of(cls, network: RoadNetwork, trips: Trips) -> Self:
        """The queries that these trips answer."""
        first, last = trips.edges[trips.offsets[:-1]], trips.edges[trips.offsets[1:] - 1]
        return cls(network.edge_from[first], network.edge_to[last], trips.departure, trips.user)

    def __len__(self) -> int:
        return len(self.source)

    def ends(self) -> list[tuple[int, int]]:
        """Each query's source and destination."""
        return list(zip(self.source.tolist(), self.destination.tolist(), strict=True))

    def for_router(self, dataset: Dataset) -> list[dict[str, Any]]:
        """The queries as `Router.route_many` takes them."""
        ids, users = dataset.network.node_ids.tolist(), dataset.users
        return [
            {"source": ids[source], "destination": ids[end], "departure": departure, "user": users[user]}
            for (source, end), departure, user in zip(
                self.ends(), self.departure.tolist(), self.user.tolist(), strict=True
            )
        ]


class Answer(NamedTuple):
    """A router's reply to one query."""

    edges: NDArray[np.int32] | None
    expansions: int = 0
    """0 from a router that does not count them."""
    budget_spent: bool = False


@dataclass(frozen=True, eq=False)
class Scores:
    """One router's results, query by query."""

    length_class: NDArray[np.int64]
    precision: NDArray[np.float64]
    recall: NDArray[np.float64]
    f1: NDArray[np.float64]
    edt: NDArray[np.float64]
    invalid: NDArray[np.bool_]
    expansions: NDArray[np.int64]
    budget_spent: NDArray[np.bool_]

    @property
    def mean_f1(self) -> float:
        """The mean F1 of the length classes that have enough queries."""
        return balanced_mean(self.f1, self.length_class)

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values. A class with no query is None."""
        return {
            **{name: self._of_class(position) for position, name in enumerate(LENGTH_CLASSES)},
            "mean_f1": round(self.mean_f1, 4),
            "mean_f1_interval": [round(end, 4) for end in bootstrap_interval(self.f1, self.length_class)],
            "mean_of": [list(LENGTH_CLASSES)[index] for index in large_enough_classes(self.length_class)],
            "invalid": int(self.invalid.sum()),
            "expansions": round(float(self.expansions.mean()), 1) if self.expansions.any() else None,
            "budget_spent_share": round(float(self.budget_spent.mean()), 4),
        }

    def _of_class(self, position: int) -> dict[str, float] | None:
        chosen = self.length_class == position
        if not chosen.any():
            return None
        means = {name: round(float(getattr(self, name)[chosen].mean()), 4) for name in Metrics._fields}
        return {"queries": int(chosen.sum()), **means}


def length_classes(trips: Trips) -> NDArray[np.int64]:
    """Each trip's position in `LENGTH_CLASSES`, or -1 if it is too short for any."""
    return np.searchsorted(list(LENGTH_CLASSES.values()), trips.sizes + 1, "right").astype(np.int64) - 1


def held_out_trips(dataset: Dataset, split: Split, *, per_class: int | None = None, seed: int = 0) -> Trips:
    """The split's trips of ten or more nodes, or a seeded sample of up to `per_class` of each class."""
    classes = length_classes(dataset.trips)
    shuffled = np.random.default_rng(seed).permutation(np.flatnonzero(dataset.trips.split == split))
    chosen = np.concatenate(
        [shuffled[classes[shuffled] == position][:per_class] for position in range(len(LENGTH_CLASSES))]
    )
    if not len(chosen):
        raise InputError(
            f"The {split.name.lower()} split of {dataset.name} has no trip of {LENGTH_CLASSES['short']} or "
            "more nodes to evaluate on. Prepare it with more or longer trips."
        )
    return dataset.trips.take(np.sort(chosen))


def answers_of(routes: Iterable[Route]) -> list[Answer]:
    """A `Router`'s replies."""
    return [
        Answer(route.edges if route.found else None, route.expansions, route.status == Status.BUDGET_SPENT)
        for route in routes
    ]


def score_answers(network: RoadNetwork, trips: Trips, answers: Sequence[Answer]) -> Scores:
    """Score an answer for each trip. A missing or illegal route is counted, and scored as empty."""
    metrics, invalid = [], []
    for trip, (edges, _, _) in zip(range(len(trips)), answers, strict=True):
        driven = network.nodes_along(trips.route(trip)).tolist()
        invalid.append(edges is None or not is_valid(network, edges, driven[0], driven[-1]))
        recommended = [] if edges is None or invalid[-1] else network.nodes_along(edges).tolist()
        metrics.append(compare_routes(recommended, driven))
    precision, recall, f1, edt = np.array(metrics, np.float64).T
    return Scores(
        length_class=length_classes(trips),
        precision=precision,
        recall=recall,
        f1=f1,
        edt=edt,
        invalid=np.array(invalid),
        expansions=np.array([answer.expansions for answer in answers], np.int64),
        budget_spent=np.array([answer.budget_spent for answer in answers]),
    )
