"""The present state of the OpenStreetMap elements that bear on roads, whatever versions the files list."""

import math
from array import array
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from nasr_jax.roads.readers.profiles import PROFILES

NOWHERE = (math.nan, math.nan)
ON_WAY = -1
"""The version of a node's place as a way repeats it. The node's own entry beats that."""
NEWEST = 2**40
"""The version of a change that states none."""

_ACCESS_KEYS = {"barrier", "locked", "access", *(mode for rules in PROFILES.values() for mode in rules.modes)}


class WayElement(NamedTuple):
    """A way as the file has it."""

    nodes: list[int]
    tags: dict[str, str]


class RelationElement(NamedTuple):
    """A relation as the file has it."""

    members: list[tuple[str, str, int]]
    """Each one's role, the first letter of its type, and its id."""
    tags: dict[str, str]


class Elements:
    """Keeps each element's highest version, and of equal ones the last. Tags of None mark a deletion.

    Version 0 is an unknown version. A deletion may repeat the version that it deletes, and so beats it.
    """

    def __init__(self) -> None:
        self.ways: dict[int, WayElement] = {}
        self.relations: dict[int, RelationElement] = {}
        self.dropped: Counter[str] = Counter()
        self._ranks: dict[str, dict[int, int]] = {"way": {}, "relation": {}}
        # Most of a file's nodes are on no road, which is known only at its end. Arrays keep them small.
        self._node_ids, self._node_ranks, self._places = array("q"), array("q"), array("d")
        self._node_tags: dict[int, dict[str, str]] = {}

    def add_node(
        self, node: int, version: int, place: tuple[float, float], tags: dict[str, str] | None
    ) -> None:
        """Add one version of a node."""
        if tags is None:
            self.dropped["deleted nodes"] += 1
            place = NOWHERE
        elif tags and any(key.partition(":")[0] in _ACCESS_KEYS for key in tags):
            self._node_tags[len(self._node_ids)] = tags
        self._node_ids.append(node)
        self._node_ranks.append(_rank(version, is_deleted=tags is None))
        self._places.extend(place)

    def add_way(self, way: int, version: int, nodes: list[int], tags: dict[str, str] | None) -> None:
        """Add one version of a way."""
        if self._is_newest("way", way, version, is_deleted=tags is None):
            self.ways.pop(way, None)
            if tags and ("highway" in tags or tags.get("route") in ("ferry", "shuttle_train")):
                self.ways[way] = WayElement(nodes, tags)

    def add_relation(
        self, relation: int, version: int, members: list[tuple[str, str, int]], tags: dict[str, str] | None
    ) -> None:
        """Add one version of a relation."""
        if self._is_newest("relation", relation, version, is_deleted=tags is None):
            self.relations.pop(relation, None)
            if tags and tags.get("type", "").startswith("restriction"):
                self.relations[relation] = RelationElement(members, tags)

    def nodes(
        self, wanted: Iterable[int]
    ) -> tuple[dict[int, tuple[float, float]], dict[int, dict[str, str]]]:
        """The places of those wanted nodes that exist, and the tags of those that may bar the way."""
        ids, ranks = np.array(self._node_ids, np.int64), np.array(self._node_ranks, np.int64)
        rows = np.flatnonzero(np.isin(ids, np.fromiter(wanted, np.int64)))
        rows = rows[np.argsort(ranks[rows], kind="stable")]
        newest = dict(zip(ids[rows].tolist(), rows.tolist(), strict=True))
        places = {
            node: (self._places[2 * row], self._places[2 * row + 1])
            for node, row in newest.items()
            if not math.isnan(self._places[2 * row])
        }
        return places, {node: self._node_tags[row] for node, row in newest.items() if row in self._node_tags}

    def _is_newest(self, kind: str, element: int, version: int, *, is_deleted: bool) -> bool:
        ranks, rank = self._ranks[kind], _rank(version, is_deleted=is_deleted)
        if is_deleted:
            self.dropped[f"deleted {kind}s"] += 1
        elif element in ranks:
            self.dropped[f"other versions of {kind}s"] += 1
        ranks[element] = max(rank, ranks.get(element, rank))
        return rank == ranks[element]


def _rank(version: int, *, is_deleted: bool) -> int:
    return 2 * (version or NEWEST) + 1 if is_deleted else 2 * version
