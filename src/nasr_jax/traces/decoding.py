"""From the Viterbi table to pieces: their edges, each node's time and each fix's position."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel
from nasr_jax.traces.key_fixes import AllFixes, KeyFixes, Traces, between_m
from nasr_jax.traces.pieces import NO_STEP, PLACED_FIX, STEP, Bridge, Outcome, Pieces
from nasr_jax.traces.transitions import TURNS_ROUND
from nasr_jax.traces.turning import find_turn_round
from nasr_jax.traces.viterbi import Workspace, fill_trellis

_MAX_ASIDE_M = 10.0
_MATCHED, _MISSING_ROAD = int(Outcome.MATCHED), int(Bridge.MISSING_ROAD)


class _Route(NamedTuple):
    """The likeliest route of a piece."""

    edges: NDArray[np.int64]
    spans_m: NDArray[np.float64]  # [edges, 2]: where each is entered and left, from its own start
    layer_m: NDArray[np.float64]  # [layers]: how far along the route each layer's fix lies
    layer_fix: NDArray[np.int64]  # [layers]: its key fix, or the fix that is nearest to where it turns round
    after_turn_m: NDArray[np.float64]  # [layers]: that turn's `fix_after_m`, or 0


def decode(work: Workspace, traces: Traces, keys: KeyFixes) -> Pieces:
    """The likeliest pieces of each trace."""
    placed = np.zeros(len(traces.time_s), PLACED_FIX)
    placed["step"], placed["distance_m"], placed["rivals"] = NO_STEP, np.nan, 1
    fixes = AllFixes(traces.xy, traces.time_s, keys.position, placed)
    spans, ends, steps = _decode(work, keys.offsets, fixes)
    # A fix without a place shares the fate of a key fix beside it, or else lies between two pieces.
    lost = np.flatnonzero(placed["step"] == NO_STEP)
    after, before = np.searchsorted(keys.position, lost), np.searchsorted(keys.position, lost, "right") - 1
    has_no_road = (work.outcome[before] == Outcome.NO_ROAD) | (work.outcome[after] == Outcome.NO_ROAD)
    placed["outcome"][lost] = np.where(has_no_road, Outcome.NO_ROAD, Outcome.NO_PATH)
    return Pieces(spans, ends, steps, placed)


@kernel
def _decode(
    work: Workspace, offsets: NDArray[np.int64], fixes: AllFixes
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.void]]:
    # numba takes the type of a list from its first item.
    paths, spans, ends, steps = [0][:0], [0][:0], [0], np.empty(len(work.fixes), STEP)
    for trace in range(len(offsets) - 1):
        start = offsets[trace]
        while start < offsets[trace + 1]:
            paths.clear()
            layers, start = fill_trellis(work, start, offsets[trace + 1], paths)
            if layers == 0:
                continue
            route = _backward(work, layers, paths, fixes)
            ends.append(ends[-1] + len(route.edges))
            if ends[-1] > len(steps):
                steps = np.concatenate((steps, np.empty(ends[-1], STEP)))
            last = start - 1
            while work.outcome[last] != _MATCHED:
                last -= 1
            first, end = fixes.of_key[work.trellis.fix[0]], fixes.of_key[last] + 1
            spans.extend((first, end))
            node_m = np.concatenate((np.zeros(1), np.cumsum(route.spans_m[:, 1] - route.spans_m[:, 0])))
            fix_m, own = _spread_fixes(work, route, fixes, end), steps[ends[-2] : ends[-1]]
            _describe_steps(work, route, node_m, own)
            _time_steps(node_m, fix_m, fixes.time_s[first:end], own)
            _place_fixes(node_m, fix_m, own, fixes.placed[first:end])
    return np.array(spans).reshape(-1, 2), np.array(ends), steps[: ends[-1]]


@kernel
def _backward(work: Workspace, layers: int, paths: list[int], fixes: AllFixes) -> _Route:
    trellis, length_m = work.trellis, work.grid.length_m
    candidates, slot = trellis.candidates, 0
    for other in range(trellis.sizes[layers - 1]):
        if candidates[layers - 1, other]["score"] < candidates[layers - 1, slot]["score"]:
            slot = other
    edge = np.int64(candidates[layers - 1, slot]["edge"])
    edges, entered_m, left_m = [edge], [0.0], [length_m[edge]]
    # Positions count from the start of the last edge. `origin_m` is that of the start of the current one.
    layer_m, origin_m, turns_round = np.empty(layers), 0.0, False
    layer_fix, after_turn_m = fixes.of_key[trellis.fix[:layers]], np.zeros(layers)
    for layer in range(layers - 1, -1, -1):
        chosen = candidates[layer, slot]
        along_m = min(float(chosen["along_m"]), left_m[-1])
        if turns_round:
            turn = find_turn_round(work, layer, chosen, fixes, layer_fix)
            back_m = length_m[edges[-2]] * (1 - turn.along_m / max(left_m[-1], 1e-9))
            entered_m[-2] = min(back_m, left_m[-2])
            origin_m += entered_m[-2] + left_m[-1] - turn.along_m
            left_m[-1], along_m = turn.along_m, turn.along_m + turn.fix_after_m
            layer_fix[layer], after_turn_m[layer] = turn.fix, turn.fix_after_m
        layer_m[layer] = origin_m + along_m
        placed = fixes.placed[fixes.of_key[trellis.fix[layer]]]
        placed["distance_m"], placed["rivals"] = chosen["distance_m"], trellis.sizes[layer] - 1
        if layer == 0:
            break
        slot, start, end = chosen["previous"], chosen["path_start"], chosen["path_end"]
        turns_round = end > start and paths[end - 1] == TURNS_ROUND
        end -= turns_round
        for entry in range(start + 1, end + 1):
            edge = np.int64(paths[entry] if entry < end else candidates[layer - 1, slot]["edge"])
            edges.append(edge)
            entered_m.append(0.0)
            left_m.append(length_m[edge])
            origin_m -= length_m[edge]
    spans_m = np.empty((len(edges), 2))
    for step in range(len(edges)):
        spans_m[step, 0], spans_m[step, 1] = entered_m[-1 - step], left_m[-1 - step]
    return _Route(np.array(edges[::-1]), spans_m, layer_m - origin_m, layer_fix, after_turn_m)


@kernel
def _spread_fixes(work: Workspace, route: _Route, fixes: AllFixes, end: int) -> NDArray[np.float64]:
    """How far along the route each fix of a piece lies. It never goes back, and is NaN if skipped."""
    layer_m, layer_fix, last, xy = route.layer_m, route.layer_fix, len(route.layer_m) - 1, fixes.xy
    key, layer, first = work.trellis.fix[0], 0, layer_fix[0]
    fix_m, reached_m = np.full(end - first, np.nan), layer_m[0]
    for index in range(first, end):
        if index > first and index == fixes.of_key[key + 1]:
            key += 1
        if layer < last and index == layer_fix[layer + 1]:
            layer += 1
        next_key = key + (index > fixes.of_key[key])
        matched = int(work.outcome[key] == _MATCHED) + int(work.outcome[next_key] == _MATCHED)
        following = min(layer + 1, last)
        behind, ahead = layer_fix[layer], layer_fix[following]
        behind_m, ahead_m = between_m(xy[index], xy[behind]), between_m(xy[index], xy[ahead])
        # Beside a skipped key fix, only one that is on the way has a place.
        aside_m = behind_m + ahead_m - between_m(xy[behind], xy[ahead])
        if matched == 0 or (matched == 1 and (aside_m > _MAX_ASIDE_M or work.trellis.went_round[following])):
            continue
        if index > behind:  # the way to or from a fix beside a turn may lead round it
            behind_m += 2 * max(-route.after_turn_m[layer], 0.0)
            ahead_m += 2 * max(route.after_turn_m[following], 0.0)
        # By distance and not by time, which keeps a wait at the place where it happened.
        onward_m = 0.0 if work.trellis.went_round[following] else layer_m[following] - layer_m[layer]
        reached_m = max(reached_m, layer_m[layer] + onward_m * behind_m / max(behind_m + ahead_m, 1e-9))
        fix_m[index - first] = reached_m
    return fix_m


@kernel
def _describe_steps(
    work: Workspace, route: _Route, node_m: NDArray[np.float64], steps: NDArray[np.void]
) -> None:
    middle_m, layer_m = (node_m[:-1] + node_m[1:]) / 2, route.layer_m
    for index in range(len(steps)):
        step, length_m = steps[index], work.grid.length_m[route.edges[index]]
        step["edge"], step["bridge"] = route.edges[index], 0
        step["entered"] = route.spans_m[index, 0] / length_m if length_m else 0.0
        step["left"] = route.spans_m[index, 1] / length_m if length_m else 1.0
        step["middle_passed"] = layer_m[0] <= middle_m[index] <= layer_m[-1]
    for layer in range(1, len(layer_m)):
        if work.trellis.went_round[layer]:
            first = min(np.searchsorted(middle_m, layer_m[layer - 1]), len(steps) - 1)
            for index in range(first, max(np.searchsorted(middle_m, layer_m[layer]), first + 1)):
                steps[index]["bridge"] = _MISSING_ROAD


@kernel
def _time_steps(
    node_m: NDArray[np.float64],
    fix_m: NDArray[np.float64],
    fix_s: NDArray[np.float64],
    steps: NDArray[np.void],
) -> None:
    """Interpolate between the fixes. Nodes beyond the first and last fix are passed at the mean speed."""
    arrival = np.argmax(fix_m == np.nanmax(fix_m))
    reached_m, reached_s = fix_m[0], fix_s[0]
    pace = (fix_s[arrival] - reached_s) / max(fix_m[arrival] - reached_m, 1.0)
    node_s, node = np.empty(len(node_m)), 0
    while node < len(node_m) and node_m[node] <= reached_m:
        node_s[node] = reached_s - pace * (reached_m - node_m[node])
        node += 1
    for index in range(1, arrival + 1):
        here_m, here_s = fix_m[index], fix_s[index]
        if np.isnan(here_m):
            continue
        while node < len(node_m) and node_m[node] <= here_m:
            share = (node_m[node] - reached_m) / (here_m - reached_m)
            node_s[node] = reached_s + share * (here_s - reached_s)
            node += 1
        reached_m, reached_s = here_m, here_s
    node_s[node:] = reached_s + pace * (node_m[node:] - reached_m)
    for index in range(len(steps)):
        steps[index]["start_s"], steps[index]["end_s"] = node_s[index], node_s[index + 1]


@kernel
def _place_fixes(
    node_m: NDArray[np.float64], fix_m: NDArray[np.float64], steps: NDArray[np.void], placed: NDArray[np.void]
) -> None:
    step = 0
    for index in range(len(fix_m)):
        if np.isnan(fix_m[index]):
            continue
        while step < len(node_m) - 2 and node_m[step + 1] < fix_m[index]:
            step += 1
        share = (fix_m[index] - node_m[step]) / max(node_m[step + 1] - node_m[step], 1e-9)
        entered, left = steps[step]["entered"], steps[step]["left"]
        placed[index]["step"] = step
        placed[index]["share"] = entered + (left - entered) * min(max(share, 0.0), 1.0)
