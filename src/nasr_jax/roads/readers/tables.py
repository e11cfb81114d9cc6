"""A road network from tables of nodes, edges and turn bans. Other formats' attributes are read here too."""

import itertools
import re
from collections.abc import Iterable
from functools import cache
from pathlib import PurePosixPath

import numpy as np
import pyarrow as pa

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column
from nasr_jax.files.extras import import_format
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import read_table
from nasr_jax.files.values import MISSING, plain, shown
from nasr_jax.roads import ragged
from nasr_jax.roads.access import ENDS_ONLY, OPEN, Access, read_timed
from nasr_jax.roads.readers import tags
from nasr_jax.roads.readers.draft import NO_KEY, NO_LENGTH, Ban, Edge, NetworkDraft, packed
from nasr_jax.roads.readers.projection import ToDegrees, already_degrees

NODE_COLUMNS = (
    Column("id", ("node_id", "osmid", "node", "osm_id")),
    Column("lon", ("longitude", "lng", "long", "x", "x_coord")),
    Column("lat", ("latitude", "y", "y_coord")),
    Column("joined_to", required=False),
)
EDGE_COLUMNS = (
    Column("u", ("source", "from", "from_node", "from_id", "from_node_id", "start_node", "start")),
    Column("v", ("target", "to", "to_node", "to_id", "to_node_id", "end_node", "end")),
    Column("length_m", ("length", "distance_m", "distance"), required=False),
    Column("highway", ("road_class", "fclass", "road_type"), required=False),
    Column("geometry", ("wkt", "geom", "the_geom"), required=False),
    Column("name", ("street_name", "street"), required=False),
    Column("maxspeed", ("maxspeed_kph", "speed_limit"), required=False),
    Column("key", required=False),
    Column("oneway", required=False),
    Column("ends_only", required=False),
    Column("timed_access", required=False),
    Column("copy_of", required=False),
    Column("bridge", required=False),
    Column("tunnel", required=False),
    Column("layer", required=False),
    Column("junction", required=False),
    Column("point_ids", required=False),
    # In OSMnx's undirected exports, u and v are in no order, and these two give the direction.
    Column("from", required=False),
    Column("to", required=False),
)
BAN_COLUMNS = (
    Column("from", ("from_node", "from_id")),
    Column("via", ("via_node", "via_id")),
    Column("to", ("to_node", "to_id")),
    Column("from_key", required=False),
    Column("to_key", required=False),
)

_TRUE = {"yes", "y", "true", "t", "1", "1.0"}
_FALSE = {"no", "n", "false", "f", "0", "0.0", *MISSING}
_ROLE = re.compile(
    r"(?<![a-z])(?:(?P<nodes>nodes?|vertices)|(?P<edges>edges?|links?)|(?P<bans>turn.?bans))(?![a-z])",
    re.IGNORECASE,
)
_LINESTRING = re.compile(r"(?:SRID=\d+;)?(?:MULTI)?LINESTRING\s*Z?M?\s*\(+([^()]*)\)+", re.IGNORECASE)


def role_of(path: PurePosixPath) -> str | None:
    """Whether a file is named as the nodes, the edges or the bans of a network."""
    found = _ROLE.search(path.stem)
    return found.lastgroup if found else None


def without_role(name: str) -> str:
    """What the names of one network's files have in common."""
    return _ROLE.sub("", name)


def add_table(draft: NetworkDraft, member: Member, options: TableOptions) -> None:
    """Add the rows of one table. One that is not named as nodes or bans holds edges."""
    role = role_of(member.path)
    if role == "nodes":
        for batch in read_table(member, NODE_COLUMNS, options):
            add_nodes(draft, batch, already_degrees)
    elif role == "bans":
        for batch in read_table(member, BAN_COLUMNS, options):
            _add_bans(draft, batch)
    else:
        add_edges(draft, read_table(member, EDGE_COLUMNS, options), already_degrees)


