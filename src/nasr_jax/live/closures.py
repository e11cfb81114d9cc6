"""Roads that are closed for everyone: as they are asked for, stored, and found again on any map."""

import json
import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import clean_text, shown
from nasr_jax.live.store import LimitError, Store
from nasr_jax.roads import ragged
from nasr_jax.roads.carrying import describe_roads, find_roads
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.hours import Closure
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.routing.router import Router

MAX_CLOSURES = 1000

_KINDS = ("street", "edge", "polygon")
_KEYS = (*_KINDS, "direction", "start", "end")
_KEPT_AFTER_END_S = 7 * 86_400


class StoredClosure(NamedTuple):
    """A closure on the map that is being served."""

    asked: dict[str, Any]  # as it was given, with its times in Unix seconds
    closure: Closure

    def holds_at(self, moment_s: float) -> bool:
        """Whether it has started and not ended."""
        return self.closure.start_s <= moment_s < self.closure.end_s


def add_closure(store: Store, router: Router, given: object) -> int:
    """Check and store a closure, and return its id."""
    asked, network = _checked(given, router.dataset.timezone), router.dataset.network
    edges = _edges_between(router, asked) if "edge" in asked else _edges_named(network, asked)
    if not len(edges):
        raise InputError(_why_no_road(network, asked))
    # A polygon needs no record of its roads, since it can be laid over any map.
    keys, shapes = describe_roads(network, [] if "polygon" in asked else np.unique(network.original[edges]))
    roads = json.dumps([keys.tolist(), [shape.round(7).tolist() for shape in shapes]])
    expires_s = max(asked["end"], time.time()) + _KEPT_AFTER_END_S if "end" in asked else None
    with store.writing() as database:
        if store.value("SELECT count(*) FROM closures") >= MAX_CLOSURES:
            raise LimitError(f"There are {MAX_CLOSURES:,} closures, which is the limit. Delete some first.")
        store.changed("closures")
        added = database.execute(
            "INSERT INTO closures VALUES (NULL, ?, ?, ?)", (json.dumps(asked), roads, expires_s)
        )
        return int(added.lastrowid or 0)


def delete_closure(store: Store, number: int) -> bool:
    """Whether there was one with this id."""
    return _delete(store, "id = ?", number)


def expire_closures(store: Store) -> None:
    """Delete those that ended a week ago."""
    _delete(store, "expires_s < ?", time.time())


def read_closures(
    store: Store, network: RoadNetwork, known: dict[int, StoredClosure]
) -> dict[int, StoredClosure]:
    """Every closure by its id. Those that are `known` on this network are not looked for again."""
    numbers = sorted(number for (number,) in store.many_rows("id", "FROM closures"))
    found = {number: known[number] for number in numbers if number in known}
    for number in set(numbers) - set(known):
        for text, roads in store.rows("SELECT asked, roads FROM closures WHERE id = ?", number):
            asked, (keys, shapes) = json.loads(text), json.loads(roads)
            edges = find_roads(network, keys, shapes)[1] if keys else np.empty(0, np.int32)
            edges = edges if "edge" in asked else np.append(edges, _edges_named(network, asked))
            edges = np.flatnonzero(np.isin(network.original, network.original[edges])).astype(np.int32)
            closure = Closure(edges, asked.get("start", -math.inf), asked.get("end", math.inf))
            found[number] = StoredClosure(asked, closure)
    return dict(sorted(found.items()))


def _delete(store: Store, condition: str, value: float) -> bool:
    with store.writing() as database:
        if deleted := database.execute(f"DELETE FROM closures WHERE {condition}", (value,)).rowcount:
            store.changed("closures")
    return deleted > 0


