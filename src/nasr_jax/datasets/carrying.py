"""A data set on another map of its city.

Each step of a trip becomes the edges that its road now is. Where those no longer connect, the trip takes a
short way round. Where there is none, or a turn is now banned, it is cut, as the matcher would cut it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.revising import NEW, Revised, retimed
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import InputError
from nasr_jax.roads import ragged
from nasr_jax.roads.carrying import FoundRoads, describe_roads, locate_roads
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import opposite_edges
from nasr_jax.roads.turns import legal_edges
from nasr_jax.traces.settings import CutSettings

# Nobody drove a way round, so it may be only this much longer than the gap is wide.
_MOST_ROUND_M = 400.0
_ENDS_ONLY_WEIGHT = 5.0
# A step that covers more of its edge has the whole edge's time. The rest is a junction that has moved.
_NEARLY_WHOLE = 0.9
_TRIPS_AT_ONCE = 20_000

_STEP = np.dtype(
    [
        ("edge", np.int32),
        ("seconds", np.float32),
        ("elapsed_s", np.float32),  # since the old trip's departure. NaN on a way round.
    ]
)


class Carried(NamedTuple):
    """A data set on the other map, and how many roads, trips and drivers met each fate."""

    revised: Revised
    counts: dict[str, dict[str, int]]


def on_network(dataset: Dataset, network: RoadNetwork, name: str) -> Carried:
    """Carry the trips, their times and their illegal moves to the network that the user calls `name`."""
    old, trips = dataset.network, dataset.trips
    found = locate_roads(network, *describe_roads(old, old.original))
    is_gone = np.diff(found.offsets) == 0
    lost_share = old.length_m[trips.edges] @ is_gone[trips.edges] / old.length_m[trips.edges].sum()
    if lost_share > 0.5:
        raise InputError(
            f"{name} lacks the roads of {lost_share:.0%} of the distance that the run's trips drove. "
            "Pass a map of the same area, in the right coordinate system."
        )
    mender = _Mender(network)
    parts = [mender.mended(steps) for steps in _steps_of(dataset, network, found)]
    carried, trip_was = _as_trips(trips, parts)
    if not (carried.split == Split.TRAIN).any():
        raise InputError(f"No training trip can be driven on {name}. Check its one-way streets and its bans.")
    edge_was = _edge_was(old, network, found)
    moved = replace(
        dataset,
        network=network,
        trips=carried,
        travel_times=_carried_times(dataset, network, edge_was),
        illegal_moves=_still_illegal(dataset.illegal_moves, network, found),
    )
    places = (_node_was(old, network, edge_was), edge_was)
    counts = {
        "roads": {
            "found by key": int((found.by_key & ~old.is_variant).sum()),
            "found by shape": int((~found.by_key & ~is_gone & ~old.is_variant).sum()),
            "gone": int((is_gone & ~old.is_variant).sum()),
            "gone though driven": int(is_gone[np.unique(old.original[trips.edges])].sum()),
            "new": int(((edge_was == NEW) & ~network.is_variant).sum()),
        },
        "trips": mender.fates,
        "drivers": {
            "kept": len(np.unique(carried.user)),
            "left without a trip": len(np.setdiff1d(trips.user, carried.user)),
        },
    }
    return Carried(Revised(retimed(moved), trip_was, np.arange(len(dataset.users)), *places), counts)


def _steps_of(dataset: Dataset, network: RoadNetwork, found: FoundRoads) -> Iterator[NDArray[np.void]]:
    """For each trip, the new edges of which it drove at least half. They share each old step's time."""
    part_m = network.length_m[found.edges] * np.diff(found.spans)[:, 0]
    road = ragged.owners(found.offsets)
    time_share = part_m / np.bincount(road, part_m)[road]
    for first in range(0, len(dataset.trips), _TRIPS_AT_ONCE):
        trips = dataset.trips.take(np.arange(first, min(first + _TRIPS_AT_ONCE, len(dataset.trips))))
        step_s = np.full(len(trips.edges), np.nan) if trips.step_s is None else trips.step_s
        clock_s = np.cumsum(
            [0, *np.where(np.isnan(step_s), dataset.travel_times.edge_s[trips.edges], step_s)]
        )
        offsets, part = ragged.select(found.offsets, trips.edges)
        step = ragged.owners(offsets)
        trip, edge, (enters, leaves) = (
            ragged.owners(trips.offsets)[step],
            found.edges[part],
            found.spans[part].T,
        )
        # Roads that were merged follow each other along one edge.
        is_first = np.ones(len(part), bool)
        is_first[1:] = (trip[1:] != trip[:-1]) | (edge[1:] != edge[:-1]) | (enters[1:] <= enters[:-1])
        merged = np.cumsum(is_first) - 1
        covered, seconds = (
            np.bincount(merged, of) for of in (leaves - enters, step_s[step] * time_share[part])
        )
        steps = np.empty(len(covered), _STEP)
        steps["edge"], steps["seconds"] = (
            edge[is_first],
            seconds / np.where(covered < _NEARLY_WHOLE, covered, 1),
        )
        steps["elapsed_s"] = (clock_s[step] - clock_s[trips.offsets[trip]])[is_first]
        is_kept = covered >= 0.5
        yield from np.split(
            steps[is_kept], np.searchsorted(trip[is_first][is_kept], np.arange(1, len(trips)))
        )


