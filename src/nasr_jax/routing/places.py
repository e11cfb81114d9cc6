"""Places and closed roads as users give them."""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import cast

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.values import clean_text, parse_id, parse_number, plain, shown
from nasr_jax.roads import ragged
from nasr_jax.roads.edge_set import EdgeSet
from nasr_jax.roads.network import NO_EDGE, NO_NODE, RoadNetwork
from nasr_jax.roads.positions import RoadPosition
from nasr_jax.roads.snapping import Snapper
from nasr_jax.roads.turns import edges_into, legal_edges, may_have_public_twin
from nasr_jax.routing.stops import HeadingError, Place, RoadChooser, SnappedPlace, Waypoint
from nasr_jax.runs.settings import SearchSettings

__all__ = ["Place", "Places", "SnappedPlace", "Waypoint"]

_DEGREES = r"([+-]?[\d.]+(?:e[+-]?\d+)?)\s*°?\s*"
_COORDINATE = re.compile(rf"[(\[]?\s*{_DEGREES}([NS]?)\s*[,;\s]\s*{_DEGREES}([EW]?)\s*[)\]]?", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"([+-]?\d+),(\d+)(?:[,;]\s*|\s+)([+-]?\d+),(\d+)")
_NODE_PAIR = re.compile(r"(-?\d+)\s*[:-]\s*(-?\d+)")


class NoSuchHeadingError(QueryError):
    """There are roads near a place, and none has the asked heading."""


