"""Fixes in JSON: GeoJSON, JSON Lines and other lists of records, which are read as a table's rows are."""

import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.cells import Cells, as_texts
from nasr_jax.files.columns import MissingColumnError, find_columns
from nasr_jax.files.json_values import json_pieces
from nasr_jax.files.kinds import UnknownFormatError
from nasr_jax.files.sources import Member
from nasr_jax.files.time_columns import TimeReader
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.columns import fix_columns
from nasr_jax.traces.formats.context import NO_POSITION, NO_TIME, Reading
from nasr_jax.traces.formats.geometries import is_late, parse_shape
from nasr_jax.traces.formats.google import LocationHistory, is_location_history
from nasr_jax.traces.formats.owntracks import OTHER_MESSAGES
from nasr_jax.traces.formats.table import AnyTable

_BATCH_FIXES = 20_000
_MAX_KEYS = 10_000
_MIN_KEYED = 3
# Any other key above a list of fixes may be a vehicle's name.
_PLAIN_LIST = re.compile(
    r".*(features|locations|points|positions|records|fixes|data|items|results?|rows|samples|track|trace|log|"
    r"path|route|history|coord(inate)?s|events|messages|values|gps|trips|tracks|vehicles|devices|users)|",
    re.IGNORECASE,
)


class _Record(NamedTuple):
    values: dict[str, Any]
    """Empty for a line without times."""
    part: str
    size: int
    """A line's points, or 0 for a fix."""


@dataclass
class _Table:
    """Records of one kind that wait to be read together."""

    reader: AnyTable
    times: TimeReader
    header: dict[str, None] = field(default_factory=dict)
    rows: list[dict[str, Any]] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)


