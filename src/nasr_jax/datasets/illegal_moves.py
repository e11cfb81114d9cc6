"""Where trips did what the map forbids. Only the matcher reads this: it is no part of any route."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.traces.bridges import UsualBridges
from nasr_jax.traces.routes import ILLEGAL_MOVE

# A bridge is usual if it was taken this often, and this often for each legal drive along its edge.
_USUAL_COUNT = 4
_USUAL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class IllegalMoves:
    """Each edge that a trip drove the wrong way, and each banned turn that one made."""

    rows: NDArray[np.void]  # of `ILLEGAL_MOVE`

    @classmethod
    def none(cls) -> Self:
        """For routes that were not matched here."""
        return cls(np.empty(0, ILLEGAL_MOVE))

    def usual(self, trips: Trips) -> UsualBridges:
        """Those that were frequent up to the departure of each user's last trip among `trips`."""
        rows = self.rows
        until_s = np.full(max(trips.user.max(initial=0), rows["user"].max(initial=0)) + 1, -np.inf)
        np.maximum.at(until_s, trips.user, trips.departure)
        rows = rows[rows["departure"] <= until_s[rows["user"]]]
        pairs, counts = np.unique(np.stack([rows["before"], rows["edge"]], 1), axis=0, return_counts=True)
        legal = np.bincount(trips.edges, minlength=rows["edge"].max(initial=0) + 1)[pairs[:, 1]]
        pairs = pairs[counts >= np.maximum(_USUAL_COUNT, _USUAL_SHARE * legal)]
        is_turn = pairs[:, 0] != NO_EDGE
        return UsualBridges(pairs[~is_turn, 1], pairs[is_turn])
