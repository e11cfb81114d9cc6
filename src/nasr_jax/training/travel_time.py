"""Fitting travel time. A trip's quantiles are learned from factors that were fitted without it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.datasets.revising import keeps_its_times
from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.guide.guide import road_costs
from nasr_jax.model.inputs import Array, Params
from nasr_jax.model.travel_time import (
    Drives,
    Factors,
    describe_drives,
    fit_factors,
    log_quantiles,
    new_quantile_layers,
    pinball_loss,
)
from nasr_jax.progress import log, tracked
from nasr_jax.roads import ragged
from nasr_jax.roads.ends import SnapCandidate, ends_of
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath, RoadPosition
from nasr_jax.roads.snapping import Snapper
from nasr_jax.runs.run import Run

_FEWEST_TRIPS, _MOST_STEPS, _FOLDS = 50, 1_500_000, 5
# The quantiles are fitted to this many rows, padded or sampled, so that one compilation serves every run.
_ROWS, _MOST_DOOR_TO_DOOR, _EN_ROUTE_EVERY = 8192, 5000, 4
_ADAM_STEPS, _RATE, _PENALTY = 400, 0.02, 50.0
# Later days differ from the training trips by more than one fold does from the others.
_WIDENING = 1.05
# A long wait says more about the trip than about the road.
_MAX_DELAY_S = 60.0
# A trip that ends this near its start has been somewhere else, and is no guide to the time between the two.
_ROUND_TRIP_M = 300.0
_SNAP_RADIUS_M, _METRES_PER_S = 200.0, 10.0

_Rows = tuple[NDArray[np.float64], NDArray[np.float64]]
"""Features, and the logarithm of the seconds."""


def fit_travel_time(run: Run) -> None:
    """Give the run its model of travel time, if enough of its training trips have times."""
    dataset, trips = run.dataset, run.training_trips
    timed = np.flatnonzero(trips.durations_s() > 0)
    if len(timed) < _FEWEST_TRIPS or keeps_its_times(dataset):
        basis = "each road's average" if dataset.has_times else "speed limits"
        log.info("Too few trips have their own times, so durations come from %s, and have no range.", basis)
        return
    latest_first = timed[np.argsort(-trips.departure[timed], kind="stable")]
    random = np.random.default_rng(run.seed)
    trips = trips.take(random.permutation(latest_first[np.cumsum(trips.sizes[latest_first]) <= _MOST_STEPS]))
    fitter = _Fitter(run, trips, Factors(dataset.network, len(dataset.users)))
    factors, driven, end_fixes = fitter.fit()
    quantiles = {"driven": _fit_quantiles(driven, random)}
    has_doors = len(end_fixes[1]) >= _FEWEST_TRIPS
    quantiles["door"] = _fit_quantiles(end_fixes, random) if has_doors else quantiles["driven"]
    run.save_times({"factors": factors, **quantiles})


@dataclass(frozen=True, eq=False)
class _Fitter:
    run: Run
    trips: Trips  # in a random order
    roads: Factors

    def fit(self) -> tuple[Params, _Rows, _Rows]:
        """The factors, and the rows along driven routes and from door to door."""
        trips, every = self.trips, np.arange(len(self.trips))
        assert trips.step_s is not None
        keys, base_s = self.roads.keys(self._driven(every)), self.roads.base_s[trips.edges]
        seconds, fold = np.clip(trips.step_s, 0, base_s + _MAX_DELAY_S), ragged.owners(trips.offsets) % _FOLDS
        finder, snapper = self._finder(), Snapper(self.roads.network)

        def fit_without(left_out: int) -> tuple[Params, list[NDArray[np.float64]]]:
            used = (fold != left_out) & ~self.roads.network.is_ferry[trips.edges]
            factors = jax.device_get(fit_factors(self.roads.priors_s, keys, used * base_s, used * seconds))
            if left_out == _FOLDS:
                return factors, []
            held = every[left_out:_ROWS:_FOLDS]
            features = describe_drives(self.roads, factors, self._driven(held))[1]
            door_to_door = self._door_rows(factors, held[held < _MOST_DOOR_TO_DOOR], finder, snapper)
            return factors, [features, np.log(trips.durations_s()[held]), *door_to_door]

        fits = in_threads(fit_without, range(_FOLDS + 1))
        *folds, (factors, _) = tracked("Learning travel times", fits, _FOLDS + 1)
        columns = [np.concatenate(parts) for parts in zip(*(rows for _, rows in folds), strict=True)]
        return factors, (columns[0], columns[1]), (columns[2], columns[3])

    def _driven(self, chosen: NDArray[np.int64]) -> Drives:
        offsets, steps = ragged.select(self.trips.offsets, chosen)
        whole, standing = np.ones(len(steps)), np.zeros(len(chosen), bool)
        return self._drives(chosen, offsets, self.trips.edges[steps], whole, standing)

    def _drives(
        self,
        chosen: NDArray[np.int64],
        offsets: NDArray[np.int64],
        edges: NDArray[np.int32],
        driven: NDArray[np.float64],
        moving: NDArray[np.bool_],
    ) -> Drives:
        weekday, hour = local_time(self.trips.departure[chosen], self.run.dataset.timezone)
        return Drives(offsets, edges, driven, self.trips.user[chosen], weekday, hour, moving)

    def _finder(self) -> PathFinder:
        """Its routes stand in for those that the router will recommend."""
        network = self.roads.network
        if self.run.settings.observable.guided:
            return PathFinder(network, *road_costs(network, self.run.load_guide().costs))
        return PathFinder(network, _METRES_PER_S * self.run.dataset.travel_times.edge_s)

    def _door_rows(
        self, factors: Params, held: NDArray[np.int64], finder: PathFinder, snapper: Snapper
    ) -> _Rows:
        """Each trip's time from its first fix to its last, beside the route that would be recommended."""
        found = [row for trip in held.tolist() for row in self._queries(trip, finder, snapper)]
        if not found:
            return describe_drives(self.roads, factors, self._driven(held))[1][:0], np.empty(0)
        chosen, paths, moving, seconds = zip(*found, strict=True)
        offsets = ragged.offsets_of([len(path.edges) for path in paths])
        edges = np.concatenate([path.edges for path in paths])
        driven = np.concatenate([path.driven for path in paths])
        drives = self._drives(np.array(chosen), offsets, edges, driven, np.array(moving))
        return describe_drives(self.roads, factors, drives)[1], np.log(seconds)

    def _queries(
        self, trip: int, finder: PathFinder, snapper: Snapper
    ) -> Iterator[tuple[int, RoadPath, bool, float]]:
        trips, network = self.trips, self.roads.network
        if trips.end_fixes is None or trips.step_s is None:
            return
        (start_s, end_s), lon, lat = trips.end_fixes[trip].tolist()
        if not haversine_m(lon[0], lat[0], lon[1], lat[1]) > _ROUND_TRIP_M:
            return
        near = partial(snapper.points, radius_m=_SNAP_RADIUS_M, count=4, slack_m=2)
        first, last = ([SnapCandidate(point.position) for point in near(lon[at], lat[at])] for at in (0, 1))
        starts = [(first, False, start_s)]
        if trip % _EN_ROUTE_EVERY == 0:
            middle = trips.offsets[trip] + trips.sizes[trip] // 2
            driven_s = trips.step_s[trips.offsets[trip] : middle + 1].sum(dtype=np.float64)
            reached_s = trips.departure[trip] + driven_s
            starts.append(([SnapCandidate(RoadPosition(int(trips.edges[middle]), 1.0))], True, reached_s))
        for choices, moving, since_s in starts if first and last else ():
            ends = ends_of(network, choices, last, moving=moving)
            if end_s > since_s + 1 and (edges := finder.between(ends)) is not None:
                path = ends.path(edges.tolist()).trimmed()
                if path.driven.sum() > 0:
                    yield trip, path, moving, end_s - since_s


