"""How well `Router.detours` finds detours that were planted in held-out trips."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import mannwhitneyu

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.evaluation.protocol import held_out_trips
from nasr_jax.guide.guide import road_costs
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.router import Router
from nasr_jax.traces.matched import MatchedRoad, MatchedTrip

_STRETCH, _TRIES = (1.3, 2.0), 30


def planted(
    network: RoadNetwork, finder: PathFinder, route: NDArray[np.int32], random: np.random.Generator
) -> NDArray[np.int32] | None:
    """The route with a part of it led through a random junction, so that it is 30% to 100% longer."""
    length_m = network.length_m[route].sum()
    for _ in range(_TRIES):
        leaves, joins = np.sort(random.choice(np.arange(1, len(route) + 1), 2, replace=False))
        start, end = network.edge_to[route[[leaves - 1, joins - 1]]]
        apart_m = np.hypot(*(network.xy - network.xy[[start, end]].mean(0)).T)
        via = random.choice(np.flatnonzero(apart_m <= max(length_m / 2, apart_m.min())))
        out = finder.path(start, via, arriving=route[leaves - 1])
        back = None if out is None or not len(out) else finder.path(via, end, arriving=out[-1])
        if out is not None and back is not None:
            longer = np.concatenate([route[:leaves], out, back, route[joins:]])
            is_legal = not network.is_banned(longer[:-1], longer[1:]).any()
            if is_legal and _STRETCH[0] <= network.length_m[longer].sum() / length_m <= _STRETCH[1]:
                return longer
    return None


def as_matched(dataset: Dataset, trips: Trips, trip: int, edges: NDArray[np.int32], name: str) -> MatchedTrip:
    """A trip along these edges, as if the matcher had found exactly them."""
    network, times_s = dataset.network, np.append(0, np.cumsum(dataset.travel_times.edge_s[edges])).tolist()
    nodes, length_m = network.node_ids[network.nodes_along(edges)].tolist(), network.length_m[edges].tolist()
    roads = [
        MatchedRoad(
            0,
            nodes[at],
            nodes[at + 1],
            network.street_name(edge),
            length_m[at],
            times_s[at],
            times_s[at + 1],
            None,
        )
        for at, edge in enumerate(edges.tolist())
    ]
    who = (dataset.users[trips.user[trip]], name, datetime.fromtimestamp(int(trips.departure[trip]), UTC))
    return MatchedTrip(*who, sum(length_m), times_s[-1], 1.0, [nodes], roads, [], [RoadPath.along(edges)])


def measure_detours(router: Router, split: Split = Split.TEST, per_class: int = 200) -> dict[str, Any]:
    """The area under the ROC curve of planted against untouched trips, whose own detours count as errors.

    A planted detour follows the fleet's cheapest routes, so that it keeps to roads that drivers like.
    """
    dataset, network, random = router.dataset, router.dataset.network, np.random.default_rng(0)
    trips = held_out_trips(dataset, split, per_class=per_class)
    finder, driven = PathFinder(network, *road_costs(network, router.run.load_guide().costs)), []
    for trip in range(len(trips)):
        driven.append(as_matched(dataset, trips, trip, trips.route(trip), "untouched"))
        if (longer := planted(network, finder, trips.route(trip), random)) is not None:
            driven.append(as_matched(dataset, trips, trip, longer, "planted"))
    ranked = router.detours(driven)
    is_planted = np.array([detour.trip.trip == "planted" for detour in ranked])

    def area(scores: list[float]) -> float:
        wins = mannwhitneyu(np.array(scores)[is_planted], np.array(scores)[~is_planted]).statistic
        return round(float(wins / is_planted.sum() / (~is_planted).sum()), 4)

    def to_shortest(trip: MatchedTrip) -> float:
        edges = router.shortest_path(trip.pieces[0][0], trip.pieces[0][-1])
        return 0.0 if edges is None else trip.length_m / max(network.length_m[edges].sum(), 1)

    return {
        "untouched": len(trips),
        "planted": int(is_planted.sum()),
        "score": area([detour.score or 0 for detour in ranked]),
        "ratio_to_usual": area(
            [detour.trip.length_m / max(detour.trip.length_m - (detour.extra_m or 0), 1) for detour in ranked]
        ),
        "ratio_to_shortest": area([to_shortest(detour.trip) for detour in ranked]),
    }
