"""Porto's table: a row is a trip, with a list of [lon, lat] that are 15 s apart."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nasr_jax.files.columns import Column
from nasr_jax.files.sources import Member
from nasr_jax.files.tables import read_table
from nasr_jax.roads import ragged
from nasr_jax.traces.fixes import Fixes, make_fixes, trip_key
from nasr_jax.traces.formats.columns import TIME, USER
from nasr_jax.traces.formats.context import UNREADABLE, Reading

_INTERVAL_S = 15.0
_TRIP_ID = Column("trip_id", required=False)
_TAXI_BITS = 30
_NUMBER = r"-?\d+(\.\d+)?([eE]-?\d+)?"
_POINT = rf"\[{_NUMBER},{_NUMBER}\]"


def read_porto(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read trips. A taxi and a departure tell them apart, since the published ids are not unique."""
    settings = reading.settings
    columns = [USER.named(settings.user_column), TIME.named(settings.time_column), Column("polyline")]
    for batch in read_table(member, [*columns, _TRIP_ID], reading.options, lenient=True):
        codes, users = batch.users()
        departure_s = batch.times("time", reading.timezone)
        polylines = pc.replace_substring(batch.strings("polyline"), " ", "")
        batch.reject(
            ~np.array(pc.match_substring_regex(polylines, rf"^(\[({_POINT}(,{_POINT})*)?\])?$")),
            lambda _: "Its POLYLINE is cut short, or is no list of [lon, lat]. Export it again.",
        )
        reading.note_unreadable(batch.first_problem)
        sizes = np.maximum(np.array(pc.count_substring(polylines, "[")) - 1, 0)
        reading.dropped[UNREADABLE] += int(np.maximum(sizes[~batch.ok], 1).sum())
        reading.dropped["empty polyline"] += int((batch.ok & (sizes == 0)).sum())

        rows = np.flatnonzero(batch.ok & (sizes > 0))
        numbers = pc.utf8_trim(pc.split_pattern(polylines.take(rows), ",").flatten(), "[]").cast(pa.float64())
        offsets = ragged.offsets_of(sizes[rows])
        trip = ragged.owners(offsets)
        start_s = departure_s[rows][trip]
        time_s = start_s + _INTERVAL_S * (np.arange(len(trip)) - offsets[trip])
        lon, lat = numbers.to_numpy().reshape(-1, 2).T
        taxis = np.array([trip_key(user) % 2**_TAXI_BITS for user in users], np.int64)
        keys = departure_s[rows].astype(np.int64) << _TAXI_BITS | taxis[codes[rows]]
        reading.name_trips(keys, batch.strings("trip_id").take(rows))
        yield make_fixes(users, time_s, lon, lat, user=codes[rows][trip], trip=keys[trip])
