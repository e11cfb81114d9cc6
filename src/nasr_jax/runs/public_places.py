"""The public places at which the fleet's trips end. No other place of one driver is shown to another."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.destinations import Fleet
from nasr_jax.guide.guide import Listing
from nasr_jax.guide.past import ENDED, Past
from nasr_jax.roads.network import NO_NODE

PUBLIC_DRIVERS = 3
"""A place is shown to others only once this many drivers have ended a trip there. It could be a home."""
# Drivers end "there" within the first distance. Trips that end within the second count towards it.
_THERE_M, _TOWARDS_M, _BUSIEST = 60.0, 200.0, 24


def fleet_of(
    xy: NDArray[np.float64],
    trips: Past,
    user: NDArray[np.int32],
    last: NDArray[np.int32],
    by_edge: Listing,
    removed: NDArray[np.int32],
) -> Fleet:
    """Find each trip's public place: the busiest junction near its end at which enough drivers have ended."""
    from scipy.spatial import KDTree

    kept = np.setdiff1d(np.arange(len(user)), removed)
    kept = kept[np.argsort(trips.about[kept, ENDED], kind="stable")]
    visits = kept[_firsts(last[kept], user[kept])]  # each driver's first to each junction
    nodes, drivers = np.unique(last[visits], return_counts=True)
    since, tree = np.full(len(nodes), np.inf), KDTree(xy[nodes])
    for at, nearby in enumerate(
        KDTree(xy[last[visits]]).query_ball_point(xy[nodes], _THERE_M, return_sorted=True)
    ):
        first_visits = list({user[trip]: trip for trip in visits[nearby[::-1]].tolist()}.values())
        if len(first_visits) >= PUBLIC_DRIVERS:
            since[at] = np.sort(trips.about[first_visits, ENDED])[PUBLIC_DRIVERS - 1]
    chosen = np.full(len(xy), -1)
    for node, own, nearby in zip(
        nodes,
        tree.query_ball_point(xy[nodes], _THERE_M),
        tree.query_ball_point(xy[nodes], _TOWARDS_M),
        strict=True,
    ):
        if public := [at for at in own if since[at] < np.inf] or [at for at in nearby if since[at] < np.inf]:
            chosen[node] = max(public, key=drivers.__getitem__)
    spot = np.full(len(user), -1)
    spot[kept] = chosen[last[kept]]
    place, public_since = np.append(nodes, NO_NODE)[spot].astype(np.int32), np.append(since, np.inf)[spot]
    kept = kept[spot[kept] >= 0]
    _, first, counts = np.unique(place[kept], return_index=True, return_counts=True)
    busiest = kept[first[np.argsort(-counts)[:_BUSIEST]]].astype(np.int32)
    return Fleet(trips, user, by_edge, place, public_since, busiest)


def _firsts(*columns: NDArray[Any]) -> NDArray[np.int64]:
    """Where each combination of values first occurs, in order."""
    return np.sort(np.unique(np.column_stack(columns), axis=0, return_index=True)[1])
