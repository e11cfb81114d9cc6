"""Training a neural baseline within a budget, with early stopping."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.trips import Trips
from nasr_jax.errors import TrainingError
from nasr_jax.evaluation.baselines.interface import BaselineSettings
from nasr_jax.evaluation.baselines.neural.inputs import Context, Places, context_of
from nasr_jax.evaluation.baselines.neural.models import NextRoad
from nasr_jax.evaluation.protocol import Queries
from nasr_jax.model.initial import draw_weights
from nasr_jax.progress import progress
from nasr_jax.roads.network import NO_EDGE

# A pass takes one window of each trip, so four of them hold a few more steps than the model's two epochs.
_FEWEST_PASSES, _MOST_PASSES, _ENOUGH_WINDOWS = 4, 8, 150_000
_BATCH, _WINDOW = 64, 24
_CHECKS, _PATIENCE = 10, 3
_LEARNING_RATE = 0.01


class _Batch(NamedTuple):
    context: Context
    place: NDArray[np.int32]  # [trips, steps]
    taken: NDArray[np.int32]  # [trips, steps], `NO_EDGE` after the trip's end


class _Windows:
    """Stretches of trips, all of one size, so that one compiled step serves them all."""

    def __init__(self, dataset: Dataset, trips: Trips, rng: np.random.Generator) -> None:
        self._trips, self._rng = trips, rng
        queries = Queries.of(dataset.network, trips)
        self._context, self._start = context_of(dataset, queries), dataset.network.edge_count + queries.source

    def batch(self, chosen: NDArray[np.int64]) -> _Batch:
        first, end = self._trips.offsets[chosen], self._trips.offsets[chosen + 1]
        # A window may overhang and is then pushed back, or a trip's two ends would seldom be seen.
        drawn = self._rng.integers(first - _WINDOW // 2, np.maximum(end - _WINDOW // 2, first + 1))
        step = np.clip(drawn, first, np.maximum(end - _WINDOW, first))[:, None] + np.arange(_WINDOW)
        inside = np.minimum(step, end[:, None] - 1)
        place = np.where(inside == first[:, None], self._start[chosen, None], self._trips.edges[inside - 1])
        return _Batch(
            self._context.take(chosen), place, np.where(step == inside, self._trips.edges[inside], NO_EDGE)
        )


def _loss(model: NextRoad, parameters: Any, places: Places, batch: _Batch, **keys: jax.Array) -> jax.Array:
    state = jnp.zeros((len(batch.place), model.state_size))
    costs: Any = model.apply(parameters, places, batch.context, state, batch.place, rngs=keys)[1]
    taken = batch.taken[..., None]
    is_taken = (places.choices[batch.place] == taken) & (taken != NO_EDGE)
    return jnp.where(is_taken, costs, 0).sum() / jnp.maximum(is_taken.sum(), 1)


def initial_parameters(model: NextRoad, places: Places, context: Context, rng: np.random.Generator) -> Any:
    """Fresh weights."""
    count = len(context.user)
    inputs = (
        places,
        context,
        np.zeros((count, model.state_size), np.float32),
        np.zeros((count, 1), np.int32),
    )

    def spread(names: list[str], shape: tuple[int, ...]) -> float:
        return {"bias": 0, "embedding": 0.03, "carry": 0.08}.get(names[-1], shape[0] ** -0.5)

    return draw_weights(lambda: model.init(jax.random.key(0), *inputs), spread, rng)


def fit(
    model: NextRoad, places: Places, dataset: Dataset, validation: Trips, settings: BaselineSettings
) -> tuple[Any, dict[str, Any]]:
    """The parameters with the least validation loss, and a record of the training."""
    rng, count = np.random.default_rng(settings.seed), len(dataset.trips)
    windows = _Windows(dataset, dataset.trips, rng)
    held_out = _Windows(dataset, validation, rng).batch(np.arange(len(validation)))
    budget = np.clip(_ENOUGH_WINDOWS, _FEWEST_PASSES * count, _MOST_PASSES * count)
    per_check = max(1, round(settings.effort * budget / (_BATCH * _CHECKS)))
    steps = per_check * _CHECKS
    order = np.concatenate([rng.permutation(count) for _ in range(steps * _BATCH // count + 1)])
    schedule = optax.warmup_cosine_decay_schedule(0, _LEARNING_RATE, steps // 20 + 1, steps + 1)
    optimiser = optax.adamw(schedule, weight_decay=0.1)

    @partial(jax.jit, donate_argnums=(0, 1))
    def update(parameters: Any, moments: Any, places: Places, batch: _Batch, seed: int) -> tuple[Any, Any]:
        gradient = jax.grad(partial(_loss, model))(
            parameters, places, batch, dropout=jax.random.key(seed, impl="rbg")
        )
        changes, moments = optimiser.update(gradient, moments, parameters)
        return optax.apply_updates(parameters, changes), moments

    measure = jax.jit(partial(_loss, model))
    parameters = jax.device_put(initial_parameters(model, places, held_out.context, rng))
    moments, best, losses = jax.jit(optimiser.init)(parameters), None, []
    with progress(f"Training {type(model).__name__}", steps) as advance:
        for batches in order[: steps * _BATCH].reshape(_CHECKS, per_check, _BATCH):
            for chosen in batches:
                parameters, moments = update(
                    parameters, moments, places, windows.batch(chosen), rng.integers(1 << 31)
                )
                advance(1)
            losses.append(float(measure(parameters, places, held_out)))
            if not np.isfinite(losses[-1]):
                raise TrainingError(f"The loss of {type(model).__name__} is not finite. Try another seed.")
            if losses[-1] == min(losses):
                best = jax.tree.map(np.array, parameters)
            elif len(losses) - np.argmin(losses) > _PATIENCE:
                break
    record = {
        "epochs": round(len(losses) * per_check * _BATCH / count, 2),
        "validation_losses": [round(loss, 4) for loss in losses],
    }
    return jax.device_put(best), record
