"""A road network from lines that name no nodes, as cities publish their street centrelines.

Ends that lie close together make a spot. The ends at a spot, and the lines that pass through it, are its
arms. Levels then share out the arms among one or more junctions, and each line is cut at its junctions.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.extras import import_format
from nasr_jax.files.values import MISSING, shown
from nasr_jax.roads import ragged
from nasr_jax.roads.geometry import LocalPlane, line_length_m
from nasr_jax.roads.network import Polylines, components_of
from nasr_jax.roads.readers.attributes import GROUND, Attributes, Row
from nasr_jax.roads.readers.draft import NetworkDraft, packed
from nasr_jax.roads.readers.joining import runs_on
from nasr_jax.roads.readers.projection import ToDegrees

# A junction's id numbers its cell of about a metre, so it is the same in next year's file. Its 15 digits
# survive a spreadsheet and JavaScript.
_CELLS_PER_DEGREE = 100_000
# A line must get this many times the joining distance from its end before it can come back to that end.
_LOOP_RATIO = 4


class _Arm(NamedTuple):
    """A line at a spot."""

    line: int
    at: float
    """The position among all the lines' points, with a fraction if it lies between two."""
    level: str
    headings: tuple[float, ...]
    """Away from the spot: one for an end, and two for a line that passes through."""
    has_point: bool = True
    """Whether one of the line's own points is at the spot."""


def add_centrelines(draft: NetworkDraft, batches: Sequence[Batch], convert: ToDegrees) -> None:
    """Add the lines of a table with a geometry and the `attribute_columns`, and note what was assumed."""
    name, within_m = batches[0].name, draft.settings.join_within_m
    shapely = import_format("shapely", name)
    attributes = Attributes(draft, batches, are_centrelines=True)
    shapes = np.concatenate([_shapes(batch, shapely) for batch in batches])
    rows, lines = _single_lines(draft, attributes.rows(), shapes, shapely)
    if not rows:
        raise InputError(f"{name} has no lines that can be driven. Pass a layer of street centrelines.")
    layout = _Layout(_in_degrees(rows, lines, convert, shapely), rows, within_m, shapely)

    draft.replace_nodes()
    places: dict[int, NDArray[np.float64]] = {}
    cuts: dict[int, list[tuple[float, int]]] = defaultdict(list)
    apart = 0
    for place, arms in layout.spots():
        junctions = [group for group in _junctions(arms, attributes.has_end_levels) if _ends(group)]
        apart += len(junctions) > 1
        for junction in junctions:
            node = next(node for node in itertools.count(_cell(*place)) if node not in places)
            places[node] = place
            draft.add_node(name, node, *place.tolist())
            for arm in junction:
                cuts[arm.line].append((arm.at, node))
    draft.dropped[f"lines whose ends are within {within_m:g} m"] += len(rows) - len(cuts)

    pieces = []
    for line, nodes in cuts.items():
        row = rows[line]
        for (start, u), (stop, v) in itertools.pairwise(sorted(nodes)):
            points = layout.between(start, stop, places[u], places[v])
            edge = row.edge._replace(u=u, v=v, length_m=round(line_length_m(points), 2), shape=packed(points))
            for direction in (row.direction,) if row.direction else (1, -1):
                draft.add_edge(row.where, edge, direction)
            pieces.append(shapely.linestrings(points))
    crossings = shapely.STRtree(pieces).query(pieces, "crosses").shape[1] // 2 if pieces else 0
    draft.notes += [
        f"{name} is read as street centrelines, without node ids from the file. {len(places):,} "
        f"nodes were made by joining the ends of lines within {within_m:g} m (see --join-within-m). Lengths "
        f"are measured along the lines. Places where levels keep ends apart: {apart:,}. Places where lines "
        f"cross without a junction: {crossings:,}.",
        " ".join(attributes.notes),
    ]


def _shapes(batch: Batch, shapely: Any) -> NDArray[Any]:
    """The geometry column, which holds WKB, WKB in hexadecimal or WKT. None stands for no shape."""
    column = batch.stored("geometry")
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        return np.asarray(shapely.from_wkb(np.array(column.to_pylist(), object), on_invalid="ignore"))
    shapes = np.full(len(batch), None)
    for row, text in enumerate(batch.strings("geometry").to_pylist()):
        parse = shapely.from_wkb if text.startswith("0") else shapely.from_wkt
        try:
            shapes[row] = None if text.lower() in MISSING else parse(re.sub(r"^SRID=\d+;", "", text))
        except (shapely.errors.ShapelyError, NotImplementedError):
            batch.note(row, f"{shown(text)} is not a line. Write it as WKT, as in LINESTRING (0 1, 2 3).")
    return shapes


