"""Tables with a fix in each row: anyone's CSV or Parquet, T-Drive and Cabspotting."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column, Headerless
from nasr_jax.files.delimited import Cells
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import read_table
from nasr_jax.files.time_columns import TimeReader
from nasr_jax.files.values import shown
from nasr_jax.traces.fixes import NO_TRIP, NOT_A_CAB, OCCUPIED, VACANT, Fixes, make_fixes, trip_key
from nasr_jax.traces.formats.context import UNREADABLE, Reading


def _column(key: str, aliases: str, *, required: bool = True) -> Column:
    return Column(key, tuple(aliases.split()), required, f"--{key}-column")


USER = _column(
    "user",
    "user_id uid user_name driver driver_id driver_name rider rider_id courier courier_id taxi taxi_id cab "
    "cab_id vehicle vehicle_id vehicle_no car car_id truck truck_id bike_id device device_id plate "
    "license_plate imei 司机 司机id 车辆 车辆id 车牌号 用户 用户id id",
)
TIME = _column(
    "time",
    "timestamp datetime date_time time_stamp gps_time fix_time recorded_at local_time time_utc timestamp_utc "
    "utc unix_time epoch timestamp_ms time_ms time_s ts t 时间 时间戳 定位时间 date",
)
LAT = _column("lat", "latitude gps_lat gps_latitude lat_deg latitude_deg 纬度 y")
LON = _column("lon", "lng longitude long gps_lon gps_lng gps_longitude lon_deg longitude_deg 经度 x")
DATE = Column("date", ("day", "日期"), required=False)
_TRIP = _column(
    "trip",
    "trip_id trip_no trajectory trajectory_id traj_id track_id ride ride_id order_id journey "
    "journey_id 订单id 订单号",
    required=False,
)
_OCCUPIED = _column("occupied", "occupancy is_occupied has_passenger hired 载客 载客状态", required=False)
_OCCUPANCIES = (
    dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "vacant", "empty", "free", "空车"), VACANT)
    | dict.fromkeys(("true", "t", "yes", "y", "occupied", "hired", "busy", "载客", "重车"), OCCUPIED)
    | {"": NOT_A_CAB}
)
_CLOCK_ALONE = r"(?i)^\d\d?:\d\d[\d:.,]*\s*([ap]\.?m\.?|z|[+-][\d:]+)?$"


def read_any_table(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read a table whose header names its columns."""
    settings, user = reading.settings, reading.user_of(member, "column")
    columns = [
        TIME.named(settings.time_column),
        DATE,
        LAT.named(settings.lat_column),
        LON.named(settings.lon_column),
    ]
    for column, chosen in ((_TRIP, settings.trip_column), (_OCCUPIED, settings.occupied_column)):
        if chosen.lower() != "none":
            columns.append(column.named(chosen))
    if user is None:
        flag = f"{USER.flag}, or pass --user-from file if each file is one user's"
        columns.insert(0, replace(USER, flag=flag).named(settings.user_column))
    return fixes_of(
        read_table(member, columns, reading.options, lenient=True), reading, reading.timezone, user
    )


def read_tdrive(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read rows of taxi, local time, longitude and latitude."""
    layout = Headerless(("user", "time", "lon", "lat"))
    batches = read_table(member, [USER, TIME, LON, LAT], reading.options, headerless=layout, lenient=True)
    return fixes_of(batches, reading, reading.timezone, None)


def read_cabspotting(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read rows of latitude, longitude, occupancy and Unix time. The file is named after the cab."""
    layout = Headerless(("lat", "lon", "occupied", "time"))
    batches = read_table(
        member, [LAT, LON, _OCCUPIED, TIME], reading.options, headerless=layout, lenient=True
    )
    return fixes_of(
        batches, reading, reading.timezone, (reading.user_of(member, "file") or "").removeprefix("new_")
    )


def fixes_of(batches: Iterable[Batch], reading: Reading, zone: str, user: str | None) -> Iterator[Fixes]:
    """The readable rows of one file's batches. Without `user`, a column names the users."""
    dated = TimeReader(reading.options.date_order)
    for batch in batches:
        codes, users = users_of(batch) if user is None else (np.zeros(len(batch), np.int32), [user])
        lon, lat = batch.numbers("lon", optional=True), batch.numbers("lat", optional=True)
        time_s = _times(batch, zone, dated)
        fixes = make_fixes(
            users, time_s, lon, lat, user=codes, trip=_trips(batch, reading), occupancy=_occupancy(batch)
        )
        if batch.problems:
            reading.note_unreadable(batch.problems[min(batch.problems)])
        yield reading.keep(fixes, batch.ok, UNREADABLE)


def users_of(batch: Batch) -> tuple[NDArray[np.int32], list[str]]:
    """Each row's position among the batch's users. A row without one is noted as bad."""
    codes, users = batch.labels("user")
    if "" in users:
        batch.reject(codes == users.index(""), lambda _: "Its user is empty. Fill it in, or remove the row.")
    return codes, users


def _times(batch: Batch, zone: str, dated: TimeReader) -> NDArray[np.float64]:
    if (
        "date" not in batch
        or not pc.match_substring_regex(batch.strings("time")[:100], _CLOCK_ALONE).true_count
    ):
        return batch.times("time", zone)
    joined = pc.binary_join_element_wise(batch.strings("date"), batch.strings("time"), " ")
    both = Batch(batch.name, Cells({"time": joined}, batch.lines, {}, ","), dated, lenient=True)
    time_s = both.times("time", zone)
    batch.reject(np.array(pc.equal(batch.strings("time"), "")), lambda _: "Its time is empty. Fill it in.")
    batch.problems = both.problems | batch.problems
    return time_s


def _trips(batch: Batch, reading: Reading) -> NDArray[np.int64] | int:
    if "trip" not in batch:
        return NO_TRIP
    codes, trip_ids = batch.labels("trip")
    keys = np.array([trip_key(trip_id) for trip_id in trip_ids], np.int64)
    reading.name_trips(keys, trip_ids)
    return keys[codes]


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
    batch.reject(
        occupancy < 0,
        lambda row: (
            f"{shown(words[codes[row]])} is no occupancy. Write 1 or 0, or pass --occupied-column none."
        ),
    )
    return occupancy
