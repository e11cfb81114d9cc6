"""The optimisation loop: pre-train g, then alternate g and h."""

import json
import math
import time
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from nasr_jax.compiled import in_threads
from nasr_jax.errors import TrainingError
from nasr_jax.files.atomic import write_text
from nasr_jax.model.inputs import Array, Params
from nasr_jax.model.nasr import locations_of
from nasr_jax.model.walks import WALK_STEPS, moves_of
from nasr_jax.progress import log, progress
from nasr_jax.roads.turns import turn_graph
from nasr_jax.runs.encoding import encode_trips
from nasr_jax.runs.run import Run, Weights
from nasr_jax.training.batches import Batch, Planned, choose_shapes, plan_epoch, trips_in_batch
from nasr_jax.training.checkpoints import Checkpoints, Metrics
from nasr_jax.training.curves import plot_learning_curve
from nasr_jax.training.devices import Devices, is_leader, to_host
from nasr_jax.training.examples import Examples
from nasr_jax.training.optimiser import SHARED, descend, with_scaled_decay
from nasr_jax.training.steps import State, Trainer

# Compiling one more shape of batch takes as long as the padding that it saves in so many steps.
_STEPS_PER_SHAPE = 200_000
# Past trips are encoded at the end of each epoch, and often enough within it to make this many times in all.
_FEWEST_ENCODINGS = 4


