"""The road network as arrays.

Inside the package a node or an edge is its position in these arrays. `node_ids` holds the user's own ids.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.stored import load_arrays, save_arrays
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import FERRY, TYPICAL_SPEED_KPH, road_class_of
from nasr_jax.roads.geometry import LocalPlane, haversine_m
from nasr_jax.roads.keys import EDGE_KEY, make_keys, mismatch_m

NO_NODE = -1
NO_EDGE = -1
NO_POINT_ID = 0
"""OpenStreetMap gives no node this id."""

# Shortest paths need positive lengths to be free of loops.
_MIN_LENGTH_M = 0.01


class Turns(NamedTuple):
    """Legal moves from one edge to the next, sorted by `from_edge`. U-turns are legal unless banned."""

    offsets: NDArray[np.int64]  # [edges + 1]
    from_edge: NDArray[np.int32]  # [turns]
    to_edge: NDArray[np.int32]  # [turns]


class Polylines(NamedTuple):
    """The shape of each edge, both end nodes included."""

    offsets: NDArray[np.int64]  # [edges + 1]
    lonlat: NDArray[np.float64]  # [points, 2]


class Segments(NamedTuple):
    """Where some pairs of consecutive points lie."""

    edges: NDArray[np.int32]
    """Never a variant. `NO_EDGE` for a pair that the network lacks."""
    share: NDArray[np.float64]
    """How much of its edge's length each pair covers."""


