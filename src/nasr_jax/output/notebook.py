"""Routes as an Arrow table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nasr_jax.routing.results import Route

_GEOARROW = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": '{"crs":"OGC:CRS84"}'}
GEOMETRY = pa.field("geometry", pa.binary(), metadata=_GEOARROW)

_FLOATS = ("cost", "probability", "length_m", "duration_s", "duration_low_s", "duration_high_s")


def to_arrow(routes: Iterable[Route]) -> Any:
    """A `pyarrow.Table` with a row for each route, in order. `geometry` is WKB, marked as GeoArrow."""
    listed = list(routes)
    kinds = {"status": pa.string(), "message": pa.string(), "nodes": pa.list_(pa.int64())}
    kinds |= dict.fromkeys(_FLOATS, pa.float64())
    kinds |= {"duration_basis": pa.string(), "expansions": pa.int64(), "personalized": pa.bool_()}
    columns = {name: [getattr(route, name) for route in listed] for name in kinds}
    lines = [as_wkb(route.line) for route in listed]
    return pa.table(columns | {"geometry": lines}, pa.schema([*kinds.items(), GEOMETRY]))


def as_wkb(line: NDArray[np.float64]) -> bytes | None:
    """A (lon, lat) line as a value of `GEOMETRY`."""
    header = b"\x01" + np.array([2, len(line)], "<u4").tobytes()  # little-endian, a LineString, its points
    return header + line.astype("<f8").tobytes() if len(line) else None
