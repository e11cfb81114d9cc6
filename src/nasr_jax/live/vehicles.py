"""Where the vehicles are, and where they are going."""

import time
from datetime import datetime
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from nasr_jax.errors import QueryError
from nasr_jax.live.positions import CUTTING, read_fixes, trips_in
from nasr_jax.live.store import Store
from nasr_jax.roads import ragged
from nasr_jax.roads.positions import RoadPosition, heading_at, location_of
from nasr_jax.routing.places import Place, Waypoint
from nasr_jax.routing.results import Prediction
from nasr_jax.routing.router import Router
from nasr_jax.routing.routines import street_at_end
from nasr_jax.traces.cutting import CutTrips
from nasr_jax.traces.matched import follow
from nasr_jax.traces.routes import traces_of

# A vehicle's road is judged by this many of its latest positions.
_LATEST = 8
_NEAR_M = 100.0
_COLUMNS = f"""user, positions, heard_s, latest_ms,
    (SELECT min(time_ms) FROM
        (SELECT time_ms FROM positions WHERE user = v.user ORDER BY time_ms DESC LIMIT {_LATEST}))"""


class Vehicle(NamedTuple):
    """A vehicle as of its latest position. Places are [lon, lat]."""

    user: str
    time: str
    silent_s: float
    """Since the server last got a new position from it."""
    positions: int
    """How many the store holds."""
    reported: list[float]
    location: list[float] | None
    """On the road to which it is matched. None if it is off the map."""
    street: str = ""
    bearing: int | None = None


def locate_vehicles(store: Store, router: Router, user: str | None = None) -> list[Vehicle]:
    """Every vehicle, or just one if the store has it."""
    chosen = "FROM vehicles v" + ("" if user is None else " WHERE user = ?")
    rows = sorted(store.many_rows(_COLUMNS, chosen, *[user] * (user is not None)))
    fixes = read_fixes(store, [(row[0], row[-1]) for row in rows])
    sizes = np.bincount(fixes["user"], minlength=len(rows))
    rows, offsets = (
        [row for row, size in zip(rows, sizes, strict=True) if size],
        ragged.offsets_of(sizes[sizes > 0]),
    )
    network, zone, vehicles = router.dataset.network, ZoneInfo(router.dataset.timezone), []
    located = follow(router.matcher, traces_of(CutTrips(offsets, fixes), network)).located
    for (name, positions, heard_s, *_), last in zip(rows, offsets[1:] - 1, strict=True):
        time_s, *reported = fixes[["time_s", "lon", "lat"]][last].item()
        seen = datetime.fromtimestamp(time_s, zone).isoformat()
        vehicle = Vehicle(name, seen, round(time.time() - heard_s, 1), positions, reported, None)
        if not np.isnan(located.share[last]):
            position = RoadPosition(int(located.edge[last]), float(located.share[last]))
            vehicle = vehicle._replace(
                location=located.lonlat[last].round(6).tolist(),
                street=network.street_name(position.edge),
                bearing=round(heading_at(network, position)) % 360,
            )
        else:  # a lone position cannot be matched
            for nearest in router.places.nearest(Waypoint(tuple(reported[::-1]), radius_m=_NEAR_M), 1):
                location = np.round(location_of(network, nearest), 6).tolist()
                vehicle = vehicle._replace(location=location, street=network.street_name(nearest.edge))
        vehicles.append(vehicle)
    return vehicles


def way_ahead(
    store: Store, router: Router, user: str, destination: Place | Waypoint | None
) -> Prediction | None:
    """The rest of a vehicle's trip. Without a destination it is predicted, unless the trip is over.

    Raises:
        QueryError: If the vehicle is off the map, or no route leads to the destination.
    """
    rows = store.rows(
        """SELECT min(ifnull(open_ms, latest_ms), ifnull(news_ms, latest_ms)), latest_ms, heard_s, ends_trip
        FROM vehicles JOIN positions USING (user) WHERE user = ? AND time_ms = latest_ms""",
        user,
    )
    if not rows or not len(fixes := read_fixes(store, [(user, rows[0][0])])):
        return None
    (_, _, heard_s, has_ended), trips, now_s = rows[0], trips_in(fixes), float(fixes["time_s"][-1])
    trip = trips.fixes[trips.offsets[-2:][0] :]
    is_driving = len(trip) > 0 and trip["time_s"][-1] == now_s
    is_parked = not is_driving and len(fixes) > 1 and now_s - fixes["time_s"][-2] <= CUTTING.max_gap_s
    so_far = (trip if is_driving else fixes[-1:])[["lat", "lon", "time_s"]].tolist()
    asked: dict[str, Any] = {"so_far": so_far, "user": user}
    if destination is None:
        if is_parked or has_ended or time.time() - heard_s > CUTTING.max_gap_s:
            return None
        return next(iter(router.predict(**asked, count=1)), None)
    if not (route := router.route(**asked, destination=destination)).found:
        raise QueryError(route.message)
    departure = datetime.fromtimestamp(now_s, ZoneInfo(router.dataset.timezone))
    return Prediction(
        route.waypoints[-1], 1.0, route, street_at_end(router.dataset.network, route.edges), departure
    )