def _single_lines(
    draft: NetworkDraft, rows: list[Row], shapes: NDArray[Any], shapely: Any
) -> tuple[list[Row], list[Any]]:
    """Each part of each row's shape as a row of its own."""

    def lines_of(shape: Any) -> list[Any]:
        if hasattr(shape, "geoms"):
            return [line for part in shape.geoms for line in lines_of(part)]
        return [shape] if isinstance(shape, shapely.LineString) and not shape.is_empty else []

    found, lines = [], []
    for row, shape in zip(rows, shapes, strict=True):
        if not (parts := lines_of(shape)):
            draft.dropped["rows without a line"] += 1
        elif row.direction is None:
            draft.dropped["roads closed in both directions"] += 1
        else:
            first, last = row.levels
            levels = [first, *[first if first == last else GROUND] * (len(parts) - 1), last]
            found += [row._replace(levels=pair) for pair in itertools.pairwise(levels)]
            lines += parts
    return found, lines


def _in_degrees(rows: list[Row], lines: list[Any], convert: ToDegrees, shapely: Any) -> Polylines:
    """The lines without their heights, and without a point that repeats the one before."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    lonlat = convert(points)
    if not (is_on_earth := (np.abs(lonlat) <= (180, 90)).all(1)).all():
        bad = np.argmin(is_on_earth)
        raise InputError(
            f"{rows[line[bad]].where}: The point {points[bad, 0]:g}, {points[bad, 1]:g} is no place on "
            "Earth. Name the file's coordinate system with --network-crs, as in EPSG:2263."
        )
    is_new = np.concatenate([[True], (line[1:] != line[:-1]) | (lonlat[1:] != lonlat[:-1]).any(1)])
    return Polylines(ragged.offsets_of(np.bincount(line[is_new])), lonlat[is_new])


class _Layout:
    """Where lines meet, whatever their levels."""

    def __init__(self, lines: Polylines, rows: list[Row], within_m: float, shapely: Any) -> None:
        from scipy.spatial import KDTree

        self._lonlat, self._rows, self._within_m, self._shapely = lines.lonlat, rows, within_m, shapely
        self._plane = LocalPlane(*np.quantile(lines.lonlat, 0.5, axis=0, method="lower"))
        self._xy = self._plane.project(*lines.lonlat.T)
        self._line = ragged.owners(lines.offsets)
        self._along_m = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(self._xy, axis=0).T))])
        self._ends = np.stack([lines.offsets[:-1], lines.offsets[1:] - 1], 1)

        places, place, counts = np.unique(
            lines.lonlat[self._ends.ravel()], axis=0, return_inverse=True, return_counts=True
        )
        near = KDTree(self._plane.project(*places.T)).query_pairs(within_m, output_type="ndarray")
        spot = components_of(near[:, 0], near[:, 1], len(places), connection="weak")
        self._spot = spot[place].reshape(-1, 2)
        # A spot lies where most of its ends do.
        self._places = places[np.lexsort((-counts, spot))[ragged.offsets_of(np.bincount(spot))[:-1]]]
        is_long = np.diff(self._along_m[self._ends])[:, 0] > _LOOP_RATIO * within_m
        self._is_kept = is_long | (self._spot[:, 0] != self._spot[:, 1])

    def spots(self) -> Iterator[tuple[NDArray[np.float64], list[_Arm]]]:
        """Each spot's lon and lat with its arms, in an order that does not depend on the file's."""
        arms = defaultdict(list)
        for spot, arm in itertools.chain(self._ending(), self._passing()):
            arms[spot].append(arm)
        return ((self._places[spot], arms[spot]) for spot in sorted(arms))

    def between(
        self, start: float, stop: float, first: NDArray[np.float64], last: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """A line's points between two positions, from exactly one junction's place to exactly another's."""
        inner = np.arange(math.floor(start) + 1, math.ceil(stop))
        gaps = self._xy[inner, None] - self._plane.project(*np.transpose([first, last]))
        is_clear = np.linalg.norm(gaps, axis=2).min(1) > self._within_m
        return np.concatenate([[first], self._lonlat[inner[is_clear]], [last]])

    def _heading(self, point: int, towards: int) -> float:
        return math.atan2(*(self._xy[towards] - self._xy[point]))

    def _ending(self) -> Iterator[tuple[int, _Arm]]:
        for line, side in itertools.product(np.flatnonzero(self._is_kept).tolist(), (0, 1)):
            point = int(self._ends[line, side])
            heading = self._heading(point, point - 1 if side else point + 1)
            yield int(self._spot[line, side]), _Arm(line, point, self._rows[line].levels[side], (heading,))

    def _passing(self) -> Iterator[tuple[int, _Arm]]:
        shapely, xy, centres = self._shapely, self._xy, self._plane.project(*self._places.T)
        steps = np.flatnonzero((self._line[:-1] == self._line[1:]) & self._is_kept[self._line[1:]])
        tree = shapely.STRtree(shapely.linestrings(np.stack([xy[steps], xy[steps + 1]], 1)))
        spots, hits = tree.query(shapely.points(centres), "dwithin", self._within_m)
        point, line = steps[hits], self._line[steps[hits]]
        step, offset = xy[point + 1] - xy[point], centres[spots] - xy[point]
        step_m = np.hypot(*step.T)
        share = np.clip((offset * step).sum(1) / step_m**2, 0, 1)
        to_ends_m = np.abs(self._along_m[self._ends[line]] - (self._along_m[point] + share * step_m)[:, None])
        is_own_end = (self._spot[line] == spots[:, None]) & (to_ends_m <= _LOOP_RATIO * self._within_m)
        nearest_first = np.argsort(np.hypot(*(offset - share[:, None] * step).T))
        seen = set()
        for hit in nearest_first[~is_own_end.any(1)[nearest_first]].tolist():
            if (pair := (int(spots[hit]), int(line[hit]))) not in seen:
                seen.add(pair)
                heading = self._heading(point[hit], point[hit] + 1)
                level = self._rows[pair[1]].levels[int(to_ends_m[hit].argmin())]
                has_point = min(share[hit], 1 - share[hit]) * step_m[hit] <= self._within_m
                arm = _Arm(pair[1], point[hit] + share[hit], level, (heading, heading + math.pi), has_point)
                yield pair[0], arm


