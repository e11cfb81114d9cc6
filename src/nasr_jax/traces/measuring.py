"""How far each matched trace went, and how sure its match is.

A leg is the way from one placed fix to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.key_fixes import Traces
from nasr_jax.traces.pieces import Bridge, Pieces

# A leg this long in time is believed by half, if it winds as most do. Doubt grows faster than time.
_HALF_BELIEVED_S, _DOUBT_POWER = 1000.0, 1.4
_USUAL_WINDING = 0.25
_WRONG_WAY_BELIEF = 0.5
_NEAR_ERRORS = 3.0


class Measures(NamedTuple):
    """Figures of each trace."""

    length_m: NDArray[np.float64]
    """Along the roads. Where the map has none, along the fixes: a way round was likely not driven."""
    confidence: NDArray[np.float64]
    """The share of that length that is likely right, times the share of fixes that lie near it."""


def measure(network: RoadNetwork, traces: Traces, pieces: Pieces, errors: NDArray[np.float64]) -> Measures:
    """`errors` is how many GPS errors each fix lies from its position, and NaN if it has none."""
    fixes, step = pieces.placed()
    trace, count = ragged.owners(traces.offsets), len(traces.offsets) - 1
    step_m, bridge = network.length_m[pieces.steps["edge"]], pieces.steps["bridge"]

    def on_legs(metres: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.diff(pieces.driven_m(metres)[1])

    road_m = on_legs(step_m)
    is_unmapped = on_legs(step_m * (bridge & Bridge.MISSING_ROAD > 0)) > 1e-3
    is_unmapped |= np.diff(ragged.owners(pieces.offsets)[step]) > 0
    along_fixes_m = np.cumsum(np.hypot(*np.diff(traces.xy, axis=0, prepend=traces.xy[:1]).T))
    leg_m = np.where(is_unmapped, np.diff(along_fixes_m[fixes]), road_m) * (np.diff(trace[fixes]) == 0)

    sure_m = road_m - (1 - _WRONG_WAY_BELIEF) * on_legs(step_m * (bridge & Bridge.WRONG_WAY > 0))
    doubt = (np.abs(np.diff(traces.time_s[fixes])) / _HALF_BELIEVED_S) ** _DOUBT_POWER
    # The more a leg exceeds the straight line, the more other ways are as good.
    winding = 1 - np.hypot(*np.diff(traces.xy[fixes], axis=0).T) / np.maximum(road_m, 1)
    doubt *= np.maximum(winding, 0) / _USUAL_WINDING
    sure_m = np.where(is_unmapped, 0, sure_m / (1 + doubt))
    length_m, believed_m = (np.bincount(trace[fixes[1:]], metres, count) for metres in (leg_m, sure_m))
    # The extra metre is for a vehicle that stood still.
    believed = (believed_m + 1) / (length_m + 1)
    near = np.bincount(trace, errors <= _NEAR_ERRORS, count)
    confidence = np.clip(believed * near / np.maximum(np.diff(traces.offsets), 1), 0, 1)
    return Measures(np.asarray(length_m, np.float64), confidence)
