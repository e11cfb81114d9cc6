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
    body = await _json_of(request)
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


async def _json_of(request: Request) -> Any:
    received = b""
    async for chunk in request.stream():
        received += chunk
        if len(received) > MAX_BODY_BYTES:
            raise RefusalError(
                "TooBig", f"The body is over {MAX_BODY_BYTES:,} bytes. Send fewer coordinates."
            )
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
