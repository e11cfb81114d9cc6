"""The jitted gradients of g's and of h's loss, each vmapped over a batch's trajectories."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jax.sharding import NamedSharding

from nasr_jax.model.inputs import UNKNOWN_USER, Array, City, Params, Query, Segment
from nasr_jax.model.losses import best_targets, route_cost, value_loss
from nasr_jax.model.nasr import Nasr, locations_of
from nasr_jax.model.observable import Observed
from nasr_jax.model.small_arrays import small_jit
from nasr_jax.model.walks import Walk, walk
from nasr_jax.training.batches import Batch
from nasr_jax.training.optimiser import SHARED, Learner, new_learner

_Tree = TypeVar("_Tree")


class State(NamedTuple):
    """All that a checkpoint holds."""

    observable: Learner
    estimated: Learner
    encoded_trips: Array  # the training trips', which the loop keeps up with the weights

    @property
    def averaged(self) -> Params:
        """The weights to route with."""
        estimated = {name: part for name, part in self.estimated.averaged.items() if name != SHARED}
        return {"observable": self.observable.averaged, "estimated": estimated}


class Driven(NamedTuple):
    """What g found along the driven routes, which is all that h learns from."""

    costs: Array  # [trips, steps]
    moving_state: Array  # [trips, steps, width]


def random_key(seed: Array | int) -> jax.Array:
    """A key of XLA's own generator, which compiles many times faster than JAX's default."""
    return jax.random.key(seed, impl="rbg")


@dataclass(frozen=True)
class Trainer:
    """A static argument of the jitted steps."""

    model: Nasr
    batch_steps: int
    user_dropout: float
    everywhere: NamedSharding | None = None
    """How weights are laid out, if there are several devices."""

    def start(self, seed: int, city: City, trip_count: int) -> State:
        """Fresh weights and optimisers, on the host."""
        params = self.model.draw(np.random.default_rng(seed), city)
        if self.model.estimated.value_trains_locations:
            params["estimated"] |= {SHARED: np.array(locations_of(params["observable"]))}
        encoded_trips = np.zeros((trip_count, self.model.observable.state_size), np.float32)
        return State(new_learner(params["observable"]), new_learner(params["estimated"]), encoded_trips)

    @small_jit(static_argnums=0)
    def observable_gradient(
        self, params: Params, encoded_trips: Array, city: City, batch: Batch, seed: Array, step: Array | int
    ) -> tuple[Params, Driven, jax.Array]:
        """Loss 1's gradient, and `_driven`."""
        user_key, dropout_key = jax.random.split(jax.random.fold_in(random_key(seed), step))
        hidden = jax.random.bernoulli(user_key, self.user_dropout, batch.query.user.shape)
        query = batch.query._replace(user=jnp.where(hidden, UNKNOWN_USER, batch.query.user))

        def loss(
            params: Params, query: Query, segment: Segment, keys: jax.Array
        ) -> tuple[jax.Array, Observed]:
            observe = jax.vmap(partial(self.model.observe, params, city, encoded_trips))
            observed = observe(query, segment, None, keys)
            return jax.vmap(route_cost)(observed.step_cost, segment).sum() / self.batch_steps, observed

        keys = jax.random.split(dropout_key, len(hidden))
        gradient, observed = self._gradient(loss, params, query, batch.segment, keys)
        return self._on_all(gradient), *_driven(observed, batch.segment)

    @small_jit(static_argnums=0)
    def estimated_gradient(
        self, params: Params, locations: Array, city: City, batch: Batch, driven: Driven
    ) -> tuple[Params, jax.Array]:
        """Loss 2's gradient, and the loss."""

        def loss(params: Params, *trips: Any) -> tuple[jax.Array, jax.Array]:
            losses = jax.vmap(partial(self._value_loss, params, params.get(SHARED, locations), city))(*trips)
            return losses.sum() / self.batch_steps, losses

        gradient, losses = self._gradient(loss, params, batch.query, batch.segment, driven)
        return self._on_all(gradient), losses.sum()

    @small_jit(static_argnums=0)
    def walk(
        self,
        observable: Params,
        encoded_trips: Array,
        city: City,
        moves: Array,
        queries: Query,
        seed: Array,
        step: int,
    ) -> Walk:
        """A walk for each query."""
        keys = jax.random.split(jax.random.fold_in(random_key(seed), step), len(queries.user))
        return jax.vmap(partial(walk, self.model, observable, city, moves, encoded_trips))(queries, keys)

    @small_jit(static_argnums=0)
    def walked_gradient(
        self, params: Params, locations: Array, city: City, queries: Query, walks: Walk
    ) -> tuple[Params, jax.Array]:
        """Loss 2's gradient on walks, and the loss of as many steps as a batch has."""

        def loss(params: Params, *trips: Any) -> tuple[jax.Array, jax.Array]:
            losses = jax.vmap(partial(self._walk_loss, params, params.get(SHARED, locations), city))(*trips)
            return losses.sum() / len(queries.user), losses

        gradient, losses = self._gradient(loss, params, queries, walks)
        return self._on_all(gradient), losses.mean() * self.batch_steps

    @small_jit(static_argnums=0)
    def observe(
        self, observable: Params, encoded_trips: Array, city: City, batch: Batch
    ) -> tuple[Driven, jax.Array]:
        """Run g as the search would."""
        observed = jax.vmap(partial(self.model.observe, observable, city, encoded_trips))(
            batch.query, batch.segment
        )
        return _driven(observed, batch.segment)

    def _on_all(self, tree: _Tree) -> _Tree:
        """Keep arrays whole on every device, where XLA might divide them."""
        return (
            cast(_Tree, jax.lax.with_sharding_constraint(tree, self.everywhere)) if self.everywhere else tree
        )

    def _gradient(
        self, loss: Callable[..., tuple[jax.Array, Any]], params: Params, *trips: Any
    ) -> tuple[Params, Any]:
        """The gradient of a sum over trips, and what `loss` returns beside it for each trip.

        Each device works out the gradient of its own share, and they add them up once. Left to itself, XLA
        would have them exchange the GRU's gradient at every step of the scan.
        """
        gradient_of = jax.grad(loss, has_aux=True)
        if self.everywhere is None:
            return cast(tuple[Params, Any], gradient_of(params, *trips))

        devices = self.everywhere.mesh.size

        def of_share(*share: Any) -> tuple[jax.Array, Any]:
            gradient, beside = gradient_of(params, *share)
            return ravel_pytree(gradient)[0], beside

        shares = jax.tree.map(
            lambda array: array.reshape(devices, len(array) // devices, *array.shape[1:]), trips
        )
        flat, beside = jax.vmap(of_share)(*shares)
        return ravel_pytree(params)[1](flat.sum(0)), jax.tree.map(
            lambda array: jax.lax.collapse(array, 0, 2), beside
        )

    def _walk_loss(
        self, estimated: Params, locations: Array, city: City, query: Query, walked: Walk
    ) -> jax.Array:
        """The mean over a walk. Every candidate's h goes into the targets, and the taken ones' h learns."""
        settings, steps = self.model.estimated, jnp.arange(len(walked.taken) - 1)

        def estimate(nodes: Array, states: Array) -> Array:
            features = jnp.zeros((len(nodes), self.model.feature_count))
            return self.model.estimate(estimated, locations, city, query.destination, nodes, states, features)

        every = estimate(walked.node.ravel(), jax.lax.collapse(jnp.asarray(walked.moving_state), 0, 2))
        every = jax.lax.stop_gradient(every).reshape(walked.node.shape)
        targets = best_targets(
            walked.cost, every, walked.taken, walked.arrives, n=settings.td_steps, discount=settings.discount
        )
        taken = (steps, walked.taken[:-1])
        # Dead ends have huge targets, which a squared error would let outweigh all the rest.
        errors = optax.huber_loss(estimate(walked.node[taken], walked.moving_state[taken]), targets)
        return jnp.where(jnp.isfinite(walked.cost[taken]), errors, 0).mean()

    def _value_loss(
        self, estimated: Params, locations: Array, city: City, query: Query, segment: Segment, driven: Driven
    ) -> jax.Array:
        rows = segment.path[1:]
        edges = segment.edge[rows]
        candidates = (city.edge_to[edges], driven.moving_state, segment.features[rows])
        estimates = self.model.estimate(estimated, locations, city, query.destination, *candidates)
        return jnp.asarray(
            value_loss(self.model.estimated, driven.costs, city.length_km[edges], estimates, rows > 0)
        )


def _driven(observed: Observed, segment: Segment) -> tuple[Driven, jax.Array]:
    """What h learns from, and Loss 1."""
    trip, rows = jnp.arange(len(segment.path))[:, None], segment.path[:, 1:]
    costs = observed.step_cost[trip, rows]
    return Driven(costs, observed.moving_state[trip, rows]), jnp.sum(costs)
