"""A road network from GIS layers: those of a GeoPackage, shapefiles or GeoJSON."""

import io
import re
import struct
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.json_values import json_pieces
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member, members
from nasr_jax.files.tables import read_table
from nasr_jax.files.text import text_blocks
from nasr_jax.files.values import shown
from nasr_jax.roads.readers.draft import NetworkDraft
from nasr_jax.roads.readers.projection import to_degrees
from nasr_jax.roads.readers.tables import NODE_COLUMNS, add_edges, add_nodes, edge_columns, role_of

SHAPEFILE_SUFFIXES = (".shp", ".shx", ".dbf", ".prj", ".cpg")

_DBF_CODE_PAGE = 29
"""The byte of the header that names the encoding, or is 0."""
# GDAL would open any of its many formats under these suffixes.
_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a")


def check_shapefile(path: Path, name: str) -> None:
    """Refuse a shapefile with a part missing or cut short, which GDAL would read as far as it goes."""
    for suffix in SHAPEFILE_SUFFIXES[:3]:
        part = path.with_suffix(suffix)
        if not part.exists():
            raise InputError(f"{name} lacks its {suffix} file. Copy all of a shapefile's files.")
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        if suffix == ".dbf":
            rows, header_bytes, row_bytes = struct.unpack_from("<IHH", header, 4)
            stated_bytes = header_bytes + rows * row_bytes
        else:
            stated_bytes = 2 * int.from_bytes(header[24:], "big")
        if part.stat().st_size < stated_bytes:
            raise InputError(f"{name} has a truncated {suffix} file. Copy or export it again.")


def add_layers(draft: NetworkDraft, path: Path, name: str, options: TableOptions) -> None:
    """Add a file's layer of roads, and any that is named as their nodes."""
    pyogrio = import_format("pyogrio", name)
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES):
            raise InputError(f"{name} is neither a GeoPackage nor a shapefile. Export it again.")
    gdal_errors = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError)
    try:
        kinds = {str(layer): str(kind) for layer, kind in pyogrio.list_layers(path)}
        is_shapefile = path.suffix == ".shp"
        chosen = "" if is_shapefile else draft.settings.network_layer
        for layer, is_nodes in _chosen_layers(kinds, chosen, name):
            encoding = _encoding(path, name, options) if is_shapefile else None
            meta, table = pyogrio.read_arrow(path, layer=layer, read_geometry=False, encoding=encoding)
            # Unlike the reader of Arrow, this one turns arcs into lines.
            shapes = pyogrio.raw.read(path, layer=layer, columns=[], force_2d=True, encoding=encoding)[2]
            if shapes is None:
                raise InputError(f"{name} has no geometry. Export the layer with its shapes.")
            columns = dict(zip(table.column_names, table.columns, strict=True))
            place = name if is_shapefile else f"{name} ({layer})"
            _add_layer(draft, place, columns, shapes, meta["crs"], is_nodes=is_nodes)
    except (*gdal_errors, pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is truncated or damaged. Copy or export it again.") from error


def _encoding(path: Path, name: str, options: TableOptions) -> str | None:
    """That of a shapefile that does not state one, found as a text file's is."""
    if path.with_suffix(".cpg").exists():
        return None
    table = path.with_suffix(".dbf").read_bytes()
    if options.encoding or table[_DBF_CODE_PAGE]:
        return options.encoding
    records = re.sub(rb"[\x00-\x1f ]+", b" ", table[int.from_bytes(table[8:10], "little") :])
    text = b"".join(text_blocks(Member(name, io.BufferedReader(io.BytesIO(records))), end=b" ")).decode()
    fitting = (guess for guess in ("cp1252", "gb18030") if text == records.decode(guess, "replace"))
    return next(fitting, "utf-8")


def _chosen_layers(kinds: dict[str, str], chosen: str, name: str) -> list[tuple[str, bool]]:
    """The layers to read, each with whether it holds nodes, given each one's kind of geometry."""
    roles = {layer: role_of(PurePosixPath(f"{layer}.layer")) for layer in kinds}
    nodes = [(layer, True) for layer in kinds if roles[layer] == "nodes" and layer != chosen]
    if chosen:
        roads = [layer for layer in kinds if layer == chosen]
    elif len(kinds) == 1:
        return nodes or [(layer, False) for layer in kinds]
    else:
        lines = [layer for layer, kind in kinds.items() if "LineString" in kind]
        roads = [layer for layer in kinds if roles[layer] == "edges"] or lines
    if len(roads) != 1:
        raise InputError(
            f"{name} has the layers {', '.join(kinds)}. Name that of the roads with --network-layer."
        )
    return [(roads[0], False), *nodes]


def add_geojson(draft: NetworkDraft, member: Member, options: TableOptions) -> None:
    """Add a file's features. GDAL is not used, since it would fetch a coordinate system from a link."""
    shapely = import_format("shapely", member.name)
    rows: list[dict[str, Any]] = []
    shapes, crs = [], None
    try:
        for piece in json_pieces(member, options):
            if piece.problem:
                raise InputError(piece.problem)
            crs = (piece.value.get("crs") or {}).get("properties", {}).get("name", crs)
            for feature in [piece.value] if piece.value["type"] == "Feature" else piece.value["features"]:
                geometry = feature["geometry"]
                shapes.append(_wkb(geometry, shapely) if geometry else None)
                rows.append(dict(feature.get("properties") or {}))
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{member.name}, feature {len(rows) + 1}: This is not GeoJSON ({shown(error)}). Export the "
            "roads as a FeatureCollection of lines."
        ) from error
    columns = {
        key: pa.array([None if row.get(key) is None else str(row[key]) for row in rows], pa.string())
        for key in dict.fromkeys(key for row in rows for key in row)
    }
    is_nodes = role_of(member.path) == "nodes"
    _add_layer(draft, member.name, columns, shapes, crs and str(crs), is_nodes=is_nodes)


def _wkb(geometry: dict[str, Any], shapely: Any) -> Any:
    """Without heights and measures, of which shapely takes only the first, and only if all points have it."""

    def flat(values: list[Any]) -> list[Any]:
        return [flat(inner) for inner in values] if values and isinstance(values[0], list) else values[:2]

    return shapely.geometry.shape(geometry | {"coordinates": flat(geometry.get("coordinates", []))}).wkb


def _add_layer(
    draft: NetworkDraft, name: str, columns: dict[str, Any], shapes: Any, crs: str | None, *, is_nodes: bool
) -> None:
    """Add attributes with the shapes in WKB that go with them."""
    if is_nodes and not draft.takes_nodes:
        return
    made = {"geometry": pa.array(shapes, pa.binary())}
    if is_nodes:
        shapely = import_format("shapely", name)
        points = shapely.from_wkb(shapes, on_invalid="ignore")
        made = {"lon": shapely.get_x(points), "lat": shapely.get_y(points)}
    table = pa.table({key: column for key, column in columns.items() if key.lower() not in made} | made)
    convert = to_degrees(draft.settings.network_crs or crs, name)
    (member,) = members({name: table})
    if is_nodes:
        for batch in read_table(member, NODE_COLUMNS):
            add_nodes(draft, batch, convert)
    else:
        add_edges(draft, list(read_table(member, edge_columns(draft.settings))), convert)
