"""Pictures of the road network with routes on it."""

import base64
import io
from collections.abc import Mapping
from html import escape
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike, NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.atomic import atomic_file
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath, trace

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
INK = "#22272e"
COLOURS = ("#0072b2", "#e69f00", "#dda8c6", "#009e73", "#cc3311", "#56b4e9")
"""After Okabe and Ito's palette for colour-blind readers. The third is pale, as it is drawn widest."""

_LAND = "#f7f5f0"
_SIDE_STREET = ("#cfcbc2", 0.7)
_ROAD_STYLES = {
    "tertiary": ("#bdb8ad", 1.0),
    "secondary": ("#a9a497", 1.5),
    "primary": ("#989284", 2.0),
    "trunk": ("#837d70", 2.6),
    "motorway": ("#837d70", 2.6),
}
_MIN_SPAN_M = 1_200.0
# A network up to this many times as wide as the routes is shown whole.
_WHOLE_MAP_RATIO = 3.5


def plot_routes(
    network: RoadNetwork,
    routes: Mapping[str, ArrayLike | RoadPath],
    path: Path,
    *,
    title: str = "",
    simulated: bool = False,
) -> None:
    """Write a map of labelled routes, each given as edges or as a path. The first is drawn on top."""
    save_figure(route_figure(network, routes, title=title, simulated=simulated), path)


def inline_picture(
    network: RoadNetwork, routes: Mapping[str, RoadPath], description: str, *, simulated: bool = False
) -> str:
    """That map as an HTML image, for a notebook."""
    picture = io.BytesIO()
    route_figure(network, routes, simulated=simulated).savefig(
        picture, format="png", dpi=80, bbox_inches="tight"
    )
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img src="{source}" alt="{escape(description)}">'


def route_figure(
    network: RoadNetwork,
    routes: Mapping[str, ArrayLike | RoadPath],
    *,
    title: str = "",
    simulated: bool = False,
) -> Figure:
    """That map."""
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes = figure.add_subplot()
    edges = np.concatenate([np.empty(0, np.int64), *(_path(route).edges for route in routes.values())])
    draw_network(axes, network, around=edges, whole_ratio=_WHOLE_MAP_RATIO)
    draw_routes(axes, network, routes)
    axes.set_title(title, loc="left", color=INK, fontsize=11, parse_math=False)
    if not simulated:
        credit_roads(axes)
    return figure


def credit_roads(axes: Axes) -> None:
    """A data set does not record where its roads came from, and most real ones are OpenStreetMap's."""
    box = {"facecolor": "white", "alpha": 0.8, "edgecolor": "none", "pad": 2}
    text = "© OpenStreetMap contributors"
    axes.text(0.99, 0.01, text, transform=axes.transAxes, ha="right", va="bottom", size=8, bbox=box, zorder=7)


def draw_network(axes: Axes, network: RoadNetwork, *, around: ArrayLike = (), whole_ratio: float = 1) -> None:
    """Draw the roads near the edges `around`, or all if they span at most `whole_ratio` times as much."""
    low, high = _frame(network, np.asarray(around, np.int64), whole_ratio)
    margin = 0.5 * (high - low).max()
    near = ((network.xy > low - margin) & (network.xy < high + margin)).all(1)
    shown = np.flatnonzero(near[network.edge_from] | near[network.edge_to])
    styles = [_ROAD_STYLES.get(name.removesuffix("_link"), _SIDE_STREET) for name in ROAD_CLASSES]
    for colour, width in dict.fromkeys([_SIDE_STREET, *_ROAD_STYLES.values()]):
        chosen = np.array([style == (colour, width) for style in styles])[network.road_class[shown]]
        draw_edges(axes, network, shown[chosen], colour=colour, width=width)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", facecolor=_LAND)
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    _draw_scale(axes, low, high)


def draw_edges(axes: Axes, network: RoadNetwork, edges: ArrayLike, *, colour: str, width: float) -> None:
    """Draw edges that need not form a route."""
    offsets = network.geometry_offsets
    shapes = [network.geometry_xy[offsets[edge] : offsets[edge + 1]] for edge in np.asarray(edges, np.int64)]
    axes.add_collection(LineCollection(shapes, colors=colour, linewidths=width, capstyle="round", zorder=1))


def draw_routes(axes: Axes, network: RoadNetwork, routes: Mapping[str, ArrayLike | RoadPath]) -> None:
    """Draw routes with their ends and a legend. Each is wider than the one above, so that overlaps show."""
    shapes = {
        label: network.plane.project(*trace(network, _path(route))[0].T)
        for label, route in routes.items()
        if len(_path(route).edges)
    }
    if not shapes:
        return
    lines, widening = [], min(3.2, 8 / len(shapes))
    for rank, (xy, colour) in enumerate(zip(shapes.values(), cycle(COLOURS), strict=False)):
        width, layer = 2.6 + widening * rank, 3 - rank / len(shapes)
        lines += axes.plot(*xy.T, color=colour, linewidth=width, solid_capstyle="round", zorder=layer)
    for letter, (x, y) in zip("AB", next(iter(shapes.values()))[[0, -1]], strict=True):
        axes.scatter(x, y, s=260, color=INK, edgecolors="white", linewidths=1.5, zorder=4)
        axes.text(x, y, letter, color="white", weight="bold", ha="center", va="center_baseline", zorder=5)
    legend = axes.legend(lines, list(shapes), loc="upper right", framealpha=0.95, edgecolor="none")
    for text in legend.get_texts():
        text.set_parse_math(False)


def check_picture_path(path: Path) -> None:
    """Refuse a file name from which no picture format can be told."""
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{path} is not a picture's name. End it in one of {', '.join(PICTURE_SUFFIXES)}.")


def save_figure(figure: Figure, path: Path, *, metadata: dict[str, str] | None = None) -> None:
    """Write a figure atomically, in the format of its suffix."""
    check_picture_path(path)
    with atomic_file(path) as temporary:
        figure.savefig(temporary, dpi=130, bbox_inches="tight", metadata=metadata)


def _path(route: ArrayLike | RoadPath) -> RoadPath:
    return route if isinstance(route, RoadPath) else RoadPath.along(route)


def _frame(
    network: RoadNetwork, edges: NDArray[np.int64], whole_ratio: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    low, high = network.xy.min(0), network.xy.max(0)
    if len(edges):
        xy = network.xy[np.concatenate([network.edge_from[edges], network.edge_to[edges]])]
        span = max(1.3 * np.ptp(xy, axis=0).max(), _MIN_SPAN_M)
        if (high - low).max() > whole_ratio * span:
            middle = (xy.min(0) + xy.max(0)) / 2
            return middle - span / 2, middle + span / 2
    margin = 0.03 * (high - low).max() + 20
    return low - margin, high + margin


def _draw_scale(axes: Axes, low: NDArray[np.float64], high: NDArray[np.float64]) -> None:
    room_m = (high[0] - low[0]) / 5
    power = 10 ** np.floor(np.log10(room_m))
    length_m = max(step * power for step in (1, 2, 5) if step * power <= room_m * 1.001)
    x, y = low + 0.03 * (high - low)
    axes.plot([x, x + length_m], [y, y], color=INK, linewidth=2, solid_capstyle="butt", zorder=4)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    halo = [withStroke(linewidth=3, foreground=_LAND)]
    axes.annotate(label, (x, y), (0, 5), textcoords="offset points", color=INK, size=9, path_effects=halo)
