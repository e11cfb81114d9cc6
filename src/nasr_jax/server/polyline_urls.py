"""Lets a question mark stand unescaped in `polyline(...)`, as OSRM does."""

import re
from urllib.parse import unquote

from starlette.types import ASGIApp, Receive, Scope, Send

# No polyline holds a parenthesis, so the options start at the first question mark after one closes.
_TARGET = re.compile(rb"((?:/[^/?]*){3}/polyline6?(?:\(|%28).*?(?:\)|%29)[^?]*)\??(.*)")


class PolylineUrls:
    """Middleware that divides such a URL anew into its path and its options."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass the request on."""
        if scope.get("query_string") and (
            found := _TARGET.fullmatch(scope["raw_path"] + b"?" + scope["query_string"])
        ):
            path, options = found.groups()
            scope = {**scope, "path": unquote(path), "raw_path": path, "query_string": options}
        await self._app(scope, receive, send)
