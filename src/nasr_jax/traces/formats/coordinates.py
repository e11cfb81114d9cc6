"""The degrees in a table's rows: from one column or two, with their hemispheres and their scale."""

import re
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import MissingColumnError
from nasr_jax.files.values import shown
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.formats.geometries import points_of

SEMICIRCLES_PER_DEGREE = 2**31 / 180

_Degrees = NDArray[np.float64]
_SAMPLE_ROWS = 1000
# As in NMEA, where 4530.0 is 45 degrees and 30 minutes.
_WITH_MINUTES = 100.0
_SCALE_IN_HEADING = re.compile(r"(?:e|10\^)([5-7])\W*$", re.IGNORECASE)
_SEMICIRCLES_HEADING = re.compile(r"position_lat|semicircle", re.IGNORECASE)


def from_whole_units(values: _Degrees, per_degree: float) -> _Degrees:
    """Degrees from scaled ones. Some exports write the negative ones as unsigned 32-bit numbers."""
    is_wrapped = (values >= 2**31) & (values < 2**32)
    return np.where(is_wrapped, values - 2**32, values) / per_degree


class Coordinates:
    """Reads one table's positions. The first that it sees settle their scale."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._per_degree: float | None = None

    def of(self, batch: Batch, shapes: Any) -> tuple[_Degrees, _Degrees]:
        """Each row's longitude and latitude, from `shapes` if the table has them in one column."""
        if shapes is None:
            lon, lat = batch.degrees("lon", "lon"), batch.degrees("lat", "lat")
        else:
            lon, lat = points_of(batch, shapes)
            if self._per_degree is None and np.isnan(lon).all() and not batch.ok.all():
                raise MissingColumnError(
                    f"{batch.name} has no columns 'lat' and 'lon', and {shown(batch.heading('geometry'))} "
                    "holds no coordinates. Name the right ones with --lat-column and --lon-column."
                )
        self._per_degree = self._per_degree or self._find_scale(batch, lon, lat)
        if self._per_degree == _WITH_MINUTES:
            lon, lat = (np.sign(v) * (np.abs(v) // 100 + np.abs(v) % 100 / 60) for v in (lon, lat))
        elif self._per_degree and self._per_degree != 1:
            lon, lat = from_whole_units(lon, self._per_degree), from_whole_units(lat, self._per_degree)
        return _signed(lon, batch, "lon", "e/w", "west"), _signed(lat, batch, "lat", "n/s", "south")

    def _find_scale(self, batch: Batch, lon: _Degrees, lat: _Degrees) -> float | None:
        rows = np.flatnonzero(np.abs(lon) + np.abs(lat) > 0)[:_SAMPLE_ROWS]
        if not len(rows):
            return None
        sample = np.abs([lon[rows], lat[rows]])
        if (sample.max(0) <= 360).mean() >= 0.5:
            return 1.0
        heading = batch.heading("lat")
        if named := _SCALE_IN_HEADING.search(heading):
            return float(10 ** int(named[1]))
        if _SEMICIRCLES_HEADING.search(heading):
            return SEMICIRCLES_PER_DEGREE
        if "n/s" in batch and (sample <= 180 * _WITH_MINUTES).all() and (sample % 100 < 60).all():
            return _WITH_MINUTES
        # Metres of some projection, which the diagnosis reports as out of range.
        if (sample % 1).any() or heading.lower() == "y":
            return 1.0
        if np.median(sample[0]) <= 180e6 and np.median(sample[1]) <= 90e6:
            raise InputError(
                f"{batch.where(rows[0])}: {lat[rows[0]]:.0f}, {lon[rows[0]]:.0f} may be degrees times 10^7 "
                "or 10^6. Name the columns latE7 and lonE7, or latE6 and lonE6, or convert them to degrees."
            )
        self._reading.notes.setdefault(
            "scale", f"The coordinates in {batch.name} were read as degrees times 10^7."
        )
        return 1e7


def _signed(degrees: _Degrees, batch: Batch, axis: str, key: str, negative: str) -> _Degrees:
    """With the hemisphere that a heading such as Longitude (°W) gives, or that a column of letters does."""
    if re.search(rf"(?i)[(\[](°|deg\w*)?[ _]?({negative[0]}|{negative})[)\]]$", batch.heading(axis)):
        return -np.abs(degrees)
    if key not in batch:
        return degrees
    is_negative = np.array(pc.starts_with(batch.strings(key), negative[0], ignore_case=True))
    return np.where(is_negative, -np.abs(degrees), degrees)
