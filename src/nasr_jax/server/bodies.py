"""The JSON body of a POST, turned into what the same request would have in its URL."""

import json
from typing import Any, TypeVar

from fastapi import Request
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from nasr_jax.files.values import shown
from nasr_jax.server.osrm_requests import LonLat, Options, read_coordinates
from nasr_jax.server.refusal import RefusalError

MAX_BODY_BYTES = 250_000

_Options = TypeVar("_Options", bound=Options)


async def read_body(request: Request, kind: type[_Options], limit: int) -> tuple[list[LonLat], _Options]:
    """At most `limit` coordinates, and the options."""
    body = await read_json(request)
    if not isinstance(body, dict) or not body.get("coordinates"):
        raise RefusalError(
            "InvalidQuery", 'The body has no coordinates. Send {"coordinates": [[lon, lat], ...]}.'
        )
    if body.pop("format", "json") != "json":
        raise RefusalError("InvalidOptions", "The only format is json. Leave the key out.")
    body.pop("hints", None)  # which OSRM ignores in a body too
    texts = {name: _text(name, value) for name, value in body.items() if value not in (None, [])}
    if "annotations" in texts:
        texts["annotations"] = texts["annotations"].replace(";", ",")
        if "sources" in kind.model_fields:
            texts["annotations"] = {"true": "duration,distance", "false": "duration"}.get(
                texts["annotations"], texts["annotations"]
            )
    points = read_coordinates(texts.pop("coordinates"), limit)
    try:
        return points, kind.model_validate({**request.query_params, **texts})
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None


async def read_bytes(request: Request, limit: int, less: str) -> bytes:
    """A body of at most `limit` bytes. `less` says what to send in place of a larger one."""
    received, declared = bytearray(), request.headers.get("content-length", "")
    too_big = RefusalError("TooBig", f"The body is over {limit:,} bytes. Send {less}.")
    if declared.isdecimal() and int(declared) > limit:
        raise too_big
    async for chunk in request.stream():
        received += chunk
        if len(received) > limit:
            raise too_big
    return bytes(received)


async def read_json(request: Request, limit: int = MAX_BODY_BYTES, less: str = "fewer coordinates") -> Any:
    """As `read_bytes`, parsed."""
    received = await read_bytes(request, limit, less)
    try:
        return json.loads(received)
    except (ValueError, RecursionError):
        raise RefusalError("InvalidQuery", "The body is not JSON. Send one object, in UTF-8.") from None


def _text(name: str, value: object, separators: str = ";,") -> str:
    if isinstance(value, list) and separators:
        return separators[0].join(_text(name, part, separators[1:]) for part in value)
    if isinstance(value, list | dict):
        raise RefusalError("InvalidQuery", f"{shown(name)} is nested too deeply. Give a value, or a list.")
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return "" if value is None else json.dumps(value)
