"""AdamW with a moving average of the weights. It is compiled apart, and so once for all batch shapes."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from nasr_jax.model.inputs import Params
from nasr_jax.model.small_arrays import small_jit
from nasr_jax.runs.settings import TrainingSettings

SHARED = "shared_locations"
"""Where h's learner holds g's location embeddings, if Loss 2 moves them."""

_TABLES = ("embeddings", SHARED)
# The share of the peak rate, by the share of the training that is done.
_SCHEDULE = optax.warmup_cosine_decay_schedule(0, 1, warmup_steps=0.03, decay_steps=1)
_ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())


class Learner(NamedTuple):
    """One network's weights in training."""

    params: Params
    averaged: Params
    moments: Any


def new_learner(params: Params) -> Learner:
    """Start from these weights."""
    moments = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), jax.eval_shape(_ADAM.init, params))
    return Learner(params, jax.tree.map(np.copy, params), moments)


def with_scaled_decay(settings: TrainingSettings, epoch_batches: float) -> TrainingSettings:
    """A decay that suits a small set would forget a large one's trips before the epoch came back to them."""
    if not 0 < settings.decay_batches < epoch_batches:
        return settings
    return replace(settings, weight_decay=settings.weight_decay * settings.decay_batches / epoch_batches)


def descend(learner: Learner, gradient: Params, settings: TrainingSettings, step: int, steps: int) -> Learner:
    """Take step number `step` of `steps`. It uses up `learner`."""
    span = max(1.0, min(settings.averaging * steps, step / 3))
    rates = {
        name: settings.learning_rate * (settings.embedding_rate if name in _TABLES else 1)
        for name in learner.params
    }
    moved: Learner = _descend(
        learner, gradient, rates, (step + 1) / (steps + 1), settings.weight_decay, 1 / span
    )
    return moved


@small_jit(donate_argnums=0)
def _descend(
    learner: Learner,
    gradient: Params,
    rates: dict[str, float],
    done: float,
    decay: float,
    newest_share: float,
) -> Learner:
    direction, moments = _ADAM.update(gradient, learner.moments)
    decayed = optax.tree.add_scale(direction, decay, learner.params)
    params = {
        name: optax.tree.add_scale(part, -rates[name] * _SCHEDULE(done), decayed[name])
        for name, part in learner.params.items()
    }
    return Learner(params, optax.incremental_update(params, learner.averaged, newest_share), moments)
