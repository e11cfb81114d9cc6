"""Asks a run every kind of question, so that nothing is compiled or indexed once it is said to be ready."""

import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nasr_jax.errors import QueryError
from nasr_jax.live.closures import add_closure
from nasr_jax.live.following import follow_vehicles
from nasr_jax.live.positions import Limits, add_positions, read_positions
from nasr_jax.live.store import Store
from nasr_jax.live.today import Today
from nasr_jax.live.vehicles import locate_vehicles, way_ahead
from nasr_jax.output import polyline
from nasr_jax.routing.router import Router
from nasr_jax.server.scenes import scene_of

_ROADS = 12
_NEWCOMER = "a driver who is new"
_SOME_TIME_S = 1_700_000_000


def warm_up(router: Router) -> None:
    """With a store of its own, which is then thrown away."""
    network, trips = router.dataset.network, router.run.training_trips
    longest = int(trips.sizes.argmax())
    driver, nodes = (
        router.dataset.users[trips.user[longest]],
        network.nodes_along(trips.route(longest)[:_ROADS]),
    )
    ids, places = network.node_ids[nodes].tolist(), np.stack([network.lat, network.lon], 1)[nodes].tolist()
    fixes = [
        {"user": driver, "lat": lat, "lon": lon, "time": _SOME_TIME_S + 30 * at}
        for at, (lat, lon) in enumerate(places)
    ]
    router.warm_up()
    router.matcher.warm_up()
    router.usual_places(driver)
    router.shortest_path(ids[0], ids[-1])
    polyline.simplified(np.zeros((2, 2)), 1.0)
    with tempfile.TemporaryDirectory(prefix="nasr-warm-up-", ignore_cleanup_errors=True) as folder:
        today = Today(router, store := Store(Path(folder), create=True))
        for report in (fixes[:-1], [fixes[-1] | {"end": True}]):
            add_positions(store, [read_positions(report, "UTC")], Limits())
            follow_vehicles(today)
            with suppress(QueryError):
                way_ahead(store, today.router, driver, None)
        locate_vehicles(store, router)
        add_closure(store, router, {"edge": ids[-2:], "start": _SOME_TIME_S})
        today.catch_up()
    trip = [{"nodes": ids, "departure": _SOME_TIME_S}]
    live = today.router.with_history(driver, trip).with_history(_NEWCOMER, trip)
    start, end = ((first + second) / 2 for first, second in np.array(places)[[[0, 1], [-1, -2]]])
    query: dict[str, Any] = {"destination": tuple(end.tolist()), "departure": _SOME_TIME_S}
    for asked, user in ((router, None), (router, driver), (live, driver), (live, _NEWCOMER)):
        for origin in ({"source": tuple(start.tolist())}, {"so_far": fixes[:3]}):
            each = query | origin | {"user": user}
            route, _ = asked.route_many([each | {"alternatives": 1}, each | {"via": ids[1:2]}])
            if route.found:
                scene_of(asked, each, route).to_dict()
            with suppress(QueryError):
                asked.predict(**origin, user=user, count=1)
        asked.table([ids[0], query["destination"]], user=user, departure=_SOME_TIME_S)
