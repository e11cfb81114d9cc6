"""Past trips as inter-trajectory attention sees them. That depends on the trip and g's weights alone."""

from functools import partial

import jax
import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips, local_time
from nasr_jax.model.inputs import Array, City, Params, Query
from nasr_jax.model.nasr import Nasr
from nasr_jax.model.small_arrays import small_jit
from nasr_jax.runs.run import Run

_FEW_TRIPS, _MANY_TRIPS = 8, 512


def encode_trips(run: Run, observable: Params, city: City, trips: Trips) -> NDArray[np.float32]:
    """[trips, state]. `trips.user` is one less than the row of each driver's embedding."""
    most, count = run.settings.observable.encoded_steps, len(trips)
    steps = (trips.offsets[1:] - np.minimum(trips.sizes, most))[:, None] + np.arange(most)
    edges = np.where(steps < trips.offsets[1:, None], trips.edges.take(steps, mode="clip"), -1)
    ends = (run.dataset.network.edge_from[edges[:, 0]], trips.end_nodes(run.dataset.network)[1])
    moment = local_time(trips.departure, run.dataset.timezone)
    queries = Query(trips.user + 1, *ends, *moment, np.ones(count, bool), np.empty((count, 0), np.int32))
    chunk = _FEW_TRIPS if count < _MANY_TRIPS else _MANY_TRIPS
    observable, city = jax.device_put((observable, city))
    padded = (np.arange(count + -count % chunk) % count).reshape(-1, chunk)
    encoded = [
        _encode(run.model, observable, city, Query(*(field[rows] for field in queries)), edges[rows])
        for rows in padded
    ]
    return np.concatenate(encoded)[:count]


@small_jit(static_argnums=0)
def _encode(model: Nasr, observable: Params, city: City, queries: Query, edges: Array) -> Array:
    return jax.vmap(partial(model.encode, observable, city))(queries, edges)
