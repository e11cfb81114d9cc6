"""h, the estimated cost from a candidate to the destination."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from nasr_jax.model.atlas import least_road_km
from nasr_jax.model.graph_attention import GraphAttention, PositionAttention, distance_bin, distance_km
from nasr_jax.model.inputs import Array, City
from nasr_jax.model.settings import EstimatedSettings


class EstimatedCost(nn.Module):
    """h(l → d) = MLP(moving state, n_l, n_d, v_distance), never negative, and zero at the destination."""

    settings: EstimatedSettings

    @nn.compact
    def __call__(
        self,
        city: City,
        locations: Float[Array, "nodes size"],
        destination: Int[Array, ""],
        nodes: Int[Array, " rows"],
        moving_state: Float[Array, "rows width"],
        features: Float[Array, "rows features"],
    ) -> Float[Array, " rows"]:
        """The estimate for each of a trajectory's candidates."""
        settings = self.settings
        destinations = jnp.broadcast_to(destination, nodes.shape)
        apart_km = distance_km(city, nodes, destinations)
        if settings.heuristic == "euclidean":
            # Costs are log probabilities, so the distance needs a rate, which is all that is learned.
            estimate = apart_km * jnp.exp(3 * self.param("log_rate", nn.initializers.zeros, ()))
        elif settings.heuristic == "scalar_product":
            product = (locations[nodes] * locations[destinations]).sum(-1, keepdims=True)
            estimate = nn.softplus(
                10 * nn.Dense(1, kernel_init=nn.initializers.zeros, name="scale")(product)[:, 0]
            )
        else:
            state = moving_state if settings.state_in_heuristic else None
            graph = GraphAttention(settings, name="graph")
            if self.is_initializing():
                graph(city, locations, destination, None if state is None else state[0])
            # The destination's neighbourhood is gathered and projected once, then weighted for each state.
            parts = [
                jax.vmap(graph, (None, None, 0, 0))(city, locations, nodes, state),
                jax.vmap(graph, (None, None, None, 0), axis_size=len(nodes))(
                    city, locations, destination, state
                ),
                graph.distances(distance_bin(apart_km)),
                features,
                *([] if state is None else [state]),
            ]
            if city.atlas and settings.position_attention:
                position = PositionAttention(settings.graph_heads, settings.graph_head_size, name="position")
                heard = position(city, locations, jnp.append(nodes, destination))
                left_km = jnp.minimum(least_road_km(city.atlas, nodes, destination), 50)[:, None]
                parts += [heard[:-1], heard[-1:] - heard[:-1], jnp.sqrt(left_km), jnp.log(left_km + 0.05)]
            hidden = nn.relu(nn.Dense(settings.value_width, name="first")(jnp.concatenate(parts, 1)))
            hidden = nn.relu(nn.Dense(settings.value_width, name="second")(hidden))
            estimate = nn.softplus(nn.Dense(1, name="last")(hidden)[:, 0])
        return jnp.where(nodes == destination, 0, estimate)
