"""Two drives of one van, and a way to check that a file gives them back."""

from datetime import UTC, datetime

import numpy as np

from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.readers import read_fixes
from nasr_jax.traces.settings import ReadSettings

# South and west, so that a lost sign shows. The first drive starts in mid-minute and runs over midnight.
START_S = int(datetime(2024, 5, 22, 23, 57, 30, tzinfo=UTC).timestamp())
DRIVES = [
    [(start + 15 * step, round(-58.4 + 0.001 * step, 6), round(lat - 0.0004 * step, 6)) for step in range(21)]
    for start, lat in ((START_S, -34.6), (START_S + 7200, -34.62))
]
FIXES = [fix for drive in DRIVES for fix in drive]


def written(time_s, pattern="%Y-%m-%dT%H:%M:%SZ"):
    return datetime.fromtimestamp(time_s, UTC).strftime(pattern)


def table(header, row, fixes=FIXES):
    return "\n".join([header, *(row(*fix) for fix in fixes), ""])


def save(folder, content, name="van.csv"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


class Read:
    def __init__(self, source, zone="UTC", profile="car", **settings):
        self.reading = Reading(source, zone, ReadSettings(**settings), profile=profile)
        rows = sorted(
            (*row[:4], fixes.users[row[4]])
            for fixes in read_fixes(self.reading)
            for row in fixes.rows.tolist()
        )
        self.fixes = [row[:3] for row in rows]
        self.tracks = [[row[:3] for row in rows if row[3:] == key] for key in {row[3:] for row in rows}]
        self.trips = [
            self.reading.trip_name(code) for code in dict.fromkeys(row[3] for row in rows if row[3])
        ]
        self.users = sorted({row[4] for row in rows})
        self.dropped = dict(+self.reading.dropped)
        self.notes = " ".join(self.reading.notes.values())

    def gives(self, fixes=FIXES):
        np.testing.assert_allclose(self.fixes, fixes, rtol=0, atol=2e-6)
        return self
