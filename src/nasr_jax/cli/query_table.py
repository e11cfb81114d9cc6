"""Answering a table of queries, a route for each row."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, tee
from pathlib import Path
from typing import Any, NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.columns import Column, MissingColumnError
from nasr_jax.files.options import DETECT, DateOrder, TableOptions
from nasr_jax.files.tables import Row, read_rows
from nasr_jax.files.times import AmbiguousDateError, date_order_of, parse_time
from nasr_jax.search.results import Route, Status
from nasr_jax.search.router import Router

_ENDS = {"source": ("origin", "from", "start", "pickup"), "destination": ("dest", "to", "end", "dropoff")}
_AXES = {"lat": ("lat", "latitude"), "lon": ("lon", "lng", "long", "longitude")}
_PLACES = [Column(end, (*aliases, f"{end} id", f"{end} node")) for end, aliases in _ENDS.items()]
_COORDINATES = [
    Column(f"{end}_{axis}", tuple(f"{name} {spelling}" for name in (end, *aliases) for spelling in spellings))
    for end, aliases in _ENDS.items()
    for axis, spellings in _AXES.items()
]
_OCCASION = [
    Column("departure", ("departure time", "depart", "start time", "time", "timestamp", "datetime"), False),
    Column("user", ("user id", "driver", "driver id", "taxi", "taxi id", "vehicle", "vehicle id"), False),
]


class Query(NamedTuple):
    """A row, as the router takes it."""

    where: str
    keys: dict[str, Any]
    problem: str = ""


def answer_table(
    router: Router, path: Path, options: TableOptions = DETECT, defaults: Mapping[str, Any] | None = None
) -> Iterator[tuple[Query, Route]]:
    """Stream each row's query and route, in order. `defaults` has the keys that a row leaves empty."""
    read = read_queries(path, router.dataset.timezone, options)
    queries, ahead = tee(query._replace(keys={**(defaults or {}), **query.keys}) for query in read)
    routes = router.route_stream(query.keys for query in ahead if not query.problem)
    for query in queries:
        if query.problem:
            yield query, Route(Status.INVALID_QUERY, message=query.problem)
        else:
            route = next(routes)
            yield query, route if route.found else replace(route, message=f"{query.where}: {route.message}")


def read_queries(path: Path, zone: str, options: TableOptions = DETECT) -> Iterator[Query]:
    """The table's queries. Rows from the first ambiguous date on wait until a later date settles it."""
    order = options.date_order
    waiting: list[Row] = []
    for row in _rows(path, options):
        order = order or date_order_of([row.cells["departure"]])
        waiting.append(row)
        if order or not _is_ambiguous(waiting[0].cells["departure"]):
            yield from (_query(held, zone, order) for held in waiting)
            waiting.clear()
    yield from (_query(held, zone, order) for held in waiting)


def _rows(path: Path, options: TableOptions) -> Iterator[Row]:
    """The rows of a table that has a column for each place, or else two."""
    errors = []
    for places in (_PLACES, _COORDINATES):
        rows = read_rows(path, places + _OCCASION, options)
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


def _query(row: Row, zone: str, order: DateOrder | None) -> Query:
    if row.problem:
        return Query(row.where, {}, row.problem)
    cells = row.cells
    keys: dict[str, Any] = {
        end: cells[end] if end in cells else f"{cells[f'{end}_lat']};{cells[f'{end}_lon']}".replace(",", ".")
        for end in _ENDS
    }
    if cells["user"]:
        keys["user"] = cells["user"]
    if cells["departure"]:
        try:
            keys["departure"] = parse_time(cells["departure"], zone, date_order=order)
        except InputError as error:
            return Query(row.where, keys, f"{row.where}: {error}")
    return Query(row.where, keys)
