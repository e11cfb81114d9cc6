"""A point or a line in one cell: WKT, WKB, GeoJSON, or a pair of coordinates."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.degrees import parse_degrees
from nasr_jax.files.extras import import_format
from nasr_jax.files.values import MISSING, plain, shown

_NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d{1,3})?"
_PLAIN_POINT = rf"(?i)^(?:SRID=4326;)?POINT ?Z? ?\( ?(?P<a>{_NUMBER}) (?P<b>{_NUMBER})(?: {_NUMBER})? ?\)$"
_PLAIN_PAIR = r"^(?:geo:|\()?(?P<a>-?\d+\.\d+)°?, ?(?P<b>-?\d+\.\d+)°?\)?$"
_WKT = re.compile(
    r"(?:SRID=\d+;\s*)?(?P<kind>(?:MULTI)?(?:POINT|LINESTRING))\s*Z?M?\s*(?:EMPTY|(?P<body>\(.*\)))",
    re.IGNORECASE | re.DOTALL,
)
_HEX_WKB = r"^0[01]([0-9A-Fa-f]{2}){20,}$"
_COORDINATES = re.compile(rf"\d[.,]\d{{3}}|\d°|{_HEX_WKB}")
_LINE = r"(?i)linestring|multipoint|\[\s*\[|\[\s*\("
_LON_FIRST = re.compile(r"lo?ng?.{0,9}lat|x\W?y|经纬", re.IGNORECASE)
_LAT_FIRST = re.compile(r"lat.{0,9}lo?n|y\W?x", re.IGNORECASE)
_DECIMAL_COMMAS = re.compile(r"([^,]+,\d+[^,]*), ?([^,]+,\d+[^,]*)")
_LETTERED = re.compile(r"([NSEW][^NSEW]+)([NSEW][^NSEW]+)|([^NSEW]+[NSEW])([^NSEW]+[NSEW])")
_MAX_PAIR_LENGTH = 100
# No height in metres is as large as the Unix time of 1973.
_EARLIEST_MEASURE = 1e8


class Shape(NamedTuple):
    """The points of one cell."""

    lon: list[float]
    lat: list[float]
    times: list[str]
    """Empty unless each point carries its time as a further coordinate."""


def choose_geometry(batch: Batch) -> str:
    """The key of the best column that is named like a geometry and does not hold addresses or names."""
    for key in batch.candidates("geometry"):
        cells = batch.stored(key)[:100].to_pylist()
        if any(cell and (not isinstance(cell, str) or _COORDINATES.search(cell)) for cell in cells):
            return key
    return "geometry"


def geometry_texts(batch: Batch) -> Any:
    """The geometry column as Arrow strings."""
    column = batch.stored("geometry")
    if pa.types.is_nested(column.type):
        cells = column.to_pylist()
        return pa.array(["" if cell is None else json.dumps(cell, default=str) for cell in cells])
    if not (pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type)):
        column = batch.strings("geometry")
        if not pc.match_substring_regex(column[:100], _HEX_WKB).true_count:
            return column
    shapely = import_format("shapely", "WKB geometries")
    shapes = shapely.from_wkb([cell or None for cell in column.to_pylist()], on_invalid="ignore")
    return pa.array(shapely.to_wkt(shapes, rounding_precision=-1), pa.string()).fill_null("")


def has_lines(texts: Any) -> bool:
    """Whether the cells are lines, and so each row is a trip."""
    return bool(pc.match_substring_regex(texts[:100], _LINE).true_count)


def points_of(batch: Batch, texts: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each row's longitude and latitude. NaN in a bad or empty cell."""
    lonlat = np.full((2, len(texts)), np.nan)
    is_lon_first = _LON_FIRST.search(batch.heading("geometry"))
    for pattern, keys in ((_PLAIN_POINT, "ab"), (_PLAIN_PAIR, "ab" if is_lon_first else "ba")):
        found = pc.extract_regex(texts, pattern)
        rows = np.array(found.is_valid())
        lonlat[:, rows] = [found.drop_null().field(key).cast(pa.float64()).to_numpy() for key in keys]
        if rows.all():
            break
    for row, shape in shapes_of(batch, texts, np.flatnonzero(np.isnan(lonlat[0]))):
        if len(shape.lon) > 1:
            batch.note(row, "It holds a line among points. Put lines in a file of their own.")
        elif shape.lon:
            lonlat[:, row] = shape.lon[0], shape.lat[0]
    return lonlat[0], lonlat[1]


