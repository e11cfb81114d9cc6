"""Where a vehicle is going, by which route, and when it will arrive."""

from collections.abc import Callable
from datetime import datetime
from functools import cached_property
from numbers import Integral
from zoneinfo import ZoneInfo

import jax
import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import week_hours
from nasr_jax.errors import QueryError
from nasr_jax.files.values import shown
from nasr_jax.guide.destinations import EVER, Evidence, Vehicle, likeliest_places, no_evidence
from nasr_jax.guide.evidence import gather
from nasr_jax.model.destination import DestinationNetwork, rule_scores
from nasr_jax.model.inputs import Array, Params
from nasr_jax.model.small_arrays import small_jit
from nasr_jax.roads.turns import turn_graph
from nasr_jax.routing.drivers import Context
from nasr_jax.routing.results import Prediction, Route
from nasr_jax.routing.routines import street_at_end
from nasr_jax.runs.run import Run

MAX_PREDICTIONS = 10
_GUESSES = MAX_PREDICTIONS + 5  # some are spare, for places that no route leads to
# Few training trips show a move, so fading is not left to be learned. Once a driver has missed so many of
# their usual visits to a place, it is as likely as not that they have given it up.
_MISSED_VISITS = np.float32(6)
_MOST_SURE = 0.99


class Predictor:
    """Guesses destinations with a run's network or, without it, with its counting rule."""

    def __init__(self, run: Run, *, networks: bool) -> None:
        self._dataset, self._weights = run.dataset, run.load_destinations()
        self._network = DestinationNetwork(run.settings.destination)
        self.has_network = networks and "network" in self._weights

    def guesses(self, context: Context, nodes: NDArray[np.int32], most: int) -> list[tuple[int, float]]:
        """Junctions, likeliest first, each with the chance that the trip ends at its place."""
        (memory, driver, conditions), evidence = context, no_evidence()
        moment_s = float(conditions.moment_s or 0)
        week_hour = float(week_hours([moment_s], self._dataset.timezone)[0])
        vehicle = Vehicle(nodes, driver.number, moment_s, week_hour, EVER)
        gather(turn_graph(self._dataset.network), driver.past, memory.fleet, vehicle, evidence)
        if self.has_network:
            scores = np.asarray(_score(self._network, self._on_device, evidence))
        else:
            scores = np.asarray(rule_scores(self._weights["rule"], evidence))
        scores = scores - np.append(np.logaddexp(0, evidence.missed - _MISSED_VISITS), np.float32(0))
        rows, chances = likeliest_places(
            evidence.ends_km, np.exp(scores - np.logaddexp.reduce(scores)), _GUESSES
        )
        chances *= min(
            self._weights["honesty"][0 if self.has_network else 1], _MOST_SURE / (chances.sum() or 1)
        )
        return sorted(
            zip(evidence.ends[rows].tolist(), chances.tolist(), strict=True), key=lambda guess: -guess[1]
        )[:most]

    def predictions(
        self, context: Context, nodes: NDArray[np.int32], count: int, route_to: Callable[[int], Route]
    ) -> list[Prediction]:
        """The likeliest destinations that a route leads to. `route_to` takes a node's id."""
        if not isinstance(count, Integral) or not 1 <= count <= MAX_PREDICTIONS:
            raise QueryError(f"There cannot be {shown(count)} predictions. Ask for 1 to {MAX_PREDICTIONS}.")
        network, found = self._dataset.network, list[Prediction]()
        departure = datetime.fromtimestamp(context.conditions.moment_s or 0, ZoneInfo(self._dataset.timezone))
        for node, chance in self.guesses(context, nodes, _GUESSES):
            if len(found) < count and (route := route_to(int(network.node_ids[node]))).found:
                location = (float(network.lat[node]), float(network.lon[node]))
                found.append(
                    Prediction(location, chance, route, street_at_end(network, route.edges), departure)
                )
        return found

    @cached_property
    def _on_device(self) -> Params:
        weights: Params = jax.device_put(self._weights["network"])
        return weights


@small_jit(static_argnums=0)
def _score(network: DestinationNetwork, weights: Params, evidence: Evidence) -> Array:
    scores: Array = network.apply({"params": weights}, evidence)  # type: ignore[assignment]
    return scores
