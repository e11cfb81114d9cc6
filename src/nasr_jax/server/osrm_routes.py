"""A route as OSRM's objects: route, leg, annotation, step, manoeuvre and intersection."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.output import polyline
from nasr_jax.output.directions import Step, steps_of
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.positions import RoadPosition, heading_at
from nasr_jax.routing.measuring import joined_leg
from nasr_jax.routing.results import Route, RouteLeg
from nasr_jax.routing.router import Router
from nasr_jax.server.osrm_requests import PathOptions

# A simplified line is off by at most a pixel when the route fills a screen of this many.
_OVERVIEW_PIXELS = 1024
_SEARCH_FIELDS = (
    "status",
    "cost",
    "probability",
    "expansions",
    "personalized",
    "duration_low_s",
    "duration_high_s",
)


class Junctions:
    """The roads that meet at each junction."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self._in_offsets, self._in_edges = ragged.group(network.edge_to, network.node_count)
        self._bearings = np.round(np.degrees(network.headings)).astype(np.int64) % 360
        self._banned = set(map(tuple, network.banned_turns.tolist()))

    def intersection(self, node: int, arriving: int, leaving: int) -> dict[str, Any]:
        """The roads at a junction, which of them may be entered, and which two are used."""
        entering = self._in_edges[self._in_offsets[node] : self._in_offsets[node + 1]]
        entry = dict.fromkeys(((self._bearings[entering, 1] + 180) % 360).tolist(), False)
        for edge in range(*self._network.out_offsets[node : node + 2]):
            bearing = int(self._bearings[edge, 0])
            entry[bearing] = entry.get(bearing, False) or (arriving, edge) not in self._banned
        bearings = sorted(entry)
        result: dict[str, Any] = {
            "bearings": bearings,
            "entry": [entry[bearing] for bearing in bearings],
        }
        if arriving != NO_EDGE:
            result["in"] = bearings.index((self._bearings[arriving, 1] + 180) % 360)
        if leaving != NO_EDGE:
            result["out"] = bearings.index(self._bearings[leaving, 0])
        return result


