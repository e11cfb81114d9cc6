"""Fitting the network for destinations to training trips, and the counting rule to validation trips."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import optax
from numpy.typing import NDArray

from nasr_jax.compiled import in_threads
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.guide.destinations import EVER, NEAR_M, Evidence, Vehicle, likeliest_places, no_evidence
from nasr_jax.guide.evidence import gather
from nasr_jax.guide.guide import NO_USER
from nasr_jax.guide.past import ENDED, WEEK_HOUR, Past, about_trips
from nasr_jax.model.destination import USUAL_RULE, DestinationNetwork, destination_loss, rule_scores
from nasr_jax.model.initial import draw_weights
from nasr_jax.model.inputs import Array
from nasr_jax.model.small_arrays import small_jit
from nasr_jax.progress import tracked
from nasr_jax.roads.turns import turn_graph
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import Run

_BATCH, _RATE, _DECAY, _RULE_RATE, _RULE_PASSES, _MOST_RULE_STEPS = 64, 0.007, 0.05, 0.1, 10, 300
# The shares of examples that are asked before the vehicle moves, after its first road, and without a driver.
_AT_REST, _JUST_STARTED, _ANONYMOUS = 0.1, 0.1, 0.05
# Nobody asks often once they have arrived, so a trip's last junction has this much of another's chance.
_ARRIVED = 0.4
# A run is often older than a driver's last trips. So many examples lack up to this share of the latest ones.
_STALE, _MOST_MISSING = 0.6, 0.4
# Probabilities are checked on so many batches, as if so many guesses had been honest already.
_HONESTY_STEPS, _HONEST_GUESSES = 80, 50.0
_ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())
_SCHEDULE = optax.warmup_cosine_decay_schedule(0, 1, warmup_steps=0.05, decay_steps=1)


def fit_destinations(run: Run) -> None:
    """Give the run its network and its counting rule."""
    settings, train, valid = (
        run.settings.destination,
        run.training_trips,
        run.dataset.trips.of_split(Split.VALID),
    )
    if not settings.destination_passes:
        return
    memory, random = Memory.of(run, np.ones((len(train), 1), np.float32)), np.random.default_rng(run.seed)
    network = DestinationNetwork(settings)
    weights = draw_weights(lambda: network.init(jax.random.key(0), no_evidence())["params"], _spread, random)
    steps = -(-min(settings.destination_passes * len(train), settings.destination_trips) // _BATCH)
    rule_steps = min(_RULE_PASSES * len(valid) // _BATCH, _MOST_RULE_STEPS)
    weights = _fit(network, weights, examples_of(memory, train, steps, random, in_training=True), steps)
    rule = _fit(
        None, USUAL_RULE, examples_of(memory, valid, rule_steps, random, in_training=False), rule_steps
    )
    checks = list(examples_of(memory, valid, min(rule_steps, _HONESTY_STEPS), random, in_training=False))
    honesty = [_honesty(network, weights, checks), _honesty(None, rule, checks)]
    run.save_destinations({"network": weights, "rule": rule, "honesty": np.array(honesty)})


def examples_of(
    memory: Memory, trips: Trips, steps: int, random: np.random.Generator, *, in_training: bool
) -> Iterator[tuple[Evidence, NDArray[np.float32]]]:
    """Batches of trips that are cut at random, with their true ends. A training trip sees only its past."""
    dataset, fleet = memory.run.dataset, memory.fleet
    graph, about = turn_graph(dataset.network), about_trips(dataset, trips)

    def batch(draws: tuple[NDArray[np.int64], NDArray[np.float64]]) -> tuple[Evidence, NDArray[np.float32]]:
        evidence, end_km = no_evidence(_BATCH), np.empty((_BATCH, 2), np.float32)
        for at, (trip, (kind, share, anonymous, stale)) in enumerate(
            zip(*(part.tolist() for part in draws), strict=True)
        ):
            nodes, departure = dataset.network.nodes_along(trips.route(trip)), float(trips.departure[trip])
            cut = (
                0
                if kind < _AT_REST
                else 1
                if kind < _AT_REST + _JUST_STARTED
                else int(share * (len(nodes) - 1 + _ARRIVED))
            )
            user = int(trips.user[trip])
            past = memory.driver(None if anonymous < _ANONYMOUS else dataset.users[user]).past
            if in_training:
                known = int(np.maximum.accumulate(past.about[:, ENDED]).searchsorted(departure))
                known = round(known * (1 - _MOST_MISSING * max(1 - stale / _STALE, 0)))
                past = Past(past.offsets[: known + 1], past.edges, past.about[:known])
            user = user if in_training or len(past.about) else NO_USER
            vehicle = Vehicle(
                nodes[: cut + 1], user, departure, about[trip, WEEK_HOUR], departure if in_training else EVER
            )
            gather(graph, past, fleet, vehicle, Evidence(*(part[at] for part in evidence)))
            end_km[at] = (graph.xy[nodes[-1]] - graph.xy[nodes[cut]]) / 1000
        return evidence, end_km

    order = np.concatenate(
        [random.permutation(len(trips)) for _ in range(1 + steps * _BATCH // max(len(trips), 1))]
    )
    draws = zip(
        order[: steps * _BATCH].reshape(steps, _BATCH), random.random((steps, _BATCH, 4)), strict=True
    )
    return in_threads(batch, draws, workers=1)


def _honesty(
    network: DestinationNetwork | None, weights: Any, batches: list[tuple[Evidence, NDArray[np.float32]]]
) -> float:
    """The factor that makes the first guesses' probabilities add up to their hits."""
    hits = said = _HONEST_GUESSES
    for evidence, end_km in batches:
        for ends_km, chances, end in zip(
            evidence.ends_km, np.array(_chances(network, weights, evidence)), end_km, strict=True
        ):
            rows, stated = likeliest_places(ends_km, chances, 1)
            hits += (np.linalg.norm(ends_km[rows] - end, axis=1) < NEAR_M / 1000).sum()
            said += stated.sum()
    return hits / said


