"""Where on the roads a place may be, and how likely each position is."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.ends import NATS_PER_M, SnapCandidate
from nasr_jax.roads.network import NO_EDGE, RoadNetwork, components_of
from nasr_jax.roads.positions import RoadPosition, heading_at, opposite_edges
from nasr_jax.roads.snapping import RoadPoint, Snapper
from nasr_jax.roads.turns import edges_into
from nasr_jax.runs.settings import SearchSettings

Place: TypeAlias = int | str | Sequence[float]
"""A node id, "LAT,LON", or (lat, lon)."""

_AT_A_JUNCTION_M, _ON_THE_LINE_M = 1.0, 0.5
# How much further than the nearest a road may be: any road, one with the asked heading, and its very end.
_SLACK_M, _HEADING_SLACK_M, _END_SLACK_M = 25.0, 40.0, 15.0
_FEW_EDGES, _MANY_EDGES, _MOST_CHOICES = 24, 2000, 6
_REACHES_M = (80.0, 160.0, 320.0, math.inf)
# A road's chance falls with this power of its distance, and with a normal error of the heading.
_DISTANCE_POWER, _HEADING_ERROR, _MOST_NATS = 3.0, 20.0, 8.0
# It rises with the trips that start or stop on it, for each metre. A road without any is taken to have these.
_PRIOR_TRIPS, _PRIOR_TRIPS_FAST, _PRIOR_M, _MOST_TRIP_NATS = 1.0, 0.1, 100.0, 3.0


@dataclass(frozen=True)
class Waypoint:
    """A place, and how a route must pass it. It stands wherever a place does."""

    place: Place
    heading: float | None = None
    """The direction of travel, in degrees clockwise from north."""
    tolerance: float | None = None
    """In degrees either way. The default is the setting `heading_tolerance`."""
    radius_m: float | None = None
    """The default is the setting `snap_radius_m`."""
    approach: Literal["unrestricted", "curb", "opposite"] = "unrestricted"
    """On a two-way road, whether the place must be on the driving side, or on the other."""


class SnappedPlace(NamedTuple):
    """A place on the network."""

    node: int
    """The junction, or the nearer one of the likeliest road."""
    lonlat: tuple[float, float] | None = None
    """The coordinate, if the place was given as one."""
    choices: tuple[SnapCandidate, ...] = ()
    """Likeliest first. Without any, the stop is the junction, in any direction."""
    asked: Waypoint | None = None
    """If it may be snapped again, to another road."""
    arriving: bool = False

    @property
    def on_road(self) -> bool:
        """Whether it may lie between two junctions."""
        return any(0 < choice.position.share < 1 for choice in self.choices)

    @property
    def end(self) -> int | tuple[SnapCandidate, ...]:
        """As `ends_of` takes it."""
        return self.choices or self.node


class HeadingError(Exception):
    """No road near a place has the asked heading. The argument lists the headings that they have."""


class RoadChooser:
    """Weighs the roads near a coordinate. Only training trips may be handed to it."""

    def __init__(
        self, network: RoadNetwork, snapper: Snapper, settings: SearchSettings, trips: Trips | None = None
    ) -> None:
        self._network, self._snapper, self._settings, self._trips = network, snapper, settings, trips

    def near(
        self, stop: SnappedPlace, radius_m: float, closed: Collection[int] = (), *, connected: bool = False
    ) -> SnappedPlace | None:
        """The stop on the open roads within the radius, if there are any. It has a coordinate.

        With `connected`, only the network's largest strongly connected part is considered.
        """
        assert stop.lonlat
        assert stop.asked
        slack_m = _SLACK_M if stop.asked.heading is None else _HEADING_SLACK_M
        if closed or connected:
            # The circle grows until it holds a usable road and those that are little further.
            for reach_m in (min(radius_m, most_m) for most_m in _REACHES_M):
                found = self._snapper.points(*stop.lonlat, radius_m=reach_m, count=_MANY_EDGES)
                found = [
                    near for near in found if self.is_usable(near.position.edge, closed, connected=connected)
                ]
                if reach_m == radius_m or (found and found[0].distance_m + slack_m <= reach_m):
                    break
        else:
            count = _FEW_EDGES if stop.asked.heading is None else 4 * _FEW_EDGES
            found = self._snapper.points(*stop.lonlat, radius_m=radius_m, count=count, slack_m=slack_m)
        if not found:
            return None
        if (junction := self._junction(stop.lonlat, found)) is not None:
            try:
                return self.at_junction(stop._replace(node=junction), closed)
            except HeadingError:
                pass  # a road beside the junction may have the heading
        choices = self._weighed(self._suitable(found, stop.asked), stop.arriving)
        edge, share = choices[0].position
        node = int((self._network.edge_to if share > 0.5 else self._network.edge_from)[edge])
        return stop._replace(node=node, choices=choices)

    def at_junction(self, stop: SnappedPlace, closed: Collection[int] = ()) -> SnappedPlace:
        """The stop at its node. With a heading, on the roads that leave or reach it so."""
        if stop.asked is None or stop.asked.heading is None:
            return stop._replace(choices=())
        network, headings = self._network, []
        leaving = [RoadPosition(edge, 0.0) for edge in range(*network.out_offsets[stop.node : stop.node + 2])]
        reaching = [RoadPosition(edge, 1.0) for edge in edges_into(network, stop.node)]
        # A vehicle at a T-junction faces no road that leaves it.
        for positions in (reaching, leaving) if stop.arriving else (leaving, reaching):
            fitting = []
            for position in (position for position in positions if not network.is_variant[position.edge]):
                headings.append(heading_at(network, position))
                nats = self._heading_nats(headings[-1], stop.asked)
                if nats < math.inf and position.edge not in closed:
                    fitting.append((nats, position))
            if fitting:
                return stop._replace(choices=_choices(fitting))
        raise HeadingError(headings)

    def nearest(
        self, lonlat: tuple[float, float], asked: Waypoint, radius_m: float, count: int
    ) -> list[RoadPosition]:
        """The nearest position of each of the nearest roads, in a direction that fits."""
        edges = 2 * count + _FEW_EDGES if asked.heading is None else _MANY_EDGES
        found: dict[int, RoadPosition] = {}
        for point in self._snapper.points(*lonlat, radius_m=radius_m, count=edges):
            edge = point.position.edge
            fits = (
                asked.heading is None
                or self._heading_nats(heading_at(self._network, point.position), asked) < math.inf
            )
            if fits and self._approaches(point, asked) and self._opposite[edge] not in found:
                found[edge] = point.position
        return list(found.values())[:count]

    def is_usable(self, edge: int, closed: Collection[int], *, connected: bool) -> bool:
        """Whether an edge is open and, if that is asked, in the network's main part."""
        return edge not in closed and (not connected or bool(self._in_main_part[edge]))

    def is_cut_off(self, node: int) -> bool:
        """Whether no road of the network's main part leaves a junction."""
        return not self._in_main_part[slice(*self._network.out_offsets[node : node + 2])].any()

    def _junction(self, lonlat: tuple[float, float], found: list[RoadPoint]) -> int | None:
        """The one within a metre of the coordinate, or the one that is the nearest point of all the roads."""
        network, ends = self._network, []
        for (edge, _), distance_m, _ in found:
            if distance_m <= _AT_A_JUNCTION_M:
                ends += [int(network.edge_from[edge]), int(network.edge_to[edge])]
        if ends:
            at = network.plane.point(*lonlat)
            gap_m, node = min((math.dist(network.xy[node].tolist(), at), node) for node in set(ends))
            if gap_m <= _AT_A_JUNCTION_M:
                return node
        edge, share = found[0].position
        return int((network.edge_to if share else network.edge_from)[edge]) if share in (0, 1) else None

    def _suitable(self, found: list[RoadPoint], asked: Waypoint) -> list[tuple[RoadPoint, float]]:
        """The points that fit the heading and the approach, each with the nats of its heading's error."""
        suitable, headings, nearest_m = [], [], found[0].distance_m
        for point in found:
            further_m, is_inside = point.distance_m - nearest_m, 0 < point.position.share < 1
            if asked.heading is None:
                if further_m <= _SLACK_M and is_inside:
                    suitable.append((point, 0.0))
            elif further_m <= (_HEADING_SLACK_M if is_inside else _END_SLACK_M):
                headings.append(heading_at(self._network, point.position))
                if (nats := self._heading_nats(headings[-1], asked)) < math.inf:
                    suitable.append((point, nats))
        if not suitable:
            raise HeadingError(headings)
        if asked.approach == "unrestricted":
            return suitable
        # A heading outranks an approach that contradicts it.
        return [pair for pair in suitable if self._approaches(pair[0], asked)] or suitable

    def _heading_nats(self, heading: float, asked: Waypoint) -> float:
        assert asked.heading is not None
        error = abs((heading - asked.heading + 180) % 360 - 180)
        tolerance = self._settings.heading_tolerance if asked.tolerance is None else asked.tolerance
        # Headings come in whole degrees, and a wide tolerance says that this one is rough.
        return (error / max(_HEADING_ERROR, tolerance / 2)) ** 2 / 2 if error <= tolerance + 0.5 else math.inf

    def _approaches(self, point: RoadPoint, asked: Waypoint) -> bool:
        if asked.approach == "unrestricted" or point.distance_m < _ON_THE_LINE_M:
            return True
        if self._opposite[point.position.edge] == NO_EDGE:
            return True
        on_the_right = (point.bearing - heading_at(self._network, point.position)) % 360 < 180
        return (on_the_right == (self._settings.driving_side == "right")) == (asked.approach == "curb")

    def _weighed(self, suitable: list[tuple[RoadPoint, float]], arriving: bool) -> tuple[SnapCandidate, ...]:
        nearest, busy = suitable[0][0], self._log_trips_per_m[int(arriving)].item
        weighed = []
        for (position, distance_m, _), heading_nats in suitable:
            nats = _DISTANCE_POWER * math.log((distance_m + 1) / (nearest.distance_m + 1))
            if nats <= _MOST_NATS:
                rarer = busy(nearest.position.edge) - busy(position.edge)
                weighed.append(
                    (nats + heading_nats + min(max(rarer, -_MOST_TRIP_NATS), _MOST_TRIP_NATS), position)
                )
        return _choices(weighed)

    @cached_property
    def _in_main_part(self) -> NDArray[np.bool_]:
        """By legal turns, since barriers cut off roads that the nodes alone would link."""
        network = self._network
        part = components_of(*network.turns[1:], network.edge_count, connection="strong")
        is_inside = (network.components[network.edge_from] == 0) & (network.components[network.edge_to] == 0)
        if not is_inside.any():
            return np.asarray(is_inside)
        return np.isin(network.original, network.original[part == np.bincount(part[is_inside]).argmax()])

    @cached_property
    def _opposite(self) -> NDArray[np.int32]:
        return opposite_edges(self._network)

    @cached_property
    def _log_trips_per_m(self) -> NDArray[np.float64]:
        """[2, edges]: of the trips that start, and that stop, on either direction of each edge's road."""
        network, trips = self._network, self._trips
        counts = np.zeros((2, network.edge_count))
        if trips is not None:
            for row, steps in enumerate((trips.offsets[:-1], trips.offsets[1:] - 1)):
                counts[row] = np.bincount(network.original[trips.edges[steps]], minlength=network.edge_count)
        counts += np.where(self._opposite == NO_EDGE, 0, counts[:, self._opposite])
        is_fast = np.array([name.startswith("motorway") for name in ROAD_CLASSES])[network.road_class]
        prior = np.where(is_fast, _PRIOR_TRIPS_FAST, _PRIOR_TRIPS)
        return np.asarray(np.log(counts / (1 + network.length_m / _PRIOR_M) + prior))


def _choices(weighed: list[tuple[float, RoadPosition]]) -> tuple[SnapCandidate, ...]:
    best = sorted(weighed)[:_MOST_CHOICES]
    return tuple(SnapCandidate(position, (nats - best[0][0]) / NATS_PER_M) for nats, position in best)