def shapes_of(batch: Batch, texts: Any, rows: NDArray[np.int64]) -> Iterator[tuple[int, Shape]]:
    """Yield the shape in each of these rows that has a readable one."""
    heading = batch.heading("geometry")
    for row, text in zip(rows.tolist(), texts.take(rows).to_pylist(), strict=True):
        try:
            yield row, parse_shape(text, heading)
        except InputError as error:
            batch.note(row, f"In {shown(heading)}: {error}")


def parse_shape(text: str, heading: str = "") -> Shape:
    """A list has the longitude first, and a bare pair the latitude, unless `heading` says otherwise."""
    text = plain(text)
    if text.lower() in MISSING:
        return Shape([], [], [])
    try:
        if wkt := _WKT.fullmatch(text):
            body = re.sub(r"[()]", " ", wkt["body"] or "")
            points = [point.split() for point in body.split(",")] if body else []
            sizes = {len(point) for point in points}
            if text.count("(") != text.count(")") or len(sizes) > 1 or not sizes <= {2, 3, 4}:
                raise ValueError(text)
            return _shape(points)
        if text.startswith(("[", "{")):
            return _from_json(json.loads(text.translate(str.maketrans("()'", '[]"'))), heading)
        return _from_pair(text, heading)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        raise InputError(
            f"{shown(text)} is no point or line. Write it as 41.15, -8.61 or POINT (-8.61 41.15)."
        ) from None


def _shape(points: list[list[Any]]) -> Shape:
    lon, lat = (
        [np.nan if point[axis] is None else float(point[axis]) for point in points] for axis in (0, 1)
    )
    times = [str(point[min(len(point), 4) - 1]) for point in points if len(point) > 2]
    is_timed = len(times) == len(points) and any(":" in time or is_late(time) for time in times[:3])
    return Shape(lon, lat, times if is_timed else [])


def is_late(text: str) -> bool:
    """Whether a further coordinate is too large for a height, and so is a time."""
    return re.fullmatch(_NUMBER, text) is not None and float(text) >= _EARLIEST_MEASURE


def _from_json(value: Any, heading: str) -> Shape:
    if isinstance(value, dict):
        keys = {key.lower()[:3]: item for key, item in value.items()}
        if "lat" in keys:
            return _shape([[keys["lng" if "lng" in keys else "lon"], keys["lat"]]])
        if "Polygon" in value["type"]:
            raise ValueError(value)
        value, heading = value["coordinates"], ""
    points = [value] if value and not isinstance(value[0], list) else value
    if points and points[0] and isinstance(points[0][0], list):
        points = [point for part in points for point in part]
    if not all(isinstance(point, list) for point in points):
        raise ValueError(value)
    shape = _shape(points)
    return Shape(shape.lat, shape.lon, shape.times) if _LAT_FIRST.search(heading) else shape


def _from_pair(text: str, heading: str) -> Shape:
    if len(text) > _MAX_PAIR_LENGTH:
        raise ValueError(text)
    if text.lower().startswith("geo:"):
        text, heading = ",".join(re.split("[,;?]", text[4:])[:2]), ""
    text = text.strip("() ").upper()
    if found := _LETTERED.fullmatch(text) or _DECIMAL_COMMAS.fullmatch(text):
        parts = [part for part in found.groups() if part]
    else:
        splits = (re.split(mark, text) for mark in (r"[;/|]", r",\s", r"\s+", ","))
        parts = next((parts for parts in splits if len(parts) == 2), [])
        # One number with a decimal comma is no pair.
        if re.fullmatch(r"-?\d+,\d+", text):
            raise ValueError(text)
    first, second = (part.strip(" ,;/") for part in parts)
    if re.search("^[EW]|[EW]$", first) or (_LON_FIRST.search(heading) and not re.search("[NS]", first)):
        first, second = second, first
    lat, lon = (part.replace(",", ".") for part in (first, second))
    return Shape([parse_degrees(lon, "lon")], [parse_degrees(lat, "lat")], [])
