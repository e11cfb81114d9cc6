"""The Viterbi algorithm's forward pass: which fixes a piece rests on, which it skips, and where it ends."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads.grid import SegmentGrid, find_candidates
from nasr_jax.traces.pieces import Outcome
from nasr_jax.traces.transitions import Layer, Search, advance, apart_m, emission

# After this many fixes in a row that no path reaches, the fault lies with the route so far.
_MAX_UNREACHED = 3
# A fix within this many GPS errors of the last one says nothing new about the route.
_STANDING_ERRORS = 2.0
# A fix is an outlier if the route is this much likelier without it. A visit to a side street costs less.
_OUTLIER_NATS = 25.0
# A route is carried over one skipped fix, or over any number within this time. Beyond, it would be a guess.
_MAX_SKIPPED_S = 60.0
# A path between fixes is at most this many times the straight line, plus a side trip at this speed.
_MAX_WINDING = 1.5
_SIDE_TRIP_M_PER_S = 12.0
# The way round a missing road may be this much longer again. Its length says little of where it ends.
_MAX_WAY_ROUND_M = 5000.0
_WAY_ROUND_SCALE_M = 150.0
# Fixes nearer in time show the road themselves, and a driver who leaves the fleet's ways must be believed.
_SPARSE_S = 40.0

_MATCHED, _NO_ROAD, _NO_PATH = int(Outcome.MATCHED), int(Outcome.NO_ROAD), int(Outcome.NO_PATH)


class Trellis(NamedTuple):
    """The Viterbi table of one piece: a layer of candidates for each fix that it rests on."""

    candidates: NDArray[np.void]  # [layers + 1, candidates] of `CANDIDATE`. The last row is a spare.
    sizes: NDArray[np.int64]  # [layers]
    fix: NDArray[np.int64]  # [layers]
    went_round: NDArray[np.bool_]  # [layers], whether the path to it stands in for a missing road
    nats: NDArray[np.float64]  # [layers], minus the log probability of the best path that ends there


class Workspace(NamedTuple):
    """What the matching of some traces reads and writes."""

    grid: SegmentGrid
    search: Search
    sparse_search: Search  # with the costs that fill long gaps
    start_nats: NDArray[np.float32]  # [edges]
    trellis: Trellis
    fixes: NDArray[np.void]  # of `FIX`, the key fixes
    outcome: NDArray[np.int8]  # [fixes]
    max_m_per_s: float
    goes_round: bool  # whether missing roads are bridged


@inlined
def fill_trellis(work: Workspace, start: int, end: int, paths: list[int]) -> tuple[int, int]:
    """Follow the fixes from `start` for as long as one piece can. Return its layers and the next start."""
    layers = 0
    while start < end:
        grown, after = _extend(work, layers, start, end, paths)
        if grown == layers:
            return layers, after
        if grown > layers + 1:
            layers = grown
        else:
            # A fix that leads nowhere is no reason to believe in its road.
            for index in range(start, after):
                work.outcome[index] = work.outcome[index] or _NO_PATH
        start = after
        if not work.goes_round:
            break
    return layers, start


@inlined
def _longest_path_m(before: np.void, fix: np.void, unseen_s: float, max_m_per_s: float) -> float:
    plausible_m = _MAX_WINDING * apart_m(fix, before) + _SIDE_TRIP_M_PER_S * unseen_s
    possible_m = max_m_per_s * (fix["time_s"] - before["time_s"])
    return float(min(plausible_m, possible_m) + 2 * fix["search_radius_m"])


@kernel
def _link(
    work: Workspace, layer: int, later: Layer, unseen_s: float, is_way_round: bool, paths: list[int]
) -> tuple[int, float]:
    """Join a fix to a layer. Return how many of its candidates are reached, and the nats of the best."""
    trellis, fix = work.trellis, later.fix
    earlier = Layer(work.fixes[trellis.fix[layer]], trellis.candidates[layer, : trellis.sizes[layer]])
    max_driven_m = _longest_path_m(earlier.fix, fix, unseen_s, work.max_m_per_s)
    if is_way_round:
        max_driven_m += _MAX_WAY_ROUND_M
        fix["detour_scale_m"] = max(fix["detour_scale_m"], _WAY_ROUND_SCALE_M)
    search = work.search if unseen_s < _SPARSE_S else work.sparse_search
    count, nats = advance(search, earlier, later, max_driven_m, paths)
    return count, trellis.nats[layer] + nats


@kernel
def _extend(work: Workspace, first: int, start: int, end: int, paths: list[int]) -> tuple[int, int]:
    """Add layers to the `first` that are there, until the route breaks. Return their number and the next fix.

    The first new layer is joined to the old ones by a way round. If there is none, no layer is added.
    """
    grid, start_nats, fixes, outcome = work.grid, work.start_nats, work.fixes, work.outcome
    candidates, sizes, layer_fix, went_round, layer_nats = work.trellis
    layers, unreached, last = first, 0, start
    for index in range(start, end):
        fix = fixes[index]
        if layers > first:
            is_lost = index - last > 2 and fix["time_s"] - fixes[last]["time_s"] > _MAX_SKIPPED_S
            # A first fix has no route to vouch for it, and is given up sooner.
            if is_lost or unreached >= _MAX_UNREACHED - (layers == first + 1):
                break
            # The last fix is placed however little it moved, but is no second witness for a way round.
            is_end = index == end - 1 and not (first > 0 and layers == first + 1)
            moved_m = apart_m(fix, fixes[layer_fix[layers - 1]])
            if moved_m < _STANDING_ERRORS * fix["gps_error_m"] and not is_end:
                outcome[index], last, unreached = _MATCHED, index, 0
                continue
        count = find_candidates(grid, fix["x"], fix["y"], fix["search_radius_m"], candidates[layers])
        if count == 0:
            outcome[index] = _NO_ROAD
            continue
        is_way_round, nats = layers == first > 0, 0.0
        if layers == 0:
            for candidate in candidates[0, :count]:
                candidate["score"] = emission(candidate["distance_m"], fix) + start_nats[candidate["edge"]]
        else:
            # A skipped fix shows that no side trip was made: the map lacks the road, or has it one-way.
            unseen_s = fix["time_s"] - fixes[last]["time_s"] if last == index - 1 else 0.0
            later = Layer(fix, candidates[layers, :count])
            count, nats = _link(work, layers - 1, later, unseen_s, is_way_round, paths)
        # The last fix may be the one at fault. Try without it, unless one beside it is skipped already.
        may_skip = layers >= first + 2 and not outcome[layer_fix[layers - 2] : index].any()
        if may_skip and nats - layer_nats[layers - 2] > _OUTLIER_NATS:
            spare = candidates[-1]
            spare_count = find_candidates(grid, fix["x"], fix["y"], fix["search_radius_m"], spare)
            later = Layer(fix, spare[:spare_count])
            direct_count, direct_nats = _link(work, layers - 2, later, 0.0, False, paths)
            if direct_nats + _OUTLIER_NATS < nats:
                layers, count, nats = layers - 1, direct_count, direct_nats
                outcome[layer_fix[layers] : index] = _NO_PATH
                for slot in range(count):
                    candidates[layers, slot] = spare[slot]
        if count == 0 and is_way_round:
            return layers, index
        if count == 0:
            outcome[index], unreached = _NO_PATH, unreached + 1
            continue
        sizes[layers], layer_fix[layers], went_round[layers] = count, index, is_way_round
        outcome[index], layer_nats[layers] = _MATCHED, nats
        layers, last, unreached = layers + 1, index, 0
    return layers, last + 1 if layers > first else end
