"""Loop-free routes from matched ones: spurs are removed, and a real loop divides two journeys."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.roads.network import RoadNetwork, Turns
from nasr_jax.traces.key_fixes import Traces, between_m
from nasr_jax.traces.pieces import Matches, Outcome

# A longer loop is no way to get round a banned turn, even if it ends in one.
_MAX_FORCED_LOOP_M = 1000.0
_MATCHED = int(Outcome.MATCHED)
_NO_SPLIT = -1


class Journeys(NamedTuple):
    """Legal routes that pass a junction twice only to get round a banned turn."""

    match: NDArray[np.int64]  # [journeys], the matched route that each is a part of
    fix_count: NDArray[np.int64]  # [journeys], matched fixes along it
    offsets: NDArray[np.int64]  # [journeys + 1]
    steps: NDArray[np.int64]  # [steps], positions in `Matches.edges`
    spur_count: int


class _Roads(NamedTuple):
    turns: Turns
    edge_from: NDArray[np.int32]
    edge_to: NDArray[np.int32]
    length_m: NDArray[np.float64]
    xy: NDArray[np.float64]


def untangle(network: RoadNetwork, traces: Traces, matches: Matches, *, spur_m: float) -> Journeys:
    """Remove each loop whose fixes all lie within `spur_m` of its junction, and split at any other.

    The split is at the loop's farthest node, where the driver most likely had business.
    """
    roads = _Roads(network.turns, network.edge_from, network.edge_to, network.length_m, network.xy)
    return _untangle(roads, matches, traces.xy, traces.time_s, float(spur_m))


@kernel
def _untangle(
    roads: _Roads, matches: Matches, xy: NDArray[np.float64], time_s: NDArray[np.float64], spur_m: float
) -> Journeys:
    origins, fix_counts, ends, spur_count = [0][:0], [0][:0], [0], 0
    steps = np.empty(len(matches.edges), np.int64)
    for match in range(len(matches.fixes)):
        first, last = matches.fixes[match]
        used = first + np.flatnonzero(matches.outcome[first:last] == _MATCHED)
        used_xy, used_s = xy[used], time_s[used]
        start, end = matches.offsets[match], matches.offsets[match + 1]
        stop = end
        while start < end:
            kept = steps[ends[-1] :]
            size, spurs, split = _walk(roads, matches, start, stop, used_xy, used_s, spur_m, kept)
            if split > start:
                stop = split
                continue
            # A journey that ends or starts at a turn in mid street does so at the nearer node.
            if size and len(matches.is_left_early) and matches.is_left_early[kept[size - 1]]:
                size -= 1
            if size and len(matches.is_left_early) and matches.is_left_early[kept[0]]:
                size -= 1
                for place in range(size):
                    kept[place] = kept[place + 1]
            if size:
                is_first = start == matches.offsets[match]
                since = 0 if is_first else np.searchsorted(used_s, matches.times_s[start, 0])
                until = np.searchsorted(used_s, matches.times_s[stop - 1, 1]) if stop < end else len(used)
                origins.append(match)
                fix_counts.append(until - since)
                ends.append(ends[-1] + size)
            # A split at the very start is an edge that is a loop by itself, and belongs to neither part.
            start, stop, spur_count = start + 1 if split == start else stop, end, spur_count + spurs
    return Journeys(np.array(origins), np.array(fix_counts), np.array(ends), steps[: ends[-1]], spur_count)


@kernel
def _walk(
    roads: _Roads,
    matches: Matches,
    start: int,
    stop: int,
    fix_xy: NDArray[np.float64],
    fix_s: NDArray[np.float64],
    spur_m: float,
    kept: NDArray[np.int64],
) -> tuple[int, int, int]:
    """Put the steps that are no spur in `kept`. Return their number, the spurs, and where to split."""
    edges, size, spurs, spur_end = matches.edges, 0, 0, -2
    for step in range(start, stop):
        kept[size], size, node = step, size + 1, roads.edge_to[edges[step]]
        for place in range(size - 1, -1, -1):
            if roads.edge_from[edges[kept[place]]] != node:
                continue
            is_inside = place > 0 and step + 1 < stop
            if is_inside and not _is_legal(roads.turns, edges[kept[place - 1]], edges[step + 1]):
                if roads.length_m[edges[kept[place:size]]].sum() <= _MAX_FORCED_LOOP_M:
                    continue
                return 0, 0, _turning_point(roads, edges, kept[place], step)
            since = np.searchsorted(fix_s, matches.times_s[kept[place], 0])
            for fix in range(since, np.searchsorted(fix_s, matches.times_s[step, 1])):
                if between_m(fix_xy[fix], roads.xy[node]) > spur_m:
                    return 0, 0, _turning_point(roads, edges, kept[place], step)
            # A spur of several edges is taken off one edge at a time.
            size, spurs, spur_end = place, spurs + (spur_end < kept[place]), step
    return size, spurs, _NO_SPLIT


@kernel
def _is_legal(turns: Turns, from_edge: int, to_edge: int) -> bool:
    return to_edge in turns.to_edge[turns.offsets[from_edge] : turns.offsets[from_edge + 1]]


@kernel
def _turning_point(roads: _Roads, edges: NDArray[np.int32], first: int, last: int) -> int:
    """The step of a loop that starts farthest from where the loop does."""
    junction, farthest, farthest_m = roads.xy[roads.edge_from[edges[first]]], last, -1.0
    for step in range(first + 1, last + 1):
        apart_m = between_m(roads.xy[roads.edge_from[edges[step]]], junction)
        if apart_m > farthest_m:
            farthest, farthest_m = step, apart_m
    return farthest
