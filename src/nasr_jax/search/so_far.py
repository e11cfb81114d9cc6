"""The trip so far, from node ids or from raw fixes."""

import math
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.errors import InputError, QueryError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import parse_number, shown
from nasr_jax.guide.guide import NO_EDGES
from nasr_jax.roads.ends import Choice
from nasr_jax.roads.positions import RoadPath
from nasr_jax.search.places import Place, Places, Stop
from nasr_jax.search.results import Route

if TYPE_CHECKING:
    from nasr_jax.traces.matching import Matcher

FIX_FIELDS = {
    "lat": ("lat", "latitude"),
    "lon": ("lon", "lng", "long", "longitude"),
    "time": ("time", "timestamp", "datetime", "time_s"),
}
_REMEDY = "Give node ids, or fixes as (lat, lon, time)."
_MATCHING_RADIUS_M = 100.0


class SoFar(NamedTuple):
    """Where a vehicle is, and how it came there."""

    here: Stop | Place  # a place, if it has not been seen to move along a road
    edges: NDArray[np.int32] = NO_EDGES  # up to the one that it is on
    time_s: float | None = None  # of the last fix


class Tracker:
    """Reads trips so far on one network."""

    def __init__(self, dataset: Dataset, places: Places) -> None:
        self._network, self._timezone, self._places = dataset.network, dataset.timezone, places

    def follow(self, so_far: Any) -> SoFar:
        """From node ids, fixes, a table of fixes, or a route that has been driven to its end."""
        if isinstance(so_far, Route) and len(so_far.edges):
            return self._along(so_far.path)
        items = _items(so_far.nodes if isinstance(so_far, Route) else so_far)
        if not items:
            raise QueryError(f"The trip so far is empty. {_REMEDY}")
        if isinstance(items[0], Iterable) and not isinstance(items[0], str):
            return self._matched(np.array([self._fix(number, fix) for number, fix in enumerate(items, 1)]))
        ids = [node for node, _ in groupby(items)]
        edges = self._places.edges_along(ids, "node of the trip so far")
        return self._along(RoadPath.along(edges)) if len(edges) else SoFar(ids[0])

    def _along(self, path: RoadPath) -> SoFar:
        return SoFar(Stop(int(self._network.edge_to[path.end.edge]), None, (Choice(path.end),)), path.edges)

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

    def _matched(self, fixes: NDArray[np.float64]) -> SoFar:
        """The last piece that the matcher finds, if it reaches the last fix."""
        from nasr_jax.traces.matching import Traces

        network = self._network
        time_s, lon, lat = fixes[np.unique(fixes[:, 0], return_index=True)[1]].T
        place, now = (float(lat[-1]), float(lon[-1])), float(time_s[-1])
        found = self._matcher.match(
            Traces(np.array([0, len(lon)]), network.plane.project(lon, lat), time_s.copy())
        )
        if len(found.fixes) and found.fixes[-1, 1] == len(lon):
            edges = found.edges[found.offsets[-2] :].tolist()
            onward = network.turns.to_edge[slice(*network.turns.offsets[edges[-1] :][:2])]
            onward = onward[network.edge_to[onward] != network.edge_from[edges[-1]]].tolist()
            for (edge, share), *_ in self._places.snapper.points(
                *place[::-1], radius_m=_MATCHING_RADIUS_M, count=32
            ):
                if edge == edges[-1] or edge in onward:
                    path = RoadPath.along(edges + [edge] * (edge != edges[-1]), end=share)
                    return self._along(path)._replace(time_s=now)
        return SoFar(place, time_s=now)

    @cached_property
    def _matcher(self) -> "Matcher":
        from nasr_jax.traces.matching import Matcher

        return Matcher(self._network)


def _items(so_far: Any) -> list[Any]:
    if isinstance(so_far, str):
        return re.findall(r"[^\s,;\[\]()]+", so_far)
    if hasattr(so_far, "__arrow_c_stream__") and hasattr(so_far, "columns"):
        import pyarrow as pa

        return list(pa.table(so_far).to_pylist())
    return list(so_far) if isinstance(so_far, Iterable) else [so_far]
