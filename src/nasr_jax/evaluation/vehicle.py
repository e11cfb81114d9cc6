"""Held-out trips as a vehicle's queries: from a point on a road, with headings, or en route.

Such a query reveals two of the route's nodes, so these figures cannot be compared with the paper's protocol.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips
from nasr_jax.errors import QueryError
from nasr_jax.evaluation.metrics import compare_routes
from nasr_jax.evaluation.protocol import Queries, length_classes
from nasr_jax.evaluation.statistics import balanced_mean
from nasr_jax.guide.fitting import fit_costs
from nasr_jax.guide.guide import road_costs
from nasr_jax.progress import tracked
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPosition, heading_at, location_of
from nasr_jax.routing.results import Route, Status
from nasr_jax.routing.router import Router

KINDS = {
    "points": "from the middle of the first road to the middle of the last",
    "kerb": "the same, with the heading at the start",
    "both headings": "the same, with the heading at both ends",
    "asked afresh": "the second half of the trip, given only its ends",
    "en route": "the second half of the trip, given the first half",
}
ROUTERS = {"nasr": "NASR", "learned_costs": "learned costs", "shortest_path": "shortest path"}
_HALVES = ("asked afresh", "en route")


def vehicle_queries(dataset: Dataset, trips: Trips, kind: str) -> list[dict[str, Any]]:
    """Each trip as a query of one of `KINDS`."""
    plain = Queries.of(dataset.network, trips).for_router(dataset)
    return [query | _ends(dataset.network, trips.route(trip), kind) for trip, query in enumerate(plain)]


def evaluate_vehicle(router: Router, trips: Trips) -> dict[str, dict[str, float]]:
    """The mean F1 of each of `ROUTERS` for each kind. All are given the same ends, and a refusal scores 0."""
    dataset, classes, run = router.dataset, length_classes(trips), router.run
    guided = run.settings.observable.guided
    costs = (
        run.load_guide().costs
        if guided
        else fit_costs(dataset, run.training_trips, run.settings.guide, run.seed)[0]
    )
    learned = PathFinder(dataset.network, *road_costs(dataset.network, costs))
    driven = [
        dataset.network.node_ids[dataset.network.nodes_along(trips.route(trip))].tolist()
        for trip in range(len(trips))
    ]
    figures: dict[str, dict[str, float]] = {kind: {} for kind in KINDS}
    for kind in tracked("Routing from points on roads", KINDS, len(KINDS)):
        queries = vehicle_queries(dataset, trips, kind)
        wanted = [nodes[len(nodes) // 2 :] if kind in _HALVES else nodes for nodes in driven]
        answers = {
            "nasr": router.route_stream(queries),
            "learned_costs": (_cheapest(router, learned, query) for query in queries),
            "shortest_path": (_cheapest(router, None, query) for query in queries),
        }
        for name, routes in answers.items():
            f1 = [compare_routes(route.nodes, nodes).f1 for route, nodes in zip(routes, wanted, strict=True)]
            figures[kind][name] = round(balanced_mean(np.array(f1), classes), 4)
    return figures


def format_vehicle(figures: Mapping[str, Mapping[str, float]]) -> str:
    """`evaluate_vehicle` for a terminal."""
    lines = [
        "A vehicle's queries. They reveal more of the route, so do not compare them with the table above.",
        f"{'mean F1':<15}" + "".join(f"{title:>15}" for title in ROUTERS.values()),
    ]
    for kind, row in figures.items():
        lines.append(f"{kind:<15}" + "".join(f"{row[name]:>15.3f}" for name in ROUTERS) + f"   {KINDS[kind]}")
    return "\n".join(lines)


def _cheapest(router: Router, finder: PathFinder | None, query: Mapping[str, Any]) -> Route:
    try:
        return router.cheapest_route(query, finder)
    except QueryError:
        return Route(Status.INVALID_QUERY)


def _ends(network: RoadNetwork, route: NDArray[np.int32], kind: str) -> dict[str, Any]:
    if kind in _HALVES:
        so_far = network.node_ids[network.nodes_along(route)][: (len(route) + 1) // 2 + 1].tolist()
        return {"source": so_far[-1]} if kind == "asked afresh" else {"source": None, "so_far": so_far}
    first, last = (RoadPosition(edge, 0.5) for edge in route[[0, -1]].tolist())
    return {
        "source": location_of(network, first)[::-1],
        "destination": location_of(network, last)[::-1],
        "heading": None if kind == "points" else heading_at(network, first),
        "arrival_heading": heading_at(network, last) if kind == "both headings" else None,
    }
