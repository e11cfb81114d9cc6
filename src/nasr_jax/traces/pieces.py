"""What the matcher finds: pieces as they were driven, bridges included, and the legal routes in them."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.positions import RoadPath

NO_STEP = -1


class Outcome(IntEnum):
    """What became of a fix."""

    MATCHED = 0
    NO_ROAD = 1
    NO_PATH = 2
    BRIDGED = 3


class Bridge(IntFlag):
    """Why a step is no evidence of a legal route."""

    WRONG_WAY = 1
    """Its edge was driven from its end to its start."""
    BANNED_TURN = 2
    """The turn onto it is banned."""
    MISSING_ROAD = 4
    """It stands in for a road that the map lacks, and may not have been driven at all."""


STEP = np.dtype(
    [
        ("edge", np.int32),
        ("bridge", np.int8),  # of `Bridge`
        ("middle_passed", np.bool_),  # a route ends at the nearer node, so other steps are left out
        ("entered", np.float32),  # as a share of the edge: 0, unless the vehicle turned round on it
        ("left", np.float32),  # likewise 1
        ("start_s", np.float64),  # when it was entered
        ("end_s", np.float64),
    ],
    align=True,
)
PLACED_FIX = np.dtype(
    [
        ("step", np.int32),  # counted from the start of its piece, or `NO_STEP`
        ("share", np.float32),  # of that step's edge, in the direction of travel
        ("distance_m", np.float32),  # to the road. NaN if skipped, or hardly moved.
        ("outcome", np.int8),  # an `Outcome`
        ("rivals", np.int8),  # other roads that the fixes so far allow. 1 if the match does not rest on it.
    ],
    align=True,
)


class Pieces(NamedTuple):
    """Connected paths, in the order of their fixes. A trace has several only where no path joins them."""

    spans: NDArray[np.int64]  # [pieces, 2]: the first placed fix, and one past the last
    offsets: NDArray[np.int64]  # [pieces + 1]
    steps: NDArray[np.void]  # of `STEP`
    fixes: NDArray[np.void]  # of `PLACED_FIX`

    def take(self, pieces: NDArray[np.int64]) -> "Pieces":
        """The pieces at these positions, with all the fixes."""
        offsets, steps = ragged.select(self.offsets, pieces)
        return Pieces(self.spans[pieces], offsets, self.steps.take(steps), self.fixes)

    def traces(self, fix_offsets: NDArray[np.int64]) -> NDArray[np.int64]:
        """The trace of each piece."""
        return np.searchsorted(fix_offsets, self.spans[:, 0], "right") - 1

    def placed(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The fixes that have a position, and where in `steps` each lies. Both ascend."""
        fixes = np.flatnonzero(self.fixes["step"] != NO_STEP)
        piece = np.searchsorted(self.spans[:, 0], fixes, "right") - 1
        return fixes, self.offsets[piece] + self.fixes["step"][fixes]

    def driven_m(self, whole_m: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Running totals at the end of each step and at each placed fix, given each step's whole edge."""
        (fixes, step), left = self.placed(), self.steps["left"]
        end_m = np.cumsum(whole_m * (left - self.steps["entered"]))
        return end_m, end_m[step] - whole_m[step] * (left[step] - self.fixes["share"][fixes])


class Matches(NamedTuple):
    """Connected, legal routes. A trace gives none, one, or several where it had to be split."""

    fixes: NDArray[np.int64]  # [routes, 2]: the first fix, and one past the last
    offsets: NDArray[np.int64]  # [routes + 1]
    edges: NDArray[np.int32]  # [steps]
    times_s: NDArray[np.float64]  # [steps, 2]: when the edge's first and last node were passed
    outcome: NDArray[np.int8]  # [fixes], an `Outcome`
    distance_m: NDArray[np.float32]  # [fixes] to the matched road. NaN if skipped, or hardly moved.
    # [steps], or empty for none: the vehicle turned round, and drove under half of the edge
    is_left_early: NDArray[np.bool_] = np.empty(0, bool)


class Stretch(NamedTuple):
    """A legal part of a piece, from one fix to another."""

    path: RoadPath
    fixes: NDArray[np.int64]
    steps: NDArray[np.int64]  # [fixes], into the path's edges
    shares: NDArray[np.float64]  # [fixes]

    def between(self, first: int, last: int) -> RoadPath:
        """The path from one of its fixes to a later one."""
        edges, spans = self.path.part(slice(self.steps[first], self.steps[last] + 1))
        spans = spans.copy()
        spans[0, 0], spans[-1, 1] = self.shares[first], self.shares[last]
        return RoadPath(edges, spans)


def edge_spans(pieces: Pieces) -> NDArray[np.float64]:
    """The shares of its edge at which each step is entered and left, as a `RoadPath` holds them."""
    spans = np.stack([pieces.steps["entered"], pieces.steps["left"]], 1).astype(np.float64)
    spans[pieces.offsets[:-1], 0] = pieces.fixes["share"][pieces.spans[:, 0]]
    spans[pieces.offsets[1:] - 1, 1] = pieces.fixes["share"][pieces.spans[:, 1] - 1]
    return np.where(pieces.steps["bridge"][:, None] & Bridge.WRONG_WAY, 1 - spans, spans)


def trimmed(pieces: Pieces, edge_m: NDArray[np.float64], overshoot_m: float) -> Pieces:
    """Without the steps at a piece's ends that were hardly entered. Their fixes move to the junction."""
    (fixes, step), piece = pieces.placed(), ragged.owners(pieces.offsets)
    fix_m = np.zeros(len(pieces.fixes))
    end_m, fix_m[fixes] = pieces.driven_m(edge_m[pieces.steps["edge"]])
    from_m, to_m = fix_m[pieces.spans - np.array([0, 1])][piece].T
    driven_m = np.minimum(end_m, to_m) - np.maximum(np.append(0, end_m)[:-1], from_m)
    is_kept = pieces.steps["middle_passed"] | (driven_m > overshoot_m)
    # A piece that is all ends keeps the step of its first fix.
    is_empty = np.bincount(piece, is_kept, len(pieces.spans)) == 0
    is_kept[(pieces.offsets[:-1] + pieces.fixes["step"][pieces.spans[:, 0]])[is_empty]] = True

    kept = np.flatnonzero(is_kept)
    offsets = np.searchsorted(kept, pieces.offsets)
    first, last = kept[offsets[:-1]][piece[step]], kept[offsets[1:] - 1][piece[step]]
    moved, steps = pieces.fixes.copy(), pieces.steps.take(kept)
    moved["step"][fixes] = np.clip(step, first, last) - first
    moved["share"][fixes] = np.select(
        [step < first, step > last],
        [pieces.steps["entered"][first], pieces.steps["left"][last]],
        pieces.fixes["share"][fixes],
    )
    steps["bridge"][offsets[:-1]] &= ~Bridge.BANNED_TURN.value
    return Pieces(pieces.spans, offsets, steps, moved)


def _legal_runs(pieces: Pieces) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each step, whether its edge was driven legally, and whether a run of such steps starts with it."""
    bridge = pieces.steps["bridge"]
    is_legal = (bridge & (Bridge.WRONG_WAY | Bridge.MISSING_ROAD)) == 0
    starts = (bridge & Bridge.BANNED_TURN) != 0
    starts[1:] |= ~is_legal[:-1]
    starts[pieces.offsets[:-1]] = True
    return is_legal, starts & is_legal


def legal_stretches(pieces: Pieces) -> list[Stretch]:
    """Cut the bridges out, and keep the position of each fix."""
    (is_legal, starts), (fixes, step) = _legal_runs(pieces), pieces.placed()
    fixes, step = fixes[is_legal[step]], step[is_legal[step]]
    cuts = np.flatnonzero(np.diff(np.cumsum(starts)[step])) + 1
    path = RoadPath(pieces.steps["edge"].copy(), edge_spans(pieces))
    shares = pieces.fixes["share"].astype(np.float64)
    return [
        Stretch(path.part(slice(steps[0], steps[-1] + 1)), own, steps - steps[0], shares[own])
        for own, steps in zip(np.split(fixes, cuts), np.split(step, cuts), strict=True)
        if len(own)
    ]


def legal_routes(pieces: Pieces) -> Matches:
    """Cut the bridges out. A run between two bridges is kept only if a fix lies on it."""
    is_legal, starts = _legal_runs(pieces)
    run, run_count = np.cumsum(starts) - 1, int(starts.sum())
    fixes, fix_step = pieces.placed()
    outcome = pieces.fixes["outcome"].copy()
    outcome[fixes[~is_legal[fix_step]]] = Outcome.BRIDGED
    fixes, fix_run = fixes[is_legal[fix_step]], run[fix_step[is_legal[fix_step]]]
    fix_offsets = ragged.offsets_of(np.bincount(fix_run, minlength=run_count))

    kept = np.flatnonzero(is_legal & pieces.steps["middle_passed"])
    kept = kept[np.diff(fix_offsets)[run[kept]] > 0]
    sizes = np.bincount(run[kept], minlength=run_count)
    routes, steps = np.flatnonzero(sizes), pieces.steps.take(kept)
    return Matches(
        fixes=np.stack([fixes[fix_offsets[routes]], fixes[fix_offsets[routes + 1] - 1] + 1], 1),
        offsets=ragged.offsets_of(sizes[routes]),
        edges=steps["edge"].copy(),
        times_s=np.stack([steps["start_s"], steps["end_s"]], 1),
        is_left_early=steps["left"] - steps["entered"] < 0.5,
        outcome=outcome,
        distance_m=pieces.fixes["distance_m"].copy(),
    )
