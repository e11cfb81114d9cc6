"""The pages. Each is one file that needs no internet."""

import base64
import hashlib
import json
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from nasr_jax.files.atomic import write_text
from nasr_jax.output.scene import Scene, city_dict

# A page's scripts become one module, in this order, so each sees the names of all the others.
_MAP = ("geometry.js", "roads.js", "tiles.js", "gestures.js", "map.js")
_PANEL = ("text.js", "directions.js", "legend.js", "results.js")
_LIVE = ("server.js", "form.js", "address.js", "playback.js", "usual.js", "today.js", "live.js")


def map_page() -> str:
    """The server's page. It holds no data, so it needs no token."""
    return _assemble(_LIVE, form=_static("form.html"), data=None)


def write_page(scene: Scene, path: Path) -> None:
    """Write a page that shows one query's routes without a server."""
    data = {"city": city_dict(scene.dataset, scene.surroundings()), "scene": scene.to_dict()}
    write_text(path, _assemble(("saved.js",), form="", data=data))


def reference_page(schema: dict[str, Any]) -> str:
    """An OpenAPI schema as a table of parameters for each path."""
    sections = []
    operations = [(path, *each) for path, methods in schema["paths"].items() for each in methods.items()]
    for path, method, operation in operations:
        rows = "".join(map(_parameter_row, operation.get("parameters", ())))
        header = "<tr><th>Parameter<th>Values<th>Default<th>Meaning" if rows else ""
        sections.append(
            f"<h2>{method.upper()} {escape(path)}</h2>"
            f"<p>{escape(operation['description'])}<table>{header}{rows}</table>"
        )
    return Template(_static("reference.html")).substitute(sections="\n".join(sections))


def _parameter_row(parameter: dict[str, Any]) -> str:
    values = parameter["schema"]
    cells = (
        parameter["name"],
        ", ".join(values.get("enum", [values["type"]])),
        values.get("default", ""),
        parameter["description"],
    )
    return "<tr>" + "".join(f"<td>{escape(str(cell))}" for cell in cells)


def _assemble(scripts: tuple[str, ...], *, form: str, data: object) -> str:
    script = "\n".join(map(_static, (*_MAP, *_PANEL, *scripts)))
    return Template(_static("map.html")).substitute(
        style=_static("map.css"),
        form=form,
        # No name can then close the element that holds it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _static(name: str) -> str:
    return (files("nasr_jax.output") / "static" / name).read_text(encoding="utf-8")