@dataclass(frozen=True, eq=False)
class RouteWriter:
    """Writes routes as one request wants them."""

    router: Router
    junctions: Junctions
    options: PathOptions
    profile: str

    @property
    def network(self) -> RoadNetwork:
        """The router's."""
        return self.router.dataset.network

    def write(self, route: Route, leg_ends: list[int]) -> dict[str, Any]:
        """The route object, with a leg between each two of these stops."""
        legs = [joined_leg(route.legs[first:end]) for first, end in pairwise(leg_ends)]
        result = {
            **_totals(joined_leg(legs)),
            "weight_name": "duration",
            "legs": list(map(self._leg, legs)),
        }
        if self.options.overview in ("simplified", "full"):
            line = route.line
            if self.options.overview == "simplified":
                xy = self.network.plane.project(line[:, 0], line[:, 1])
                line = line[polyline.simplified(xy, np.ptp(xy, axis=0).max() / _OVERVIEW_PIXELS)]
            result["geometry"] = self._geometry(line)
        return result

    def write_found(self, route: Route, leg_ends: list[int]) -> dict[str, Any]:
        """The route object, with what the search knows of the route."""
        result = self.write(route, leg_ends) | {name: getattr(route, name) for name in _SEARCH_FIELDS}
        if route.departure:
            result["departure"] = route.departure.isoformat()
        return result | ({"message": route.message} if route.message else {})

    def _geometry(self, line: NDArray[np.float64]) -> Any:
        if self.options.geometries == "geojson":
            return {"type": "LineString", "coordinates": line.round(6).tolist()}
        return polyline.encode(line, 6 if self.options.geometries == "polyline6" else 5)

    def _leg(self, leg: RouteLeg) -> dict[str, Any]:
        result: dict[str, Any] = _totals(leg) | {"summary": "", "steps": []}
        if self.options.steps == "true":
            size = len(leg.length_m)
            steps = steps_of(self.network, leg.path) or [Step(slice(0, 0), "", "", "depart", "")]
            steps.append(steps[-1]._replace(edges=slice(size, size), kind="arrive"))
            result["steps"] = [self._step(step, leg) for step in steps]
            result["summary"] = _main_streets(result["steps"])
        if self.options.overview == "by_legs":
            result["geometry"] = self._geometry(leg.line)
        if self.options.annotation_names:
            result["annotation"] = self._annotation(leg)
        return result

    def _step(self, step: Step, leg: RouteLeg) -> dict[str, Any]:
        first, last = step.edges.start, step.edges.stop
        passed = [self._intersection(leg, at) for at in range(first, max(last, first + 1))]
        bearings, manoeuvre = passed[0]["bearings"], {"location": passed[0]["location"], "type": step.kind}
        manoeuvre["bearing_before"] = (bearings[passed[0]["in"]] + 180) % 360 if "in" in passed[0] else 0
        manoeuvre["bearing_after"] = bearings[passed[0]["out"]] if "out" in passed[0] else 0
        if step.kind not in ("depart", "arrive"):
            manoeuvre["modifier"] = step.direction
        if step.exit is not None and step.kind != "arrive":
            manoeuvre["exit"] = step.exit
        # Only if the data set has recorded no profile does the one in the URL count.
        cycles = (self.router.dataset.profile or self.profile) in ("bike", "bicycle", "cycling")
        mode = "cycling" if cycles else "driving"
        return {
            **_totals(leg, step.edges),
            "name": step.street,
            "mode": "ferry" if self.network.is_ferry[leg.path.edges[step.edges]].any() else mode,
            "driving_side": self.router.settings.driving_side,
            "geometry": self._geometry(leg.line_of(step.edges)),
            "maneuver": manoeuvre,
            "intersections": passed,
        }

    def _intersection(self, leg: RouteLeg, at: int) -> dict[str, Any]:
        """Where the leg comes onto one of its edges, or ends."""
        (edges, spans), location = leg.path, {"location": leg.line[leg.line_starts[at]].round(6).tolist()}
        arriving = RoadPosition(int(edges[at - 1]), spans[at - 1, 1]) if at else None
        leaving = RoadPosition(int(edges[at]), spans[at, 0]) if at < len(edges) else None
        if leaving and leaving.share > 0:
            bearing = round(heading_at(self.network, leaving)) % 360
            return location | {"bearings": [bearing], "entry": [True], "out": 0} | ({"in": 0} if at else {})
        if arriving and arriving.share < 1:
            bearing = round(heading_at(self.network, arriving) + 180) % 360
            return location | {"bearings": [bearing], "entry": [True], "in": 0}
        used = (position.edge if position else NO_EDGE for position in (arriving, leaving))
        return location | self.junctions.intersection(int(self.network.find_nodes(leg.nodes[at])), *used)

    def _annotation(self, leg: RouteLeg) -> dict[str, Any]:
        """A figure for each piece of the leg's full line. Pieces share their edge's length and time."""
        edge = ragged.owners(leg.line_starts)
        piece_m = np.hypot(*np.diff(self.network.plane.project(*leg.line.T), axis=0).T)[: len(edge)] + 1e-9
        share = piece_m / np.bincount(edge, piece_m)[edge]
        length_m, duration_s = leg.length_m[edge], leg.duration_s[edge]
        figures = {
            "distance": share * length_m,
            "duration": share * duration_s,
            "weight": share * duration_s,
            "speed": length_m / np.maximum(duration_s, 1e-3),
            "datasources": np.zeros_like(edge),
        }
        names = self.options.annotation_names
        result = {name: values.round(3).tolist() for name, values in figures.items() if name in names}
        if "nodes" in names:
            result |= {"nodes": leg.nodes, "node_indices": leg.line_starts.tolist()}
        return result


def _totals(leg: RouteLeg, part: slice = slice(None)) -> dict[str, Any]:
    duration_s = round(float(leg.duration_s[part].sum()), 1)
    return {
        "distance": round(float(leg.length_m[part].sum()), 1),
        "duration": duration_s,
        "weight": duration_s,
    }


def _main_streets(steps: list[dict[str, Any]]) -> str:
    """The two streets that a leg uses most, in the order in which it reaches them."""
    lengths_m: Counter[str] = Counter()
    for step in steps:
        if step["name"]:
            lengths_m[step["name"]] += step["distance"]
    longest = dict(lengths_m.most_common(2))
    return ", ".join(name for name in lengths_m if name in longest)
