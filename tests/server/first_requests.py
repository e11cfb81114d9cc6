"""Serve a run in a new process, and print what its first questions about drivers compile or load."""

import sys

import jax
from numba.core import event

from nasr_jax import Router
from tests.server.serving import MORNING, longest_trips, lonlat, path_of, serve

router, compiled = Router.load(sys.argv[1]), []
with serve(router) as client, event.install_recorder("numba:compiler_lock") as kernels:
    jax.monitoring.register_event_duration_secs_listener(
        lambda name, *_, **keys: compiled.append((name, keys))
    )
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
    client.get("/places", params={"user": router.users[-1]}).raise_for_status()
print(compiled + ["a kernel"] * bool(kernels.buffer))