class Loop:
    """Trains one run. An epoch depends on the seed and the state before it alone, so resuming is exact."""

    def __init__(self, run: Run, train: Examples, valid: Examples, frozen: Weights | None = None) -> None:
        """With `frozen`, g is taken from those weights and only h is trained."""
        self._run, self._train, self._valid, self._frozen = run, train, valid, frozen
        settings = run.settings.training
        batch_steps = min(settings.batch_steps, max(1, _step_count(train) // settings.least_batches))
        self._settings = with_scaled_decay(settings, _step_count(train) / batch_steps)
        self._devices = Devices()
        everywhere = self._devices.everywhere if self._devices.count > 1 else None
        self._trainer = Trainer(run.model, batch_steps, settings.user_dropout, everywhere)
        self._city = self._devices.copy_to_all(run.city)
        self._moves = (
            self._devices.copy_to_all(moves_of(turn_graph(run.dataset.network)))
            if run.model.explores
            else None
        )
        self._walks = trips_in_batch(batch_steps // 2, WALK_STEPS, self._devices.count)
        self._shapes = choose_shapes(
            train,
            valid,
            buckets=min(
                settings.length_buckets, 1 + settings.epochs * _step_count(train) // _STEPS_PER_SHAPE
            ),
            batch_steps=batch_steps,
            devices=self._devices.count,
        )
        self._pretrain_epochs = 0 if frozen else min(settings.pretrain_epochs, settings.epochs - 1)
        self._seed = self._devices.copy_to_all(np.array(run.seed, np.uint32))

    def fit(self) -> None:
        """Train to the end, from the latest checkpoint if there is one."""
        with Checkpoints(self._run.folder / "checkpoints") as checkpoints:
            state, epochs = checkpoints.resume(self.start())
            if epochs:
                log.info("Resuming after epoch %d.", len(epochs))
            while len(epochs) < self._settings.epochs and not self._stalled(epochs):
                state, metrics = self.train_epoch(state, len(epochs))
                epochs.append(self._judge(state, metrics, epochs))
                # These come first: if the checkpoint is lost, the epoch is repeated and writes them again.
                self._publish(state, epochs)
                checkpoints.save(state, epochs)
        if is_leader():
            plot_learning_curve(epochs, self._run.folder / "learning_curve.png")

    def start(self, weights: Weights | None = None) -> State:
        """The state before the first epoch: fresh, or with these weights."""
        state = self._trainer.start(self._run.seed, self._run.city, len(self._run.training_trips))
        if given := weights or self._frozen:
            params = given.params["observable"]
            learner = state.observable._replace(params=params, averaged=jax.tree.map(np.copy, params))
            state = state._replace(observable=learner, encoded_trips=given.encoded_trips)
        if weights:
            params = state.estimated.params | weights.params["estimated"]
            learner = state.estimated._replace(params=params, averaged=jax.tree.map(np.copy, params))
            state = state._replace(estimated=learner)
        started: State = self._devices.copy_to_all(state)
        return started

    def train_epoch(self, state: State, epoch: int) -> tuple[State, Metrics]:
        """One pass over the examples, counting from 0. It uses up `state`.

        The new state has the encodings that its averaged weights give.
        """
        plan = plan_epoch(self._train, self._shapes, np.random.default_rng([self._run.seed, epoch]))
        joint_epoch, epochs = epoch - self._pretrain_epochs, self._settings.epochs
        encode_every = math.ceil(len(plan) / math.ceil(_FEWEST_ENCODINGS / epochs))
        totals, started = np.zeros(2), time.perf_counter()
        with progress(f"Epoch {epoch + 1} of {epochs}", len(plan)) as advance:
            for number, batch in enumerate(self._batches(self._train, plan)):
                if number % encode_every == 0 and (number or not epoch):
                    state = self._encoded(state, state.observable.params)
                state, losses = self._step(state, batch, epoch * len(plan) + number, len(plan))
                totals += [float(loss) for loss in losses]
                self._check_finite(totals.sum(), epoch)
                advance(1)
        seconds, per_step = time.perf_counter() - started, totals / _step_count(self._train)
        return self._encoded(state, state.observable.averaged), {
            "epoch": epoch + 1,
            "train_loss": None if self._frozen else per_step[0],
            "value_loss": per_step[1] * self._settings.value_every if joint_epoch >= 0 else None,
            "seconds": seconds,
            "examples_per_s": len(self._train) / seconds,
        }

    def validation_loss(self, state: State, epoch: int) -> float:
        """Loss 1 per step on the validation examples, with the averaged weights."""
        observe = partial(self._trainer.observe, state.observable.averaged, state.encoded_trips, self._city)
        # The largest shape alone: padding a few trips costs less than compiling the others.
        plan = plan_epoch(self._valid, self._shapes[-1:], np.random.default_rng(0))
        total = sum(float(observe(batch)[1]) for batch in self._batches(self._valid, plan))
        self._check_finite(total, epoch)
        return total / _step_count(self._valid)

    def _encoded(self, state: State, observable: Params) -> State:
        """With every training trip encoded afresh. A frozen g keeps its own encodings."""
        if self._frozen:
            return state
        encoded = encode_trips(self._run, to_host(observable), self._run.city, self._run.training_trips)
        return state._replace(encoded_trips=self._devices.copy_to_all(encoded))

    def _step(
        self, state: State, batch: Batch, step: int, epoch_steps: int
    ) -> tuple[State, list[Array | float]]:
        """One batch: g first, and after pre-training h, on the costs and states that g gives."""
        observable, estimated, encoded_trips = state
        steps, pretraining = self._settings.epochs * epoch_steps, self._pretrain_epochs * epoch_steps
        h_rests = step < pretraining or (step - pretraining) % self._settings.value_every
        loss: Array | float
        if self._frozen:
            driven, loss = None, 0.0
        else:
            gradient, driven, loss = self._trainer.observable_gradient(
                observable.params, encoded_trips, self._city, batch, self._seed, step
            )
            observable = descend(observable, gradient, self._settings, step, steps)
        if h_rests:
            return State(observable, estimated, encoded_trips), [loss, 0.0]

        locations = locations_of(observable.params)
        if SHARED in estimated.params:
            estimated.params[SHARED] = locations.copy()
        of_g, of_h = (observable.params, encoded_trips, self._city), (estimated.params, locations, self._city)
        if self._moves is None:
            driven = driven or self._trainer.observe(*of_g, batch)[0]
            gradient, value_loss = self._trainer.estimated_gradient(*of_h, batch, driven)
        else:
            chosen = np.random.default_rng([self._run.seed, step]).integers(
                len(self._train), size=self._walks
            )
            queries = self._devices.read_queries(self._train, chosen)
            walks = self._trainer.walk(*of_g, self._moves, queries, self._seed, step)
            gradient, value_loss = self._trainer.walked_gradient(*of_h, queries, walks)
        estimated = descend(estimated, gradient, self._settings, step - pretraining, steps - pretraining)
        if SHARED in estimated.params and not self._frozen:
            observable.params["embeddings"]["locations"] = estimated.params[SHARED].copy()
        return State(observable, estimated, encoded_trips), [loss, value_loss]

    def _judge(self, state: State, metrics: Metrics, earlier: list[Metrics]) -> Metrics:
        """Validate g. Only an epoch that has trained h can be the best. Without validation the last is."""
        loss = self.validation_loss(state, len(earlier)) if len(self._valid) and not self._frozen else None
        rivals = earlier[self._pretrain_epochs :]
        best = len(earlier) >= self._pretrain_epochs and (
            loss is None or all(loss <= rival["valid_loss"] for rival in rivals)
        )
        return metrics | {"valid_loss": loss, "best": best}

    def _stalled(self, epochs: list[Metrics]) -> bool:
        latest = epochs[self._pretrain_epochs :][-self._settings.patience :]
        return len(latest) == self._settings.patience and not any(metrics["best"] for metrics in latest)

    def _publish(self, state: State, epochs: list[Metrics]) -> None:
        if not is_leader():
            return
        metrics = epochs[-1]
        names = {"train_loss": "training", "valid_loss": "validation", "value_loss": "h"}
        losses = ", ".join(
            f"{label} {metrics[name]:.4f}" for name, label in names.items() if metrics[name] is not None
        )
        log.info("Epoch %d took %.0f s. Loss per step: %s.", metrics["epoch"], metrics["seconds"], losses)
        write_text(self._run.folder / "metrics.jsonl", "".join(json.dumps(line) + "\n" for line in epochs))
        if metrics["best"]:
            self._run.save_weights(Weights(*to_host((state.averaged, state.encoded_trips))))

    def _batches(self, examples: Examples, plan: list[Planned]) -> Iterator[Batch]:
        return in_threads(partial(self._devices.read, examples), plan, workers=1)

    def _check_finite(self, loss: float, epoch: int) -> None:
        if not math.isfinite(loss):
            kept = f"The checkpoint of epoch {epoch} is kept in {self._run.folder}. " if epoch else ""
            raise TrainingError(
                f"The loss stopped being finite in epoch {epoch + 1}. {kept}"
                f"Train into a new folder with --set learning_rate={self._settings.learning_rate / 10:g}."
            )


def _step_count(examples: Examples) -> int:
    return len(examples.path) - len(examples)
