"""The two networks together: parameters in, arrays out."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import NDArray

from nasr_jax.model.atlas import atlas_of
from nasr_jax.model.embeddings import FIRST_SPREAD
from nasr_jax.model.estimated import EstimatedCost
from nasr_jax.model.graph_attention import GraphAttention
from nasr_jax.model.initial import draw_weights
from nasr_jax.model.inputs import Array, City, Memory, Params, Query, Segment
from nasr_jax.model.observable import ObservableCost, Observed, empty_memory
from nasr_jax.model.settings import EstimatedSettings, ObservableSettings
from nasr_jax.roads.network import RoadNetwork


def city_of(
    network: RoadNetwork, settings: EstimatedSettings, driven: NDArray[np.int32] | None = None
) -> City:
    """The model's view of a network. Where a node has too many neighbours, the nearest are kept.

    `driven` has the edges of all training trips, from which the atlas learns which roads are busy.
    """
    pairs = network.find_edges(network.edge_from, network.edge_to) == np.arange(network.edge_count)
    edges = np.flatnonzero(pairs & (network.edge_from != network.edge_to))
    edges = edges[np.lexsort((network.length_m[edges], network.edge_from[edges]))]
    node = network.edge_from[edges]
    slot = 1 + np.arange(len(edges)) - np.searchsorted(node, node)
    kept = slot <= settings.graph_neighbours
    neighbours = np.full((network.node_count, 1 + settings.graph_neighbours), -1, np.int32)
    neighbours[:, 0] = np.arange(network.node_count)
    neighbours[node[kept], slot[kept]] = network.edge_to[edges[kept]]
    xy_km, length_km = (network.xy / 1000).astype(np.float32), (network.length_m / 1000).astype(np.float32)
    atlas = atlas_of(network, settings.anchors, driven) if settings.anchors else None
    return City(xy_km, network.edge_to, length_km, network.road_class, neighbours, atlas)


def locations_of(observable: Params) -> Float[Array, "nodes size"]:
    """The location embeddings, which g holds and h shares."""
    return jnp.asarray(observable["embeddings"]["locations"])


@dataclass(frozen=True)
class Nasr:
    """Hashable, so that it can be a static argument of `jit`. Every method takes one trajectory."""

    observable: ObservableSettings
    estimated: EstimatedSettings
    user_count: int
    feature_count: int

    @property
    def explores(self) -> bool:
        """Whether h learns from walks, and not from driven routes."""
        settings = self.estimated
        return bool(settings.exploration) and settings.value_target == "td" and not self.observable.guided

    def init(self, key: jax.Array, city: City) -> Params:
        """Fresh weights, under the keys "observable" and "estimated"."""
        zero, rows = jnp.zeros((), int), jnp.zeros(2, int)
        query = Query(
            zero, zero, zero, zero, zero, jnp.ones((), bool), jnp.zeros(self.observable.history_size, int)
        )
        segment = Segment(rows, rows, jnp.zeros((2, self.feature_count)), rows)
        memory = empty_memory(self.observable.state_size)
        first, second = jax.random.split(key)
        observed, variables = self._observable_cost.init_with_output(
            first, city, memory.hidden, query, segment, memory
        )
        observable = variables["params"]
        estimated = EstimatedCost(self.estimated).init(
            second, city, locations_of(observable), zero, rows, observed.moving_state, segment.features
        )
        return {"observable": observable, "estimated": estimated["params"]}

    def draw(self, random: np.random.Generator, city: City) -> Params:
        """Weights as widely spread as those of `init`, without compiling anything."""
        return draw_weights(
            lambda: self.init(jax.random.key(0), jax.tree.map(jnp.asarray, city)), _spread, random
        )

    def observe(
        self,
        observable: Params,
        city: City,
        encoded_trips: Float[Array, "trips width"],
        query: Query,
        segment: Segment,
        memory: Memory | None = None,
        dropout_key: jax.Array | None = None,
    ) -> Observed:
        """Run g over a segment that starts at the source, or after `memory`."""
        inputs = (city, encoded_trips, query, segment, memory or empty_memory(self.observable.state_size))
        rngs = None if dropout_key is None else {"dropout": dropout_key}
        observed = self._observable_cost.apply(
            {"params": observable}, *inputs, training=bool(rngs), rngs=rngs
        )
        assert isinstance(observed, Observed)
        return observed

    def encode(
        self, observable: Params, city: City, query: Query, edges: Int[Array, " steps"]
    ) -> Float[Array, " width"]:
        """A past trip, for inter-trajectory attention. Its edges are followed by -1, and have no features."""
        rows = jnp.arange(len(edges) + 1)
        segment = Segment(jnp.append(-1, edges), rows - 1, jnp.zeros((len(rows), self.feature_count)), rows)
        inputs = (city, query, segment, (edges >= 0).sum() - 1)
        return jnp.asarray(self._observable_cost.apply({"params": observable}, *inputs, method="encode"))

    def estimate(
        self,
        estimated: Params,
        locations: Float[Array, "nodes size"],
        city: City,
        destination: Int[Array, ""],
        nodes: Int[Array, " rows"],
        moving_state: Float[Array, "rows width"],
        features: Float[Array, "rows features"],
    ) -> Float[Array, " rows"]:
        """Run h on candidates that lead to `nodes`."""
        inputs = (city, locations, destination, nodes, moving_state, features)
        return jnp.asarray(EstimatedCost(self.estimated).apply({"params": estimated}, *inputs))

    def represent_nodes(
        self, params: Params, city: City, moving_state: Float[Array, " width"]
    ) -> Float[Array, "nodes graph"]:
        """The graph attention network's representation of every node under one moving state."""
        state = moving_state if self.estimated.state_in_heuristic else None
        return jnp.asarray(
            GraphAttention(self.estimated).apply(
                {"params": params["estimated"]["graph"]},
                city,
                locations_of(params["observable"]),
                state,
                method="whole_graph",
            )
        )

    @property
    def _observable_cost(self) -> ObservableCost:
        return ObservableCost(self.observable, self.user_count)


def _spread(names: list[str], shape: tuple[int, ...]) -> float:
    if {"bias", "log_rate", "scale", "score_row"}.intersection(names):
        return 0.0
    if "embeddings" in names:
        return FIRST_SPREAD
    return float(shape[-1 if names[-1] in ("vector", "embedding") else 0] ** -0.5)