class Places:
    """Resolves places on one network."""

    def __init__(
        self,
        network: RoadNetwork,
        radius_m: float,
        settings: SearchSettings | None = None,
        trips: Trips | None = None,
    ) -> None:
        """Without `settings`, a coordinate is a junction. `trips` show where trips start and stop."""
        settings = settings or SearchSettings(snap_to="junction")
        self._network, self._radius_m, self._on_roads = network, radius_m, settings.snap_to == "road"
        self.snapper = Snapper(network)
        self._chooser = RoadChooser(network, self.snapper, settings, trips)

    def stop(self, place: object, role: str) -> SnappedPlace:
        """Where a place or a `Waypoint` is. `role` names it in an error, and only "source" leaves it."""
        if isinstance(place, SnappedPlace):
            return place
        asked = _checked(place, role) if isinstance(place, Waypoint) else Waypoint(cast("Place", place))
        lonlat, arriving = _coordinate(asked.place, role), role != "source"
        try:
            if lonlat is None:
                return self._chooser.at_junction(
                    SnappedPlace(self.node(asked.place, role), None, (), asked, arriving)
                )
            if stop := self._snapped(SnappedPlace(NO_NODE, lonlat, (), asked, arriving)):
                return stop
        except HeadingError as error:
            found = ", ".join(map(str, sorted({round(heading) % 360 for heading in error.args[0]})[:8]))
            raise NoSuchHeadingError(
                f"No road at the {role} {shown(asked.place)} leads in the direction {asked.heading:g}. "
                f"Those there lead in {found or 'none'}. "
                "Correct the heading, widen its tolerance, or leave it out."
            ) from None
        raise self._too_far(*lonlat, role, asked)

    def nearest(self, asked: Waypoint, count: int) -> list[RoadPosition]:
        """A position on each of the roads nearest to a coordinate that fit its heading and approach."""
        lonlat, radius_m = _coordinate(asked.place, "place"), self._reach_m(asked)
        return (
            self._chooser.nearest(lonlat, asked, radius_m, count) if lonlat and abs(lonlat[1]) <= 90 else []
        )

    def name_of(self, stop: SnappedPlace) -> str:
        """The stop in a message."""
        if stop.lonlat and stop.on_road:
            return f"{stop.lonlat[1]},{stop.lonlat[0]}"
        return f"node {self._network.node_ids[stop.node]}"

    def node(self, node_id: object, role: str) -> int:
        """The node with an id."""
        ids = self._network.node_ids
        if (
            type(node_id) is int
            and ids[0] <= node_id <= ids[-1]
            and ids[at := ids.searchsorted(node_id)] == node_id
        ):
            return int(at)  # the usual case, at a tenth of the cost
        try:
            node = int(self._network.find_nodes(parse_id(str(node_id))))
        except InputError:
            raise QueryError(
                f"The {role} {shown(node_id)} is not a place. Give a node id or LAT,LON."
            ) from None
        if node == NO_NODE:
            raise QueryError(
                f"The {role} {node_id} is no node of the network. Give one of its ids, or LAT,LON."
            )
        return node

    def edges_along(self, ids: Sequence[object], role: str) -> NDArray[np.int32]:
        """The shortest edges through some nodes that make no banned turn that they need not."""
        network, nodes = self._network, [self.node(node, role) for node in ids]
        edges = network.find_edges(nodes[:-1], nodes[1:])
        if NO_EDGE in edges:
            step = edges.tolist().index(NO_EDGE)
            raise QueryError(
                f"No road leads from node {ids[step]} to node {ids[step + 1]}. Give every junction passed."
            )
        if network.is_banned(edges[:-1], edges[1:]).any() or may_have_public_twin(network, edges).any():
            return np.array(legal_edges(network, edges, lenient=True), np.int32)
        return edges

    def reconnected(self, stop: SnappedPlace, closed: Collection[int] = ()) -> SnappedPlace:
        """A coordinate's stop in the network's main part, if one is in reach."""
        return self._moved(stop, closed, connected=True)

    def opened(self, stop: SnappedPlace, closed: Collection[int]) -> SnappedPlace:
        """A stop on a closed road or out on a ferry, moved to the nearest open road if one is in reach."""
        if len(self._ferries) and stop.on_road:
            stop = self._moved(stop, EdgeSet.of(closed).including(self._ferries), connected=False)
        return self._moved(stop, closed, connected=False) if closed and stop.choices else stop

    def off_closed(self, stop: SnappedPlace, closed: Collection[int]) -> SnappedPlace:
        """A stop as `outside` and then `opened` move it."""
        return self.opened(self.outside(stop, closed), closed)

    def outside(self, stop: SnappedPlace, closed: Collection[int]) -> SnappedPlace:
        """A coordinate's stop at a junction whose roads are all closed, moved as `opened` moves one."""
        if not (closed and stop.lonlat and stop.asked) or stop.choices:
            return stop
        roads = edges_into(self._network, stop.node) if stop.arriving else self._leaving(stop.node)
        if not roads or any(edge not in closed for edge in roads):
            return stop
        with suppress(HeadingError):
            return self._snapped(stop, closed) or stop
        return stop

    def _moved(self, stop: SnappedPlace, closed: Collection[int], *, connected: bool) -> SnappedPlace:
        usable = tuple(
            choice
            for choice in stop.choices
            if self._chooser.is_usable(choice.position.edge, closed, connected=connected)
        )
        if usable:
            return stop._replace(choices=usable)
        if not (stop.lonlat and stop.asked) or not (stop.choices or self._chooser.is_cut_off(stop.node)):
            return stop
        try:
            return self._snapped(stop, closed, connected=connected) or stop
        except HeadingError:
            return stop

    def _snapped(
        self, stop: SnappedPlace, closed: Collection[int] = (), *, connected: bool = False
    ) -> SnappedPlace | None:
        assert stop.lonlat
        radius_m = self._reach_m(stop.asked)
        if abs(stop.lonlat[1]) > 90:
            return None
        if self._on_roads:
            return self._chooser.near(stop, radius_m, closed, connected=connected)
        found = self.snapper.junctions(*stop.lonlat, radius_m=radius_m, connected=connected)
        return self._chooser.at_junction(stop._replace(node=found[0].node), closed) if found else None

    def closed_edges(self, avoid: Iterable[object]) -> list[int]:
        """The edges of some roads, in both directions.

        A road is a street name, two node ids ("U:V" or a pair of integers), or a coordinate on it. One node
        id closes every road at that junction.
        """
        return sorted({edge for road in avoid for edge in self._edges_of(road)})

    def _edges_of(self, road: object) -> list[int]:
        network, role = self._network, "road to avoid"
        if isinstance(road, str) and (labels := self._streets.get(clean_text(road).casefold())):
            offsets, edges = self._edges_by_name
            return [edge for label in labels for edge in edges[offsets[label] : offsets[label + 1]].tolist()]
        if isinstance(road, str) and (pair := _NODE_PAIR.fullmatch(plain(road))):
            road = (int(pair[1]), int(pair[2]))
        if (
            isinstance(road, tuple | list)
            and len(road) == 2
            and all(isinstance(end, Integral) for end in road)
        ):
            joining = self._between(*(self.node(end, "end of a road to avoid") for end in road))
            if not joining:
                raise QueryError(f"No road joins the nodes {road[0]} and {road[1]}. Give neighbouring nodes.")
            return joining
        if lonlat := _coordinate(road, role):
            edge = self.snapper.road(*lonlat, radius_m=self._radius_m)
            if edge is None:
                raise self._too_far(*lonlat, role)
            return self._between(*network.nodes_along([edge]).tolist())
        if not re.fullmatch(r"-?\d+", plain(str(road))):
            raise QueryError(
                f"The network has no street {shown(road)}. Give a name, U:V, a node id or LAT,LON."
            )
        node = self.node(road, "junction to avoid")
        return [*self._leaving(node), *edges_into(network, node)]

    def _leaving(self, node: int) -> range:
        return range(*self._network.out_offsets[node : node + 2])

    def _between(self, first: int, second: int) -> list[int]:
        both_ways, edge_to = ((first, second), (second, first)), self._network.edge_to
        return [edge for start, end in both_ways for edge in self._leaving(start) if edge_to[edge] == end]

    def _reach_m(self, asked: Waypoint | None) -> float:
        return self._radius_m if asked is None or asked.radius_m is None else asked.radius_m

    def _too_far(self, lon: float, lat: float, role: str, asked: Waypoint | None = None) -> QueryError:
        plane = self._network.plane
        remedy = f"The network lies around {plane.lat:.4f},{plane.lon:.4f}."
        if abs(lon) <= 90 and self.snapper.road(lat, lon, radius_m=self._radius_m) is not None:
            remedy = f"Latitude and longitude seem swapped: try {lon},{lat}."
        return QueryError(
            f"The {role} {lat},{lon} is more than {self._reach_m(asked):g} m from any road. {remedy}"
        )

    @cached_property
    def _ferries(self) -> NDArray[np.int64]:
        return np.flatnonzero(self._network.is_ferry)

    @cached_property
    def _edges_by_name(self) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        return ragged.group(self._network.name_label, len(self._network.labels))

    @cached_property
    def _streets(self) -> dict[str, list[int]]:
        streets: dict[str, list[int]] = {}
        for label in np.unique(self._network.name_label).tolist():
            if name := clean_text(self._network.labels[label]).casefold():
                streets.setdefault(name, []).append(label)
        return streets


