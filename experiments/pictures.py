"""The paper's two pictures: the search space with and without h, and the association scores."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from experiments.plan import PAPER, PAPER_WITHOUT_H, VARIANTS
from experiments.study import Study
from nasr_jax.evaluation.protocol import length_classes
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.pictures import COLOURS, INK, draw_edges, draw_network, draw_routes, save_figure
from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router

_SEARCH_SPACE, _ASSOCIATION = "search-space.png", "association.png"
CAPTIONS = {
    _SEARCH_SPACE: "The roads that A* expands with h = 0 and with the learned h",
    _ASSOCIATION: "Association scores around a route",
}


def has_pictures(study: Study, folder: Path) -> bool:
    """Whether both pictures are there, drawn from the present data, settings and code."""
    stamp = study.key(PAPER).encode()
    return all(
        path.exists() and stamp in path.read_bytes()
        for path in (folder / _SEARCH_SPACE, folder / _ASSOCIATION)
    )


def draw_pictures(study: Study, folder: Path) -> None:
    """Draw both for the trip of the longest class at the median of the expansions that h saves."""
    classes = length_classes(study.trips)
    trips = np.flatnonzero(classes == classes.max())
    asked = study.queries.for_router(study.dataset)
    router, queries = study.router(VARIANTS[PAPER]), [asked[trip] for trip in trips]
    guided, blind = router.route_many(queries), study.router(VARIANTS[PAPER_WITHOUT_H]).route_many(queries)
    saved = [other.expansions - one.expansions for one, other in zip(guided, blind, strict=True)]
    chosen = int(np.argsort(saved, kind="stable")[len(saved) // 2])
    searches = {"h = 0": blind[chosen], "Learned h": guided[chosen]}
    driven = study.trips.route(trips[chosen])
    figures = {
        _SEARCH_SPACE: _draw_search_space(study.dataset.network, searches),
        _ASSOCIATION: _draw_associations(router, queries[chosen], driven),
    }
    for name, figure in figures.items():
        save_figure(figure, folder / name, metadata={"Comment": study.key(PAPER)})


def _draw_search_space(network: RoadNetwork, searches: dict[str, Route]) -> Figure:
    figure = Figure(figsize=(11, 5.8), layout="constrained")
    explored = [route.explored[route.explored != NO_EDGE] for route in searches.values()]
    shown = np.concatenate([*explored, *(route.edges for route in searches.values())])
    for axes, (name, route), edges in zip(figure.subplots(1, 2), searches.items(), explored, strict=True):
        draw_network(axes, network, around=shown)
        draw_edges(axes, network, edges, colour=COLOURS[1], width=5)
        draw_routes(axes, network, {"Recommended": route.edges})
        axes.set_title(
            f"{name}: {route.expansions} roads expanded, in orange (simulated city)", loc="left", size=11
        )
    return figure


def _draw_associations(router: Router, query: dict[str, Any], driven: NDArray[np.int32]) -> Figure:
    network = router.dataset.network
    nodes, step = network.nodes_along(driven), len(driven) // 3 + 1
    ids = network.node_ids[nodes].tolist()
    scores = router.associations(ids, step, departure=query["departure"], user=query["user"])
    shortest = router.shortest_path(ids[0], ids[-1])
    routes = {"Driven": driven, "Shortest": driven[:0] if shortest is None else shortest}

    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.add_subplot()
    draw_network(axes, network, around=np.concatenate(list(routes.values())))
    draw_routes(axes, network, routes)
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    shown = ((network.xy > low) & (network.xy < high)).all(1)
    least, most = np.quantile(scores[shown], [0.02, 0.98])
    x, y = network.xy[shown].T
    dots = axes.scatter(
        x,
        y,
        26,
        scores[shown],
        cmap="Purples",
        vmin=least,
        vmax=most,
        edgecolors=INK,
        linewidths=0.2,
        zorder=3.5,
    )
    here_x, here_y = network.xy[nodes[step]]
    axes.scatter(here_x, here_y, 330, COLOURS[4], marker="*", edgecolors="white", zorder=5)
    figure.colorbar(dots, label="Association score", shrink=0.6)
    axes.set_title(
        "Association with the current junction (star) and with B (simulated city)", loc="left", size=11
    )
    return figure
