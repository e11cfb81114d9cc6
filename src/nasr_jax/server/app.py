"""The HTTP routes."""

import asyncio
import time
from collections import Counter
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

from nasr_jax.errors import NasrError
from nasr_jax.files.values import shown
from nasr_jax.output.page import map_page, reference_page
from nasr_jax.output.scene import local_time
from nasr_jax.server.access import Access
from nasr_jax.server.answers import PRIVATE, Problem, json_answer, refuse
from nasr_jax.server.bodies import read_body
from nasr_jax.server.drivers import PlacesOptions, PredictOptions
from nasr_jax.server.live_routes import add_live_routes, drawn_state
from nasr_jax.server.match import MAX_FIXES, MatchOptions
from nasr_jax.server.osrm_requests import (
    MAX_COORDINATES,
    MAX_TRIP_FIXES,
    DriverOptions,
    NearestOptions,
    RouteOptions,
    read_coordinates,
)
from nasr_jax.server.polyline_urls import PolylineUrls
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.served import Served
from nasr_jax.server.table import MAX_PLACES, TableOptions
from nasr_jax.server.watching import Metrics, Watching

_Profile = Annotated[str, Path(description="Any word, such as driving. The run decides the vehicle.")]
_Coordinates = Annotated[
    str,
    Path(description=f"lon,lat;lon,lat... (at most {MAX_COORDINATES}), polyline(...) or polyline6(...)."),
]
_Fixes = Annotated[str, Path(description=f"As for a route, but at most {MAX_FIXES}.")]
_Places = Annotated[str, Path(description=f"As for a route, but at most {MAX_PLACES}.")]
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Security(HTTPBearer(auto_error=False))]


