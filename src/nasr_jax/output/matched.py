"""Matched trips as JSON Lines, GeoJSON or CSV. Each writer yields its text a trip at a time."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath, trace
from nasr_jax.traces.matched import MatchedFix, MatchedRoad, MatchedTrip

_NAME = ("user", "trip", "departure")
_COLUMNS = {
    "trips": (*_NAME, "length_m", "duration_s", "confidence", "bridged", "pieces"),
    "roads": (*_NAME, *MatchedRoad._fields),
    "fixes": (*_NAME, *MatchedFix._fields[:-1]),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_DECIMALS = 7


def as_json_lines(trips: Iterable[MatchedTrip]) -> Iterator[str]:
    """`MatchedTrip.to_dict`, a line each."""
    for trip in trips:
        yield json.dumps(trip.to_dict(), allow_nan=False) + "\n"


def as_csv(trips: Iterable[MatchedTrip], rows: str) -> Iterator[str]:
    """A table of the trips, or of their roads or fixes."""
    columns = _COLUMNS[rows]
    header = [columns]
    for trip in trips:
        text = io.StringIO()
        cells = ([spreadsheet_cell(row[name]) for name in columns] for row in _rows(trip, rows))
        # With this ending the writer quotes a cell that holds either character.
        csv.writer(text, lineterminator="\r\n").writerows([*header, *cells])
        header = []
        yield text.getvalue()


def as_geojson(trips: Iterable[MatchedTrip], rows: str, network: RoadNetwork) -> Iterator[str]:
    """One feature collection of the trips, or of their roads or fixes."""
    before = '{"type": "FeatureCollection", "features": [\n'
    for trip in trips:
        for row, geometry in zip(_rows(trip, rows), _geometries(trip, rows, network), strict=True):
            properties = {name: row[name] for name in _COLUMNS[rows]}
            feature = {"type": "Feature", "properties": properties, "geometry": geometry}
            yield before + json.dumps(feature, allow_nan=False)
            before = ",\n"
    yield "\n]}\n"


def _rows(trip: MatchedTrip, rows: str) -> list[dict[str, Any]]:
    whole = trip.to_dict()
    name = {key: whole[key] for key in _NAME}
    return [whole] if rows == "trips" else [name | row for row in whole[rows]]


def spreadsheet_cell(value: object) -> object:
    """A value for CSV that a spreadsheet will not run."""
    if isinstance(value, bool | list):
        return json.dumps(value)
    # A spreadsheet would run it. The apostrophe is its own mark for text.
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value


def _geometries(trip: MatchedTrip, rows: str, network: RoadNetwork) -> list[dict[str, Any] | None]:
    if rows == "fixes":
        return [fix.position and {"type": "Point", "coordinates": [fix.lon, fix.lat]} for fix in trip.fixes]
    pieces = [[_line(network, *step) for step in zip(*path, strict=True)] for path in trip.paths]
    if rows == "roads":
        return [{"type": "LineString", "coordinates": line.tolist()} for lines in pieces for line in lines]
    joined = [np.concatenate([lines[0][:1], *(line[1:] for line in lines)]).tolist() for lines in pieces]
    if len(joined) == 1:
        return [{"type": "LineString", "coordinates": joined[0]}]
    return [{"type": "MultiLineString", "coordinates": joined} if joined else None]


def _line(network: RoadNetwork, edge: int, span: NDArray[np.float64]) -> NDArray[np.float64]:
    return trace(network, RoadPath.along([edge], *span))[0].round(_DECIMALS)
