"""Nodes and edges as a file lists them, checked and put in an order that does not depend on the file's."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.errors import InputError
from nasr_jax.progress import log
from nasr_jax.roads import ragged
from nasr_jax.roads.access import OPEN, Access, Level
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.network import NO_POINT_ID, Polylines, RoadNetwork, build_network
from nasr_jax.roads.readers.joining import Arm, second_ids
from nasr_jax.roads.settings import NetworkSettings

NO_LENGTH = -1.0
NO_KEY = -1
MAX_GAP_M = 250.0
"""How far an edge's geometry may stop short of its node."""

_SAME_PLACE_M = 1.0
_SMALL_COMPONENT_SHARE = 0.8
# The plane's east-west scale is right at its middle latitude alone, and compiled loops hold it as float32.
_MOST_STRETCH, _FURTHEST_M = 0.05, 1_000_000
# The far end of a ferry is no reason to refuse a region.
_STRAY_SHARE = 0.01


@dataclass(frozen=True)
class NetworkReading:
    """A network, and how much of its file was left out, by reason. It unpacks into those two."""

    network: RoadNetwork
    dropped: dict[str, int]
    notes: list[str]
    """What was assumed, for the report."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.network, self.dropped))


class Edge(NamedTuple):
    """A directed edge. Two that are equal are one row written twice."""

    u: int
    v: int
    key: int = 0
    """Tells apart the edges from u to v."""
    length_m: float = NO_LENGTH
    shape: bytes = b""
    """From `packed`. Empty for a straight edge."""
    highway: str = ""
    name: str = ""
    maxspeed_kph: float = 0.0
    """0 if unknown."""
    access: Access = OPEN
    variant_of: int = NO_KEY
    """The key of the parallel edge that this is a variant of."""
    is_raised: bool = False
    """Whether it is a bridge or a tunnel, or on a layer above or below the ground."""
    roundabout: bool = False
    point_ids: tuple[int, ...] = ()
    """OpenStreetMap's ids of the points of `shape`, if they are known."""

    @property
    def is_variant(self) -> bool:
        """Whether the edge is there to carry bans or hours that its original does not have."""
        return self.variant_of != NO_KEY

    def reversed(self) -> "Edge":
        """The same road in the other direction."""
        return self._replace(
            u=self.v, v=self.u, shape=packed(_points(self.shape)[::-1]), point_ids=self.point_ids[::-1]
        )


class Ban(NamedTuple):
    """A forbidden turn. A key of None stands for all the parallel edges."""

    from_id: int
    via_id: int
    to_id: int
    from_key: int | None = None
    to_key: int | None = None


def packed(lonlat: ArrayLike) -> bytes:
    """Points as bytes, which are small, and can be hashed and sorted."""
    return np.asarray(lonlat, np.float64).tobytes()


def _points(shape: bytes) -> NDArray[np.float64]:
    return np.frombuffer(shape).reshape(-1, 2)


