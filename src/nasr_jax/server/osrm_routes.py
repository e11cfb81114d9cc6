"""A route as OSRM's objects: route, leg, annotation, step, manoeuvre and intersection."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.output import polyline
from nasr_jax.output.directions import Step, steps_of
from nasr_jax.output.formats import line_of
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.search.results import Route
from nasr_jax.server.osrm_requests import RouteOptions

# A simplified line is off by at most a pixel when the route fills a screen of this many.
_OVERVIEW_PIXELS = 1024


class Junctions:
    """The roads that meet at each junction."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network = network
        self._in_offsets, self._in_edges = ragged.group(network.edge_to, network.node_count)
        self._bearings = np.round(np.degrees(network.headings)).astype(np.int64) % 360
        self._banned = set(map(tuple, network.banned_turns.tolist()))

    def manoeuvre(self, node: int, arriving: int, leaving: int) -> dict[str, Any]:
        """Where a manoeuvre is, and its bearings. Either edge may be `NO_EDGE`."""
        return {
            "location": location_of(self._network, node),
            "bearing_before": 0 if arriving == NO_EDGE else int(self._bearings[arriving, 1]),
            "bearing_after": 0 if leaving == NO_EDGE else int(self._bearings[leaving, 0]),
        }

    def intersection(self, node: int, arriving: int, leaving: int) -> dict[str, Any]:
        """The roads at a junction, which of them may be entered, and which two are used."""
        entering = self._in_edges[self._in_offsets[node] : self._in_offsets[node + 1]]
        entry = dict.fromkeys(((self._bearings[entering, 1] + 180) % 360).tolist(), False)
        for edge in range(*self._network.out_offsets[node : node + 2]):
            bearing = int(self._bearings[edge, 0])
            entry[bearing] = entry.get(bearing, False) or (arriving, edge) not in self._banned
        bearings = sorted(entry)
        result: dict[str, Any] = {
            "location": location_of(self._network, node),
            "bearings": bearings,
            "entry": [entry[bearing] for bearing in bearings],
        }
        if arriving != NO_EDGE:
            result["in"] = bearings.index((self._bearings[arriving, 1] + 180) % 360)
        if leaving != NO_EDGE:
            result["out"] = bearings.index(self._bearings[leaving, 0])
        return result


def location_of(network: RoadNetwork, node: int) -> list[float]:
    """A junction's lon and lat."""
    return [float(degrees[node].round(6)) for degrees in (network.lon, network.lat)]


@dataclass(frozen=True, eq=False)
class RouteWriter:
    """Writes one route as one request wants it."""

    network: RoadNetwork
    junctions: Junctions
    route: Route
    options: RouteOptions
    mode: str

    def write(self, leg_ends: list[int]) -> dict[str, Any]:
        """The route object, with a leg between each two of these stops."""
        bounds = ragged.offsets_of(self.route.leg_sizes)[leg_ends].tolist()
        extra = ("status", "cost", "probability", "expansions", "personalized")
        result = {
            **self._totals(slice(None)),
            "weight_name": "duration",
            "legs": [self._leg(slice(*pair)) for pair in pairwise(bounds)],
            **{name: getattr(self.route, name) for name in extra},
        }
        if self.options.overview != "false":
            line = line_of(self.network, self.route)
            if self.options.overview == "simplified":
                xy = self.network.plane.project(line[:, 0], line[:, 1])
                line = line[polyline.simplified(xy, np.ptp(xy, axis=0).max() / _OVERVIEW_PIXELS)]
            result["geometry"] = self._geometry(line)
        return result

    def _totals(self, part: slice) -> dict[str, Any]:
        duration_s = round(float(self.route.edge_duration_s[part].sum()), 1)
        length_m = round(float(self.network.length_m[self.route.edges[part]].sum()), 1)
        return {"distance": length_m, "duration": duration_s, "weight": duration_s}

    def _geometry(self, line: NDArray[np.float64]) -> Any:
        if self.options.geometries == "geojson":
            return {"type": "LineString", "coordinates": line.round(6).tolist()}
        return polyline.encode(line, 6 if self.options.geometries == "polyline6" else 5)

    def _leg(self, leg: slice) -> dict[str, Any]:
        result: dict[str, Any] = self._totals(leg) | {"summary": "", "steps": []}
        if self.options.steps == "true":
            steps = steps_of(self.network, self.route.edges, leg) or [Step(leg, "", "", "depart", "")]
            steps.append(steps[-1]._replace(edges=slice(leg.stop, leg.stop), kind="arrive"))
            result["steps"] = [self._step(step, leg) for step in steps]
            result["summary"] = _main_streets(result["steps"])
        if self.options.annotation_names:
            result["annotation"] = self._annotation(leg)
        return result

    def _step(self, step: Step, leg: slice) -> dict[str, Any]:
        first, last, edges = step.edges.start, step.edges.stop, self.route.edges
        nodes = self.network.find_nodes(self.route.nodes[first : max(last, first + 1)]).tolist()
        passed = [
            (
                node,
                int(edges[at - 1]) if at > leg.start else NO_EDGE,
                int(edges[at]) if at < leg.stop else NO_EDGE,
            )
            for at, node in enumerate(nodes, first)
        ]
        manoeuvre = self.junctions.manoeuvre(*passed[0]) | {"type": step.kind}
        if step.kind not in ("depart", "arrive"):
            manoeuvre["modifier"] = step.direction
        return {
            **self._totals(step.edges),
            "name": step.street,
            "mode": self.mode,
            "geometry": self._geometry(line_of(self.network, self.route, step.edges)),
            "maneuver": manoeuvre,
            "intersections": [self.junctions.intersection(*junction) for junction in passed],
        }

    def _annotation(self, leg: slice) -> dict[str, Any]:
        """A figure for each piece of the leg's full line. Pieces share their edge's length and time."""
        network, edges = self.network, self.route.edges[leg]
        offsets = ragged.offsets_of(network.geometry_offsets[edges + 1] - network.geometry_offsets[edges] - 1)
        edge = ragged.owners(offsets)
        xy = network.plane.project(*line_of(network, self.route, leg).T)
        piece_m = np.hypot(*np.diff(xy, axis=0).T)[: len(edge)] + 1e-9
        share = piece_m / np.bincount(edge, piece_m)[edge]
        length_m, duration_s = network.length_m[edges][edge], self.route.edge_duration_s[leg][edge]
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
            result |= {"nodes": self.route.nodes[leg.start : leg.stop + 1], "node_indices": offsets.tolist()}
        return result


def _main_streets(steps: list[dict[str, Any]]) -> str:
    """The two streets that a leg uses most, in the order in which it reaches them."""
    lengths_m: Counter[str] = Counter()
    for step in steps:
        if step["name"]:
            lengths_m[step["name"]] += step["distance"]
    longest = dict(lengths_m.most_common(2))
    return ", ".join(name for name in lengths_m if name in longest)
