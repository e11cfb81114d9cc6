"""A real server on loopback, and queries for it."""

import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest

from nasr_jax.roads.positions import RoadPosition, heading_at, location_of, opposite_edges
from nasr_jax.server.access import Access
from nasr_jax.server.app import create_app
from nasr_jax.server.listening import listen, reserve, server_for
from nasr_jax.server.served import Served, Serving, begin

STREET = "</script><script>window.ran=1</script>=1+1 $x"
DRIVERS = ("<img src=x onerror=window.ran=1>", "=1+1")
MORNING = "2024-05-31T08:30"
CLIENTS = Path(__file__).parent / "clients/node_modules"
needs_clients = pytest.mark.skipif(
    not CLIENTS.exists(), reason="`make test` installs them where there is npm."
)


@contextmanager
def serve(router, *, token=None, admin_token=None, port=0, **options):
    """Yield a client of a new server. `options` are those of `Serving`."""
    with reserve("127.0.0.1", port) as reserved, tempfile.TemporaryDirectory() as state, ExitStack() as stack:
        begin(
            serving := Serving(
                **{"run": router.run.folder, "state": Path(state), "load": lambda _: router} | options
            )
        )
        stack.enter_context((served := Served(serving)).working())
        server = server_for(create_app(served, Access(token, admin_token)))
        address = listen(reserved)
        thread = threading.Thread(target=server.run, args=([reserved],))
        thread.start()
        try:
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                client.served = served
                yield client
        finally:
            server.should_exit = True
            thread.join()


def longest_trips(dataset, count=1):
    """The nodes of some trips."""
    trips = dataset.trips
    return [dataset.network.nodes_along(trips.route(trip)) for trip in (-trips.sizes).argsort()[:count]]


def lonlat(network, *nodes):
    return [[float(network.lon[node]), float(network.lat[node])] for node in nodes]


def path_of(points, service="route"):
    return f"/{service}/v1/driving/" + ";".join(f"{lon},{lat}" for lon, lat in points)


def middle_of_a_street(network):
    """A long two-way edge, the lon and lat of its middle, and the bearing there."""
    edge = int(np.argmax((opposite_edges(network) >= 0) * network.length_m * (network.length_m < 200)))
    middle = RoadPosition(edge, 0.5)
    return edge, list(location_of(network, middle)), round(heading_at(network, middle)) % 360


def usual_trip(router):
    """A driver, and the ends of their most driven route."""
    usual = (
        (route.same_way, user, [place.location[::-1], places[route.to].location[::-1]])
        for user, places in ((user, router.usual_places(user)) for user in router.users)
        for place in places
        for route in place.routes
    )
    return max(usual)[1:]
