"""A driver's usual places, and their usual routes between them."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime, time
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.guide.destinations import NEAR_M
from nasr_jax.guide.past import DEPARTURE, ENDED, START_X, STOP_X, WEEK_HOUR
from nasr_jax.roads.network import NO_NODE, RoadNetwork
from nasr_jax.roads.streets import main_streets
from nasr_jax.routing.driver_results import NEARLY_ALL, UsualPlace, UsualRoute
from nasr_jax.runs.memory import Driver

__all__ = ["UsualPlace", "street_at_end", "usual_places"]

_FEWEST_TRIPS, _NAMING_ROADS = 2, 3
_DAY_MIN = 24 * 60


def usual_places(dataset: Dataset, driver: Driver) -> list[UsualPlace]:
    """The most visited first."""
    from scipy.spatial import KDTree

    network, about, last = dataset.network, driver.about, driver.trips.end_nodes(dataset.network)[1]
    stops, is_taken, centres = KDTree(about[:, STOP_X:][:, :2]), np.zeros(len(about), bool), []
    nodes, counts = np.unique(last, return_counts=True)
    around = stops.query_ball_point(network.xy[nodes], NEAR_M, return_length=True)
    # A place is the junction at which most trips end, of those that are not near a place already.
    for node in nodes[np.lexsort((-around, -counts))].tolist():
        ending = [trip for trip in stops.query_ball_point(network.xy[node], NEAR_M) if not is_taken[trip]]
        if len(ending) >= _FEWEST_TRIPS and node in last[ending]:
            is_taken[ending] = True
            centres.append(node)

    def nearest_place(column: int) -> NDArray[np.int64]:
        _, at = KDTree(network.xy[centres]).query(about[:, column:][:, :2], distance_upper_bound=NEAR_M)
        return np.array([*centres, NO_NODE])[at]  # type: ignore[no-any-return]

    # A later place may be nearer to all but one of a place's trips.
    centres = [
        node
        for node, count in Counter(nearest_place(STOP_X).tolist()).items()
        if node != NO_NODE and count >= _FEWEST_TRIPS
    ]
    left, reached = nearest_place(START_X), nearest_place(STOP_X)
    ranked = Counter(reached[reached != NO_NODE].tolist()).most_common()
    order = {node: position for position, (node, _) in enumerate(ranked)}

    places = []
    for node in order:
        visits = np.flatnonzero(reached == node)
        routes = [
            _usual_route(network, driver, np.flatnonzero((left == node) & (reached == other)), order[other])
            for other, count in Counter(reached[left == node].tolist()).most_common()
            if count >= _FEWEST_TRIPS and other in order and other != node
        ]
        names = Counter(street_at_end(network, driver.trips.route(trip)) for trip in visits.tolist())
        street = max(names, key=lambda name: (bool(name), names[name]))
        latest = datetime.fromtimestamp(round(about[visits, ENDED].max()), ZoneInfo(dataset.timezone))
        places.append(
            UsualPlace(
                street, (float(network.lat[node]), float(network.lon[node])), len(visits), latest, routes
            )
        )
    return places


def street_at_end(network: RoadNetwork, route: NDArray[np.int32]) -> str:
    """A car park or a driveway has no name, so the street before it stands in."""
    return next(filter(None, map(network.street_name, route[::-1][:_NAMING_ROADS].tolist())), "")


def _usual_route(network: RoadNetwork, driver: Driver, trips: NDArray[np.int64], to: int) -> UsualRoute:
    """Its way is the trip whose roads the others share most."""
    ways, about = [driver.trips.route(trip).tolist() for trip in trips[::-1].tolist()], driver.about[trips]
    uses = Counter(edge for way in ways for edge in set(way))
    usual = max(ways, key=lambda way: sum(2 * uses[edge] - len(ways) for edge in way))

    def length_m(edges: Iterable[int]) -> float:
        return float(network.length_m[list(edges)].sum())

    same_way = sum(
        length_m({*way} & {*usual}) >= NEARLY_ALL * max(length_m({*way}), length_m({*usual})) for way in ways
    )
    minutes, counts = np.unique(np.round(about[:, WEEK_HOUR] * 60).astype(int) % _DAY_MIN, return_counts=True)
    # On a circle, since 23:50 is near 00:10. Departures an hour and a half apart count half.
    nearness = np.exp(8 * np.cos((minutes[:, None] - minutes[None]) * 2 * np.pi / _DAY_MIN))
    return UsualRoute(
        to,
        len(trips),
        same_way,
        time(*divmod(int(minutes[(nearness @ counts).argmax()]), 60)),
        round(float(np.median(about[:, ENDED] - about[:, DEPARTURE])), 1),
        round(length_m(usual), 1),
        main_streets(network, usual),
        network.node_ids[network.nodes_along(usual)].tolist(),
    )
