"""Serve a run in a new process, and print what its first questions of each kind compile or load."""

import sys
import time

import jax
from numba.core import event

from nasr_jax import Router
from tests.live.driving import drive, long_route
from tests.server.serving import MORNING, longest_trips, lonlat, path_of, serve

router, compiled = Router.load(sys.argv[1]), []
with serve(router, admin_token="admin") as client, event.install_recorder("numba:compiler_lock") as kernels:
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **keys: compiled.append((name, keys))
    )
    client.headers["Authorization"] = "Bearer admin"
    points = lonlat(router.dataset.network, *longest_trips(router.dataset)[0])
    for user in (router.users[-1], ""):
        # The last trip is too fast for any road, so it is matched a second time.
        for fixes, apart_s in ((points[:1], 15), (points[:10], 15), (points[:1] + points[-2:], 1)):
            times = [1717144200 + apart_s * at for at in range(len(fixes))]
            body = {"coordinates": fixes, "timestamps": times, "user": user, "count": 10, "steps": True}
            client.post("/predict/v1/driving", json=body).raise_for_status()
        options = {"user": user, "arrive_by": MORNING, "reasons": "true", "alternatives": 2}
        for path in (
            path_of([points[0], points[-1]]),
            "/map/scene/{},{};{},{}".format(*points[0], *points[-1]),
        ):
            client.get(path, params=options).raise_for_status()
    trip = drive(
        network := router.dataset.network, edges := long_route(router.dataset), "new", time.time() - 900
    )
    ids, far = network.node_ids[network.nodes_along(edges)].tolist(), "{},{}".format(*points[-1])
    client.post("/closures", json={"edge": ids[5:7]}).raise_for_status()
    client.put("/speeds", content="{},{},2\n{},{},0".format(*ids[8:12])).raise_for_status()
    client.post("/positions", json=[*trip[:-1], trip[-1] | {"end": True}]).raise_for_status()
    while not client.get(path_of(points[::9]), params={"user": "new"}).json()["routes"][0]["personalized"]:
        time.sleep(0.1)
    client.post(
        "/positions", json=[fix | {"time": fix["time"] + 800} for fix in trip[:12]]
    ).raise_for_status()
    for path in (
        *("/vehicles", "/vehicles/new", f"/vehicles/new?destination={far}", "/map/live", "/metrics"),
        *(path_of(points[::5], service) for service in ("table", "match")),
        path_of(points[:1], "nearest"),
        f"{path_of([points[0], points[-1]])}?alternatives=2&user=new&avoid={ids[2]}:{ids[3]}&reasons=true",
    ):
        client.get(path).raise_for_status()
    client.get("/places", params={"user": router.users[-1]}).raise_for_status()
print(compiled + ["a kernel"] * bool(kernels.buffer))