def _junctions(arms: list[_Arm], has_end_levels: bool) -> list[list[_Arm]]:
    """The groups of a spot's arms that are one junction each.

    Where each end has a level, equal levels meet. Where a whole line has one, a bridge must also meet the
    road that leads onto it, so a level stays apart only where it runs on.
    """
    # Two roads that both run on only cross, unless the one that is not cut there has a point for the purpose.
    if not all(arm.has_point for arm in arms) and _runs_on(_ends(arms)):
        arms = [arm for arm in arms if arm.has_point]
    present = sorted({arm.level for arm in arms})
    levels = {level: [arm for arm in arms if arm.level == level] for level in present}
    if has_end_levels or len(levels) == 1:
        return list(levels.values())
    ground = levels.pop(GROUND, [])
    apart = [level for level in levels.values() if _runs_on(level)]
    ending = [arm for level in levels.values() if not _runs_on(level) for arm in level]
    if _runs_on(ending):
        apart.append(ending)
    else:
        ground += ending
    # A ramp merges with a viaduct at a slight angle, unlike a street that ends beneath it.
    for level in () if _runs_on(ground) else apart:
        headings = [heading for arm in level for heading in arm.headings]
        if any(runs_on((*arm.headings, heading)) for arm in ground for heading in headings):
            level += ground
            return apart
    return [ground, *apart]


def _ends(arms: list[_Arm]) -> list[_Arm]:
    return [arm for arm in arms if len(arm.headings) == 1]


def _runs_on(arms: list[_Arm]) -> bool:
    return runs_on([heading for arm in arms for heading in arm.headings])


def _cell(lon: float, lat: float) -> int:
    column, row = round((lon + 180) * _CELLS_PER_DEGREE), round((lat + 90) * _CELLS_PER_DEGREE)
    return row * 360 * _CELLS_PER_DEGREE + column