class _Mender:
    """Makes legal routes of steps that may have gaps, and counts what that took."""

    def __init__(self, network: RoadNetwork) -> None:
        self._network, self._way_round = network, cache(self._find_way_round)
        self._finder = PathFinder(
            network, network.length_m * np.where(network.ends_only, _ENDS_ONLY_WEIGHT, 1)
        )
        self.fates = dict.fromkeys(("whole", "led round a gap", "cut", "lost"), 0)

    def mended(self, steps: NDArray[np.void]) -> list[NDArray[np.void]]:
        if len(steps) and not len(self._breaks(steps["edge"])):
            self.fates["whole"] += 1
            return [steps]
        stretches = np.split(steps, self._gaps(steps["edge"]))
        fate = "led round a gap" if len(stretches) > 1 else "whole"
        steps = self._bridged(stretches)
        routes = []
        for stretch in np.split(steps, self._gaps(steps["edge"])):
            if len(self._breaks(stretch["edge"])):
                stretch["edge"] = legal_edges(self._network, stretch["edge"], lenient=True)
            routes += np.split(stretch, self._breaks(stretch["edge"]))
        if len(routes) > 1:
            routes, fate = [_as_driven(route) for route in routes], "cut"
        routes = [
            route for route in routes if len(route) >= (CutSettings.min_nodes - 1 if fate == "cut" else 1)
        ]
        self.fates[fate if routes else "lost"] += 1
        return routes

    def _gaps(self, edges: NDArray[np.int32]) -> NDArray[np.int64]:
        return 1 + np.flatnonzero(self._network.edge_to[edges[:-1]] != self._network.edge_from[edges[1:]])

    def _breaks(self, edges: NDArray[np.int32]) -> NDArray[np.int64]:
        return 1 + np.flatnonzero(self._network.find_turns(edges[:-1], edges[1:]) < 0)

    def _bridged(self, stretches: list[NDArray[np.void]]) -> NDArray[np.void]:
        """The stretches with ways round between them, which are driven at the pace of the rest."""
        network, driven = self._network, np.concatenate(stretches)
        pace = driven["seconds"].sum() / max(network.free_flow_s[driven["edge"]].sum(), 1e-9)
        route = stretches[0]
        for after in stretches[1:]:
            edges = self._way_round(network.edge_to[route["edge"][-1]], network.edge_from[after["edge"][0]])
            if edges is None:
                route = np.concatenate([route, after])
                continue
            way = np.empty(len(edges), _STEP)
            way["edge"], way["seconds"], way["elapsed_s"] = edges, pace * network.free_flow_s[edges], np.nan
            route = self._joined(self._joined(route, way), after)
        return route

    def _joined(self, before: NDArray[np.void], after: NDArray[np.void]) -> NDArray[np.void]:
        """Without the loop that a way round makes if it starts by going back, or ends beyond the gap."""
        starts, ends = self._network.edge_from[before["edge"]], self._network.edge_to[after["edge"]]
        left, rejoined = next(iter(np.argwhere(starts[:, None] == ends)), (len(before), -1))
        joined = np.concatenate([before[:left], after[rejoined + 1 :]])
        return joined if len(joined) else np.concatenate([before, after])

    def _find_way_round(self, source: int, destination: int) -> NDArray[np.int32] | None:
        network, edges = self._network, self._finder.path(int(source), int(destination))
        wide_m = np.hypot(*(network.xy[source] - network.xy[destination]))
        return None if edges is None or network.length_m[edges].sum() > wide_m + _MOST_ROUND_M else edges


