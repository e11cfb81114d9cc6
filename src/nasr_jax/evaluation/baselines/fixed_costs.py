"""Baselines that give every road and turn one cost, whoever asks, and take the cheapest route."""

from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.evaluation.baselines.interface import Baseline, BaselineSettings, Options, cheapest_routes
from nasr_jax.evaluation.protocol import Answer, Queries
from nasr_jax.guide.fitting import fit_costs
from nasr_jax.guide.guide import road_costs
from nasr_jax.guide.settings import GuideSettings
from nasr_jax.roads.paths import PathFinder


class Shortest(Baseline):
    """The fewest metres."""

    title = "Shortest path"

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Route by length."""
        return cheapest_routes(self.dataset, PathFinder(self.network), queries)


class Fastest(Baseline):
    """The fewest seconds, with a delay at every junction."""

    title = "Fastest path"
    grid: ClassVar = {"times": ("learned", "free flow"), "junction_s": (0, 3, 10, 30)}

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Route by travel time."""
        edge_s = (
            self.dataset.travel_times.edge_s if options["times"] == "learned" else self.network.free_flow_s
        )
        return cheapest_routes(
            self.dataset, PathFinder(self.network, edge_s + options["junction_s"]), queries
        )


class TurnCounts(Baseline):
    """Minus the log of each turn's smoothed frequency, plus length."""

    title = "Turn counts"
    grid: ClassVar = {"smoothing": (2, 0.5, 8, 32, 128, 512), "metres_per_nat": (300, 100, 200, 500, 1_000)}

    @cached_property
    def _counts(self) -> NDArray[np.int64]:
        within_trip = np.ones(len(self.trips.edges), bool)
        within_trip[self.trips.offsets[:-1]] = False
        turns = self.network.find_turns(self.trips.edges[:-1], self.trips.edges[1:])[within_trip[1:]]
        return np.bincount(turns[turns >= 0], minlength=len(self.network.turns.to_edge))

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Route by the rarity of turns and by length."""
        smoothed, from_edge = self._counts + options["smoothing"], self.network.turns.from_edge
        rarity = np.log(np.bincount(from_edge, smoothed)[from_edge] / smoothed)
        finder = PathFinder(self.network, self.network.length_m / options["metres_per_nat"], rarity)
        return cheapest_routes(self.dataset, finder, queries)


class LearnedCosts(Baseline):
    """The edge and turn costs of the model's guide, under the taste that all drivers share."""

    title = "Learned costs"
    grid: ClassVar = {"cost_noise": (0.35, 0.55)}

    def __init__(self, dataset: Dataset, settings: BaselineSettings) -> None:
        super().__init__(dataset, settings)
        self._finder = cache(self._fit)

    def answer(self, queries: Queries, options: Options) -> list[Answer]:
        """Fit the costs at the first call with these options, and route by them."""
        return cheapest_routes(self.dataset, self._finder(options["cost_noise"]), queries)

    def _fit(self, noise: float) -> PathFinder:
        steps = max(1, round(self.settings.effort * GuideSettings().cost_steps))
        settings = GuideSettings(cost_noise=noise, cost_steps=steps)
        costs, _ = fit_costs(self.dataset, self.trips, settings, self.settings.seed)
        return PathFinder(self.network, *road_costs(self.network, costs))
