"""How near h is to the exact cost to go under g, at states that a search with h = 0 reaches."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nasr_jax.cli.parser import Parser
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.protocol import Queries, held_out_trips
from nasr_jax.routing.results import Status
from nasr_jax.routing.router import Router
from nasr_jax.search.astar import Label, Successor
from nasr_jax.search.costs import Leg
from nasr_jax.search.learned import NetworkCosts


class State(NamedTuple):
    """A query, and the edges of a route that has begun."""

    query: dict[str, Any]
    edges: list[int]


def _key(leg: Leg) -> tuple[int, ...]:
    return tuple(leg.network.node_ids[[end.node for end in leg.ends]].tolist())


def sample_states(run: Path, queries: list[dict[str, Any]]) -> dict[str, list[State]]:
    """For each pair of ends, a random state on the route that is found, and one on the frontier beside it."""
    by_ends = {(query["source"], query["destination"]): query for query in queries}
    reached: dict[tuple[int, ...], list[tuple[Label, int]]] = {}

    class Recording(NetworkCosts):
        def __init__(self, leg: Leg) -> None:
            super().__init__(leg)
            self._reached = reached[_key(leg)] = []

        def steps(self, label: Label) -> Iterable[Successor]:
            steps = list(super().steps(label))
            self._reached += [(label, step[0]) for step in steps if step[1] != self.leg.ends.destination.node]
            return steps

    routes = Router.load(run, Recording, heuristic_weight=0).route_many(by_ends.values())
    random, on, beside = np.random.default_rng(0), [], []
    for (ends, query), route in zip(by_ends.items(), routes, strict=True):
        edges = route.edges.tolist()
        others = [state for state in reached.get(ends, ()) if state[1] not in edges]
        if route.status == Status.OK and others and len(edges) > 1:
            label, edge = others[random.integers(len(others))]
            on.append(State(query, edges[: random.integers(1, len(edges))]))
            beside.append(State(query, [*label.edges(), edge]))
    return {"on the route": on, "beside it": beside}


def compare(run: Path, states: list[State]) -> dict[str, float]:
    """Force each state's edges on a search with h = 0. What its route costs beyond them is the cost to go."""
    forced: dict[tuple[int, ...], list[int]] = {
        (query["source"], query["destination"]): edges for query, edges in states
    }
    at_state: dict[tuple[int, ...], tuple[float, float]] = {}

    class Forced(NetworkCosts):
        def __init__(self, leg: Leg) -> None:
            super().__init__(leg)
            self._left = forced[_key(leg)][::-1]

        def steps(self, label: Label) -> Iterable[Successor]:
            steps = super().steps(label)
            if self._left:
                wanted = self._left.pop()
                steps = [step for step in steps if step[0] == wanted]
                if steps and not self._left:
                    at_state[_key(self.leg)] = (label.cost + steps[0][2], steps[0][3])
            return [(edge, node, cost, 0.0, state) for edge, node, cost, _, state in steps]

    routes = Router.load(run, Forced, heuristic_weight=1).route_many(query for query, _ in states)
    # From a dead end the route is the shortest path, which does not begin with the state's edges.
    exact, estimate = np.transpose(
        [
            (route.cost - at_state[ends][0], at_state[ends][1])
            for (ends, edges), route in zip(forced.items(), routes, strict=True)
            if route.status == Status.OK
            and route.edges[: len(edges)].tolist() == edges
            and route.cost is not None
        ]
    )
    figures = {
        "mean_cost_to_go": exact.mean(),
        "mean_error": np.abs(estimate - exact).mean(),
        "bias": (estimate - exact).mean(),
        "correlation": np.corrcoef(estimate, exact)[0, 1],
    }
    return {"states": len(exact)} | {name: round(float(value), 2) for name, value in figures.items()}


def main() -> None:
    """Print the figures, in nats, as a line of JSON for each run."""
    parser = Parser(prog="python -m experiments.cost_to_go", description=__doc__)
    parser.add_argument("runs", nargs="+", type=Path, help="runs of the paper preset that share one g")
    parser.add_argument("--per-class", type=int, default=100, help="test queries of each length class")
    arguments = parser.parse_args()
    dataset = Router.load(arguments.runs[0]).dataset
    trips = held_out_trips(dataset, Split.TEST, per_class=arguments.per_class)
    states = sample_states(arguments.runs[0], Queries.of(dataset.network, trips).for_router(dataset))
    for run in arguments.runs:
        print(json.dumps({"run": str(run)} | {kind: compare(run, some) for kind, some in states.items()}))


if __name__ == "__main__":
    main()