def add_nodes(draft: NetworkDraft, batch: Batch, convert: ToDegrees) -> None:
    """Add a batch of `NODE_COLUMNS`."""
    ids, places = batch.integers("id"), convert(np.stack([batch.numbers("lon"), batch.numbers("lat")], -1))
    for row, (node_id, place) in enumerate(zip(ids.tolist(), places.tolist(), strict=True)):
        draft.add_node(batch.where(row), node_id, *place)
    if "joined_to" in batch:
        rows = np.flatnonzero([text.lower() not in MISSING for text in batch.texts("joined_to")])
        junctions = batch.ids_in(batch.strings("joined_to").take(rows), "joined_to", rows)
        pairs = zip(ids[rows].tolist(), junctions.tolist(), strict=True)
        draft.junction_of = (draft.junction_of or {}) | {
            alias: node for alias, node in pairs if alias != node
        }


def add_edges(draft: NetworkDraft, batches: Iterable[Batch], convert: ToDegrees) -> None:
    """Add all the batches of a table of `EDGE_COLUMNS`."""
    rows = [
        (batch.where(row), edge, oneway)
        for batch in batches
        for row, (edge, oneway) in enumerate(zip(_edges(batch, convert), batch.texts("oneway"), strict=True))
    ]
    first_rows: dict[str, str] = {}
    for where, _, oneway in rows:
        first_rows.setdefault(oneway, where)
    directions = _directions(first_rows)
    for where, edge, oneway in rows:
        draft.add_edge(where, edge, directions[oneway])


def _edges(batch: Batch, convert: ToDegrees) -> list[Edge]:
    lengths = batch.numbers("length_m", optional=True)
    batch.reject(lengths < 0, lambda row: f"The length {lengths[row]:g} is negative. Give it in metres.")
    u, v = batch.integers("u"), batch.integers("v")
    if _holds_ids(batch, "from") and _holds_ids(batch, "to"):
        swapped = (batch.integers("from") == v) & (batch.integers("to") == u)
        u, v = np.where(swapped, v, u), np.where(swapped, u, v)
    columns = (
        u.tolist(),
        v.tolist(),
        [key or 0 for key in _keys(batch, "key")],
        np.nan_to_num(lengths, nan=NO_LENGTH).tolist(),
        _shapes(batch, convert),
        ["" if highway.lower() in MISSING else highway for highway in batch.texts("highway")],
        map(cache(tags.street_name), batch.texts("name")),
        map(cache(tags.speed_kph), batch.texts("maxspeed")),
        _accesses(batch),
        [NO_KEY if key is None else key for key in _keys(batch, "copy_of")],
        map(cache(_is_raised), batch.texts("bridge"), batch.texts("tunnel"), batch.texts("layer")),
        map(cache(tags.is_roundabout), batch.texts("junction")),
        _point_ids(batch),
    )
    return [Edge(*values) for values in zip(*columns, strict=True)]


def _directions(first_rows: dict[str, str]) -> dict[str, int]:
    """The direction that each of a column's `oneway` values means, given the place of its first row.

    PostgreSQL writes t and f for true and false. In shapefiles, T is only to the first node, F only from it,
    and B both ways. Tables of dBase have T and F for true and false, so capitals alone do not tell.
    """
    words = {plain(oneway) for oneway in first_rows}
    letters: dict[str, int] = {}
    if {word.lower() for word in words} & {"b", "ft", "tf"}:
        letters = {"t": -1, "f": 1}
    elif not words & {"T", "F"}:
        letters = {"t": 1, "f": 0}
    directions = {}
    for oneway, where in first_rows.items():
        word = plain(oneway).lower()
        if word in ("t", "f") and not letters:
            raise InputError(
                f"{where}: Does oneway {shown(oneway)} mean true or false, or, as in shapefiles, to or from "
                "the first node? The column does not tell. Write yes, no or -1."
            )
        # An edge is directed unless it says otherwise. OSMnx writes a list for one merged from unlike roads.
        direction = (
            1 if word in MISSING or word.startswith("[") else letters.get(word, tags.direction_of(word))
        )
        if direction is None:
            raise InputError(f"{where}: {shown(oneway)} is no value of oneway. Write yes, no or -1.")
        directions[oneway] = direction
    return directions


