"""Routes as an Arrow table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nasr_jax.routing.results import Route

_FLOATS = ("cost", "probability", "length_m", "duration_s", "duration_low_s", "duration_high_s")


def to_arrow(routes: Iterable[Route]) -> Any:
    """A `pyarrow.Table` with a row for each route, in order. `geometry` is WKB, marked as GeoArrow."""
    import pyarrow as pa

    listed = list(routes)
    kinds = {"status": pa.string(), "message": pa.string(), "nodes": pa.list_(pa.int64())}
    kinds |= dict.fromkeys(_FLOATS, pa.float64())
    kinds |= {"duration_basis": pa.string(), "expansions": pa.int64(), "personalized": pa.bool_()}
    columns = {name: [getattr(route, name) for route in listed] for name in kinds}
    marks = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": '{"crs":"OGC:CRS84"}'}
    schema = pa.schema([*kinds.items(), pa.field("geometry", pa.binary(), metadata=marks)])
    return pa.table(columns | {"geometry": list(map(_wkb, listed))}, schema)


def _wkb(route: Route) -> bytes | None:
    line = route.line
    header = b"\x01" + np.array([2, len(line)], "<u4").tobytes()  # little-endian, a LineString, its points
    return header + line.astype("<f8").tobytes() if len(line) else None
