"""What the networks read. Each type describes one trajectory; `vmap` adds the batch axis."""

from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from nasr_jax.roads.ends import U_TURN_M, Ends

Array: TypeAlias = jax.Array | np.ndarray
Params: TypeAlias = dict[str, Any]

UNKNOWN_USER = 0
"""The embedding row of a driver whom the model has not met. User u has row u + 1."""


END_FEATURES = 2
"""Without a guide, a row's features are its penalty as a query's first road, and its fit as the last."""


class Atlas(NamedTuple):
    """The network's geometry. A road distance here counts busy roads as shorter than they are."""

    anchors: Int[Array, " anchors"]
    potential_km: Float[Array, "nodes 2 anchors"]  # the distance to each anchor, and minus that from it
    edge_from: Int[Array, " edges"]
    road_km: Float[Array, " edges"]
    log_traffic: Float[Array, " edges"]
    headings: Float[Array, "edges 2 2"]  # unit vectors at each edge's start and end


class City(NamedTuple):
    """The road network, as far as the model needs it."""

    xy_km: Float[Array, "nodes 2"]
    edge_to: Int[Array, " edges"]
    length_km: Float[Array, " edges"]
    road_class: Int[Array, " edges"]
    neighbours: Int[Array, "nodes slots"]  # the node itself, then where its roads lead, then -1
    atlas: Atlas | None = None  # if the settings ask for anchors


class Query(NamedTuple):
    """All that is known before the trip starts."""

    user: Int[Array, ""]
    source: Int[Array, ""]
    destination: Int[Array, ""]
    weekday: Int[Array, ""]
    hour: Int[Array, ""]
    whole_trip: Bool[Array, ""]  # False for a part of a training trip, whose ends are not real stops
    history: Int[Array, " past"]  # rows of the encoded trips, then -1


class Segment(NamedTuple):
    """Consecutive steps of a route, with the candidates of every step as rows.

    Row 0 is the edge by which the first step was reached, -1 at the source. Rows are flat, not a
    steps-by-degree grid, because most junctions offer far fewer roads than the largest does.
    """

    edge: Int[Array, " rows"]
    step: Int[Array, " rows"]  # the step at which the row is a candidate; -1 for row 0 and padding
    features: Float[Array, "rows features"]
    path: Int[Array, " stops"]  # steps + 1: row 0, then the row taken at each step, then 0


class Memory(NamedTuple):
    """The GRU's states before a segment, oldest first. The last is zero at the source."""

    hidden: Float[Array, "window width"]
    known: Bool[Array, " window"]


def row_nodes(city: City, query: Query, segment: Segment) -> Int[Array, " rows"]:
    """The location that each row leads to."""
    return jax.numpy.where(segment.edge >= 0, city.edge_to[segment.edge], query.source)


def end_features(ends: Ends, edge: np.ndarray, is_first: np.ndarray) -> Float[np.ndarray, "rows 2"]:
    """The `END_FEATURES` of some rows. `is_first` marks the candidates of the query's first step."""
    features = np.zeros((len(edge), END_FEATURES), np.float32)
    for first, *_, penalty_m in ends.source.edges.tolist():
        features[is_first & (edge == first), 0] = min(penalty_m / U_TURN_M, 2)
    for last, *_, penalty_m in ends.destination.edges.tolist():
        features[edge == last, 1] = 2 * max(1 - penalty_m / U_TURN_M, 0)
    return features
