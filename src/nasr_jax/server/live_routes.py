"""The HTTP routes of what changes while the server runs: closures, vehicles, speeds and the run."""

import time
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response
from pydantic import Field

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.errors import QueryError
from nasr_jax.files.values import shown, user_name
from nasr_jax.live.closures import StoredClosure, add_closure, delete_closure
from nasr_jax.live.positions import MAX_POSITIONS, Position, add_positions, read_positions
from nasr_jax.live.store import LimitError
from nasr_jax.live.today import Today
from nasr_jax.live.traffic import Traffic
from nasr_jax.live.vehicles import locate_vehicles, way_ahead
from nasr_jax.output.scene import local_time, packed_roads
from nasr_jax.server.answers import json_answer
from nasr_jax.server.bodies import read_bytes, read_json
from nasr_jax.server.drivers import written_prediction
from nasr_jax.server.osrm_requests import PathOptions, read_coordinates
from nasr_jax.server.osrm_routes import RouteWriter
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.served import Served
from nasr_jax.server.watching import Metrics
from nasr_jax.server.waypoints import Waypoints

MAX_REPORT_BYTES = 1_000_000
MAX_SPEED_BYTES = 50_000_000

# The map page leaves out a vehicle that has been silent for longer.
_SHOWN_S = 900


class VehicleOptions(PathOptions):
    """How one vehicle is asked about."""

    destination: str = Field("", description="lon,lat. Without it, the destination is predicted.")


def add_live_routes(
    app: FastAPI, served: Served, metrics: Metrics, reading: dict[str, Any], writing: dict[str, Any]
) -> None:
    """`reading` and `writing` are the routes' guards."""
    store, queues = served.store, served.queues

    @app.get("/closures", **reading)
    async def closures() -> Response:
        """Every closure, with the number of directed roads that it closes on today's map."""
        today = (await served.current()).today
        return json_answer({"code": "Ok", "closures": _closures(today.trained.dataset, today.closures)})

    @app.post("/closures", **writing)
    async def close(request: Request) -> Response:
        """Close a street, an edge or a polygon for everyone, perhaps with a direction, a start and an end."""
        given, today = await read_json(request, less="a simpler polygon"), served.loaded.today
        number = await queues.changes.do(lambda: add_closure(store, today.trained, given))
        return json_answer({"code": "Ok", "id": number})

    @app.delete("/closures/{id}", **writing)
    async def reopen(number: Annotated[str, Path(alias="id", description="The closure's.")]) -> Response:
        """Delete a closure."""
        is_id = number.isdecimal() and len(number) < 18
        if not (is_id and await queues.changes.do(lambda: delete_closure(store, int(number)))):
            raise RefusalError(
                "NotFound", f"There is no closure {shown(number)}. GET /closures lists them.", status=404
            )
        return json_answer({"code": "Ok"})

    def add_reports(reports: list[list[Position]]) -> list[int | LimitError]:
        return add_positions(store, reports, served.serving.limits)

    @app.post("/positions", **writing)
    async def positions(request: Request) -> Response:
        """Take a JSON list of positions, each with a user, a lat, a lon and a time, in any order."""
        given = await read_json(request, MAX_REPORT_BYTES, f"at most {MAX_POSITIONS:,} positions")
        today = served.loaded.today
        reported = read_positions(given, today.trained.dataset.timezone)
        kept = [position for position in reported if position.user not in today.forgotten]
        added = await queues.reports.batched(add_reports, kept, 1 + len(kept) // 10)
        if isinstance(added, LimitError):
            metrics.positions.labels("refused").inc(len(reported))
            raise added
        counts = {"added": added, "repeated": len(kept) - added, "forgotten": len(reported) - len(kept)}
        for outcome, count in counts.items():
            metrics.positions.labels(outcome).inc(count)
        return json_answer({"code": "Ok"} | counts)

    @app.get("/vehicles", **reading)
    async def vehicles() -> Response:
        """Every vehicle's latest position, matched to its road."""
        found = await queues.traces.do(lambda: locate_vehicles(store, served.loaded.today.trained))
        return json_answer({"code": "Ok", "vehicles": [each._asdict() for each in found]})

    @app.get("/vehicles/{user:path}", **reading)
    async def vehicle(
        user: Annotated[str, Path(description="As in its positions.")],
        options: Annotated[VehicleOptions, Query()],
    ) -> Response:
        """One vehicle's matched position, its destination, the rest of its route and its time of arrival."""
        loaded = await served.current()
        router, name, destination = loaded.today.router, user_name(user), None
        if options.destination:
            points = read_coordinates(options.destination, 1)
            (asked,) = options.places(points, router.settings.snap_radius_m)
            Waypoints(router).snap(0, points[0], asked, options, "destination")
            destination = asked

        def answer() -> dict[str, Any]:
            if not (found := locate_vehicles(store, router, name)):
                message = f"No vehicle {shown(user)} has reported. GET /vehicles lists those that have."
                raise RefusalError("NotFound", message, status=404)
            whereabouts = (
                {"code": "Ok"} | found[0]._asdict() | dict.fromkeys(("destination", "route", "arrival"))
            )
            try:
                ahead = way_ahead(store, router, name, destination)
            except QueryError as error:
                return whereabouts | {"message": str(error)}
            if not ahead:
                return whereabouts
            written = written_prediction(ahead, RouteWriter(router, loaded.junctions, options, "driving"))
            end = {key: written.pop(key) for key in ("location", "street", "probability")}
            return whereabouts | {"destination": end} | written

        return json_answer(await queues.traces.do(answer))

    @app.put("/speeds", **writing)
    async def speeds(request: Request) -> Response:
        """Take OSRM's segment speed file as the body: from_node_id,to_node_id,km/h, with no header."""
        data, counts = await read_bytes(request, MAX_SPEED_BYTES, "only the roads that are unusual"), {}

        def change(traffic: Traffic) -> Traffic:
            traffic, read = traffic.with_speed_file(data, time.time())
            counts.update(read)
            return traffic

        await queues.changes.do(lambda: served.loaded.today.change_traffic(change), 8)
        return json_answer({"code": "Ok"} | counts)

    @app.post("/reload", **writing)
    async def reload() -> Response:
        """Read the run's path again, and answer once the new run is served. A damaged one is refused."""
        await served.reload()
        return json_answer({"code": "Ok", "run": served.loaded.identity})


def drawn_state(today: Today) -> dict[str, Any]:
    """The closures, the slow roads and the vehicles, as the map page reads them."""
    network, stored = today.trained.dataset.network, today.closures
    slow, factors = today.traffic.slow_roads(time.time())
    return {
        "closures": [
            each
            | {"polygon": "polygon" in each, "lines": packed_roads(network, edges)}
            | {"name": network.street_name(edges[0]) if len(edges) else ""}
            for each in _closures(today.trained.dataset, stored)
            for edges in [stored[each["id"]].closure.edges]
        ],
        "slow": packed_roads(network, slow) | {"factors": factors.astype(float).round(2).tolist()},
        "vehicles": [
            each._asdict() for each in locate_vehicles(today.store, today.trained) if each.silent_s < _SHOWN_S
        ],
    }


def _closures(dataset: Dataset, closures: dict[int, StoredClosure]) -> list[dict[str, Any]]:
    now_s = time.time()
    return [
        {"id": number, **stored.asked, "roads": len(stored.closure.edges), "active": stored.holds_at(now_s)}
        | {
            key: local_time(dataset, stored.asked[key]).isoformat()
            for key in stored.asked.keys() & ("start", "end")
        }
        for number, stored in closures.items()
    ]
