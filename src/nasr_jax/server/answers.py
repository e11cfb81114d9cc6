"""Answers and errors as JSON."""

import json
import math
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from nasr_jax.errors import NasrError, StorageError
from nasr_jax.files.values import shown
from nasr_jax.live.store import LimitError
from nasr_jax.progress import log
from nasr_jax.server.osrm_requests import RouteOptions
from nasr_jax.server.refusal import RefusalError
from nasr_jax.server.table import TableOptions

PRIVATE = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}

_SERVICES = ("route", "nearest", "table", "match", "predict")
_LIVE_ROUTES = {
    "closures": "GET /closures, POST /closures or DELETE /closures/ID",
    "positions": "POST /positions",
    "vehicles": "GET /vehicles or GET /vehicles/USER",
    "speeds": "PUT /speeds",
    "reload": "POST /reload",
}


class Problem(BaseModel):
    """An error: a code such as NoSegment, NoRoute, InvalidQuery or TooBig, and what to do."""

    code: str
    message: str


def json_answer(value: dict[str, Any], status: int = 200) -> Response:
    """One that no browser stores."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False)
    return Response(text, status, PRIVATE, "application/json")


async def refuse(request: Request, error: Exception) -> Response:
    """The answer to a request that raised an error."""
    refusal = _refusal(request, error)
    answer = json_answer({"code": refusal.code, "message": str(refusal)}, refusal.status)
    if refusal.retry_s:
        answer.headers["Retry-After"] = str(math.ceil(refusal.retry_s))
    if refusal.status == 401:
        answer.headers["WWW-Authenticate"] = "Bearer"
    return answer


def _refusal(request: Request, error: Exception) -> RefusalError:
    if isinstance(error, RequestValidationError):
        return _bad_option(error.errors()[0])
    if isinstance(error, LimitError):
        return RefusalError("TooMany", str(error), status=429, retry_s=error.retry_s)
    if isinstance(error, StorageError):
        log.error("error: %s", error)
        message = "The server's state folder cannot be used. Its log says why."
        return RefusalError("Unavailable", message, status=503, retry_s=10)
    if isinstance(error, NasrError):
        return RefusalError("InvalidValue", str(error))
    return error if isinstance(error, RefusalError) else _bad_url(request)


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
    if service in _LIVE_ROUTES:
        return RefusalError("InvalidUrl", f"Ask by {_LIVE_ROUTES[service]}.", status=405)
    if request.method not in ("GET", "POST"):
        return RefusalError("InvalidUrl", "This path takes only GET and POST.", status=405)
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
