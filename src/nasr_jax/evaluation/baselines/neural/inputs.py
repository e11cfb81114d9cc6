"""What the neural baselines see of the network and of a query."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import local_time
from nasr_jax.evaluation.protocol import Queries
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.roads.turns import turn_graph

ANCHORS = 16
_PAST_TRIPS, _NODES_OF_PAST_TRIP = 8, 6


class Places(NamedTuple):
    """Where a driver can be: first at the end of each edge, then at each node as a source."""

    node: jax.Array  # [places]
    previous: jax.Array  # [places], the node before, or the source itself
    choices: jax.Array  # [places, most choices], edges padded with `NO_EDGE`
    heading: jax.Array  # [places, 2], a unit vector on arrival; zero at a source
    length_m: jax.Array  # [places], of the edge; zero at a source
    duration_s: jax.Array  # [places], likewise
    start_heading: jax.Array  # [edges, 2]
    xy_km: jax.Array  # [nodes, 2]
    anchors: jax.Array  # [nodes, ANCHORS], standardised road distances to some random nodes


class Context(NamedTuple):
    """Queries, with the trips that their users made before."""

    destination: NDArray[np.int32]  # [queries]
    user: NDArray[np.int32]  # [queries]
    time_slot: NDArray[np.int32]  # [queries]: the hour, plus 24 at weekends
    past_nodes: NDArray[np.int32]  # [queries, past trips, some]
    past_slots: NDArray[np.int32]  # [queries, past trips]
    has_past: NDArray[np.bool_]  # [queries, past trips]

    def take(self, rows: NDArray[np.int64]) -> "Context":
        """The queries at these positions."""
        return Context._make(column[rows] for column in self)


def places_of(dataset: Dataset) -> Places:
    """Tabulate a data set's network."""
    network, graph = dataset.network, turn_graph(dataset.network)
    offsets = np.concatenate([graph.turn_offsets, graph.turn_offsets[-1] + network.out_offsets[1:]])
    place = ragged.owners(offsets)
    choices = np.full((len(offsets) - 1, np.diff(offsets).max()), NO_EDGE, np.int32)
    choices[place, np.arange(len(place)) - offsets[place]] = np.append(
        graph.turn_to, range(network.edge_count)
    )
    nodes, at_sources = np.arange(network.node_count), (0, network.node_count)
    headings = np.stack([np.sin(network.headings), np.cos(network.headings)], -1)
    tables = (
        np.append(network.edge_to, nodes),
        np.append(network.edge_from, nodes),
        choices,
        np.pad(headings[:, 1], (at_sources, (0, 0))),
        np.pad(network.length_m, at_sources),
        np.pad(dataset.travel_times.edge_s, at_sources),
        headings[:, 0],
        network.xy / 1000,
        _anchor_distances(network),
    )
    return Places._make(jax.device_put(table) for table in tables)


def context_of(dataset: Dataset, queries: Queries) -> Context:
    """Describe queries by the trips of `dataset`, which are in order. Only earlier trips are history."""
    trips, network = dataset.trips, dataset.network
    moments = np.unique(np.append(trips.departure, queries.departure), return_inverse=True)[1]
    keys = np.append(trips.user, queries.user).astype(np.int64) * len(moments) + moments
    past = np.searchsorted(keys[: len(trips)], keys[len(trips) :])[:, None] - 1 - np.arange(_PAST_TRIPS)
    has_past = (past >= 0) & (trips.user[np.maximum(past, 0)] == queries.user[:, None])
    past = np.where(has_past, past, 0)
    along = np.linspace(0, trips.sizes - 1, _NODES_OF_PAST_TRIP, axis=1).astype(np.int64)
    return Context(
        destination=queries.destination,
        user=queries.user,
        time_slot=_time_slots(queries.departure, dataset.timezone),
        past_nodes=network.edge_to[trips.edges[trips.offsets[:-1, None] + along]][past],
        past_slots=_time_slots(trips.departure, dataset.timezone)[past],
        has_past=has_past,
    )


def geometry_of(places: Places, place: jax.Array, destination: jax.Array) -> jax.Array:
    """How each choice lies to the road behind and to the destination, [trips, steps, choices, features]."""
    choice = places.choices[place]
    ahead = places.xy_km[destination][:, None, None] - places.xy_km[places.node[choice]]
    here = (places.xy_km[destination][:, None] - places.xy_km[places.node[place]])[:, :, None]
    ahead_km, here_km = (jnp.linalg.norm(offset, axis=-1) + 1e-3 for offset in (ahead, here))
    behind, onward = places.heading[place][:, :, None], places.start_heading[choice]
    features = (
        (here * onward).sum(-1) / here_km,
        jnp.clip(1000 * (here_km - ahead_km) / (places.length_m[choice] + 1), -1, 1),
        (behind * onward).sum(-1),
        behind[..., 0] * onward[..., 1] - behind[..., 1] * onward[..., 0],
        jnp.log(places.length_m[choice] / 100 + 0.1),
        jnp.log(ahead_km + 0.05) / 2,
        places.node[choice] == destination[:, None, None],
    )
    return jnp.stack(features, -1)


def _time_slots(departure: NDArray[np.int64], timezone: str) -> NDArray[np.int32]:
    weekday, hour = local_time(departure, timezone)
    return np.asarray(hour + 24 * (weekday >= 5), np.int32)


def _anchor_distances(network: RoadNetwork) -> NDArray[np.float64]:
    shortest = np.unique(network.find_edges(network.edge_from, network.edge_to))
    ends = (network.edge_from[shortest], network.edge_to[shortest])
    graph = csr_array((network.length_m[shortest], ends), (network.node_count,) * 2)
    anchors = np.random.default_rng(0).choice(np.flatnonzero(network.components == 0), ANCHORS)
    distance_m = dijkstra(graph, directed=False, indices=anchors).T
    distance_m = np.minimum(distance_m, distance_m[np.isfinite(distance_m)].max())
    return np.asarray((distance_m - distance_m.mean(0)) / (distance_m.std() + 1))