def _fit_quantiles(rows: _Rows, random: np.random.Generator) -> Params:
    features, observed = (part[:_ROWS] for part in rows)
    scaling, weights = new_quantile_layers(features, random)
    padded = np.arange(_ROWS) % len(observed)
    counts = (np.arange(_ROWS) < len(observed)).astype(np.float32)
    weights = jax.device_get(_descend(scaling, weights, features[padded], observed[padded], counts))
    weights["bias"] = weights["bias"] + np.log([_WIDENING, 1, _WIDENING])
    return {"scaling": scaling, "weights": weights}


@jax.jit
def _descend(scaling: Params, weights: Params, features: Array, observed: Array, counts: Array) -> Params:
    optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, _ADAM_STEPS))

    def loss(weights: Params) -> jax.Array:
        penalty = _PENALTY * (weights["out"] ** 2).sum() + 0.02 * _PENALTY * (weights["hidden"] ** 2).sum()
        total = counts @ pinball_loss(log_quantiles(scaling, weights, features), observed)
        return jnp.asarray((total + penalty) / counts.sum())

    def step(_: int, state: tuple[Params, optax.OptState]) -> tuple[Params, optax.OptState]:
        changes, moments = optimiser.update(jax.grad(loss)(state[0]), state[1])
        return optax.apply_updates(state[0], changes), moments

    fitted: Params = jax.lax.fori_loop(0, _ADAM_STEPS, step, (weights, optimiser.init(weights)))[0]
    return fitted
