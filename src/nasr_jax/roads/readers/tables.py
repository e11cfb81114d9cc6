"""A road network from tables of nodes, edges and turn bans. Other formats' attributes are read here too."""

import itertools
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column
from nasr_jax.files.extras import import_format
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import read_table
from nasr_jax.files.values import MISSING, shown
from nasr_jax.roads import ragged
from nasr_jax.roads.readers.attributes import Attributes, attribute_columns
from nasr_jax.roads.readers.centrelines import add_centrelines
from nasr_jax.roads.readers.draft import NO_KEY, NO_LENGTH, Ban, NetworkDraft, packed
from nasr_jax.roads.readers.projection import ToDegrees, to_degrees
from nasr_jax.roads.settings import NetworkSettings

NODE_COLUMNS = (
    Column("id", ("node_id", "osmid", "node", "osm_id")),
    Column("lon", ("longitude", "lng", "long", "x", "x_coord")),
    Column("lat", ("latitude", "y", "y_coord")),
    Column("joined_to", required=False),
)
_GEOMETRY_NAMES = ("geometry", "wkt", "geom", "the_geom")
_EDGE_COLUMNS = (
    Column("u", ("source", "from", "from_node", "from_id", "from_node_id", "start_node", "start")),
    Column("v", ("target", "to", "to_node", "to_id", "to_node_id", "end_node", "end")),
    Column("length_m", ("length", "distance_m", "distance"), required=False),
    Column("geometry", _GEOMETRY_NAMES[1:], required=False),
    Column("geometry_without_ids", _GEOMETRY_NAMES, required=False, replaces=("u", "v")),
    Column("key", required=False),
    Column("copy_of", required=False),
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


def edge_columns(settings: NetworkSettings) -> list[Column]:
    """The columns of a table of edges or of centrelines."""
    if settings.ignore_node_ids:
        return [Column("geometry", _GEOMETRY_NAMES[1:]), *attribute_columns(settings)]
    return [*_EDGE_COLUMNS, *attribute_columns(settings)]


def add_table(draft: NetworkDraft, member: Member, options: TableOptions) -> None:
    """Add the rows of one table. One that is not named as nodes or bans holds edges."""
    role, convert = role_of(member.path), to_degrees(draft.settings.network_crs, member.name)
    if role == "nodes":
        for batch in read_table(member, NODE_COLUMNS, options) if draft.takes_nodes else ():
            add_nodes(draft, batch, convert)
    elif role == "bans":
        for batch in read_table(member, BAN_COLUMNS, options):
            _add_bans(draft, batch)
    else:
        add_edges(draft, list(read_table(member, edge_columns(draft.settings), options)), convert)


def add_nodes(draft: NetworkDraft, batch: Batch, convert: ToDegrees) -> None:
    """Add a batch of `NODE_COLUMNS`."""
    ids, places = batch.integers("id"), convert(np.stack([batch.numbers("lon"), batch.numbers("lat")], -1))
    for row, (node_id, place) in enumerate(zip(ids.tolist(), places.tolist(), strict=True)):
        draft.add_node(batch.where(row), node_id, *place)
    if "joined_to" in batch:
        rows = np.flatnonzero([text.lower() not in MISSING for text in batch.texts("joined_to")])
        junctions = batch.ids_in(batch.strings("joined_to").take(rows), "joined_to", rows)
        pairs = zip(ids[rows].tolist(), junctions.tolist(), strict=True)
        joined = {alias: node for alias, node in pairs if alias != node}
        draft.junction_of = (draft.junction_of or {}) | joined


def add_edges(draft: NetworkDraft, batches: Sequence[Batch], convert: ToDegrees) -> None:
    """Add all the batches of a table of `edge_columns`."""
    if not any(map(len, batches)):
        return
    has_ids = _is_numeric(batches[0], "u") and _is_numeric(batches[0], "v")
    if "geometry" in batches[0] and not has_ids:
        add_centrelines(draft, batches, convert)
        return
    rows = Attributes(draft, batches, are_centrelines=False).rows()
    courses = (course for batch in batches for course in _courses(batch, convert))
    for row, course in zip(rows, courses, strict=True):
        if row.direction is None:
            draft.dropped["roads closed in both directions"] += 1
        else:
            draft.add_edge(row.where, row.edge._replace(**course), row.direction)


def _is_numeric(batch: Batch, key: str) -> bool:
    """Whether most of a column is. Centrelines often name their cross streets in columns From and To."""
    is_number = pc.match_substring_regex(batch.strings(key), r"^[^\pL]*\pN([eE]\+?\d+)?[^\pL]*$")
    return bool(2 * is_number.true_count >= len(batch))


def _courses(batch: Batch, convert: ToDegrees) -> list[dict[str, Any]]:
    """For each row, the fields of an `Edge` that say where it runs."""
    lengths = batch.numbers("length_m", optional=True)
    batch.reject(lengths < 0, lambda row: f"The length {lengths[row]:g} is negative. Give it in metres.")
    try:
        u, v = batch.integers("u"), batch.integers("v")
    except InputError as error:
        if "geometry" not in batch:
            raise
        raise InputError(
            f"{error} To join the lines by their ends instead, pass --ignore-node-ids."
        ) from None
    if _holds_ids(batch, "from") and _holds_ids(batch, "to"):
        swapped = (batch.integers("from") == v) & (batch.integers("to") == u)
        u, v = np.where(swapped, v, u), np.where(swapped, u, v)
    columns = {
        "u": u.tolist(),
        "v": v.tolist(),
        "key": [key or 0 for key in _keys(batch, "key")],
        "length_m": np.nan_to_num(lengths, nan=NO_LENGTH).tolist(),
        "shape": _shapes(batch, convert),
        "variant_of": [NO_KEY if key is None else key for key in _keys(batch, "copy_of")],
        "point_ids": _point_ids(batch),
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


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