def create_app(served: Served, access: Access) -> FastAPI:
    """Put a served run behind HTTP."""
    page, metrics, services = map_page(), Metrics(served), served.services

    async def admit_admin(bearer: _Bearer) -> None:
        access.admit_admin(bearer.credentials if bearer else None)

    async def admit(request: Request, bearer: _Bearer) -> None:
        offered = bearer.credentials if bearer else request.query_params.get("token")
        access.admit(request.headers.get("host", "localhost"), request.headers.get("origin"), offered)
        for name, count in Counter(name for name, _ in request.query_params.multi_items()).items():
            if count > 1:
                raise RefusalError("InvalidQuery", f"The option {shown(name)} is repeated. Give it once.")

    guarded: dict[str, Any] = {
        "dependencies": [Security(admit)],
        "responses": {
            "4XX": {"model": Problem, "description": "400 for a mistake, 401 or 403 without the token"},
            503: {"model": Problem, "description": "Overloaded"},
        },
    }
    # FastAPI's own pages of documentation load their scripts from the internet.
    app = FastAPI(
        title="nasr-jax", version=version("nasr-jax"), docs_url=None, redoc_url=None, redirect_slashes=False
    )
    app.add_middleware(Watching, metrics=metrics, logged=served.serving.logged)
    methods = ["GET", "POST", "PUT", "DELETE"]
    app.add_middleware(
        CORSMiddleware, allow_origin_regex=access.origins, allow_headers=["*"], allow_methods=methods
    )
    app.add_middleware(PolylineUrls)
    for kind in (RefusalError, NasrError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, refuse)

    @app.get("/route/v1/{profile}/{coordinates}", **guarded)
    async def route(
        profile: _Profile, coordinates: _Coordinates, options: Annotated[RouteOptions, Query()]
    ) -> Response:
        """The route that a driver would take through the coordinates, as OSRM's route service writes it."""
        return json_answer(await (await services()).route(profile, read_coordinates(coordinates), options))

    @app.get("/nearest/v1/{profile}/{coordinates}", **guarded)
    async def nearest(
        profile: _Profile, coordinates: _Coordinates, options: Annotated[NearestOptions, Query()]
    ) -> Response:
        """The nearest points on the roads to one coordinate, as OSRM's nearest service writes them."""
        return json_answer((await services()).nearest(read_coordinates(coordinates), options))

    @app.get("/match/v1/{profile}/{coordinates}", **guarded)
    async def match(
        profile: _Profile, coordinates: _Fixes, options: Annotated[MatchOptions, Query()]
    ) -> Response:
        """The roads that GPS fixes were recorded on, as OSRM's match service writes them."""
        return json_answer(
            await (await services()).matching.match(
                profile, read_coordinates(coordinates, MAX_FIXES), options
            )
        )

    @app.get("/table/v1/{profile}/{coordinates}", **guarded)
    async def table(
        profile: _Profile, coordinates: _Places, options: Annotated[TableOptions, Query()]
    ) -> Response:
        """Durations and distances between the coordinates, as OSRM's table service writes them."""
        return json_answer(
            await (await services()).tables.table(read_coordinates(coordinates, MAX_PLACES), options)
        )

    @app.post("/route/v1/{profile}", **guarded)
    async def post_route(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return json_answer(
            await (await services()).route(profile, *await read_body(request, RouteOptions, MAX_COORDINATES))
        )

    @app.post("/table/v1/{profile}", **guarded)
    async def post_table(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return json_answer(
            await (await services()).tables.table(*await read_body(request, TableOptions, MAX_PLACES))
        )

    @app.post("/match/v1/{profile}", **guarded)
    async def post_match(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return json_answer(
            await (await services()).matching.match(
                profile, *await read_body(request, MatchOptions, MAX_FIXES)
            )
        )

    @app.post("/predict/v1/{profile}", **guarded)
    async def predict(
        profile: _Profile, request: Request, _listed: Annotated[PredictOptions, Query()]
    ) -> Response:
        """Where a driver is going. The JSON body has these options and coordinates: a place or a trip."""
        body = await read_body(request, PredictOptions, MAX_TRIP_FIXES)
        return json_answer(await (await services()).drivers.predict(profile, *body))

    @app.get("/places", **guarded)
    async def places(options: Annotated[PlacesOptions, Query()]) -> Response:
        """A driver's usual places, with the usual routes between them."""
        return json_answer(await (await services()).drivers.places(options))

    add_live_routes(app, served, metrics, guarded, guarded | {"dependencies": [Security(admit_admin)]})

    @app.get("/health")
    async def health() -> Response:
        """The run, its age, and how many searches are running or waiting. Needs no token."""
        loaded, load = served.loaded, served.queues.searches.load
        age_s = round(time.time() - loaded.made_s)
        return json_answer({"status": "ok", "load": load, "run": loaded.identity, "run_age_s": age_s})

    @app.get("/metrics", **guarded)
    async def prometheus() -> Response:
        """Counts and times of requests, and the size of the state, in Prometheus's format."""
        await served.current()
        return Response(
            await asyncio.to_thread(metrics.text), headers=PRIVATE, media_type=CONTENT_TYPE_LATEST
        )

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return HTMLResponse(page, headers={"X-Frame-Options": "DENY"})

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        return HTMLResponse(reference_page(app.openapi()))

    @app.get("/map/city", include_in_schema=False, **guarded)
    async def map_city() -> Response:
        headers = PRIVATE | {"Content-Encoding": "gzip"}
        return Response(served.loaded.packed_city, headers=headers, media_type="application/json")

    @app.get("/map/live", include_in_schema=False, **guarded)
    async def map_live() -> Response:
        today = (await served.current()).today
        drawn = await served.queues.traces.do(lambda: drawn_state(today))
        return json_answer(drawn | {"takes_changes": bool(access.admin_token)})

    @app.get("/map/departure", include_in_schema=False, **guarded)
    async def map_departure(options: Annotated[DriverOptions, Query()]) -> Response:
        dataset = served.loaded.today.trained.dataset
        return json_answer(
            {"local": f"{local_time(dataset, options.moment_s(dataset.timezone)):%Y-%m-%dT%H:%M}"}
        )

    @app.get("/map/scene/{coordinates}", include_in_schema=False, **guarded)
    async def map_scene(coordinates: str, options: Annotated[RouteOptions, Query()]) -> Response:
        return json_answer(await (await services()).scene(read_coordinates(coordinates, 2), options))

    return app
