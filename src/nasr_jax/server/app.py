"""The HTTP routes."""

import gzip
import json
from collections import Counter
from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Path, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from nasr_jax.files.values import shown
from nasr_jax.output.page import map_page, reference_page
from nasr_jax.output.scene import city_dict, distinct_roads, local_time
from nasr_jax.routing.router import Router
from nasr_jax.server.access import Access
from nasr_jax.server.bodies import read_body
from nasr_jax.server.drivers import MAX_TRIP_FIXES, PlacesOptions, PredictOptions
from nasr_jax.server.match import MAX_FIXES, MatchOptions
from nasr_jax.server.osrm_requests import (
    MAX_COORDINATES,
    DriverOptions,
    NearestOptions,
    RouteOptions,
    read_coordinates,
)
from nasr_jax.server.polyline_urls import PolylineUrls
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.services import Services
from nasr_jax.server.table import MAX_PLACES, TableOptions

_Profile = Annotated[str, Path(description="Any word, such as driving. The run decides the vehicle.")]
_Coordinates = Annotated[
    str,
    Path(description=f"lon,lat;lon,lat... (at most {MAX_COORDINATES}), polyline(...) or polyline6(...)."),
]
_Fixes = Annotated[str, Path(description=f"As for a route, but at most {MAX_FIXES}.")]
_Places = Annotated[str, Path(description=f"As for a route, but at most {MAX_PLACES}.")]
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Security(HTTPBearer(auto_error=False))]
_SERVICES = ("route", "nearest", "table", "match", "predict")
_PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
_ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


class Problem(BaseModel):
    """An error: a code such as NoSegment, NoRoute, InvalidQuery or TooBig, and what to do."""

    code: str
    message: str


