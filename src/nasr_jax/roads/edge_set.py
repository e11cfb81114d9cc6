"""A set of edges that both compiled loops and Python read quickly."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.compiled import inlined

_NONE = np.empty(0, np.int32)


class EdgeParts(NamedTuple):
    """An `EdgeSet` for `has_edge`: the `listed` edges, and those whose group is neither 0 nor `exempt`."""

    listed: NDArray[np.int32]  # sorted
    group: NDArray[np.int32] = _NONE  # [edges], or empty
    exempt: NDArray[np.int32] = _NONE  # sorted


class EdgeSet(Collection[int]):
    """A city may have thousands of closed edges. Queries share them as groups, and each lists its own few."""

    def __init__(self, *edges: ArrayLike, group: NDArray[np.int32] = _NONE, exempt: ArrayLike = ()) -> None:
        """The union of some lists of edges and of the groups that are not exempt."""
        self._listed = {edge for some in edges for edge in np.asarray(some, np.int32).tolist()}
        self._exempt = set(np.asarray(exempt, np.int32).tolist())
        self.parts = EdgeParts(_in_order(self._listed), group, _in_order(self._exempt))

    @classmethod
    def of(cls, edges: Any) -> "EdgeSet":
        """A list of edges as a set. A set stays as it is."""
        return edges if isinstance(edges, EdgeSet) else cls(edges)

    def __contains__(self, edge: Any) -> bool:
        groups = self.parts.group
        group = groups.item(edge) if 0 <= edge < len(groups) else 0
        return edge in self._listed or (group != 0 and group not in self._exempt)

    def __bool__(self) -> bool:
        """Whether it may hold an edge."""
        return bool(self._listed or len(self.parts.group))

    def __iter__(self) -> Iterator[int]:
        yield from np.asarray(self).tolist()

    def __len__(self) -> int:
        return len(np.asarray(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        """Unlike all else here, listing the edges takes a pass over the network."""
        listed, group, exempt = self.parts
        return np.union1d(listed, np.flatnonzero(~np.isin(group, [0, *exempt]))).astype(dtype or np.int32)

    def including(self, edges: ArrayLike) -> "EdgeSet":
        """These as well."""
        listed, group, exempt = self.parts
        return EdgeSet(listed, edges, group=group, exempt=exempt) if np.size(edges) else self

    def without(self, edges: ArrayLike) -> "EdgeSet":
        """All but these, and but the other edges of their groups."""
        (listed, group, exempt), opened = self.parts, np.asarray(edges, np.int32)
        if not (self and len(opened)):
            return self
        exempt = np.append(exempt, group[opened]) if len(group) else exempt
        return EdgeSet(np.setdiff1d(listed, opened), group=group, exempt=exempt)


def _in_order(values: set[int]) -> NDArray[np.int32]:
    return np.array(sorted(values), np.int32) if values else _NONE


NOTHING_CLOSED = EdgeSet()


@inlined
def has_edge(parts: EdgeParts, edge: int) -> bool:
    """Whether an edge is in the set."""
    group = parts.group[edge] if len(parts.group) else 0
    return (group != 0 and not _holds(parts.exempt, group)) or _holds(parts.listed, edge)


@inlined
def _holds(ordered: NDArray[np.int32], value: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return bool(low < len(ordered) and ordered[low] == value)
