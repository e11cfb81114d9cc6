"""Tables of fixes: anyone's, T-Drive and Cabspotting."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Headerless, MissingColumnError
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import read_table
from nasr_jax.files.values import shown
from nasr_jax.traces.fixes import NO_TRIP, NOT_A_CAB, OCCUPIED, VACANT, Fixes, make_fixes, trip_key
from nasr_jax.traces.formats import columns
from nasr_jax.traces.formats.clocks import times_of
from nasr_jax.traces.formats.columns import LAT, LON, TIME, USER, fix_columns
from nasr_jax.traces.formats.context import UNREADABLE, Reading
from nasr_jax.traces.formats.coordinates import Coordinates
from nasr_jax.traces.formats.geometries import choose_geometry, geometry_texts, has_lines
from nasr_jax.traces.formats.identities import Sample
from nasr_jax.traces.formats.lines import points_along
from nasr_jax.traces.formats.owntracks import is_owntracks, owntracks_users
from nasr_jax.traces.formats.ved import NewPositions, is_ved, ved_times

_OCCUPANCIES = (
    dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "vacant", "empty", "free", "空车"), VACANT)
    | dict.fromkeys(("true", "t", "yes", "y", "occupied", "hired", "busy", "载客", "重车"), OCCUPIED)
    | {"": NOT_A_CAB}
)
_UTC_HEADING = re.compile(
    r"(?:utc|gmt)\s*([+-]\s*(?:1[0-4]|0?\d)(?::?[0-5]\d)?)?(?!\s*[+-]?\s*\d)", re.IGNORECASE
)


def read_any_table(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read a table whose header names its columns, or each such sheet of a workbook."""
    batches = read_table(member, fix_columns(reading.settings), reading.options, lenient=True)
    unfit: list[MissingColumnError] = []
    has_fixes = False
    for _, part in itertools.groupby(batches, lambda batch: batch.part):
        table = AnyTable(member, reading)
        try:
            yield from map(table.fixes, part)
            has_fixes = True
        except MissingColumnError as error:
            # A report's summary may have a sheet of its own, whose locations are addresses.
            if table.is_settled:
                raise
            unfit.append(error)
    if unfit and not has_fixes:
        raise unfit[0]
    if unfit:
        reading.notes.setdefault("skipped sheet", f"A sheet was skipped: {unfit[0]}")