def create_app(router: Router, access: Access, *, max_load: int) -> FastAPI:
    """Warm the router up and put it behind HTTP. `max_load` is the most searches that may wait."""
    services, dataset = Services(router, max_load), router.dataset
    city = city_dict(dataset, distinct_roads(dataset.network)) | {"drivers": sorted(router.users)}
    packed_city, page = gzip.compress(json.dumps(city, separators=(",", ":")).encode(), 3), map_page()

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
    app.add_middleware(
        CORSMiddleware, allow_origin_regex=access.origins, allow_headers=["*"], allow_methods=["GET", "POST"]
    )
    app.add_middleware(PolylineUrls)
    for kind in (RefusalError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)

    @app.get("/route/v1/{profile}/{coordinates}", **guarded)
    async def route(
        profile: _Profile, coordinates: _Coordinates, options: Annotated[RouteOptions, Query()]
    ) -> Response:
        """The route that a driver would take through the coordinates, as OSRM's route service writes it."""
        return _json(await services.route(profile, read_coordinates(coordinates), options))

    @app.get("/nearest/v1/{profile}/{coordinates}", **guarded)
    async def nearest(
        profile: _Profile, coordinates: _Coordinates, options: Annotated[NearestOptions, Query()]
    ) -> Response:
        """The nearest points on the roads to one coordinate, as OSRM's nearest service writes them."""
        return _json(services.nearest(read_coordinates(coordinates), options))

    @app.get("/match/v1/{profile}/{coordinates}", **guarded)
    async def match(
        profile: _Profile, coordinates: _Fixes, options: Annotated[MatchOptions, Query()]
    ) -> Response:
        """The roads that GPS fixes were recorded on, as OSRM's match service writes them."""
        return _json(
            await services.matching.match(profile, read_coordinates(coordinates, MAX_FIXES), options)
        )

    @app.get("/table/v1/{profile}/{coordinates}", **guarded)
    async def table(
        profile: _Profile, coordinates: _Places, options: Annotated[TableOptions, Query()]
    ) -> Response:
        """Durations and distances between the coordinates, as OSRM's table service writes them."""
        return _json(await services.tables.table(read_coordinates(coordinates, MAX_PLACES), options))

    @app.post("/route/v1/{profile}", **guarded)
    async def post_route(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return _json(await services.route(profile, *await read_body(request, RouteOptions, MAX_COORDINATES)))

    @app.post("/table/v1/{profile}", **guarded)
    async def post_table(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return _json(await services.tables.table(*await read_body(request, TableOptions, MAX_PLACES)))

    @app.post("/match/v1/{profile}", **guarded)
    async def post_match(profile: _Profile, request: Request) -> Response:
        """As GET, with the coordinates and the options in a JSON object."""
        return _json(
            await services.matching.match(profile, *await read_body(request, MatchOptions, MAX_FIXES))
        )

    @app.post("/predict/v1/{profile}", **guarded)
    async def predict(
        profile: _Profile, request: Request, _listed: Annotated[PredictOptions, Query()]
    ) -> Response:
        """Where a driver is going. The JSON body has these options and coordinates: a place or a trip."""
        body = await read_body(request, PredictOptions, MAX_TRIP_FIXES)
        return _json(await services.drivers.predict(profile, *body))

    @app.get("/places", **guarded)
    async def places(options: Annotated[PlacesOptions, Query()]) -> Response:
        """A driver's usual places, with the usual routes between them."""
        return _json(await services.drivers.places(options))

    @app.get("/health")
    async def health() -> Response:
        """That the server is warm, and how many searches are running or waiting. Needs no token."""
        return _json({"status": "ok", "load": services.batcher.load})

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return HTMLResponse(page, headers={"X-Frame-Options": "DENY"})

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        return HTMLResponse(reference_page(app.openapi()))

    @app.get("/map/city", include_in_schema=False, **guarded)
    async def map_city() -> Response:
        headers = _PRIVATE | {"Content-Encoding": "gzip"}
        return Response(packed_city, headers=headers, media_type="application/json")

    @app.get("/map/departure", include_in_schema=False, **guarded)
    async def map_departure(options: Annotated[DriverOptions, Query()]) -> Response:
        return _json({"local": f"{local_time(dataset, options.moment_s(dataset.timezone)):%Y-%m-%dT%H:%M}"})

    @app.get("/map/scene/{coordinates}", include_in_schema=False, **guarded)
    async def map_scene(coordinates: str, options: Annotated[RouteOptions, Query()]) -> Response:
        return _json(await services.scene(read_coordinates(coordinates, 2), options))

    return app


def _json(value: dict[str, Any], status: int = 200) -> Response:
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Response(text, status, _PRIVATE | _ADVICE.get(status, {}), "application/json")


async def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = _bad_option(error.errors()[0])
    refusal = error if isinstance(error, RefusalError) else _bad_url(request)
    return _json({"code": refusal.code, "message": str(refusal)}, refusal.status)


def _bad_option(problem: dict[str, Any]) -> RefusalError:
    name = str(problem["loc"][-1])
    if problem["type"] == "extra_forbidden":
        return RefusalError(
            "InvalidQuery", f"The option {shown(name)} is not supported. /docs lists the options."
        )
    if problem["type"] == "missing":
        return RefusalError("InvalidQuery", f"The option {name} is missing. /docs describes it.")
    remedy = problem["msg"] + "."
    if problem["type"] == "string_pattern_mismatch":
        remedy = f"It takes: {(TableOptions.model_fields | RouteOptions.model_fields)[name].description}"
    return RefusalError("InvalidQuery", f"{name} cannot be {shown(problem['input'])}. {remedy}")


def _bad_url(request: Request) -> RefusalError:
    service, *rest = request.scope["path"].strip("/").split("/")
    if request.method not in ("GET", "POST"):
        return RefusalError("InvalidUrl", "The server answers only GET and POST.", status=405)
    if service == "predict" and request.method == "GET":
        return RefusalError(
            "NotImplemented", "The predict service takes no GET. POST to /predict/v1/driving."
        )
    if service == "places":
        return RefusalError("InvalidUrl", "Ask for a driver's places by GET, at /places?user=NAME.")
    if len(rest) == (3 if request.method == "GET" else 2):
        if service not in _SERVICES:
            advice = (
                "For a round trip, give VROOM a table."
                if service == "trip"
                else f"There are {', '.join(_SERVICES)}."
            )
            return RefusalError("InvalidService", f"The service {shown(service)} is not supported. {advice}")
        if rest[0] != "v1":
            return RefusalError("InvalidVersion", f"There is no version {shown(rest[0])}. Ask for v1.")
        if service == "nearest":
            return RefusalError("NotImplemented", "The nearest service takes no POST. Ask by GET.")
    if request.method == "POST":
        return RefusalError(
            "InvalidUrl", "A POST goes to /route/v1/driving, with the coordinates in its body.", status=405
        )
    return RefusalError("InvalidUrl", "The URL is not of the form /route/v1/driving/lon,lat;lon,lat.")
