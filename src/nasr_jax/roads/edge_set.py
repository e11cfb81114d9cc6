"""A set of edges that both compiled loops and Python read quickly."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class EdgeSet(Collection[int]):
    """A city may have thousands of closed edges for each query, too many to make a `set` of each time."""

    def __init__(self, *parts: ArrayLike) -> None:
        """The union of the parts. An edge that is in two of them is counted and listed twice."""
        self._edges = np.concatenate([np.asarray(part, np.int32) for part in parts or [()]])

    def __contains__(self, edge: Any) -> bool:
        members = self._members
        return bool(0 <= edge < len(members) and members[edge])

    def __iter__(self) -> Iterator[int]:
        yield from self._edges.tolist()

    def __len__(self) -> int:
        return len(self._edges)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._edges, dtype, copy=copy)

    def without(self, edges: ArrayLike) -> "EdgeSet":
        """All but these."""
        return EdgeSet(self._edges[~np.isin(self._edges, edges)]) if len(self) else self

    @cached_property
    def _members(self) -> bytes:
        members = np.zeros(self._edges.max(initial=-1) + 1, bool)
        members[self._edges] = True
        return members.tobytes()


NOTHING_CLOSED = EdgeSet()