def _accesses(batch: Batch) -> list[Access]:
    flags, texts = batch.texts("ends_only"), batch.texts("timed_access")
    is_set = {flag: flag.lower() in _TRUE for flag in set(flags) if flag.lower() in _TRUE | _FALSE}
    batch.reject(
        np.array([flag not in is_set for flag in flags], bool),
        lambda row: f"{shown(flags[row])} is no value of ends_only. Write yes or no.",
    )
    timed = {text: read_timed("" if text.lower() in MISSING else text) for text in set(texts)}
    batch.reject(
        np.array([timed[text] is None for text in texts], bool),
        lambda row: f"{shown(texts[row])} is no timed_access. Write it as no @ (Mo-Fr 07:00-09:00).",
    )

    @cache
    def access(flag: str, text: str) -> Access:
        return (ENDS_ONLY if is_set[flag] else OPEN) & (timed[text] or OPEN)

    return list(map(access, flags, texts))


def _is_raised(bridge: str, tunnel: str, layer: str) -> bool:
    # QGIS too writes a column layer, with the name of the layer that a row was merged from.
    is_off_the_ground = re.fullmatch(r"[+-]?[1-5](\.0)?", layer) is not None
    return is_off_the_ground or not _FALSE.issuperset((bridge.lower(), tunnel.lower()))


def _shapes(batch: Batch, convert: ToDegrees) -> list[bytes]:
    """The geometry column, which holds WKT or WKB, as `packed` points."""
    column = batch.stored("geometry")
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        shapely = import_format("shapely", batch.name)
        lines = shapely.from_wkb(column.to_pylist(), on_invalid="ignore")
        texts = [text or "" for text in shapely.to_wkt(lines, rounding_precision=-1)]
    else:
        texts = batch.strings("geometry").to_pylist()
    shapes = []
    for row, text in enumerate(texts):
        try:
            shapes.append(_shape(text, convert))
        except ValueError:
            raise InputError(
                f"{batch.where(row)}: {shown(text)} is not a line. Write it as WKT, such as "
                "LINESTRING (-8.61 41.14, -8.62 41.15), or leave it empty."
            ) from None
    return shapes


def _shape(wkt: str, convert: ToDegrees) -> bytes:
    line = _LINESTRING.fullmatch(wkt)
    if not line:
        if wkt.lower() in MISSING or wkt.upper().endswith(" EMPTY"):
            return b""
        raise ValueError(wkt)
    points = np.array([point.split()[:2] for point in line[1].split(",")], np.float64)
    if len(points) < 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise ValueError(wkt)
    return packed(convert(points))


def _point_ids(batch: Batch) -> list[tuple[int, ...]]:
    lists = [[] if text.lower() in MISSING else text.split() for text in batch.texts("point_ids")]
    offsets = ragged.offsets_of([len(words) for words in lists])
    words = pa.array(itertools.chain(*lists), pa.string())
    ids = batch.ids_in(words, "point_ids", ragged.owners(offsets)).tolist()
    return [tuple(ids[start:stop]) for start, stop in itertools.pairwise(offsets)]


def _holds_ids(batch: Batch, key: str) -> bool:
    return key in batch and all(re.fullmatch(r"-?\d+(\.0)?", text) for text in batch.labels(key)[1])


def _keys(batch: Batch, key: str) -> list[int | None]:
    return [None if np.isnan(number) else int(number) for number in batch.numbers(key, optional=True)]


def _add_bans(draft: NetworkDraft, batch: Batch) -> None:
    nodes = [batch.integers(key).tolist() for key in ("from", "via", "to")]
    for row, ban in enumerate(zip(*nodes, _keys(batch, "from_key"), _keys(batch, "to_key"), strict=True)):
        draft.add_ban(batch.where(row), Ban(*ban))
