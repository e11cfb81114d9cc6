"""What a map shows: the roads, and a query's routes beside the shortest."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.output.directions import spoken_steps
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.results import Route, Status, labelled, summary_of

_RANKS = {"tertiary": 1, "secondary": 2, "primary": 2, "trunk": 3, "motorway": 3}
_UNITS_PER_DEGREE = 1e6
_MIN_MARGIN_M = 5_000.0


@dataclass(frozen=True, eq=False)
class Scene:
    """A query's routes by name, the recommended one first.

    Attributes:
        moment_s: The departure, in Unix seconds.
        by_overlap: Whether the search aimed at the most road in common with the route that will be driven,
            and not at the highest probability.
        reasons: What speaks for the recommended route.
    """

    dataset: Dataset
    routes: dict[str, Route]
    title: str
    moment_s: float
    by_overlap: bool = True
    driving_side: str = "right"
    reasons: tuple[str, ...] = ()

    @classmethod
    def of(cls, dataset: Dataset, route: Route, shortest: Route, user: str | None, moment: float) -> Self:
        """Gather a route that was found, its alternatives, and the shortest route between the same points."""
        routes = labelled(route)
        if shortest.length_m:
            # The search for the shortest shuns U-turns and takes a leg at a time, so it can be beaten.
            least = min(shortest, *routes.values(), key=lambda each: each.length_m or 0)
            routes["Shortest"] = replace(least, cost=None, alternatives=())
        who = user if route.personalized else "Any driver"
        title = f"{who}, {local_time(dataset, moment):%a %Y-%m-%d %H:%M}" + ", simulated" * dataset.simulated
        return cls(dataset, routes, title, moment)

    def legend(self) -> dict[str, RoadPath]:
        """Each route's path, under its name and figures."""
        return {f"{label}: {summary_of(route)}": route.path for label, route in self.routes.items()}

    def surroundings(self) -> NDArray[np.int64]:
        """The roads that a page about these routes needs."""
        network = self.dataset.network
        xy = network.xy[network.find_nodes([node for route in self.routes.values() for node in route.nodes])]
        margin_m = max(_MIN_MARGIN_M, np.ptp(xy, axis=0).max())
        near = ((network.xy > xy.min(0) - margin_m) & (network.xy < xy.max(0) + margin_m)).all(1)
        roads = distinct_roads(network)
        return np.asarray(roads[near[network.edge_from[roads]] | near[network.edge_to[roads]]])

    def to_dict(self) -> dict[str, Any]:
        """The routes as the map page reads them."""
        network, best = self.dataset.network, next(iter(self.routes.values()))
        _, turns = ragged.select(network.turns.offsets, best.explored)
        return {
            "title": self.title,
            "message": best.message,
            "personalized": best.personalized,
            "by_overlap": self.by_overlap and best.status == Status.OK,
            "own_way": best.own_way,
            "reasons": self.reasons,
            "departure_s": self.moment_s,
            "departure": f"{local_time(self.dataset, self.moment_s):%H:%M}",
            "driving_side": self.driving_side,
            "expansions": best.expansions,
            "explored": packed_roads(network, best.explored),
            "opened": packed_roads(network, np.setdiff1d(network.turns.to_edge[turns], best.explored)),
            "via": [leg.line[-1].tolist() for leg in best.legs[:-1]],
            "routes": [self._described(label, route) for label, route in self.routes.items()],
        }

    def _described(self, label: str, route: Route) -> dict[str, Any]:
        range_s = [route.duration_low_s, route.duration_high_s] if route.duration_high_s else None
        arrivals = (local_time(self.dataset, self.moment_s + (s or 0)) for s in range_s or [route.duration_s])
        return {
            "label": label,
            "length_m": route.length_m,
            "duration_s": route.duration_s,
            "range_s": range_s,
            "arrival": [f"{arrival:%H:%M}" for arrival in arrivals],
            "probability": route.probability,
            "line": route.line.round(6).tolist(),
            "steps": _directions(self.dataset.network, route),
        }


def local_time(dataset: Dataset, moment_s: float) -> datetime:
    """A moment on the city's clocks."""
    return datetime.fromtimestamp(moment_s, ZoneInfo(dataset.timezone))


def distinct_roads(network: RoadNetwork) -> NDArray[np.int64]:
    """The edges, with one direction standing for both of a two-way road."""
    ends = np.sort([network.edge_from, network.edge_to], axis=0)
    keys = np.stack([*ends, network.length_m.round().astype(np.int64)], 1)
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])


def city_dict(dataset: Dataset, roads: NDArray[np.int64]) -> dict[str, Any]:
    """Some roads as the map page reads them. Nothing in it comes from a trip."""
    network = dataset.network
    ranks = np.array([_RANKS.get(name.removesuffix("_link"), 0) for name in ROAD_CLASSES])
    ranks = np.where([name.endswith("_link") for name in ROAD_CLASSES], np.minimum(ranks, 1), ranks)
    labels, names = np.unique(network.name_label[roads], return_inverse=True)
    return {
        "name": dataset.name,
        "simulated": dataset.simulated,
        "timezone": dataset.timezone,
        "centre": [network.plane.lon, network.plane.lat],
        "streets": [network.labels[label] for label in labels],
        "roads": packed_roads(network, roads)
        | {"ranks": ranks[network.road_class[roads]].tolist(), "streets": names.tolist()},
    }


def packed_roads(network: RoadNetwork, edges: NDArray[Any]) -> dict[str, list[int]]:
    """Each edge's number of points, and the steps in microdegrees of lon and lat from point to point."""
    offsets, points = ragged.select(network.geometry_offsets, edges.astype(np.int64))
    units = np.round(network.geometry_lonlat[points] * _UNITS_PER_DEGREE).astype(np.int64)
    return {"sizes": np.diff(offsets).tolist(), "steps": np.diff(units, axis=0, prepend=0).ravel().tolist()}


def _directions(network: RoadNetwork, route: Route) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for number, leg in enumerate(route.legs, 1):
        for step in spoken_steps(network, leg.path):
            length_m = float(leg.length_m[step.edges].sum())
            rows.append({"instruction": step.instruction, "sign": step.sign, "length_m": length_m})
        if number < len(route.legs):
            rows.append({"instruction": f"Pass via point {number}", "sign": "via"})
    return [*rows, {"instruction": "Arrive at B", "sign": "arrive"}]
