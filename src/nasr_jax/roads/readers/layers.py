"""A road network from the node and edge layers of a GeoPackage or of shapefiles, as OSMnx exports them."""

import struct
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.tables import batch_of
from nasr_jax.roads.readers.draft import NetworkDraft
from nasr_jax.roads.readers.projection import to_degrees
from nasr_jax.roads.readers.tables import EDGE_COLUMNS, NODE_COLUMNS, add_edges, add_nodes, role_of

SHAPEFILE_SUFFIXES = (".shp", ".shx", ".dbf", ".prj", ".cpg")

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


def add_layers(draft: NetworkDraft, path: Path, name: str) -> None:
    """Add the layers named as nodes or edges, or else the file's only layer as edges."""
    pyogrio = import_format("pyogrio", name)
    with path.open("rb") as file:
        if not file.read(16).startswith(_SIGNATURES):
            raise InputError(f"{name} is neither a GeoPackage nor a shapefile. Export it again.")
    try:
        layers = [str(layer) for layer, _ in pyogrio.list_layers(path)]
        roles = {layer: role_of(PurePosixPath(f"{layer}.layer")) for layer in layers}
        if len(layers) > 1 and list(roles.values()).count("edges") != 1:
            raise InputError(f"{name} has the layers {', '.join(layers)}. Name one of them edges.")
        for layer, role in roles.items():
            if role in ("nodes", "edges") or len(layers) == 1:
                meta, table = pyogrio.read_arrow(path, layer=layer)
                _add_layer(draft, f"{name} ({layer})", meta, table, is_nodes=role == "nodes")
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        pa.ArrowException,
        OSError,
    ) as error:
        raise InputError(f"{name} is truncated or damaged. Copy or export it again.") from error


def _add_layer(draft: NetworkDraft, name: str, meta: dict[str, Any], table: Any, *, is_nodes: bool) -> None:
    geometry_name = meta["geometry_name"] or "wkb_geometry"
    if geometry_name not in table.column_names:
        raise InputError(f"{name} has no geometry. Export the layer with its shapes.")
    geometry = pa.array(table[geometry_name].to_pylist(), pa.binary())
    made = {"geometry": geometry}
    if is_nodes:
        shapely = import_format("shapely", name)
        points = shapely.from_wkb(geometry.to_pylist(), on_invalid="ignore")
        made = {"lon": shapely.get_x(points), "lat": shapely.get_y(points)}
    kept = [key for key in table.column_names if key != geometry_name and key.lower() not in made]
    table, convert = pa.table({key: table[key] for key in kept} | made), to_degrees(meta["crs"], name)
    if is_nodes:
        add_nodes(draft, batch_of(name, table, NODE_COLUMNS), convert)
    else:
        add_edges(draft, [batch_of(name, table, EDGE_COLUMNS)], convert)