def _unset() -> NDArray[Any]:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class RoadNetwork:
    """A directed multigraph with turn bans. Make one with `build_network`.

    A rule that no pair of edges can express, such as a ban through a road or for some hours, is held by a
    variant: a parallel edge with the same shape, and with bans or hours of its own. A vehicle that starts on
    a road is on the original. One that ends on it may arrive by any variant.
    """

    node_ids: NDArray[np.int64]  # [nodes], ascending
    lon: NDArray[np.float64]  # [nodes]
    lat: NDArray[np.float64]  # [nodes]
    edge_from: NDArray[np.int32]  # [edges], sorted by (from, to, length)
    edge_to: NDArray[np.int32]  # [edges]
    length_m: NDArray[np.float64]  # [edges]
    maxspeed_kph: NDArray[np.float32]  # [edges], NaN where unknown
    highway_label: NDArray[np.int32]  # [edges], into `labels`
    name_label: NDArray[np.int32]  # [edges], into `labels`
    geometry_offsets: NDArray[np.int64]  # [edges + 1]
    geometry_lonlat: NDArray[np.float64]  # [points, 2]
    banned_turns: NDArray[np.int32]  # [bans, 2]: from edge, to edge
    labels: tuple[str, ...]
    original: NDArray[np.int32] = field(default_factory=_unset)
    """[edges]: the edge that each is a variant of, or else itself."""
    ends_only: NDArray[np.bool_] = field(default_factory=_unset)
    """[edges]: service, private and destination-only roads, which are not for through traffic."""
    timed_access_label: NDArray[np.int32] = field(default_factory=_unset)
    """[edges], into `labels`: when the edge is closed, as `roads.access` spells it. Empty for never."""
    roundabout: NDArray[np.bool_] = field(default_factory=_unset)
    """[edges]: whether each is a part of one."""
    aliases: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """[aliases, 2]: a junction's second id, ascending, and its id in `node_ids`."""
    point_ids: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """[points]: OpenStreetMap's id of each point of the geometry, or `NO_POINT_ID`. Empty if none has one."""

    def __post_init__(self) -> None:
        for name, plain in self._plain_edges().items():
            if len(getattr(self, name)) != self.edge_count:
                object.__setattr__(self, name, plain)

    @property
    def node_count(self) -> int:
        """The number of junctions and road ends."""
        return len(self.node_ids)

    @property
    def edge_count(self) -> int:
        """The number of directed road segments."""
        return len(self.edge_from)

    @cached_property
    def is_variant(self) -> NDArray[np.bool_]:
        """Whether each edge is a variant of another."""
        return np.asarray(self.original != np.arange(self.edge_count))

    @cached_property
    def variants(self) -> dict[int, list[int]]:
        """The variants of each edge that has any."""
        found: dict[int, list[int]] = {}
        for variant in np.flatnonzero(self.is_variant).tolist():
            found.setdefault(int(self.original[variant]), []).append(variant)
        return found

    # Their released names.
    is_copy = property(attrgetter("is_variant"))
    copies = property(attrgetter("variants"))

    @cached_property
    def has_rules(self) -> bool:
        """Whether any edge is a variant, is ends-only or has hours."""
        return bool(self.is_variant.any() or self.ends_only.any() or self.timed_access_label.any())

    @cached_property
    def plane(self) -> LocalPlane:
        """A metric plane around the network's middle."""
        return LocalPlane(float(np.sort(self.lon)[self.node_count // 2]), float(np.median(self.lat)))

    @cached_property
    def xy(self) -> NDArray[np.float64]:
        """Node positions on `plane`, [nodes, 2]."""
        return self.plane.project(self.lon, self.lat)

    @cached_property
    def geometry_xy(self) -> NDArray[np.float64]:
        """`geometry_lonlat` on `plane`."""
        return self.plane.project(self.geometry_lonlat[:, 0], self.geometry_lonlat[:, 1])

    @cached_property
    def out_offsets(self) -> NDArray[np.int64]:
        """The edges that leave node n are `range(out_offsets[n], out_offsets[n + 1])`."""
        return ragged.offsets_of(np.bincount(self.edge_from, minlength=self.node_count))

    @cached_property
    def turns(self) -> Turns:
        """Every pair of consecutive edges that is not banned."""
        offsets, to_edge = ragged.select(self.out_offsets, self.edge_to)
        from_edge = ragged.owners(offsets)
        legal = ~self.is_banned(from_edge, to_edge)
        sizes = np.bincount(from_edge[legal], minlength=self.edge_count)
        return Turns(ragged.offsets_of(sizes), from_edge[legal], to_edge[legal].astype(np.int32))

    @cached_property
    def road_class(self) -> NDArray[np.int32]:
        """Each edge's position in `ROAD_CLASSES`."""
        used, inverse = np.unique(self.highway_label, return_inverse=True)
        return np.array([road_class_of(self.labels[label]) for label in used], np.int32)[inverse]

    @cached_property
    def is_ferry(self) -> NDArray[np.bool_]:
        """Whether each edge is a ferry's crossing, whose speed limit is the speed of its timetable."""
        return np.asarray(self.highway_label == (self.labels.index(FERRY) if FERRY in self.labels else -1))

    @cached_property
    def free_flow_s(self) -> NDArray[np.float64]:
        """Each edge's time at its speed limit, or else at its class's typical speed."""
        typical = np.array(list(TYPICAL_SPEED_KPH.values()))[self.road_class]
        return np.asarray(3.6 * self.length_m / np.where(self.maxspeed_kph > 0, self.maxspeed_kph, typical))

    @cached_property
    def headings(self) -> NDArray[np.float64]:
        """Each edge's direction at its start and at its end, [edges, 2]: radians clockwise from north."""
        first, last, xy = self.geometry_offsets[:-1], self.geometry_offsets[1:] - 1, self.geometry_xy
        steps = np.stack([xy[first + 1] - xy[first], xy[last] - xy[last - 1]], 1)
        return np.asarray(np.arctan2(steps[..., 0], steps[..., 1]))

    @cached_property
    def components(self) -> NDArray[np.int32]:
        """Each node's strongly connected component, turn bans aside. The largest is 0."""
        label = components_of(self.edge_from, self.edge_to, self.node_count, connection="strong")
        rank = np.argsort(np.argsort(-np.bincount(label), kind="stable"))
        return np.asarray(rank[label], np.int32)

    @cached_property
    def edge_keys(self) -> NDArray[np.void]:
        """Each edge's `EDGE_KEY`, which depends on no position in these arrays or in the map's file."""
        text_rank = np.argsort(np.argsort(np.array(self.labels, object)))
        texts = text_rank[np.stack([self.timed_access_label, self.name_label, self.highway_label])]
        traits: list[Any] = [self.length_m, self.maxspeed_kph, self.ends_only, *texts, self.is_variant]
        preference = np.lexsort(traits)
        end_ids = self.node_ids[np.stack([self.edge_from, self.edge_to], 1)]
        return make_keys(end_ids, self.length_m, self.geometry_offsets, self.geometry_lonlat, preference)

    def find_keys(self, keys: NDArray[np.void]) -> NDArray[np.int32]:
        """The edge with each of this or another map's `edge_keys`, or `NO_EDGE`.

        A road that was redrawn a little is found. One that a new junction has cut in two is not.
        """
        keys = np.asarray(keys, EDGE_KEY)
        pairs = _pair_keys(self.find_nodes(keys["from_id"]), self.find_nodes(keys["to_id"]))
        start, stop = (np.searchsorted(self._node_pair_keys, pairs, side) for side in ("left", "right"))
        offsets = ragged.offsets_of(stop - start)
        asked = ragged.owners(offsets)
        edges = np.arange(len(asked)) + (start - offsets[:-1])[asked]
        misfit_m = mismatch_m(keys[asked], self.edge_keys[edges])
        best = np.lexsort((misfit_m, asked))[offsets[:-1][stop > start]]
        found = np.full(len(keys), NO_EDGE, np.int32)
        found[asked[best]] = np.where(np.isfinite(misfit_m[best]), edges[best], NO_EDGE)
        return found

    def find_segments(self, from_ids: ArrayLike, to_ids: ArrayLike) -> Segments:
        """The edge of each pair of consecutive OpenStreetMap nodes, as OSRM's speed files list them.

        Failing that, two junctions' ids stand for the whole of the shortest edge between them.
        """
        pairs, segments = self._segments
        at = _positions(pairs, _id_pairs(from_ids, to_ids))
        edges = self.find_edges(self.find_nodes(from_ids), self.find_nodes(to_ids))
        share = np.array(edges != NO_EDGE, np.float64)
        edges[at >= 0], share[at >= 0] = (values[at[at >= 0]] for values in segments)
        return Segments(edges, share)

    def find_nodes(self, ids: ArrayLike) -> NDArray[np.int32]:
        """The nodes with these ids, `NO_NODE` for an id that the network lacks."""
        wanted = np.asarray(ids, np.int64)
        if len(self.aliases):
            alias = _positions(self.aliases[:, 0], wanted)
            wanted = np.where(alias >= 0, self.aliases[alias, 1], wanted)
        return _positions(self.node_ids, wanted)

    def find_edges(self, from_nodes: ArrayLike, to_nodes: ArrayLike) -> NDArray[np.int32]:
        """The shortest edge that joins each pair of nodes, or `NO_EDGE`. Longer parallel edges follow it."""
        return _positions(self._node_pair_keys, _pair_keys(from_nodes, to_nodes))

    def find_turns(self, from_edges: ArrayLike, to_edges: ArrayLike) -> NDArray[np.int32]:
        """The position in `turns` of each pair of edges, or -1 where it is no legal turn."""
        return _positions(self._turn_keys, _pair_keys(from_edges, to_edges))

    def is_banned(self, from_edges: ArrayLike, to_edges: ArrayLike) -> NDArray[np.bool_]:
        """Whether a turn restriction forbids each pair of edges."""
        return _positions(self._ban_keys, _pair_keys(from_edges, to_edges)) >= 0

    def nodes_along(self, edges: ArrayLike) -> NDArray[np.int32]:
        """The nodes of a route of one or more edges."""
        route = np.asarray(edges, np.int64)
        return np.concatenate([self.edge_from[route[:1]], self.edge_to[route]])

    def shape_of(self, edges: ArrayLike) -> NDArray[np.float64]:
        """The (lon, lat) polyline of a route, each junction once."""
        offsets, points = ragged.select(self.geometry_offsets, np.asarray(edges, np.int64))
        return self.geometry_lonlat[np.delete(points, offsets[1:-1])]

    def street_name(self, edge: int) -> str:
        """The edge's street name, empty if it has none."""
        return self.labels[int(self.name_label[edge])]

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays that routes depend on. An optional one that says nothing is left out."""
        plain = self._plain_edges() | {"aliases": self.aliases[:0]}
        names = [declared.name for declared in fields(self) if declared.name not in ("labels", "point_ids")]
        return {
            name: getattr(self, name)
            for name in names
            if name not in plain or not np.array_equal(getattr(self, name), plain[name])
        }

    def save(self, path: Path) -> None:
        """Write the network to an .npz file."""
        labels = np.frombuffer(json.dumps(self.labels).encode(), np.uint8)
        arrays = dict(self.arrays(), labels=labels, point_ids=self.point_ids, edge_keys=self.edge_keys)
        save_arrays(path, arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        arrays = load_arrays(path)
        keys = arrays.pop("edge_keys", None)
        network = cls(labels=tuple(json.loads(arrays.pop("labels").tobytes())), **arrays)
        if keys is not None:
            vars(network)["edge_keys"] = keys
        return network

    def _plain_edges(self) -> dict[str, NDArray[Any]]:
        return {
            "original": np.arange(self.edge_count, dtype=np.int32),
            "ends_only": np.zeros(self.edge_count, bool),
            "roundabout": np.zeros(self.edge_count, bool),
            "timed_access_label": np.zeros(self.edge_count, np.int32),
        }

    @cached_property
    def _node_pair_keys(self) -> NDArray[np.int64]:
        return _pair_keys(self.edge_from, self.edge_to)

    @cached_property
    def _segments(self) -> tuple[NDArray[np.void], Segments]:
        """The pairs of consecutive `point_ids` in ascending order, and where each lies."""
        ids = self.point_ids
        edge = ragged.owners(self.geometry_offsets)[: len(ids)]
        is_named = (ids != NO_POINT_ID) & ~self.is_variant[edge]
        first = np.flatnonzero(is_named[:-1] & is_named[1:] & (edge[:-1] == edge[1:]))
        first = first[np.lexsort((ids[first + 1], ids[first]))]
        ends = (*self.geometry_lonlat[first].T, *self.geometry_lonlat[first + 1].T)
        step_m = np.maximum(haversine_m(*ends), _MIN_LENGTH_M)
        share = step_m / np.bincount(edge[first], step_m)[edge[first]]
        return _id_pairs(ids[first], ids[first + 1]), Segments(edge[first], share)

    @cached_property
    def _turn_keys(self) -> NDArray[np.int64]:
        return _pair_keys(self.turns.from_edge, self.turns.to_edge)

    @cached_property
    def _ban_keys(self) -> NDArray[np.int64]:
        return _pair_keys(self.banned_turns[:, 0], self.banned_turns[:, 1])


def build_network(
    *,
    node_ids: ArrayLike,
    lon: ArrayLike,
    lat: ArrayLike,
    from_ids: ArrayLike,
    to_ids: ArrayLike,
    length_m: ArrayLike | None = None,
    highway: Sequence[str] | None = None,
    name: Sequence[str] | None = None,
    maxspeed_kph: ArrayLike | None = None,
    geometry: Polylines | None = None,
    banned_turns: ArrayLike | None = None,
    original: ArrayLike | None = None,
    ends_only: ArrayLike | None = None,
    timed_access: Sequence[str] | None = None,
    roundabout: ArrayLike | None = None,
    aliases: Mapping[int, int] | None = None,
    point_ids: ArrayLike | None = None,
) -> RoadNetwork:
    """Sort nodes and directed edges into a network.

    Edges are straight without `geometry`, and a missing or NaN length is measured along the geometry.
    `banned_turns` and `original` hold positions in the edge arguments. A reader checks its file first, so
    that its error can name the row.
    """
    ids = np.asarray(node_ids, np.int64)
    by_id = np.argsort(ids)
    ids = ids[by_id]
    lonlat = np.stack([np.asarray(lon, np.float64), np.asarray(lat, np.float64)], -1)[by_id]
    ends = np.stack([_positions(ids, np.asarray(end, np.int64)) for end in (from_ids, to_ids)], -1)
    count = len(ends)
    if count == 0 or (ends == NO_NODE).any() or (ids[1:] == ids[:-1]).any():
        raise InputError("A road network needs distinct node ids, and at least one edge, between those ids.")

    shapes = geometry or Polylines(2 * np.arange(count + 1), lonlat[ends.ravel()])
    along_m = np.concatenate([[0], np.cumsum(haversine_m(*shapes.lonlat[:-1].T, *shapes.lonlat[1:].T))])
    measured_m = np.round(along_m[shapes.offsets[1:] - 1] - along_m[shapes.offsets[:-1]], 2)
    lengths = measured_m if length_m is None else np.asarray(length_m, np.float64)
    lengths = np.maximum(np.where(np.isnan(lengths), measured_m, lengths), _MIN_LENGTH_M)
    speeds = np.full(count, np.nan) if maxspeed_kph is None else np.asarray(maxspeed_kph)
    originals = np.arange(count) if original is None else np.asarray(original, np.int64)

    order = np.lexsort((originals != np.arange(count), lengths, ends[:, 1], ends[:, 0]))
    position = np.argsort(order).astype(np.int32)
    offsets, points = ragged.select(shapes.offsets, order)
    bans = np.asarray([] if banned_turns is None else banned_turns, np.int64).reshape(-1, 2)
    labels = {"": 0}

    def intern(texts: Sequence[str] | None) -> NDArray[np.int32]:
        if texts is None:
            return np.zeros(count, np.int32)
        return np.array([labels.setdefault(str(texts[edge]), len(labels)) for edge in order], np.int32)

    return RoadNetwork(
        node_ids=ids,
        lon=lonlat[:, 0].copy(),
        lat=lonlat[:, 1].copy(),
        edge_from=ends[order, 0],
        edge_to=ends[order, 1],
        length_m=lengths[order],
        maxspeed_kph=speeds[order].astype(np.float32),
        highway_label=intern(highway),
        name_label=intern(name),
        geometry_offsets=offsets,
        geometry_lonlat=np.asarray(shapes.lonlat, np.float64)[points],
        banned_turns=np.unique(position[bans], axis=0),
        original=position[originals[order]],
        ends_only=_unset() if ends_only is None else np.asarray(ends_only, bool)[order],
        timed_access_label=intern(timed_access),
        roundabout=_unset() if roundabout is None else np.asarray(roundabout, bool)[order],
        aliases=np.array(sorted((aliases or {}).items()), np.int64).reshape(-1, 2),
        point_ids=np.empty(0, np.int64) if point_ids is None else np.asarray(point_ids, np.int64)[points],
        labels=tuple(labels),
    )


def components_of(tails: ArrayLike, heads: ArrayLike, count: int, *, connection: str) -> NDArray[np.int32]:
    """The "weak" or "strong" component of each of `count` vertices, given the links between them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(np.size(tails)), (tails, heads)), (count, count))
    return np.asarray(connected_components(graph, connection=connection)[1])


def _pair_keys(first: ArrayLike, second: ArrayLike) -> NDArray[np.int64]:
    return np.asarray((np.asarray(first, np.int64) << 32) + np.asarray(second, np.int64))


def _id_pairs(first: ArrayLike, second: ArrayLike) -> NDArray[np.void]:
    """Ids are too wide for `_pair_keys`."""
    return np.asarray(np.rec.fromarrays([np.asarray(first, np.int64), np.asarray(second, np.int64)]))


def _positions(ascending: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.int32]:
    if len(ascending) == 0:
        return np.full(wanted.shape, -1, np.int32)
    found = np.minimum(np.searchsorted(ascending, wanted), len(ascending) - 1)
    return np.where(ascending[found] == wanted, found, -1).astype(np.int32)
