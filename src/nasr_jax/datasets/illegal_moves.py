"""Where trips did what the map forbids. It is no part of any route."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.traces.bridges import UsualBridges
from nasr_jax.traces.routes import ILLEGAL_MOVE, NO_ROAD

# A bridge is usual if it was taken this often, and this often for each legal drive along its edge.
_USUAL_COUNT = 4
_USUAL_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class IllegalMoves:
    """Each edge that a trip drove the wrong way or that stood in for a missing road, and each banned turn."""

    rows: NDArray[np.void]  # of `ILLEGAL_MOVE`

    @classmethod
    def none(cls) -> Self:
        """For routes that were not matched here."""
        return cls(np.empty(0, ILLEGAL_MOVE))

    def of(self, trips: Trips) -> NDArray[np.void]:
        """The rows of these trips. A drive that was cut into several routes counts as the last of them."""
        first_fix_s = trips.departure if trips.end_fixes is None else trips.end_fixes["time_s"][:, 0]
        users = trips.user.astype(np.int64) << 40
        moves = (self.rows["user"].astype(np.int64) << 40) + self.rows["departure"]
        return self.rows[np.isin(moves, users + np.floor(first_fix_s))]

    def usual(self, trips: Trips) -> UsualBridges:
        """Those that these trips made often."""
        rows = self.of(trips)
        rows = rows[rows["before"] != NO_ROAD]
        pairs, counts = np.unique(np.stack([rows["before"], rows["edge"]], 1), axis=0, return_counts=True)
        legal = np.bincount(trips.edges, minlength=rows["edge"].max(initial=0) + 1)[pairs[:, 1]]
        pairs = pairs[counts >= np.maximum(_USUAL_COUNT, _USUAL_SHARE * legal)]
        is_turn = pairs[:, 0] != NO_EDGE
        return UsualBridges(pairs[~is_turn, 1], pairs[is_turn])
