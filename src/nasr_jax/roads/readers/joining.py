"""Junctions that a table lists under two ids, as happens where the tiles of a map meet."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.geometry import LocalPlane

SAME_SPOT_M = 0.5
# Two arms this far apart are one road that runs on.
_THROUGH_RADIANS = math.radians(135)


def spots(places: Mapping[int, tuple[float, float]]) -> list[list[int]]:
    """Each group of two or more nodes at one spot, in ascending order."""
    from scipy.spatial import KDTree

    ids = sorted(places)
    xy = LocalPlane(*places[ids[0]]).project(*np.array([places[node] for node in ids]).T)
    first: dict[int, int] = {}
    groups = defaultdict(set)
    for one, other in sorted(KDTree(xy, balanced_tree=False).query_pairs(SAME_SPOT_M)):
        groups[first.setdefault(other, first.get(one, one))].add(ids[other])
    return [sorted({ids[leader], *others}) for leader, others in sorted(groups.items())]


class Arm(NamedTuple):
    """An edge, as seen from one of its nodes."""

    far: int
    points: NDArray[np.float64]
    """From the node on."""
    is_raised: bool


def second_ids(places: Mapping[int, tuple[float, float]], arms: Iterable[tuple[int, Arm]]) -> dict[int, int]:
    """For each id of a junction but its lowest, that lowest id."""
    groups = spots(places)
    arms_at: dict[int, list[Arm]] = {node: [] for spot in groups for node in spot}
    for node, arm in arms if groups else ():
        if node in arms_at:
            arms_at[node].append(arm)
    junctions = [ids for spot in groups for ids in _junctions({node: arms_at[node] for node in spot})]
    return {alias: ids[0] for ids in junctions for alias in ids[1:]}


def _junctions(spot: dict[int, list[Arm]]) -> Iterator[list[int]]:
    """The groups of a spot's nodes that are one junction each.

    Roads that end there meet each other, and a road that runs on if it is the only one. Two that run on
    cross without meeting. So does a bridge or a tunnel that runs on, even if it is cut in two there.
    """
    used = {node: arms for node, arms in spot.items() if arms}
    if any(arm.far != node and arm.far in spot for node, arms in used.items() for arm in arms):
        return
    raised = [node for node, arms in used.items() if all(arm.is_raised for arm in arms)]
    levels = [list(used)]
    if _runs_on([arm for node in raised for arm in used[node]]):
        levels = [raised, [node for node in used if node not in raised]]
    for level in levels:
        ending = [node for node in level if not _runs_on(used[node])]
        yield level if len(level) - len(ending) <= 1 else ending


def _runs_on(arms: list[Arm]) -> bool:
    steps = [LocalPlane(*arm.points[0]).project(*arm.points[1]) for arm in arms]
    return runs_on([math.atan2(east, north) for east, north in steps])


def runs_on(headings: Sequence[float]) -> bool:
    """Whether two of these headings away from a spot are those of one road that passes through it."""
    pairs = itertools.combinations(headings, 2)
    return any(abs(math.remainder(one - other, math.tau)) > _THROUGH_RADIANS for one, other in pairs)
