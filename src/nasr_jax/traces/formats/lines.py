"""Tables with a trip in each row: a line, and the times of its points."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nasr_jax.files.batches import Batch
from nasr_jax.traces.formats.geometries import shapes_of

_WRAPPING = re.compile(r"Timestamp|[\[{(]+(?![A-Za-z])|(?<![A-Za-z])[\]})]+|['\"]")
# A list that a typed column was joined into has only spaces between its times.
_SPACED_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\S+|\S+")


class Points(NamedTuple):
    """The points of a batch's lines, in order."""

    rows: NDArray[np.int64]
    time_s: NDArray[np.float64]
    lon: NDArray[np.float64]
    lat: NDArray[np.float64]
    problem: str
    """What is wrong with the first time that could not be read, and so is NaN."""


def points_along(batch: Batch, texts: Any, zone: str) -> Points:
    """The points of every line that has as many times. Any other row is noted as bad."""
    lists = batch.strings("times" if "times" in batch else "time").to_pylist()
    rows: list[int] = []
    times: list[str] = []
    lon: list[float] = []
    lat: list[float] = []
    for row, shape in shapes_of(batch, texts, np.flatnonzero(batch.ok)):
        listed = _split_times(lists[row])
        own = listed if len(listed) == len(shape.lon) else shape.times
        if len(own) != len(shape.lon):
            counts = f"{len(shape.lon):,} points and {len(listed):,} times"
            batch.note(row, f"Its line has {counts}. Give each point a time.")
            continue
        rows += [row] * len(own)
        times += own
        lon += shape.lon
        lat += shape.lat
    owners = np.array(rows, np.int64)
    timed = batch.derived({"time": pa.array(times, pa.string())}, owners)
    return Points(owners, timed.times("time", zone), np.array(lon), np.array(lat), timed.first_problem)


def _split_times(text: str) -> list[str]:
    text = _WRAPPING.sub("", text).strip()
    for mark in ";|,":
        if mark in text:
            return [time.strip() for time in text.removesuffix(mark).split(mark)]
    return _SPACED_TIME.findall(text)
