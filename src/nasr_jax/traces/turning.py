"""Where in a street a vehicle turned round.

The Viterbi algorithm lets it turn at a fix. It may have gone a little farther, which is found here.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.traces.key_fixes import AllFixes, between_m
from nasr_jax.traces.viterbi import Workspace

# Most vehicles turn at a junction, so a turn that lies within this many GPS errors of one was made there.
_AT_JUNCTION_ERRORS = 1.5


class Turn(NamedTuple):
    """A point at which a vehicle turned round."""

    along_m: float  # from the start of the edge that led there
    fix: int  # the one that is nearest to it
    fix_after_m: float  # how far beyond it that fix lies. Negative if the fix came first.


@kernel
def find_turn_round(
    work: Workspace, layer: int, chosen: np.void, fixes: AllFixes, layer_fix: NDArray[np.int64]
) -> Turn:
    """The turn that follows a layer's `chosen` candidate. `layer_fix` has each layer's fix among all."""
    layer_key, key, xy = work.trellis.fix, work.fixes[work.trellis.fix[layer]], fixes.xy
    farthest, seen_m = layer_fix[layer], float(chosen["along_m"])
    if layer and not work.outcome[layer_key[layer - 1] : layer_key[layer + 1]].any():
        # The farthest fix makes the longest way from the layer before to the one after.
        before, after = xy[layer_fix[layer - 1]], xy[layer_fix[layer + 1]]
        mean = np.array([key["x"], key["y"]])
        placed_m = longest_m = between_m(before, mean) + between_m(mean, after)
        for index in range(layer_fix[layer - 1] + 1, layer_fix[layer + 1]):
            via_m = between_m(before, xy[index]) + between_m(xy[index], after)
            if via_m > longest_m:
                farthest, longest_m = index, via_m
        seen_m += (longest_m - placed_m) / 2
    early_m = _unseen_m(fixes, farthest - 1) if farthest - 2 >= layer_fix[0] else 0.0
    late_m = _unseen_m(fixes, farthest) if layer and farthest + 2 <= layer_fix[-1] else 0.0
    along_m, length_m = seen_m + max(early_m, late_m) / 2, work.grid.length_m[chosen["edge"]]
    if along_m > length_m - _AT_JUNCTION_ERRORS * key["gps_error_m"]:
        along_m = length_m
    beyond_m = max(along_m - seen_m, 0.0)
    return Turn(along_m, farthest, beyond_m if early_m > late_m else -beyond_m)


@inlined
def _unseen_m(fixes: AllFixes, index: int) -> float:
    """How much more than the straight line was driven to the next fix, at the speed before or after."""
    m_per_s = min(_m_per_s(fixes, index - 1), _m_per_s(fixes, index + 1))
    seconds = fixes.time_s[index + 1] - fixes.time_s[index]
    return float(max(m_per_s - _m_per_s(fixes, index), 0.0) * seconds)


@kernel
def _m_per_s(fixes: AllFixes, index: int) -> float:
    seconds = fixes.time_s[index + 1] - fixes.time_s[index]
    return float(between_m(fixes.xy[index], fixes.xy[index + 1]) / max(seconds, 1e-3))
