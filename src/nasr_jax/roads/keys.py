"""Keys by which an edge of one map is found again in another.

The ids of an edge's two nodes say most. Parallel edges are told apart by where they run and how long they
are, and not by their rank, which would change when one of them is built or removed.
"""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.geometry import haversine_m, wrap_angle

EDGE_KEY = np.dtype(
    [
        ("from_id", np.int64),
        ("to_id", np.int64),
        # In millionths of a degree, a third of the way along. Halfway, a loop's two directions would meet.
        ("lon", np.int32),
        ("lat", np.int32),
        ("length_m", np.int32),
        ("number", np.int32),  # from 0, among edges that agree in all the rest, as an edge's variants do
    ]
)

_PER_DEGREE = 1e6
# How far a mapper may move a road, and change its length, before it is another road.
_REDRAWN_M = 20.0
_REDRAWN_SHARE = 0.1


def make_keys(
    end_ids: NDArray[np.int64],
    length_m: NDArray[np.float64],
    offsets: NDArray[np.int64],
    lonlat: NDArray[np.float64],
    preference: NDArray[np.int64],
) -> NDArray[np.void]:
    """The key of each edge. Those that are otherwise equal are numbered in the order of `preference`."""
    # In whole millimetres, a running sum gives an edge the same point wherever it is in the arrays.
    steps_mm = np.rint(1000 * haversine_m(*lonlat[:-1].T, *lonlat[1:].T)).astype(np.int64)
    along_mm = np.concatenate([[0], np.cumsum(steps_mm)])
    first, last = offsets[:-1], offsets[1:] - 1
    third_mm = along_mm[first] + (along_mm[last] - along_mm[first]) // 3
    step = np.minimum(np.searchsorted(along_mm, third_mm, side="right"), last) - 1
    share = (third_mm - along_mm[step]) / np.maximum(steps_mm[step], 1)
    span = np.degrees(wrap_angle(np.radians(lonlat[step + 1] - lonlat[step])))

    keys = np.zeros(len(end_ids), EDGE_KEY)
    keys["from_id"], keys["to_id"] = end_ids.T
    keys["lon"], keys["lat"] = np.rint(_PER_DEGREE * (lonlat[step] + share[:, None] * span)).T
    keys["length_m"] = np.rint(length_m)
    order = np.lexsort([np.argsort(preference), *(keys[name] for name in reversed(EDGE_KEY.names or ()))])
    rank = np.arange(len(keys))
    is_new = np.concatenate([[True], keys[order[1:]] != keys[order[:-1]]])
    keys["number"][order] = rank - np.maximum.accumulate(rank * is_new)
    return keys


def mismatch_m(wanted: NDArray[np.void], found: NDArray[np.void]) -> NDArray[np.float64]:
    """How much each two keys between the same nodes differ. Infinite where they are not one road's."""
    moved_m = haversine_m(*(keys[name] / _PER_DEGREE for keys in (wanted, found) for name in ("lon", "lat")))
    total_m = moved_m + np.abs(wanted["length_m"] - found["length_m"])
    is_near = total_m <= np.maximum(_REDRAWN_M, _REDRAWN_SHARE * wanted["length_m"])
    return np.where(is_near & (wanted["number"] == found["number"]), total_m, np.inf)