def _scores(network: DestinationNetwork | None, weights: Any, evidence: Evidence) -> Any:
    score: Any = partial(network.apply, {"params": weights}) if network else partial(rule_scores, weights)
    return jax.vmap(score)(evidence)


@small_jit(static_argnums=0)
def _chances(network: DestinationNetwork | None, weights: Any, evidence: Evidence) -> jax.Array:
    return jax.nn.softmax(_scores(network, weights, evidence))


def _spread(names: list[str], shape: tuple[int, ...]) -> float:
    return 0.0 if names[-1] == "bias" or names[0].startswith("score") else float(shape[0] ** -0.5)


def _fit(
    network: DestinationNetwork | None, weights: Any, batches: Iterator[tuple[Evidence, Array]], steps: int
) -> Any:
    moments = jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), jax.eval_shape(_ADAM.init, weights))
    title = "Learning destinations" if network else "Tuning the counting rule"
    for step, batch in enumerate(tracked(title, batches, steps)):
        weights, moments = jax.block_until_ready(
            _descend(network, weights, moments, batch, (step + 1) / (steps + 1))
        )
    return jax.device_get(weights)


@small_jit(static_argnums=0)
def _descend(
    network: DestinationNetwork | None, weights: Any, moments: Any, batch: tuple[Evidence, Array], done: float
) -> tuple[Any, Any]:
    """A step of AdamW. The rule decays towards the usual one, so that a few trips cannot spoil it."""

    def loss(weights: Any) -> jax.Array:
        return jax.vmap(destination_loss)(_scores(network, weights, batch[0]), *batch).mean()

    direction, moments = _ADAM.update(jax.grad(loss)(weights), moments)
    direction = optax.tree.add_scale(direction, _DECAY, weights if network else weights - USUAL_RULE)
    return optax.tree.add_scale(
        weights, -(_RATE if network else _RULE_RATE) * _SCHEDULE(done), direction
    ), moments
