"""Answering a table of queries, a route for each row."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, product, tee
from pathlib import Path
from typing import Any, NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.columns import Column, MissingColumnError
from nasr_jax.files.options import DETECT, DateOrder, TableOptions
from nasr_jax.files.tables import Row, read_rows
from nasr_jax.files.times import AmbiguousDateError, date_order_of, parse_time
from nasr_jax.files.values import parse_number
from nasr_jax.routing.results import Route, Status
from nasr_jax.routing.router import Router
from nasr_jax.routing.so_far import FIX_FIELDS

_ENDS = {"source": ("origin", "from", "start", "pickup"), "destination": ("dest", "to", "end", "dropoff")}
_AXES = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude")}
_SO_FAR = Column("so_far", ("trip so far",))
_TIMES = ("departure", "arrive_by")
_OPTIONAL = [
    Column("heading", ("bearing", "source heading", "start heading"), False),
    Column("arrival_heading", ("arrival bearing", "destination heading", "end heading"), False),
    Column("departure", ("departure time", "depart", "start time", "time", "timestamp", "datetime"), False),
    Column("arrive_by", required=False),
    Column("user", ("user id", "driver", "driver id", "taxi", "taxi id", "vehicle", "vehicle id"), False),
]


class QueryRow(NamedTuple):
    """A row, as the router takes it."""

    where: str
    keys: dict[str, Any]
    problem: str = ""


def answer_table(
    router: Router, path: Path, options: TableOptions = DETECT, defaults: Mapping[str, Any] | None = None
) -> Iterator[tuple[QueryRow, Route]]:
    """Stream each row's query and route, in order. `defaults` has the keys that a row leaves empty."""
    read = read_queries(path, router.dataset.timezone, options)
    queries, ahead = tee(query._replace(keys=_completed(query.keys, defaults or {})) for query in read)
    routes = router.route_stream(query.keys for query in ahead if not query.problem)
    for query in queries:
        if query.problem:
            yield query, Route(Status.INVALID_QUERY, message=query.problem)
        else:
            route = next(routes)
            yield query, route if route.found else replace(route, message=f"{query.where}: {route.message}")


def _completed(keys: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A row's own departure also replaces a default time to arrive by."""
    replaced = "arrive_by" if "departure" in keys else None
    return {name: value for name, value in defaults.items() if name != replaced} | keys


def read_queries(path: Path, zone: str, options: TableOptions = DETECT) -> Iterator[QueryRow]:
    """The table's queries. Rows from the first ambiguous date on wait until a later date settles it."""
    order = options.date_order
    waiting: list[Row] = []
    for row in _rows(path, options):
        order = order or date_order_of([row.cells[name] for name in _TIMES])
        waiting.append(row)
        if order or not any(_is_ambiguous(waiting[0].cells[name]) for name in _TIMES):
            yield from (_query(held, zone, order) for held in waiting)
            waiting.clear()
    yield from (_query(held, zone, order) for held in waiting)


def read_fixes(path: Path, zone: str, options: TableOptions = DETECT) -> list[tuple[float, float, float]]:
    """The lat, lon and time of each row of a table."""
    rows = list(read_rows(path, [Column(name, aliases) for name, aliases in FIX_FIELDS.items()], options))
    order = options.date_order or date_order_of([row.cells["time"] for row in rows if not row.problem])
    fixes = []
    for row in rows:
        if row.problem:
            raise InputError(row.problem)
        try:
            lat, lon = (parse_number(row.cells[axis].replace(",", ".")) for axis in _AXES)
            fixes.append((lat, lon, parse_time(row.cells["time"], zone, date_order=order)))
        except InputError as error:
            raise InputError(f"{row.where}: {error}") from None
    if not fixes:
        raise InputError(f"{path} has no fixes. Give a row of lat, lon and time for each.")
    return fixes


def _column_layouts(end: str) -> list[list[Column]]:
    """The two ways to give the source or destination: one column, or a latitude and a longitude."""
    aliases = _ENDS[end]
    return [
        [Column(end, (*aliases, f"{end} id", f"{end} node"))],
        [
            Column(f"{end}_{axis}", tuple(f"{name} {word}" for name in (end, *aliases) for word in words))
            for axis, words in _AXES.items()
        ],
    ]


def _rows(path: Path, options: TableOptions) -> Iterator[Row]:
    """The rows of a table that has for each place a column, or else two. A trip so far may be the source."""
    errors = []
    for source, destination in product(
        [*_column_layouts("source"), [_SO_FAR]], _column_layouts("destination")
    ):
        so_far = [] if _SO_FAR in source else [replace(_SO_FAR, required=False)]
        rows = read_rows(path, source + destination + _OPTIONAL + so_far, options)
        try:
            return chain([next(rows)], rows)
        except StopIteration:
            return rows
        except MissingColumnError as error:
            errors.append(error)
    raise errors[0]


def _is_ambiguous(departure: str) -> bool:
    try:
        parse_time(departure, "UTC")
    except InputError as error:
        return isinstance(error, AmbiguousDateError)
    return False


def _query(row: Row, zone: str, order: DateOrder | None) -> QueryRow:
    if row.problem:
        return QueryRow(row.where, {}, row.problem)
    cells = row.cells
    keys: dict[str, Any] = {
        name: cells[name] for name in ("user", "heading", "arrival_heading", "so_far") if cells[name]
    }
    for end in _ENDS:
        parts = [cells[f"{end}_{axis}"].replace(",", ".") for axis in _AXES if f"{end}_{axis}" in cells]
        place = cells[end] if end in cells else ";".join(parts)
        if end == "destination" or place.strip(";") or not cells["so_far"]:
            keys[end] = place
    for name in filter(cells.get, _TIMES):
        try:
            keys[name] = parse_time(cells[name], zone, date_order=order)
        except InputError as error:
            return QueryRow(row.where, keys, f"{row.where}: {error}")
    return QueryRow(row.where, keys)
