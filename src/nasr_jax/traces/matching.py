"""Map matching with a hidden Markov model: the likeliest legal route behind noisy fixes."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads import ragged
from nasr_jax.roads.grid import CANDIDATE, SegmentGrid, build_grid, find_candidates
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.turns import turn_graph
from nasr_jax.traces.costs import RoadCosts, typical_costs
from nasr_jax.traces.settings import MatchSettings
from nasr_jax.traces.transitions import FIX, Layer, Search, advance, emission, new_search, pack_edges

_INTERVALS_S = (1.0, 15.0, 60.0, 120.0)
_DEFAULTS_M = {
    "gps_error_m": (8.0, 10.0, 10.0, 12.0),
    "search_radius_m": (50.0, 60.0, 80.0, 100.0),
    "detour_scale_m": (10.0, 20.0, 55.0, 110.0),
}
# A fix within this many GPS errors of the last one says nothing new about the route.
_STANDING_ERRORS = 2.0
# A route is carried over one skipped fix, or over any number within this time. Beyond, it would be a guess.
_MAX_BRIDGE_S = 60.0
# After this many fixes in a row that no path reaches, the fault lies with the route so far.
_MAX_UNREACHED = 3
# A path between fixes is at most this many times the straight line, plus a side trip at this speed.
_MAX_WINDING = 1.5
_SIDE_TRIP_M_PER_S = 12.0


class Outcome(IntEnum):
    """What became of a fix."""

    MATCHED = 0
    NO_ROAD = 1
    NO_PATH = 2


_MATCHED, _NO_ROAD, _NO_PATH = (int(outcome) for outcome in Outcome)


@dataclass(frozen=True, eq=False)
class Traces:
    """Runs of fixes, each in order of time."""

    offsets: NDArray[np.int64]  # [traces + 1]
    xy: NDArray[np.float64]  # [fixes, 2], on the network's plane
    time_s: NDArray[np.float64]  # [fixes]


class Matches(NamedTuple):
    """Connected, legal routes. A trace gives none, one, or several where it had to be split."""

    fixes: NDArray[np.int64]  # [routes, 2]: the first fix, and one past the last
    offsets: NDArray[np.int64]  # [routes + 1]
    edges: NDArray[np.int32]  # [steps]
    times_s: NDArray[np.float64]  # [steps, 2]: when the edge's first and last node were passed
    outcome: NDArray[np.int8]  # [fixes], an `Outcome`
    distance_m: NDArray[np.float32]  # [fixes] to the matched road. NaN if skipped, or hardly moved.


class _Lattice(NamedTuple):
    """The Viterbi table of one route: a layer of candidates for each fix that it rests on."""

    candidates: NDArray[np.void]  # [layers, candidates] of `CANDIDATE`
    sizes: NDArray[np.int64]  # [layers]
    fix: NDArray[np.int64]  # [layers]


class _Work(NamedTuple):
    """What one call of `Matcher.match` reads and writes."""

    grid: SegmentGrid
    search: Search
    lattice: _Lattice
    fixes: NDArray[np.void]  # of `FIX`
    outcome: NDArray[np.int8]  # [fixes]
    max_m_per_s: float


class Matcher:
    """Matches traces to one network. Threads may share it."""

    def __init__(
        self, network: RoadNetwork, settings: MatchSettings | None = None, costs: RoadCosts | None = None
    ) -> None:
        self._settings = settings or MatchSettings()
        self._grid = build_grid(network)
        self._graph = turn_graph(network, u_turns=True)
        self._costs = costs or typical_costs(network, self._settings.u_turn_m)
        self._edges = pack_edges(self._graph, self._costs, self._grid.length_m)

    def match(self, traces: Traces) -> Matches:
        """Match on the calling thread, without the GIL."""
        settings = self._settings
        longest = int(np.diff(traces.offsets).max(initial=0))
        lattice = _Lattice(
            np.empty((longest, settings.candidates), CANDIDATE), *np.empty((2, longest), np.int64)
        )
        search = new_search(self._graph, self._costs, self._edges, settings.candidates)
        fixes = self._with_settings(traces)
        outcome = np.empty(len(fixes), np.int8)
        work = _Work(self._grid, search, lattice, fixes, outcome, settings.max_speed_kph / 3.6)
        return _match(work, traces.offsets)

    def _with_settings(self, traces: Traces) -> NDArray[np.void]:
        fixes = np.empty(len(traces.time_s), FIX)
        (fixes["x"], fixes["y"]), fixes["time_s"] = traces.xy.T, traces.time_s
        # The first fix of a trace has no interval before it, and takes the one after.
        trace = ragged.owners(traces.offsets)
        later = np.maximum(np.arange(len(fixes)), traces.offsets[trace] + 1)
        later = np.minimum(later, traces.offsets[trace + 1] - 1)
        interval_s = traces.time_s[later] - traces.time_s[later - 1]
        for name, defaults in _DEFAULTS_M.items():
            fixes[name] = getattr(self._settings, name) or np.interp(interval_s, _INTERVALS_S, defaults)
        return fixes


@kernel
def _match(work: _Work, offsets: NDArray[np.int64]) -> Matches:
    grid, _, lattice, fixes, outcome, _ = work
    distance_m = np.full(len(fixes), np.nan, np.float32)
    # numba takes the type of a list from its first item.
    paths, edges, spans, times_s, ends = [0][:0], [0][:0], [0][:0], [0.0][:0], [0]
    for trace in range(len(offsets) - 1):
        start = offsets[trace]
        while start < offsets[trace + 1]:
            paths.clear()
            layers, start = _forward(work, start, offsets[trace + 1], paths)
            if layers < 2:
                continue
            route, position_m = _backward(lattice, layers, paths, grid.length_m, distance_m)
            node_m = np.concatenate((np.zeros(1), np.cumsum(grid.length_m[route])))
            node_s = _node_times(node_m, position_m, lattice.fix[:layers], fixes, outcome)
            for step in range(len(route)):
                # An end edge counts if its middle was passed, so a route ends at the nearer node.
                if position_m[0] <= (node_m[step] + node_m[step + 1]) / 2 <= position_m[-1]:
                    edges.append(route[step])
                    times_s.append(node_s[step])
                    times_s.append(node_s[step + 1])
            if len(edges) > ends[-1]:
                ends.append(len(edges))
                spans.append(lattice.fix[0])
                spans.append(start)
    return Matches(
        np.array(spans).reshape(-1, 2),
        np.array(ends),
        np.array(edges).astype(np.int32),
        np.array(times_s).reshape(-1, 2),
        outcome,
        distance_m,
    )


@inlined
def _apart_m(one: np.void, other: np.void) -> float:
    return float(np.sqrt((one["x"] - other["x"]) ** 2 + (one["y"] - other["y"]) ** 2))


@inlined
def _longest_path_m(before: np.void, fix: np.void, unseen_s: float, max_m_per_s: float) -> float:
    plausible_m = _MAX_WINDING * _apart_m(fix, before) + _SIDE_TRIP_M_PER_S * unseen_s
    possible_m = max_m_per_s * (fix["time_s"] - before["time_s"])
    return float(min(plausible_m, possible_m) + 2 * fix["search_radius_m"])


@kernel
def _forward(work: _Work, start: int, end: int, paths: list[int]) -> tuple[int, int]:
    """Fill the lattice from the fix `start` until the route breaks. Return its layers and the next start."""
    grid, search, (candidates, sizes, layer_fix), fixes, outcome, max_m_per_s = work
    layers, unreached, last = 0, 0, start
    for index in range(start, end):
        fix = fixes[index]
        if layers:
            if unreached == _MAX_UNREACHED or (
                index - last > 2 and fix["time_s"] - fixes[last]["time_s"] > _MAX_BRIDGE_S
            ):
                break
            if _apart_m(fix, fixes[layer_fix[layers - 1]]) < _STANDING_ERRORS * fix["gps_error_m"]:
                outcome[index], last, unreached = _MATCHED, index, 0
                continue
        count = find_candidates(grid, fix["x"], fix["y"], fix["search_radius_m"], candidates[layers])
        if count == 0:
            outcome[index] = _NO_ROAD
            continue
        found = candidates[layers, :count]
        if layers == 0:
            for slot in range(count):
                found[slot]["score"] = emission(found[slot]["distance_m"], fix["gps_error_m"])
        for layer in range(layers - 1, max(layers - 3, -1), -1):
            before, sources = fixes[layer_fix[layer]], candidates[layer, : sizes[layer]]
            # A skipped fix shows that no side trip was made: the map lacks the road, or has it one-way.
            unseen_s = (
                fix["time_s"] - fixes[last]["time_s"] if last == index - 1 and layer == layers - 1 else 0
            )
            max_driven_m = _longest_path_m(before, fix, unseen_s, max_m_per_s)
            count = advance(search, Layer(before, sources), Layer(fix, found), max_driven_m, paths)
            if count and layer < layers - 1:
                layers -= 1
                outcome[layer_fix[layers] : index] = _NO_PATH
                for slot in range(count):
                    candidates[layers, slot] = found[slot]
            # The last fix may be the one at fault. Try without it, unless one beside it is skipped already.
            if count or outcome[layer_fix[max(layer - 1, 0)] : index].any():
                break
        if count == 0:
            outcome[index], unreached = _NO_PATH, unreached + 1
            continue
        sizes[layers], layer_fix[layers], outcome[index] = count, index, _MATCHED
        layers, last, unreached = layers + 1, index, 0
    if layers == 1 and unreached:
        outcome[layer_fix[0] : last + 1] = _NO_PATH
    return layers, last + 1 if layers else end


@kernel
def _backward(
    lattice: _Lattice,
    layers: int,
    paths: list[int],
    length_m: NDArray[np.float64],
    distance_m: NDArray[np.float32],
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The likeliest route, and how far along it each layer's fix lies."""
    candidates, slot = lattice.candidates, 0
    for other in range(lattice.sizes[layers - 1]):
        if candidates[layers - 1, other]["score"] < candidates[layers - 1, slot]["score"]:
            slot = other
    backwards, position_m, edge_start_m = [0][:0], np.empty(layers), 0.0
    for layer in range(layers - 1, -1, -1):
        chosen = candidates[layer, slot]
        distance_m[lattice.fix[layer]] = chosen["distance_m"]
        position_m[layer] = edge_start_m + chosen["along_m"]
        if layer == 0:
            backwards.append(chosen["edge"])
            break
        slot = chosen["previous"]
        for entry in range(chosen["path_start"], chosen["path_end"]):
            backwards.append(paths[entry])
            earlier = (
                paths[entry + 1] if entry + 1 < chosen["path_end"] else candidates[layer - 1, slot]["edge"]
            )
            edge_start_m -= length_m[earlier]
    return np.array(backwards)[::-1], position_m - edge_start_m


