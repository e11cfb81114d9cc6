"""Where each road lies relative to a destination, by its heading and its road distances to anchor nodes."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from nasr_jax.model.inputs import Array, Atlas, City, Segment
from nasr_jax.roads.network import RoadNetwork

# A road counts as its length times (traffic + floor) ** -power, where the usual driven road's traffic is 1.
_TRAFFIC_FLOOR, _TRAFFIC_POWER = 0.01, 0.15
_UNREACHABLE_KM = 1000.0
_SOFTNESS_KM = 0.1


def atlas_of(network: RoadNetwork, anchor_count: int, driven: NDArray[np.int32] | None = None) -> Atlas:
    """Two searches for each anchor. Roads count as shorter the more often they are among `driven`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    trips = np.ones(network.edge_count) if driven is None else np.bincount(driven, None, network.edge_count)
    traffic = trips * trips.sum() / max(np.square(trips).sum(), 1) + _TRAFFIC_FLOOR
    road_km = network.length_m / 1000 * traffic**-_TRAFFIC_POWER
    # A sparse matrix would add parallel edges up, so only the cheapest of them goes in.
    order = np.argsort(road_km)
    edges = order[np.unique(network.find_edges(network.edge_from, network.edge_to)[order], True)[1]]
    ends = (network.edge_from[edges], network.edge_to[edges])
    graph = csr_array((road_km[edges], ends), (network.node_count,) * 2)
    anchors = _spread_out(network, network.edge_to[trips > 0], anchor_count)
    potential_km = np.empty((network.node_count, 2, anchor_count), np.float32)
    for side, (sign, searched) in enumerate(((1, graph.T), (-1, graph))):
        potential_km[:, side] = sign * np.minimum(dijkstra(searched, indices=anchors).T, _UNREACHABLE_KM)
    headings = np.stack([np.sin(network.headings), np.cos(network.headings)], -1)
    reals = (np.asarray(part, np.float32) for part in (road_km, np.log(traffic), headings))
    return Atlas(anchors, potential_km, network.edge_from, *reals)


def _spread_out(network: RoadNetwork, wanted: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """Each anchor is the node of the network's main part that is furthest from those before it."""
    main = np.flatnonzero(network.components == 0)
    nodes = both if len(both := np.intersect1d(main, wanted)) else main
    xy, anchors = network.xy[nodes], np.empty(count, np.int32)
    apart_m = np.linalg.norm(xy - xy.mean(0), axis=1)
    for anchor in range(count):
        furthest = apart_m.argmax()
        anchors[anchor], from_it_m = nodes[furthest], np.linalg.norm(xy - xy[furthest], axis=1)
        apart_m = np.minimum(apart_m, from_it_m) if anchor else from_it_m
    return anchors


def atlas_in(city: City) -> Atlas:
    """The atlas of a city that was made for a model with anchors."""
    assert city.atlas is not None, "Make the city with the model's own settings."
    return city.atlas


def least_road_km(atlas: Atlas, nodes: Int[Array, " rows"], destination: Int[Array, ""]) -> jax.Array:
    """A lower bound on each node's road distance to the destination, by the triangle inequality."""
    return jnp.maximum(_bounds_km(atlas, nodes, destination).max((1, 2)), 0)


def _bounds_km(atlas: Atlas, nodes: Array, destination: Array) -> Float[Array, "rows 2 anchors"]:
    return atlas.potential_km[nodes] - atlas.potential_km[destination][None]


def road_features(
    city: City, edges: Int[Array, " rows"], destination: Int[Array, ""]
) -> Float[Array, "rows features"]:
    """How each road lies, and how much of a detour it is on the way to the destination."""
    atlas = atlas_in(city)
    tail, head, road_km = atlas.edge_from[edges], city.edge_to[edges], atlas.road_km[edges][:, None]
    behind, ahead = (city.xy_km[destination][None] - city.xy_km[nodes] for nodes in (tail, head))
    behind_km, ahead_km = (
        jnp.linalg.norm(offset, axis=1, keepdims=True) + 1e-3 for offset in (behind, ahead)
    )
    before_km, after_km = (_bounds_km(atlas, nodes, destination) for nodes in (tail, head))
    best_before_km, best_after_km = before_km.max(2), after_km.max(2)
    left_km = jnp.maximum(best_after_km.max(1, keepdims=True), 0)
    # An anchor with a tight bound lies beyond the destination, or behind the road. Its detours count most.
    weights = jnp.exp((before_km - best_before_km[..., None]) / _SOFTNESS_KM)
    detours_km = road_km + jnp.concatenate(
        [
            (weights * (after_km - before_km)).sum(2) / weights.sum(2),
            best_after_km - best_before_km,
            left_km - best_before_km.max(1, keepdims=True),
        ],
        1,
    )
    detours_km, length_km = jnp.maximum(detours_km, 0), city.length_km[edges][:, None]
    features = [
        2 * detours_km / (detours_km + 0.03) - 1,
        2 * jnp.minimum(detours_km, 1),
        jnp.tanh(3 * (best_before_km[:, :1] - best_before_km[:, 1:])),
        _angle(atlas.headings[edges, 0], behind / behind_km),
        jnp.clip((behind_km - ahead_km) / (length_km + 1e-3), -1, 1),
        atlas.headings[edges, 1],
        ahead / ahead_km,
        jnp.log(jnp.minimum(jnp.concatenate([ahead_km, left_km, length_km], 1), 50) + 0.05) / 2,
        atlas.log_traffic[edges][:, None] / 2 + 1,
        (head == destination)[:, None],
    ]
    return jnp.concatenate(features, 1)


def turn_features(city: City, segment: Segment) -> Float[Array, "rows features"]:
    """The turn onto each candidate. All zero at the source."""
    atlas, arriving = atlas_in(city), segment.edge[segment.path[segment.step]]
    angle = _angle(atlas.headings[arriving, 1], atlas.headings[segment.edge, 0])
    straight = jnp.exp(20 * (angle[:, :1] - 1))
    busier = (atlas.log_traffic[segment.edge] - atlas.log_traffic[arriving])[:, None] / 2
    return (arriving >= 0)[:, None] * jnp.concatenate([angle, straight, busier, jnp.ones_like(busier)], 1)


def _angle(first: Array, second: Array) -> Float[Array, "rows 2"]:
    """The cosine and the sine of the angle between unit vectors."""
    cross = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    return jnp.stack([(first * second).sum(1), cross], 1)
