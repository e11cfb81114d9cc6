"""Ranked detours as a table, as JSON Lines, and on maps."""

import csv
import io
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nasr_jax.output.matched import spreadsheet_cell
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.results import Detour


def as_csv(detours: Sequence[Detour]) -> str:
    """A row for each of one or more trips."""
    rows = _ranked(detours)
    text = io.StringIO()
    csv.writer(text, lineterminator="\r\n").writerows(
        [rows[0], *(map(spreadsheet_cell, row.values()) for row in rows)]
    )
    return text.getvalue()


def as_json_lines(detours: Sequence[Detour]) -> str:
    """A line for each trip."""
    return "".join(json.dumps(row, allow_nan=False) + "\n" for row in _ranked(detours))


def _ranked(detours: Sequence[Detour]) -> list[dict[str, object]]:
    return [{"rank": rank} | detour.to_dict() for rank, detour in enumerate(detours, 1)]


def draw_detour(network: RoadNetwork, detour: Detour, path: Path, *, simulated: bool = False) -> None:
    """Draw a trip beside the usual route, with a cross where it left that route."""
    from nasr_jax.roads.pictures import INK, route_figure, save_figure

    trip, usual = detour.trip, detour.usual
    assert usual
    driven = RoadPath(*map(np.concatenate, zip(*trip.paths, strict=True)))
    routes = {
        f"Driven: {trip.length_m / 1000:.1f} km, {trip.duration_s / 60:.1f} min": driven,
        f"Usual: {(usual.length_m or 0) / 1000:.1f} km, {(usual.duration_s or 0) / 60:.1f} min": usual.path,
    }
    title = ", ".join(filter(None, [trip.user, trip.trip, f"{trip.departure:%a %Y-%m-%d %H:%M}"]))
    figure = route_figure(network, routes, title=title, simulated=simulated)
    if detour.left_at:
        x, y = network.plane.project(*detour.left_at[::-1])
        figure.axes[0].scatter(x, y, s=170, marker="X", color=INK, edgecolors="white", zorder=6)
    save_figure(figure, path)