def read_json(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read a file in one of Google's layouts, or else every object that has a position."""
    records = _Records(member, reading)
    history = None
    for piece in json_pieces(member, reading.options):
        if piece.problem:
            reading.drop_unreadable(piece.problem)
        elif history or is_location_history(piece.value):
            history = history or LocationHistory(member, reading)
            yield from history.read(piece.value)
        else:
            yield from records.read(piece.value, piece.line)
    yield from history.finish() if history else records.finish()


class _Records:
    def __init__(self, member: Member, reading: Reading) -> None:
        self._member, self._reading = member, reading
        self._columns = fix_columns(reading.settings)
        self._role = lru_cache(_MAX_KEYS)(self._find_role)
        self._tables: dict[tuple[str, bool], _Table] = {}
        self._unit, self._count = "record", 0
        self._waiting = self._placeless = self._untimed = 0
        self._has_fixes = False
        self._unfit: InputError | None = None

    def read(self, value: Any, line: int) -> Iterator[Fixes]:
        self._unit = "line" if line else "record"
        records = self._records_in(value, {}, "", "")
        self._placeless += bool(line and not records)
        for record in records:
            self._count += 1
            if not record.values:
                self._untimed += record.size
                continue
            if record.values.get("_type") in OTHER_MESSAGES:
                self._reading.dropped["OwnTracks' waypoint or event"] += 1
                continue
            kind = (record.part, record.size > 0)
            if kind not in self._tables:
                times = TimeReader(self._reading.options.date_order)
                self._tables[kind] = _Table(AnyTable(self._member, self._reading), times)
            self._tables[kind].rows.append(record.values)
            self._tables[kind].numbers.append(line or self._count)
            self._waiting += record.size or 1
        if self._waiting >= _BATCH_FIXES:
            yield from self._flush()

    def finish(self) -> Iterator[Fixes]:
        yield from self._flush()
        if not self._has_fixes and self._unfit:
            raise self._unfit
        if not self._has_fixes and not self._untimed:
            raise UnknownFormatError(self._member.name, "JSON in which no object has a position")
        self._reading.dropped[NO_POSITION] += self._placeless
        self._reading.dropped[NO_TIME] += self._untimed

    def _flush(self) -> Iterator[Fixes]:
        for (part, _), table in self._tables.items():
            if not table.rows:
                continue
            try:
                fixes = table.reader.fixes(self._batch(table, part))
            except MissingColumnError as error:
                if "time" in map(self._role, table.header):
                    raise
                # Places that are only marked on the map often lie beside the recorded lines.
                self._unfit = self._unfit or error
                self._untimed += len(table.rows)
            else:
                self._has_fixes = True
                yield fixes
            table.rows, table.numbers = [], []
        self._waiting = 0

    def _batch(self, table: _Table, part: str) -> Batch:
        for row in table.rows:
            if len(table.header) < _MAX_KEYS:
                table.header |= dict.fromkeys(row)
        header = list(table.header)
        positions = find_columns(self._member.name, header, self._columns)
        headings = {key: header[at] for key, at in positions.items()}
        arrays = {key: as_texts(row.get(name) for row in table.rows) for key, name in headings.items()}
        cells = Cells(arrays, np.array(table.numbers), {}, "", headings, self._unit, part)
        return Batch(self._member.name, cells, table.times, lenient=True)

    def _find_role(self, name: str) -> str:
        """The key of the column that a name would be. Empty if none."""
        return next((column.key for column in self._columns if column.matches_in([name])), "")

    def _records_in(self, value: Any, around: dict[str, Any], name: str, part: str) -> list[_Record]:
        """The fixes and lines in a value. They take the user and trip of the objects `around` them."""
        if isinstance(value, list):
            found = [self._records_in(item, around, name, part) for item in value]
            self._placeless += found.count([]) if any(found) else 0
            return [record for records in found for record in records]
        if not isinstance(value, dict):
            return []
        if _is_keyed_list(value):
            return self._records_in(list(value.values()), around, name, part)
        values, lists = _flattened(value)
        if lists:
            inner = around | self._names_in(values, value.get("id"), name)
            records = []
            for key, items in lists:
                is_named = _PLAIN_LIST.fullmatch(key) is None and not inner
                records += self._records_in(items, inner, key, key if is_named else part)
            if records:
                return records
        return self._as_record(around | values, part)

    def _names_in(self, values: dict[str, Any], own_id: object, list_name: str) -> dict[str, Any]:
        names = {key: value for key, value in values.items() if self._role(key) in ("user", "trip")}
        names.pop("id", None)
        if own_id is not None:
            # The id of each of the `vehicles` is a vehicle's. Any other tells one track from the next.
            meant = f"{list_name.removesuffix('s')} id"
            names.setdefault(meant if self._role(meant) else "track id", own_id)
        return names

    def _as_record(self, values: dict[str, Any], part: str) -> list[_Record]:
        roles = {key: self._role(key) for key in values}
        shapes = [key for key, role in roles.items() if role == "geometry" and values[key] is not None]
        listed = next((key for key in shapes if isinstance(values[key], list)), None)
        if "Polygon" in str(values.get("geometry type")):
            return []
        pair = [next((values[key] for key in values if roles[key] == axis), None) for axis in ("lon", "lat")]
        if isinstance(pair[0], list) and isinstance(pair[1], list) and len(pair[0]) == len(pair[1]):
            listed = "coordinates"
            values[listed] = [list(point) for point in zip(pair[0], pair[1], strict=True)]
            roles[listed] = "geometry"
        if listed == "coordinates" or (listed and None in pair):
            coordinates = values[listed]
            values = {key: values[key] for key in values if roles[key] not in ("lat", "lon", "geometry")}
            if coordinates and isinstance(coordinates[0], list):
                return self._as_line(values, listed, coordinates, part)
            if listed == "coordinates" and len(coordinates) > 1 and not self._reading.settings.lat_column:
                values |= {"lon": coordinates[0], "lat": coordinates[1]}
                further = coordinates[2:4]
                if further and "time" not in roles.values() and (further[1:] or is_late(str(further[0]))):
                    values["time"] = further[-1]
            else:
                values[listed] = json.dumps(coordinates)
        elif not shapes and not {"lat", "lon"} <= set(roles.values()):
            return []
        return [_Record(values, part, 0)]

    def _as_line(self, values: dict[str, Any], key: str, coordinates: list[Any], part: str) -> list[_Record]:
        times = [values.pop(name) for name in list(values) if self._role(name) in ("time", "times")]
        listed = next((value for value in times if isinstance(value, list)), [])
        listed = [time for item in listed for time in (item if isinstance(item, list) else [item])]
        values[key] = json.dumps(coordinates)
        if listed:
            values[self._reading.settings.time_column or "times"] = ";".join(as_texts(listed).to_pylist())
        elif not _carries_times(values[key]):
            return [_Record({}, part, len(coordinates))]
        if "name" in values and "trip" not in map(self._role, values):
            values["track id"] = values["name"]
        return [_Record(values, part, len(coordinates))]


def _carries_times(line: str) -> bool:
    try:
        return bool(parse_shape(line).times)
    except InputError:
        return False


def _flattened(record: dict[str, Any]) -> tuple[dict[str, Any], list[tuple[str, list[Any]]]]:
    """An object's values, and its lists of objects.

    An inner object's value goes by its own key, unless an outer one has that, and by both keys: `vehicle id`.
    """
    values: dict[str, Any] = {}
    lists = []
    # A feature's own id numbers the features, where that among its properties may be a vehicle's.
    if type(properties := record.get("properties")) is dict and "id" in properties:
        values["id"] = properties["id"]
    objects = [("", record)]
    for outer, inner in objects:
        for key, value in inner.items():
            if type(value) is dict and _is_keyed_list(value):
                lists.append((key, list(value.values())))
            elif type(value) is dict:
                objects.append((key, value))
            elif type(value) is list and _holds_objects(value):
                lists.append((key, value))
            else:
                values.setdefault(key, value)
                if outer:
                    values.setdefault(f"{outer} {key}", value)
    return values, lists


def _is_keyed_list(value: dict[str, Any]) -> bool:
    """Whether an object holds only like records, each under a key of its own, as Firebase's exports do."""
    items = list(itertools.islice(value.values(), _MIN_KEYED))
    return len(items) == _MIN_KEYED and all(
        type(item) is dict and item.keys() == items[0].keys() for item in items
    )


def _holds_objects(items: list[Any]) -> bool:
    first = next((item for item in items if item is not None), None)
    return type(first) is dict or (type(first) is list and _holds_objects(first))
