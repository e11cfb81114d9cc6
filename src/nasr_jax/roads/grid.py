"""The edges near a point, from a hashed grid of road segments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined, kernel
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork

_CELL_M = 64.0

CANDIDATE = np.dtype(
    [
        ("edge", np.int32),
        ("along_m", np.float32),  # from the start of the edge
        ("distance_m", np.float32),  # from the fix
        ("east_m", np.float32),  # from the fix
        ("north_m", np.float32),
        ("score", np.float32),  # minus the log probability of the best path that ends here
        ("previous", np.int32),  # that path's candidate for the fix before
        ("path_start", np.int32),  # where the edges since then are kept, last edge first
        ("path_end", np.int32),
    ]
)
_SEGMENT = np.dtype(
    [(name, np.float32) for name in ("x", "y", "unit_x", "unit_y", "length_m", "along_m")]
    + [("edge", np.int32)]
)


class SegmentGrid(NamedTuple):
    """Straight pieces of road, by the bucket of each cell that they touch."""

    offsets: NDArray[np.int64]  # [buckets + 1], a power of two buckets
    segments: NDArray[np.void]  # of `_SEGMENT`
    length_m: NDArray[np.float64]  # [edges], along the geometry


def build_grid(network: RoadNetwork) -> SegmentGrid:
    """Index a network's geometry. Hashing keeps the size tied to the roads and not to the area."""
    xy, point_edge = network.geometry_xy, ragged.owners(network.geometry_offsets)
    first = np.flatnonzero(point_edge[:-1] == point_edge[1:])
    step = xy[first + 1] - xy[first]
    edge, length_m = point_edge[first], np.hypot(*step.T)
    edge_m = np.asarray(np.bincount(edge, length_m, network.edge_count), np.float64)
    segments = np.empty(len(first), _SEGMENT)
    segments["x"], segments["y"] = xy[first].T
    segments["unit_x"], segments["unit_y"] = step.T / np.maximum(length_m, 1e-9)
    segments["length_m"], segments["edge"] = length_m, edge
    segments["along_m"] = np.cumsum(length_m) - length_m - (np.cumsum(edge_m) - edge_m)[edge]

    bucket_count = 1 << int(edge_m.sum() / _CELL_M + 1).bit_length()
    entries = np.sort(_entries(segments, bucket_count - 1))
    entries = entries[np.diff(entries, prepend=-1) != 0]  # `np.unique` takes ten times as long
    offsets = ragged.offsets_of(np.bincount(entries >> 32, minlength=bucket_count))
    return SegmentGrid(offsets, segments[entries & 0xFFFFFFFF], edge_m)


@inlined
def _cell(metres: float) -> int:
    return int(np.floor(metres / _CELL_M))


@inlined
def _bucket(column: int, row: int, mask: int) -> int:
    return (column * 2_654_435_761 + row) & mask


@inlined
def _outwards(step: int, count: int) -> int:
    """The numbers below `count`, in order of their distance from the middle."""
    return (count - 1) // 2 + ((step + 1) // 2 if step & 1 else -(step // 2))


@inlined
def _off_cell_m(metres: float, cell: int) -> float:
    return max(abs(metres - (cell + 0.5) * _CELL_M) - _CELL_M / 2, 0.0)


@kernel
def _entries(segments: NDArray[np.void], mask: int) -> NDArray[np.int64]:
    """A bucket above a segment's position, for each cell that the segment may touch."""
    entries = []
    for position in range(len(segments)):
        segment = segments[position]
        parts = int(segment["length_m"] / _CELL_M) + 1
        dx = segment["unit_x"] * segment["length_m"] / parts
        dy = segment["unit_y"] * segment["length_m"] / parts
        for part in range(parts):
            x, y = segment["x"] + part * dx, segment["y"] + part * dy
            for column in range(_cell(min(x, x + dx)), _cell(max(x, x + dx)) + 1):
                for row in range(_cell(min(y, y + dy)), _cell(max(y, y + dy)) + 1):
                    entries.append(_bucket(column, row, mask) << 32 | position)
    return np.array(entries)


@kernel
def find_candidates(grid: SegmentGrid, x: float, y: float, radius_m: float, found: NDArray[np.void]) -> int:
    """Fill `found` with the nearest point of each of the nearest edges, nearest first, and count them."""
    offsets, segments = grid.offsets, grid.segments
    count, limit = 0, radius_m**2
    west, south = _cell(x - radius_m), _cell(y - radius_m)
    columns, rows = _cell(x + radius_m) + 1 - west, _cell(y + radius_m) + 1 - south
    is_local = rows * columns < len(offsets)
    if not is_local:  # then every bucket once is less work
        west, south, columns, rows = 0, 0, 1, len(offsets) - 1
    # From the middle outwards, so that `found` is soon full and far cells can be passed over.
    for across in range(columns):
        column = west + _outwards(across, columns)
        for up in range(rows):
            row = south + _outwards(up, rows)
            if is_local and _off_cell_m(x, column) ** 2 + _off_cell_m(y, row) ** 2 >= limit:
                continue
            bucket = _bucket(column, row, len(offsets) - 2)
            for position in range(offsets[bucket], offsets[bucket + 1]):
                segment = segments[position]
                east, north = segment["x"] - x, segment["y"] - y
                foot = -east * segment["unit_x"] - north * segment["unit_y"]
                along = min(max(foot, 0.0), segment["length_m"])
                east, north = east + along * segment["unit_x"], north + along * segment["unit_y"]
                if east * east + north * north >= limit:
                    continue
                distance = np.float32(np.sqrt(east * east + north * north))
                slot = 0
                while slot < count and found[slot]["edge"] != segment["edge"]:
                    slot += 1
                if slot < count and found[slot]["distance_m"] <= distance:
                    continue
                if slot == count:
                    count = min(count + 1, len(found))
                    slot = count - 1
                while slot > 0 and found[slot - 1]["distance_m"] > distance:
                    found[slot] = found[slot - 1]
                    slot -= 1
                nearest = found[slot]
                nearest["edge"], nearest["along_m"] = segment["edge"], segment["along_m"] + along
                nearest["distance_m"], nearest["east_m"], nearest["north_m"] = distance, east, north
                if count == len(found):
                    limit = found[count - 1]["distance_m"] ** 2
    return count
