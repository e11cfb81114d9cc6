"""Context-aware graph attention, on jraph.

Its weights depend on the moving state, so node representations differ at every step of every trip. They are
computed on the neighbourhood of the one node that is wanted, unrolled into a tree.
"""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Float, Int

from nasr_jax.model.atlas import atlas_in
from nasr_jax.model.attention import MASKED
from nasr_jax.model.embeddings import CITY_RADIUS_KM
from nasr_jax.model.inputs import Array, City
from nasr_jax.model.settings import EstimatedSettings

DISTANCE_BINS = 32
_DISTANCE_SIZE = 8
_FIRST_BIN_KM, _BINS_PER_DOUBLING = 0.025, 3

_Reduction = Callable[..., jax.Array]


def distance_km(city: City, first: Int[Array, "..."], second: Int[Array, "..."]) -> Float[Array, "..."]:
    """The straight distance between nodes."""
    step = city.xy_km[first] - city.xy_km[second]
    return jnp.sqrt(step[..., 0] ** 2 + step[..., 1] ** 2)


def distance_bin(km: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    """Bins that widen with distance, from 6 m across up to one for all beyond 32 km."""
    return jnp.minimum(_BINS_PER_DOUBLING * jnp.log2(1 + km / _FIRST_BIN_KM), DISTANCE_BINS - 1).astype(int)


def _reductions(slots: int | None) -> tuple[_Reduction, _Reduction]:
    """The sum and the softmax over each node's incoming edges."""
    if slots is None:
        return jraph.segment_sum, jraph.segment_softmax

    def total(values: jax.Array, *_: object) -> jax.Array:
        return values.reshape(-1, slots, *values.shape[1:]).sum(1)

    def softmax(values: jax.Array, **_: object) -> jax.Array:
        return nn.softmax(values.reshape(-1, slots, *values.shape[1:]), 1).reshape(values.shape)

    return total, softmax


class GraphAttentionLayer(nn.Module):
    """n'_i = ‖_heads relu(Σ_j α_ij W n_j), α_ij = softmax_j(w · tanh(W₃ n_i + W₄ n_j + W₅ state + W₆ o_ij)).

    Without the tanh, W₃ n_i and W₅ state would be the same for every j and cancel in the softmax.
    """

    heads: int
    head_size: int

    def setup(self) -> None:
        """Declare the weights."""
        size = self.heads * self.head_size
        self.receiver, self.sender, self.state, self.distance, self.message = (
            nn.Dense(size, use_bias=False) for _ in range(5)
        )
        self.vector = self.param(
            "vector", nn.initializers.normal(self.head_size**-0.5), (self.heads, self.head_size)
        )

    def __call__(self, graph: jraph.GraphsTuple, slots: int | None = None) -> Float[Array, "receivers size"]:
        """New node representations.

        Args:
            graph: Its edges are (distance embedding or None, whether the edge is real). Its globals are
                the moving state with a leading axis of 1, or None.
            slots: If edge e leads from node e + 1 to node e // slots, as in an unrolled tree, the sums
                over neighbours are reshapes instead of scatters, and the leaves are left out of the result.
        """
        distances, real = graph.edges
        context = 0 if distances is None else self.distance(distances)
        if graph.globals is not None:
            context += self.state(graph.globals)

        # As one product, all heads' scores are vectorised, where sums over each few numbers would not be.
        by_head = (self.vector[:, :, None] * jnp.eye(self.heads)[:, None, :]).reshape(-1, self.heads)
        # A node's own terms are worked out once, and not for each of its edges.
        if slots is None:
            own = self.receiver(graph.nodes)[graph.receivers]
        else:
            own = jnp.repeat(self.receiver(graph.nodes[: len(graph.senders) // slots]), slots, 0)

        def logits(_: object, sent: jax.Array, __: object, ___: object) -> jax.Array:
            hidden = jnp.tanh(own + self.sender(sent) + context)
            return jnp.where(real[:, None], hidden @ by_head, MASKED)

        def messages(_: object, sent: jax.Array, __: object, ___: object) -> jax.Array:
            return self.message(sent).reshape(-1, self.heads, self.head_size)

        total, softmax = _reductions(slots)
        network = jraph.GraphNetwork(
            update_edge_fn=messages,
            update_node_fn=lambda _, __, received, ___: nn.relu(received).reshape(len(received), -1),
            aggregate_edges_for_nodes_fn=total,
            attention_logit_fn=logits,
            attention_normalize_fn=softmax,
            attention_reduce_fn=lambda values, weights: values * weights[..., None],
        )
        return jnp.asarray(network(graph._replace(edges=None, globals=None)).nodes)


class PositionAttention(nn.Module):
    """p_i = ‖_heads Σ_a α_ia W (n_a ‖ xy_a), α_ia = softmax_a(w · n_a - λ d(i, a)), over the anchors a.

    d is the road distance, and each head has its own λ. A node's work does not grow with the network.
    """

    heads: int
    head_size: int

    @nn.compact
    def __call__(
        self, city: City, locations: Float[Array, "nodes size"], nodes: Int[Array, " rows"]
    ) -> Float[Array, "rows position"]:
        """What each of some nodes hears."""
        atlas = atlas_in(city)
        anchors = jnp.concatenate([locations[atlas.anchors], city.xy_km[atlas.anchors] / CITY_RADIUS_KM], 1)
        sent = nn.Dense(self.heads * (self.head_size + 1), use_bias=False, name="message")(anchors)
        log_rate = self.param("log_rate", nn.initializers.zeros, (self.heads,))
        per_km = jnp.exp(log_rate) * np.geomspace(0.5, 4, self.heads)
        sent, count = sent.reshape(len(anchors), self.heads, -1), len(anchors)

        def hear(road_km: Array, sent: Array, per_km: Array) -> jax.Array:
            """One head on a star, whose edges lead from every anchor to one node."""
            network = jraph.GraphNetwork(
                update_edge_fn=lambda road_km, *_: road_km,
                update_node_fn=lambda _, __, received, ___: received,
                attention_logit_fn=lambda road_km, sender, *_: sender - per_km * road_km,
                attention_normalize_fn=lambda logits, **_: nn.softmax(logits),
                # Weighing and adding the messages in one product is many times faster than one by one.
                attention_reduce_fn=lambda _, weights: weights,
                aggregate_edges_for_nodes_fn=lambda weights, *_: weights @ sent[:, 1:],
            )
            ends, sizes = (np.zeros(count, int), np.arange(count)), np.array([count])
            return jnp.asarray(
                network(jraph.GraphsTuple(sent[:, 0], road_km, *ends, None, sizes, sizes)).nodes
            )

        by_head = jax.vmap(hear, (None, 1, 0))
        heard = jax.vmap(by_head, (0, None, None))(atlas.potential_km[nodes, 0], sent, per_km)
        return heard.reshape(len(nodes), -1)


class GraphAttention(nn.Module):
    """A stack of layers over the location embeddings."""

    settings: EstimatedSettings

    def setup(self) -> None:
        """Declare the layers."""
        settings = self.settings
        self.layers = [
            GraphAttentionLayer(settings.graph_heads, settings.graph_head_size)
            for _ in range(settings.graph_layers)
        ]
        self.distances = nn.Embed(DISTANCE_BINS, _DISTANCE_SIZE)

    def __call__(
        self,
        city: City,
        locations: Float[Array, "nodes size"],
        node: Int[Array, ""],
        moving_state: Float[Array, " width"] | None,
    ) -> Float[Array, " graph"]:
        """One node's representation, from its neighbourhood alone."""
        slots = city.neighbours.shape[1]
        levels = [node[None]]
        for _ in self.layers:
            levels.append(city.neighbours[levels[-1]].ravel())
        tree = jnp.concatenate(levels)
        nodes = locations[tree]
        for layer in self.layers:
            edges = np.arange(len(nodes) - 1)
            graph = self._graph(city, nodes, tree[: len(nodes)], edges + 1, edges // slots, moving_state)
            nodes = layer(graph, slots)
        return nodes[0]

    def whole_graph(
        self, city: City, locations: Float[Array, "nodes size"], moving_state: Float[Array, " width"] | None
    ) -> Float[Array, "nodes graph"]:
        """Every node's representation under one moving state."""
        receivers, slot = np.nonzero(np.asarray(city.neighbours) >= 0)
        senders, nodes = np.asarray(city.neighbours)[receivers, slot], locations
        for layer in self.layers:
            nodes = layer(self._graph(city, nodes, jnp.arange(len(nodes)), senders, receivers, moving_state))
        return nodes

    def _graph(
        self,
        city: City,
        nodes: Array,
        places: Array,
        senders: Array,
        receivers: Array,
        moving_state: Array | None,
    ) -> jraph.GraphsTuple:
        in_context = self.settings.heuristic == "context_gat"
        apart = distance_bin(distance_km(city, places[senders], places[receivers]))
        return jraph.GraphsTuple(
            nodes=nodes,
            edges=(self.distances(apart) if in_context else None, places[senders] >= 0),
            senders=senders,
            receivers=receivers,
            globals=moving_state[None] if in_context and moving_state is not None else None,
            n_node=np.array([len(nodes)]),
            n_edge=np.array([len(senders)]),
        )