def _checked(asked: Waypoint, role: str) -> Waypoint:
    """With its figures as numbers. An empty heading, such as a table's NaN, is none."""

    def number(name: str, value: object, low: float, high: float, wanted: str) -> float | None:
        text = "" if value is None else plain(str(value)).removesuffix("°").strip()
        if text.lower() in ("", "nan"):
            return None
        try:
            parsed = math.inf if text == "inf" else parse_number(text.replace(",", "."))
        except InputError:
            parsed = math.nan
        if not low <= parsed <= high:
            raise QueryError(f"The {role}'s {name} cannot be {shown(value)}. Give {wanted}.")
        return parsed

    if asked.approach not in ("unrestricted", "curb", "opposite"):
        raise QueryError(f"The {role}'s approach cannot be {shown(asked.approach)}. Give curb or opposite.")
    return replace(
        asked,
        heading=number("heading", asked.heading, -360, 360, "degrees clockwise from north, 0 to 360"),
        tolerance=number("tolerance", asked.tolerance, 0, 180, "0 to 180 degrees"),
        radius_m=number("radius", asked.radius_m, 0, math.inf, "metres"),
    )


def _coordinate(place: object, role: str) -> tuple[float, float] | None:
    """The (lon, lat) of a place that is written as a coordinate."""
    if isinstance(place, Integral):
        return None
    if isinstance(place, tuple | list | np.ndarray):
        if len(place) == 2 and all(isinstance(part, float) and abs(part) <= 180 for part in place):
            return float(place[1]), float(place[0])
        place = ",".join(map(str, place))
    text = plain(str(place))
    if commas := _DECIMAL_COMMAS.fullmatch(text):
        text = "{}.{},{}.{}".format(*commas.groups())
    found = _COORDINATE.fullmatch(text)
    if not found:
        return None
    try:
        lat, lon = (
            parse_number(found[n]) * (-1 if found[n + 1].upper() in ("S", "W") else 1) for n in (1, 3)
        )
    except InputError:
        lat = lon = np.inf
    if max(abs(lat), abs(lon)) > 180:
        raise QueryError(f"The {role} {shown(place)} is not a coordinate. Give LAT,LON in degrees.")
    return lon, lat
