"""A run's evaluation beside the shortest path: its table, its JSON, its routes and a typical trip."""

import json
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips
from nasr_jax.evaluation.protocol import LENGTH_CLASSES, Answer, Queries, Scores, answers_of, score_answers
from nasr_jax.evaluation.statistics import FEWEST_TRIPS, paired_test
from nasr_jax.files.atomic import write_text
from nasr_jax.progress import tracked
from nasr_jax.roads.paths import PathFinder
from nasr_jax.routing.results import Route
from nasr_jax.routing.router import Router

_NAMES = {"nasr": "NASR", "rival": "the rival", "shortest_path": "shortest path"}


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A router's routes for some held-out trips, and how they and the shortest paths score."""

    dataset: Dataset
    trips: Trips
    routes: list[Route]
    scores: Scores
    shortest: list[Answer]
    shortest_scores: Scores
    rival_scores: Scores | None = None

    @classmethod
    def of(cls, router: Router, trips: Trips, rival: list[Answer] | None = None) -> Self:
        """Put each trip's query to the router. `rival` has another system's answers to them."""
        dataset, network = router.dataset, router.dataset.network
        queries, finder = Queries.of(network, trips), PathFinder(network)
        routes = list(tracked("Routing", router.route_stream(queries.for_router(dataset)), len(trips)))
        shortest = [Answer(finder.path(*ends)) for ends in queries.ends()]
        scores = score_answers(network, trips, answers_of(routes))
        others = [score_answers(network, trips, answers) for answers in (shortest, rival) if answers]
        return cls(dataset, trips, routes, scores, shortest, *others)

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values."""
        test = paired_test(self.scores.f1, self.shortest_scores.f1, self.scores.length_class)
        figures = {
            "dataset": self.dataset.name,
            "simulated": self.dataset.simulated,
            "queries": len(self.trips),
            "nasr": self.scores.summary(),
            "shortest_path": self.shortest_scores.summary(),
            "paired_t_test": test._asdict(),
        }
        if rival := self.rival_scores:
            test = paired_test(self.scores.f1, rival.f1, rival.length_class)
            figures |= {"rival": rival.summary(), "paired_t_test_with_rival": test._asdict()}
        return figures

    def write_routes(self, path: Path) -> None:
        """Write JSON Lines: each query with the recommended route, and the driven one."""
        network, lines = self.dataset.network, []
        for trip, query in enumerate(Queries.of(network, self.trips).for_router(self.dataset)):
            driven = network.node_ids[network.nodes_along(self.trips.route(trip))].tolist()
            lines.append(json.dumps(query | self.routes[trip].to_dict() | {"driven": driven}) + "\n")
        write_text(path, "".join(lines))

    def typical_trip(self) -> int:
        """The trip whose F1, and whose shortest path's, are nearest the means of the longest class."""
        chosen = np.flatnonzero(self.scores.length_class == self.scores.length_class.max())
        f1 = np.stack([self.scores.f1[chosen], self.shortest_scores.f1[chosen]], 1)
        return int(chosen[np.linalg.norm(f1 - f1.mean(0), axis=1).argmin()])

    def draw_trip(self, trip: int, path: Path) -> None:
        """Write a map of one trip's recommended, driven and shortest routes."""
        from nasr_jax.roads.pictures import plot_routes

        shortest = self.shortest[trip].edges
        routes: dict[str, ArrayLike] = {
            f"Recommended (F1 {self.scores.f1[trip]:.2f})": self.routes[trip].edges,
            "Driven": self.trips.route(trip),
            f"Shortest (F1 {self.shortest_scores.f1[trip]:.2f})": [] if shortest is None else shortest,
        }
        title = (
            f"{_title(self.dataset.name, self.dataset.simulated)}: a typical trip, {self._who_and_when(trip)}"
        )
        plot_routes(self.dataset.network, routes, path, title=title, simulated=self.dataset.simulated)

    def describe_trip(self, trip: int) -> str:
        """One trip's query and the recommended route, street by street."""
        network, route = self.dataset.network, self.routes[trip]
        ends = network.node_ids[network.nodes_along(self.trips.route(trip))[[0, -1]]]
        lines = [f"A typical trip: {ends[0]} to {ends[1]}, {self._who_and_when(trip)}"]
        for name, edges in groupby(route.edges.tolist(), network.street_name):
            lines.append(f"  {network.length_m[list(edges)].sum():6,.0f} m  {name or 'unnamed roads'}")
        lines.append(
            f"  F1 {self.scores.f1[trip]:.2f} against the driven route; "
            f"the shortest path has {self.shortest_scores.f1[trip]:.2f}."
        )
        return "\n".join(lines)

    def _who_and_when(self, trip: int) -> str:
        moment = datetime.fromtimestamp(int(self.trips.departure[trip]), ZoneInfo(self.dataset.timezone))
        return f"{self.dataset.users[self.trips.user[trip]]}, {moment:%a %Y-%m-%d %H:%M}"


def format_table(summary: dict[str, Any], split: str) -> str:
    """`Evaluation.summary` for a terminal."""
    lines = [
        f"{_title(summary['dataset'], summary['simulated'])}: {summary['queries']:,} {split} trips",
        "",
        "length    trips  router         precision  recall      F1  edit distance",
    ]
    names = {key: name for key, name in _NAMES.items() if key in summary}
    for length in LENGTH_CLASSES:
        if summary["nasr"][length] is None:
            lines.append(f"{length:<8}{0:>7}")
            continue
        start = f"{length:<8}{summary['nasr'][length]['queries']:>7,}"
        for key, name in names.items():
            row = summary[key][length]
            figures = f"{row['precision']:>10.3f}{row['recall']:>8.3f}{row['f1']:>8.3f}{row['edt']:>15.2f}"
            lines.append(f"{start:<15}  {name:<14}{figures}")
            start = ""
    lines.append("")
    for key, name in names.items():
        low, high = summary[key]["mean_f1_interval"]
        lines.append(
            f"Mean F1 of {name + ':':<15}{summary[key]['mean_f1']:.3f}  "
            f"(95% interval {low:.3f} to {high:.3f})"
        )
    nasr = summary["nasr"]
    if remark := left_out(nasr):
        lines.append(remark)
    lines.append(
        f"NASR: {nasr['expansions'] or 0:.1f} expansions a query, "
        f"{nasr['budget_spent_share']:.1%} of queries out of budget, {nasr['invalid']} invalid routes"
    )
    if test := summary.get("paired_t_test_with_rival"):
        chance = "" if test["p_value"] is None else f" (paired t-test: p = {test['p_value']:.2g})"
        lines.append(
            f"The rival: {summary['rival']['invalid']} invalid routes. "
            f"NASR's mean F1 minus its own is {test['difference']:+.3f}{chance}."
        )
    return "\n".join(lines)


def left_out(figures: dict[str, Any]) -> str:
    """What to say of the length classes that `Scores.summary` has too few trips of, if there are any."""
    few = [length for length in LENGTH_CLASSES if figures[length] and length not in figures["mean_of"]]
    if not figures["mean_of"]:
        return f"No length class has {FEWEST_TRIPS} trips, so each mean is over all the trips."
    return (
        f"The means leave out the {' and '.join(few)} trips: under {FEWEST_TRIPS} in a class." if few else ""
    )


def _title(name: str, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else name
