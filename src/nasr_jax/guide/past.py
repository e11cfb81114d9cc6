"""Earlier trips with their ends and their times, as compiled loops read them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips, week_hours

# The columns of `Past.about`. Each x is followed by its y, and the week begins on Monday.
START_X, STOP_X, DEPARTURE, ENDED, WEEK_HOUR = 0, 2, 4, 5, 6


class Past(NamedTuple):
    """Some trips. One driver's are in order of departure."""

    offsets: NDArray[np.int64]  # [trips + 1]
    edges: NDArray[np.int32]  # [steps]
    about: NDArray[np.float64]  # [trips, 7]


def about_trips(dataset: Dataset, trips: Trips) -> NDArray[np.float64]:
    """`Past.about`. A trip without times of its own takes its roads' average."""
    network, own_s = dataset.network, trips.durations_s() if trips.step_s is not None else np.nan
    average_s = np.add.reduceat(dataset.travel_times.edge_s[trips.edges], trips.offsets[:-1])
    ended = trips.departure + np.where(own_s > 0, own_s, average_s)
    ends = (network.xy[nodes] for nodes in trips.end_nodes(network))
    return np.column_stack([*ends, trips.departure, ended, week_hours(trips.departure, dataset.timezone)])