def _checked(given: object, timezone: str) -> dict[str, Any]:
    asked = (
        {key: value for key, value in given.items() if value is not None} if isinstance(given, dict) else {}
    )
    if unknown := asked.keys() - _KEYS:
        raise InputError(f"A closure has no key {shown(min(unknown))}. Its keys are {', '.join(_KEYS)}.")
    if len(asked.keys() & _KINDS) != 1:
        raise InputError('Send one of {"street": NAME}, {"edge": [U, V]} and {"polygon": GEOJSON}.')
    if not isinstance(asked.get("street", ""), str):
        raise InputError(f"The street cannot be {shown(asked['street'])}. Give its name as text.")
    direction = asked.setdefault("direction", "both")
    is_bearing = type(direction) in (int, float) and 0 <= direction <= 360
    if not (is_bearing or direction == "both" or (direction == "forward" and "edge" in asked)):
        raise InputError(
            f"The direction cannot be {shown(direction)}. Give both, degrees clockwise from north, or for an "
            "edge forward."
        )
    for key in asked.keys() & ("start", "end"):
        try:
            asked[key] = parse_time(str(asked[key]), timezone)
        except InputError as error:
            raise InputError(f"The {key} cannot be read: {error}") from None
    if asked.get("start", -math.inf) >= asked.get("end", math.inf):
        raise InputError("The closure's end is not after its start. Correct one of them.")
    return asked


def _edges_between(router: Router, asked: dict[str, Any]) -> NDArray[np.int64]:
    ids, network = asked["edge"], router.dataset.network
    if not (isinstance(ids, list) and len(ids) == 2):
        raise InputError(f"The edge cannot be {shown(ids)}. Give the ids of its two junctions, as [U, V].")
    first, second = (router.places.node(node, "end of the edge") for node in ids)
    between = (network.edge_from == first) & (network.edge_to == second)
    if asked["direction"] != "forward":
        between |= (network.edge_from == second) & (network.edge_to == first)
    return _heading(network, np.flatnonzero(between), asked["direction"])


def _edges_named(network: RoadNetwork, asked: dict[str, Any]) -> NDArray[np.int64]:
    """Those of a street, or those that touch a polygon."""
    if "polygon" in asked:
        return _heading(network, _edges_touching(network, asked["polygon"]), asked["direction"])
    name = clean_text(asked["street"]).casefold()
    labels = [at for at, label in enumerate(network.labels) if name and clean_text(label).casefold() == name]
    return _heading(network, np.flatnonzero(np.isin(network.name_label, labels)), asked["direction"])


def _heading(network: RoadNetwork, edges: NDArray[np.int64], direction: object) -> NDArray[np.int64]:
    """If the direction is a bearing, only the edges that lead more towards it than away."""
    if not isinstance(direction, int | float):
        return edges
    east, north = (network.xy[network.edge_to[edges]] - network.xy[network.edge_from[edges]]).T
    apart = np.abs(wrap_angle(np.arctan2(east, north) - math.radians(direction)))
    return np.compress(apart < math.pi / 2, edges)


def _edges_touching(network: RoadNetwork, geojson: object) -> NDArray[np.int64]:
    import shapely

    try:
        parts = shapely.get_parts(shapely.from_geojson(json.dumps(geojson)))
    except shapely.errors.ShapelyError:
        parts = []
    if not len(parts) or any(part.geom_type not in ("Polygon", "MultiPolygon") for part in parts):
        raise InputError(
            'The polygon is not a GeoJSON area. Send {"type": "Polygon", "coordinates": [[[lon, lat], ...]]}'
            " with the first point repeated at the end."
        )
    area = shapely.union_all(shapely.make_valid(parts))
    shapely.prepare(area)
    lonlat, first = network.geometry_lonlat, network.geometry_offsets[:-1]
    low, high = np.minimum.reduceat(lonlat, first), np.maximum.reduceat(lonlat, first)
    near = np.flatnonzero(((high >= area.bounds[:2]) & (low <= area.bounds[2:])).all(1))
    if not len(near):
        return near
    offsets, points = ragged.select(network.geometry_offsets, near)
    lines = shapely.linestrings(lonlat[points], indices=ragged.owners(offsets))
    return np.asarray(near[shapely.intersects(area, lines)])


def _why_no_road(network: RoadNetwork, asked: dict[str, Any]) -> str:
    that_way = "" if asked["direction"] == "both" else " in that direction"
    if "edge" in asked:
        return f"No road joins the nodes {shown(asked['edge'])}{that_way}. Give neighbouring junctions."
    if "street" in asked:
        return f"The map has no street {shown(asked['street'])}{that_way}. Spell it as the map page does."
    around = f"{network.plane.lon:.4f},{network.plane.lat:.4f}"
    return (
        f"No road touches the polygon{that_way}. Write its points as [lon, lat]. The map is around {around}."
    )