class NetworkDraft:
    """Collects what a reader finds. Each `where` is the place in the file, for messages."""

    def __init__(self, name: str, settings: NetworkSettings) -> None:
        self.name, self.settings = name, settings
        self.notes: list[str] = []
        self.takes_nodes = True
        """False once the nodes are made from the ends of lines, so that the file's own are of no use."""
        self.dropped: Counter[str] = Counter()
        self.junction_of: dict[int, int] | None = None
        """The id that each second id of a junction gives way to. If no reader says, `finish` finds out."""
        self._nodes: dict[int, tuple[float, float]] = {}
        self._edges: dict[Edge, str] = {}
        self._two_way: list[Edge] = []
        self._bans: dict[Ban, str] = {}

    def add_node(self, where: str, node_id: int, lon: float, lat: float) -> None:
        """Add a node, which may be listed again at the same place."""
        if not (abs(lon) <= 180 and abs(lat) <= 90):
            remedy = "Convert the coordinates to WGS 84 degrees, or pass --network-crs"
            if abs(lat) <= 180 and abs(lon) <= 90:
                remedy = "Swap the two columns"
            raise InputError(f"{where}: lon {lon:g}, lat {lat:g} is no place on Earth. {remedy}.")
        if node_id in self._nodes:
            if self._nodes[node_id] != (lon, lat):
                raise InputError(f"{where}: node {node_id} is listed earlier at another place. Keep one.")
            self.dropped["repeated nodes"] += 1
        self._nodes[node_id] = (lon, lat)

    def replace_nodes(self) -> None:
        """Forget the nodes so far, for a reader that makes its own and has settled which are apart."""
        self._nodes, self.junction_of, self.takes_nodes = {}, {}, False

    def add_edge(self, where: str, edge: Edge, direction: int = 1) -> None:
        """Add an edge as it is (1), reversed (-1), or with its reverse if the file lacks that (0)."""
        edge = edge.reversed() if direction < 0 else edge
        if edge in self._edges:
            self.dropped["repeated edges"] += 1
        self._edges.setdefault(edge, where)
        if direction == 0:
            self._two_way.append(edge)

    def add_ban(self, where: str, ban: Ban) -> None:
        """Add a forbidden turn."""
        self._bans.setdefault(ban, where)

    def finish(self) -> NetworkReading:
        """Check that the parts fit together, and build the network."""
        if not self._edges:
            raise InputError(f"{self.name} has no roads. Pass a network with at least one edge.")
        if not self._nodes:
            self._place_nodes_at_edge_ends()
        self._add_missing_reverses()
        edges = sorted(self._edges)
        shapes = [self._shape(edge) for edge in edges]
        aliases = self._aliases(edges, shapes)
        nodes = {node: place for node, place in self._nodes.items() if node not in aliases}
        for edge, shape in enumerate(shapes if aliases else ()):
            start, end = (nodes[aliases.get(node, node)] for node in (edges[edge].u, edges[edge].v))
            shapes[edge] = np.concatenate([[start], shape[1:-1], [end]])
        lengths = np.array([edge.length_m for edge in edges])
        speeds = np.array([edge.maxspeed_kph for edge in edges])
        lon, lat = np.array(list(nodes.values())).T
        network = build_network(
            node_ids=list(nodes),
            lon=lon,
            lat=lat,
            from_ids=[aliases.get(edge.u, edge.u) for edge in edges],
            to_ids=[aliases.get(edge.v, edge.v) for edge in edges],
            length_m=np.where(lengths == NO_LENGTH, np.nan, lengths),
            highway=[edge.highway for edge in edges],
            name=[edge.name for edge in edges],
            maxspeed_kph=np.where(speeds > 0, speeds, np.nan),
            geometry=Polylines(ragged.offsets_of([len(shape) for shape in shapes]), np.concatenate(shapes)),
            banned_turns=list(self._banned_pairs(edges)),
            original=self._originals(edges),
            ends_only=[edge.access.level == Level.ENDS_ONLY for edge in edges],
            timed_access=[edge.access.timed for edge in edges],
            roundabout=[edge.roundabout for edge in edges],
            aliases=aliases,
            point_ids=self._point_ids(edges, shapes),
        )
        self._check_extent(network)
        self._check_unit(network)
        self._check_connection(network)
        return NetworkReading(network, dict(+self.dropped), self.notes)

    def _place_nodes_at_edge_ends(self) -> None:
        for edge, where in sorted(self._edges.items()):
            if not edge.shape:
                raise InputError(f"{where}: The edge has no geometry. Add a table of nodes: id, lon, lat.")
            first, last = _points(edge.shape)[[0, -1]].tolist()
            for node_id, point in ((edge.u, first), (edge.v, last)):
                if node_id not in self._nodes:
                    self.add_node(where, node_id, *point)

    def _add_missing_reverses(self) -> None:
        lengths = defaultdict(list)
        for edge in self._edges if self._two_way else ():
            lengths[edge.u, edge.v].append(edge.length_m)
        for edge in self._two_way:
            if not any(math.isclose(edge.length_m, other, rel_tol=1e-3) for other in lengths[edge.v, edge.u]):
                self._edges.setdefault(edge.reversed(), self._edges[edge])

    def _shape(self, edge: Edge) -> NDArray[np.float64]:
        """The edge's points, running from exactly its first node to exactly its last."""
        where = self._edges[edge]
        for node_id in (edge.u, edge.v):
            if node_id not in self._nodes:
                raise InputError(
                    f"{where}: node {node_id} is not among the nodes. Add it, or remove the edge."
                )
        start, end = self._nodes[edge.u], self._nodes[edge.v]
        if not edge.shape:
            return np.array([start, end])
        points = _points(edge.shape)
        first, last = tuple(points[0].tolist()), tuple(points[-1].tolist())
        if (first, last) == (start, end):
            return points
        gaps, gaps_reversed = (
            haversine_m(*np.transpose([start, end]), *points[ends].T) for ends in ([0, -1], [-1, 0])
        )
        if sum(gaps_reversed) < sum(gaps):
            points, gaps = points[::-1], gaps_reversed
        if not (max(gaps) <= MAX_GAP_M and np.isfinite(points).all()):
            raise InputError(
                f"{where}: The geometry does not run from node {edge.u} to node {edge.v}. Write both it and "
                "the nodes as longitude, then latitude, in degrees. If these are not node ids, pass "
                "--ignore-node-ids."
            )
        inner = points[int(gaps[0] < _SAME_PLACE_M) : len(points) - int(gaps[1] < _SAME_PLACE_M)]
        return np.concatenate([[start], inner, [end]])

    def _aliases(self, edges: list[Edge], shapes: list[NDArray[np.float64]]) -> dict[int, int]:
        """The second ids of junctions. Each gives way to the junction's lowest id, unless the file says."""
        arms = (
            (node, Arm(far, points, edge.is_raised))
            for edge, shape in zip(edges, shapes, strict=True)
            for node, far, points in ((edge.u, edge.v, shape), (edge.v, edge.u, shape[::-1]))
        )
        aliases = second_ids(self._nodes, arms) if self.junction_of is None else self.junction_of
        for alias, node in aliases.items():
            if node not in self._nodes or node in aliases:
                raise InputError(
                    f"{self.name}: node {alias} is joined to {node}, which is no junction. Correct joined_to."
                )
        self.dropped["second ids of junctions, joined to the first"] = len(aliases)
        if aliases:
            examples = ", ".join(f"{alias} to {node}" for alias, node in sorted(aliases.items())[:3])
            examples += " and more" if len(aliases) > 3 else ""
            log.info("%s: joined %d ids to others at their spot: %s.", self.name, len(aliases), examples)
        return aliases

    def _point_ids(self, edges: list[Edge], shapes: list[NDArray[np.float64]]) -> list[int] | None:
        if not any(edge.point_ids for edge in edges):
            return None
        ids: list[int] = []
        for edge, shape in zip(edges, shapes, strict=True):
            own = edge.point_ids or (edge.u, *[NO_POINT_ID] * (len(shape) - 2), edge.v)
            if (len(own), own[0], own[-1]) != (len(shape), edge.u, edge.v):
                raise InputError(
                    f"{self._edges[edge]}: point_ids must list the {len(shape)} points from node {edge.u} to "
                    f"node {edge.v}. Correct it, or leave it empty."
                )
            ids += own
        return ids

    def _originals(self, edges: list[Edge]) -> list[int]:
        positions = {(edge.u, edge.v, edge.key): at for at, edge in enumerate(edges) if not edge.is_variant}
        for edge in edges:
            if edge.is_variant and (edge.u, edge.v, edge.variant_of) not in positions:
                raise InputError(
                    f"{self._edges[edge]}: No original edge from node {edge.u} to {edge.v} has the key "
                    f"{edge.variant_of}. Correct copy_of, or leave it empty."
                )
        return [
            positions[edge.u, edge.v, edge.variant_of] if edge.is_variant else at
            for at, edge in enumerate(edges)
        ]

    def _banned_pairs(self, edges: list[Edge]) -> Iterator[tuple[int, int]]:
        between = defaultdict(list)
        for position, edge in enumerate(edges if self._bans else ()):
            between[edge.u, edge.v].append(position)
        for ban, where in self._bans.items():
            entries = [at for at in between[ban.from_id, ban.via_id] if ban.from_key in (None, edges[at].key)]
            exits = [at for at in between[ban.via_id, ban.to_id] if ban.to_key in (None, edges[at].key)]
            if not (entries and exits):
                raise InputError(
                    f"{where}: No edges lead from node {ban.from_id} through {ban.via_id} to {ban.to_id}. "
                    "Correct the ban, or remove it."
                )
            yield from ((entry, onward) for entry in entries for onward in exits)

    def _check_extent(self, network: RoadNetwork) -> None:
        """Snapping, matching and headings work on one flat plane. Lengths do not."""
        stretch = np.cos(np.radians(network.plane.lat)) / np.cos(np.radians(network.lat))
        is_off = (abs(stretch - 1) > _MOST_STRETCH) | (abs(network.xy).max(1) > _FURTHEST_M)
        if is_off.mean() > _STRAY_SHARE:
            east_km, north_km = np.ptp(network.xy, axis=0) / 1000
            raise InputError(
                f"{self.name} spans {east_km:,.0f} km from west to east and {north_km:,.0f} km from south to "
                f"north, which is too large for one flat map: {is_off.mean():.0%} of its junctions would be "
                f"distorted by over {_MOST_STRETCH:.0%} or lie over {_FURTHEST_M / 1000:,.0f} km from its "
                "middle. Cut it into regions, and prepare each on its own."
            )

    def _check_unit(self, network: RoadNetwork) -> None:
        lon, lat, start, end = network.lon, network.lat, network.edge_from, network.edge_to
        ratio = np.median(haversine_m(lon[start], lat[start], lon[end], lat[end]) / network.length_m)
        if not 0.4 < ratio < 2:
            log.warning(
                "%s: a typical edge's ends are %.3g times its length apart. Check that lengths are in "
                "metres, or remove them to have them measured.", self.name, ratio,
            )  # fmt: skip

    def _check_connection(self, network: RoadNetwork) -> None:
        share = np.mean(network.components[np.union1d(network.edge_from, network.edge_to)] == 0)
        if share < _SMALL_COMPONENT_SHARE:
            remedy = (
                "share a node where they meet, and that two-way roads are given as such. For a layer with "
                "one line for each street, pass --ignore-node-ids"
                if self.takes_nodes
                else "end where they meet (see --join-within-m), and how the one-way codes were read"
            )
            log.warning(
                f"{self.name}: only {share:.0%} of the junctions can all be reached from each other, so many "
                f"routes will not be found. Check that roads {remedy}."
            )
