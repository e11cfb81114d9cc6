"""Routes that g draws for itself, with random wrong turns. They pass states that a search asks h about."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from nasr_jax.model.inputs import Array, City, Memory, Params, Query, Segment
from nasr_jax.model.nasr import Nasr
from nasr_jax.roads import ragged
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import TurnGraph

WALK_STEPS = 64
_SLOTS = 4


class Walk(NamedTuple):
    """Each step's candidates. After the destination, or a dead end, a walk starts again at the source."""

    node: Int[Array, "steps slots"]
    cost: Float[Array, "steps slots"]  # g's, and infinite in an empty slot
    moving_state: Float[Array, "steps slots width"]
    taken: Int[Array, " steps"]
    arrives: Bool[Array, " steps"]


def moves_of(graph: TurnGraph) -> NDArray[np.int32]:
    """[edges + nodes, slots]: the first few roads after each edge, then from each node, padded with -1."""
    offsets = np.concatenate([graph.turn_offsets, graph.turn_offsets[-1] + graph.out_offsets[1:]])
    place, onward = ragged.owners(offsets), np.append(graph.turn_to, np.arange(len(graph.edge_to)))
    slot = np.arange(len(place)) - offsets[place]
    moves, kept = np.full((len(offsets) - 1, _SLOTS), NO_EDGE, np.int32), slot < _SLOTS
    moves[place[kept], slot[kept]] = onward[kept]
    return moves


def walk(
    model: Nasr,
    observable: Params,
    city: City,
    moves: Int[Array, "places slots"],
    encoded_trips: Float[Array, "trips width"],
    query: Query,
    key: jax.Array,
) -> Walk:
    """Draw each road from g or, with the chance `exploration`, evenly."""
    window, slots = model.observable.attention_window, moves.shape[1]
    features, path = jnp.zeros((1 + slots, model.feature_count)), jnp.zeros(2, int)

    def advance(state: tuple[Array, Memory], noise: Array) -> tuple[tuple[Array, Memory], Walk]:
        edge, memory = state
        onward = moves[jnp.where(edge == NO_EDGE, len(city.edge_to) + query.source, edge)]
        real = onward != NO_EDGE
        segment = Segment(jnp.append(edge, onward), jnp.append(-1, real - 1), features, path)
        observed = model.observe(observable, city, encoded_trips, query, segment, memory)
        cost = jnp.where(real, observed.step_cost[1:], jnp.inf)
        explores = noise[0] < model.estimated.exploration
        taken = jnp.argmin(jnp.where(explores & real, 0, cost) + jnp.log(-jnp.log(noise[1:])))
        nodes = city.edge_to[onward]
        arrives = real[taken] & (nodes[taken] == query.destination)
        goes_on = real[taken] & ~arrives
        memory = Memory(
            goes_on * jnp.concatenate([memory.hidden[1:], observed.hidden]),
            goes_on & jnp.append(memory.known[1:], True),
        )
        step = Walk(nodes, cost, observed.moving_state[1:], taken, arrives)
        return (jnp.where(goes_on, onward[taken], NO_EDGE), memory), step

    empty = Memory(jnp.zeros((window, model.observable.state_size)), jnp.zeros(window, bool))
    noise = jax.random.uniform(key, (WALK_STEPS, 1 + slots), minval=1e-6, maxval=1 - 1e-6)
    start: tuple[Array, Memory] = (jnp.asarray(NO_EDGE), empty)
    return jax.lax.scan(advance, start, noise)[1]
