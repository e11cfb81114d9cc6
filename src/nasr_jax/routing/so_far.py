"""The trip so far, from node ids or from raw fixes."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import parse_number, shown
from nasr_jax.guide.guide import NO_EDGES
from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.ends import SnapCandidate
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.places import Place, Places, SnappedPlace
from nasr_jax.routing.results import Route
from nasr_jax.traces.matching import Matcher, Traces
from nasr_jax.traces.pieces import legal_stretches, trimmed

FIX_FIELDS = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "time": ("time", "timestamp", "datetime", "time_s"),
}
_REMEDY = "Give node ids, or fixes as (lat, lon, time)."
# Noise alone moves a fix this far: past a junction onto a road that is yet to be chosen, or while standing.
_OVERSHOOT_M, _STANDING_M = 10.0, 20.0


class SoFar(NamedTuple):
    """Where a vehicle is, and how it came there."""

    here: SnappedPlace | Place  # a place, if it has not been seen to move along a road
    edges: NDArray[np.int32] = NO_EDGES  # up to the one that it is on
    time_s: float | None = None  # of the last fix


class Tracker:
    """Reads trips so far on one network."""

    def __init__(self, dataset: Dataset, places: Places, new_matcher: Callable[[], Matcher]) -> None:
        self._network, self._timezone, self._places = dataset.network, dataset.timezone, places
        self._new_matcher, self._closures = new_matcher, dataset.closures

    @cached_property
    def matcher(self) -> Matcher:
        """Built when fixes first come."""
        return self._new_matcher()

    def follow(self, so_far: Any, today: Callable[[float], Conditions]) -> SoFar:
        """From node ids, fixes, a table of fixes, or a route that has been driven to its end."""
        if isinstance(so_far, SoFar):
            return so_far
        if isinstance(so_far, Route) and len(so_far.edges):
            return self._along(so_far.path)
        items = _items(so_far.nodes if isinstance(so_far, Route) else so_far)
        if not items:
            raise QueryError(f"The trip so far is empty. {_REMEDY}")
        if isinstance(items[0], Iterable) and not isinstance(items[0], str):
            return self._matched(
                np.array([self._fix(number, fix) for number, fix in enumerate(items, 1)]), today
            )
        ids = [node for node, _ in groupby(items)]
        edges = self._places.edges_along(ids, "node of the trip so far")
        return self._along(RoadPath.along(edges)) if len(edges) else SoFar(ids[0])

    def _along(self, path: RoadPath) -> SoFar:
        return SoFar(
            SnappedPlace(int(self._network.edge_to[path.end.edge]), None, (SnapCandidate(path.end),)),
            path.edges,
        )

    def _fix(self, number: int, fix: Any) -> tuple[float, float, float]:
        """Its time, lon and lat."""
        try:
            if isinstance(fix, Mapping):
                named = {str(name).lower(): value for name, value in fix.items()}
                fix = [named[min(named.keys() & names)] for names in FIX_FIELDS.values()]
            lat, lon, moment = fix
            lat, lon = parse_number(str(lat)), parse_number(str(lon))
            time_s = parse_time(moment, self._timezone)
        except (InputError, TypeError, ValueError):
            lat = lon = time_s = math.nan
        if not (abs(lat) <= 90 and abs(lon) <= 180):
            raise QueryError(f"Fix {number} of the trip so far, {shown(fix)}, cannot be read. {_REMEDY}")
        return time_s, lon, lat

    def _matched(self, fixes: NDArray[np.float64], today: Callable[[float], Conditions]) -> SoFar:
        """The trip since its last bridge, if that reaches the last fix."""
        network = self._network
        time_s, lon, lat = fixes[np.unique(fixes[:, 0], return_index=True)[1]].T
        place, now = (float(lat[-1]), float(lon[-1])), float(time_s[-1])
        traces = Traces(np.array([0, len(lon)]), network.plane.project(lon, lat), time_s.copy())
        pieces = self.matcher.follow(traces, self._closures.at(now, today(now)))
        stretches = legal_stretches(trimmed(pieces, network.length_m, _OVERSHOOT_M))
        if stretches and stretches[-1].fixes[-1] == len(lon) - 1:
            path = stretches[-1].between(0, -1)
            if path.driven @ network.length_m[path.edges] > _STANDING_M:
                return self._along(path)._replace(time_s=now)
        return SoFar(place, time_s=now)


def _items(so_far: Any) -> list[Any]:
    if isinstance(so_far, str):
        return re.findall(r"[^\s,;\[\]()]+", so_far)
    return list(rows_of(so_far)) if isinstance(so_far, Iterable) or hasattr(so_far, "columns") else [so_far]


def rows_of(table: Any) -> Iterable[Any]:
    """The rows of a data frame or an Arrow table as mappings. Anything else is returned as it is."""
    if not (hasattr(table, "__arrow_c_stream__") and hasattr(table, "columns")):
        return cast("Iterable[Any]", table)
    import pyarrow as pa

    # pandas hands over an index that is not a plain range as a column.
    names = getattr(table, "column_names", None) or list(map(str, table.columns))
    return list(pa.table(table).select(names).to_pylist())