@kernel
def _node_times(
    node_m: NDArray[np.float64],
    position_m: NDArray[np.float64],
    layer_fix: NDArray[np.int64],
    fixes: NDArray[np.void],
    outcome: NDArray[np.int8],
) -> NDArray[np.float64]:
    """Interpolate between the fixes. Nodes beyond the first and last fix are passed at the mean speed."""
    reached_m, reached_s = position_m[0], fixes[layer_fix[0]]["time_s"]
    pace = (fixes[layer_fix[-1]]["time_s"] - reached_s) / max(position_m[-1] - reached_m, 1.0)
    node_s, node = np.empty(len(node_m)), 0
    while node < len(node_m) and node_m[node] <= reached_m:
        node_s[node] = reached_s - pace * (reached_m - node_m[node])
        node += 1
    for layer in range(len(layer_fix) - 1):
        before, after = fixes[layer_fix[layer]], fixes[layer_fix[layer + 1]]
        for index in range(layer_fix[layer] + 1, layer_fix[layer + 1] + 1):
            if outcome[index] != _MATCHED:
                continue
            # Fixes that hardly moved keep a wait at the place where it happened.
            share = min(_apart_m(fixes[index], before) / max(_apart_m(after, before), 1e-9), 1.0)
            here_m = max(reached_m, position_m[layer] + share * (position_m[layer + 1] - position_m[layer]))
            here_s = fixes[index]["time_s"]
            while node < len(node_m) and node_m[node] <= here_m:
                node_s[node] = reached_s + (here_s - reached_s) * (node_m[node] - reached_m) / (
                    here_m - reached_m
                )
                node += 1
            reached_m, reached_s = here_m, here_s
    node_s[node:] = reached_s + pace * (node_m[node:] - reached_m)
    return node_s