def _as_driven(route: NDArray[np.void]) -> NDArray[np.void]:
    """Without any way round at its ends."""
    driven = np.flatnonzero(~np.isnan(route["elapsed_s"]))
    return route[driven[0] : driven[-1] + 1] if len(driven) else route[:0]


def _as_trips(old: Trips, parts: list[list[NDArray[np.void]]]) -> tuple[Trips, NDArray[np.int64]]:
    """Each old trip's routes as trips in order, and the old trip of each."""
    was = np.repeat(np.arange(len(old)), [len(routes) for routes in parts])
    routes = [route for own in parts for route in own]
    steps, offsets = np.concatenate([np.empty(0, _STEP), *routes]), ragged.offsets_of(list(map(len, routes)))
    end_fixes = None if old.end_fixes is None else old.end_fixes[was]
    if end_fixes is not None:
        end_fixes[:-1][was[:-1] == was[1:]] = np.nan  # the last route of a drive has its fixes
    trips = Trips(
        user=old.user[was],
        departure=old.departure[was]
        + np.nan_to_num(steps["elapsed_s"][offsets[:-1]]).round().astype(np.int64),
        split=old.split[was],
        offsets=offsets,
        edges=steps["edge"],
        step_s=None if old.step_s is None else steps["seconds"],
        end_fixes=end_fixes,
        ids=None if old.ids is None else old.ids[was],
    )
    order = np.lexsort((trips.departure, trips.user))
    return trips.take(order), was[order]


def _edge_was(old: RoadNetwork, network: RoadNetwork, found: FoundRoads) -> NDArray[np.int64]:
    """The old edge that covers most of each new one, or `NEW`."""
    was, road = np.full(network.edge_count, NEW), old.original[ragged.owners(found.offsets)]
    order = np.lexsort((~found.by_key[road], -np.diff(found.spans)[:, 0]))
    edges, first = np.unique(found.edges[order], return_index=True)
    was[edges] = road[order[first]]
    return was[network.original]


def _node_was(old: RoadNetwork, network: RoadNetwork, edge_was: NDArray[np.int64]) -> NDArray[np.int64]:
    """The nearest of the old nodes to which the roads into each new one led, or `NEW`."""
    was, known = np.full(network.node_count, NEW), np.flatnonzero(edge_was != NEW)
    heads, old_heads = network.edge_to[known], old.edge_to[edge_was[known]]
    old_xy = network.plane.project(old.lon[old_heads], old.lat[old_heads])
    order = np.argsort(np.hypot(*(network.xy[heads] - old_xy).T), kind="stable")
    nodes, first = np.unique(heads[order], return_index=True)
    was[nodes] = old_heads[order[first]]
    return was


def _carried_times(dataset: Dataset, network: RoadNetwork, edge_was: NDArray[np.int64]) -> TravelTimes:
    """The old roads' speeds. They stay only in a data set whose trips lack times of their own."""
    times, old, usual = dataset.travel_times, dataset.network, TravelTimes.free_flow(network)
    if not dataset.has_times:
        return usual
    kept_s = (times.edge_s / old.length_m)[edge_was] * network.length_m
    edge_s = np.where(edge_was == NEW, usual.edge_s * np.median(times.edge_s / old.free_flow_s), kept_s)
    return replace(
        usual, edge_s=np.where(network.is_ferry, usual.edge_s, edge_s), hour_factor=times.hour_factor
    )


def _still_illegal(moves: IllegalMoves, network: RoadNetwork, found: FoundRoads) -> IllegalMoves:
    """The moves that the other map forbids too. Whether it has a road that was missing, only GPS can tell."""
    is_turn, sizes = moves.rows["before"] >= 0, np.diff(found.offsets)
    turns, wrong_way = moves.rows[is_turn], moves.rows[moves.rows["before"] == NO_EDGE]
    turns = turns[(sizes[turns["before"]] > 0) & (sizes[turns["edge"]] > 0)]
    turns["before"] = found.edges[found.offsets[turns["before"] + 1] - 1]
    turns["edge"] = found.edges[found.offsets[turns["edge"]]]
    offsets, parts = ragged.select(found.offsets, wrong_way["edge"])
    wrong_way = wrong_way[ragged.owners(offsets)]
    wrong_way["edge"] = found.edges[parts]
    is_two_way = opposite_edges(network)[wrong_way["edge"]] != NO_EDGE
    kept = [turns[network.is_banned(turns["before"], turns["edge"])], wrong_way[~is_two_way]]
    return IllegalMoves(np.unique(np.concatenate(kept)))