def read_tdrive(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read rows of taxi, local time, longitude and latitude."""
    layout = Headerless(("user", "time", "lon", "lat"))
    batches = read_table(member, [USER, TIME, LON, LAT], reading.options, headerless=layout, lenient=True)
    return fixes_of(batches, reading, reading.timezone, None)


def read_cabspotting(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read rows of latitude, longitude, occupancy and Unix time. The file is named after the cab."""
    layout = Headerless(("lat", "lon", "occupied", "time"))
    wanted = [LAT, LON, columns.OCCUPIED, TIME]
    batches = read_table(member, wanted, reading.options, headerless=layout, lenient=True)
    return fixes_of(batches, reading, reading.timezone, reading.user_of(member, "file").removeprefix("new_"))


def fixes_of(batches: Iterable[Batch], reading: Reading, zone: str, user: str | None) -> Iterator[Fixes]:
    """The readable rows of a published format's batches. Without `user`, a column names the users."""
    for batch in batches:
        codes, users = batch.users() if user is None else (np.zeros(len(batch), np.int32), [user])
        lon, lat = batch.degrees("lon", "lon"), batch.degrees("lat", "lat")
        fixes = make_fixes(users, times_of(batch, zone), lon, lat, user=codes, occupancy=_occupancy(batch))
        yield _readable(fixes, batch, reading)


class AnyTable:
    """Reads the batches of one table. The first settles what its columns mean."""

    def __init__(self, member: Member, reading: Reading) -> None:
        self._member, self._reading = member, reading
        self._coordinates = Coordinates(reading)
        self._new_positions = NewPositions(reading)
        self.is_settled = self._has_lines = self._is_owntracks = False
        self._user: str | None = None
        self._trip: str | None = None
        self._geometry: str | None = None

    def fixes(self, batch: Batch) -> Fixes:
        """The readable fixes of a batch."""
        shapes = None
        if "lat" not in batch or "lon" not in batch:
            self._geometry = self._geometry or choose_geometry(batch)
            batch.prefer("geometry", self._geometry)
            shapes = geometry_texts(batch)
        if not self.is_settled:
            self._has_lines = shapes is not None and has_lines(shapes)
        if self._has_lines:
            return self._from_lines(batch, shapes)
        lon, lat = self._coordinates.of(batch, shapes)
        if "time" not in batch:
            raise _no_time(batch)
        time_s = ved_times(batch) if is_ved(batch) else times_of(batch, self._zone(batch))
        fixes = make_fixes([], time_s, lon, lat, occupancy=_occupancy(batch))
        if not self.is_settled:
            self._choose_columns(batch, Sample(batch, fixes.rows))
        fixes.rows["user"], users = self._users(batch)
        if self._trip:
            codes, names = batch.labels(self._trip)
            keys = np.array([trip_key(name) for name in names], np.int64)
            self._reading.name_trips(keys, names)
            fixes.rows["trip"] = keys[codes]
        fixes = _readable(fixes._replace(users=users), batch, self._reading)
        return self._new_positions.of(fixes) if is_ved(batch) else fixes

    def _zone(self, batch: Batch) -> str:
        heading = batch.heading("times" if "time" not in batch else "time")
        if found := _UTC_HEADING.search(heading):
            return "".join((found[1] or "UTC").split())
        return self._reading.timezone

    def _choose_columns(self, batch: Batch, sample: Sample) -> None:
        settings = self._reading.settings
        self.is_settled = True
        finds_user = settings.user_from == "auto" and not settings.user_column
        self._is_owntracks = finds_user and is_owntracks(batch)
        if not self._is_owntracks:
            self._user = self._choose(batch, sample, "user", settings.user_column)
        self._trip = self._choose(batch, sample, "trip", settings.trip_column)
        if finds_user and not (self._user or self._is_owntracks) and sample.has_several_vehicles():
            raise MissingColumnError(
                f"{batch.name} has no column 'user', and its fixes jump about like several vehicles'. "
                f"Name the right one with {USER.flag}, or pass --user-from file if each file is one user's."
            )

    def _choose(self, batch: Batch, sample: Sample, field: str, named: str) -> str | None:
        if (named or is_ved(batch)) and field in batch:
            return field
        keys = batch.candidates(field)
        chosen = sample.choose(field, keys)
        if keys and chosen != keys[0]:
            self._reading.notes.setdefault(
                f"{field} column",
                f"The column {shown(batch.heading(field))} of {batch.name} was ignored: its values are not "
                f"those of a {field}. If they are, name it with --{field}-column.",
            )
        return chosen

    def _users(self, batch: Batch) -> tuple[NDArray[np.int32], list[str]]:
        if self._is_owntracks:
            return owntracks_users(batch, self._member, self._reading)
        if self._user:
            return batch.users(self._user)
        return np.zeros(len(batch), np.int32), [self._reading.sole_user(self._member, batch.part)]

    def _from_lines(self, batch: Batch, shapes: Any) -> Fixes:
        """Each row is a trip, unless a column joins rows into one."""
        reading = self._reading
        points = points_along(batch, shapes, self._zone(batch))
        if not self.is_settled:
            if not len(points.rows) and "time" not in batch and "times" not in batch:
                raise _no_time(batch)
            self.is_settled = True
            self._user = "user" if "user" in batch and any(batch.labels("user")[1]) else None
            self._trip = "trip" if "trip" in batch else None
            is_bare_id = batch.heading("user").lower() == "id" and not reading.settings.user_column
            if self._user and is_bare_id and len(batch.labels("user")[1]) == len(batch):
                self._user, self._trip = None, self._trip or "user"
        codes, users = self._users(batch)
        names = batch.texts(self._trip) if self._trip else [""] * len(batch)
        keys = np.array([trip_key(name) for name in names], np.int64)
        rows, firsts = np.unique(points.rows, return_index=True)
        for row, at in zip(rows.tolist(), firsts.tolist(), strict=True):
            # A line that was exported twice has the same key, and so is removed as repeated.
            if keys[row] == NO_TRIP:
                keys[row] = trip_key(f"{points.time_s[at]} {points.lon[at]} {points.lat[at]}")
        reading.name_trips(keys, names)
        occupancy = np.broadcast_to(_occupancy(batch), len(batch))[points.rows]
        user, trip = codes[points.rows], keys[points.rows]
        fixes = make_fixes(
            users, points.time_s, points.lon, points.lat, user=user, trip=trip, occupancy=occupancy
        )
        reading.note_unreadable(batch.first_problem or points.problem)
        # A bad row weighs as much as its points, whose commas follow a bracket in a list and a digit in WKT.
        lost = np.setdiff1d(np.flatnonzero(~batch.ok), rows)
        for shape in shapes.take(lost).to_pylist():
            reading.dropped[UNREADABLE] += 1 + (shape.count("],") or shape.count(","))
        return reading.keep(fixes, batch.ok[points.rows] & ~np.isnan(points.time_s), UNREADABLE)


def _no_time(batch: Batch) -> MissingColumnError:
    return MissingColumnError(f"{batch.name} has no column 'time'. Name the right one with {TIME.flag}.")


def _readable(fixes: Fixes, batch: Batch, reading: Reading) -> Fixes:
    reading.note_unreadable(batch.first_problem)
    return reading.keep(fixes, batch.ok, UNREADABLE)


def _occupancy(batch: Batch) -> NDArray[np.int32] | int:
    if "occupied" not in batch:
        return NOT_A_CAB
    codes, words = batch.labels("occupied")
    # A count of passengers will do as well.
    meanings = [
        _OCCUPANCIES.get(word.lower(), OCCUPIED if re.fullmatch(r"[1-9]\d?([.,]0+)?", word) else -1)
        for word in words
    ]
    occupancy = np.array(meanings, np.int32)[codes]
    remedy = "Write 1 or 0, or pass --occupied-column none."
    batch.reject(occupancy < 0, lambda row: f"{shown(words[codes[row]])} is no occupancy. {remedy}")
    return occupancy
