"""Orbax checkpoints: the latest, to resume from, and the best."""

import logging
from pathlib import Path
from typing import Any, Self

import jax
import orbax.checkpoint as ocp

from nasr_jax.runs.run import RUN_FORMAT
from nasr_jax.training.steps import State

Metrics = dict[str, Any]


class Checkpoints:
    """One checkpoint an epoch. Orbax writes under a temporary name, so a killed save is never restored."""

    def __init__(self, folder: Path) -> None:
        logging.getLogger("absl").setLevel(logging.ERROR)
        self._folder = folder
        policies = ocp.checkpoint_managers
        keep = [policies.LatestN(1), policies.BestN(get_metric_fn=lambda metrics: metrics["best_epoch"], n=1)]
        options = ocp.CheckpointManagerOptions(
            preservation_policy=policies.AnyPreservationPolicy(keep),
            best_fn=lambda metrics: metrics["best_epoch"],
            cleanup_tmp_directories=True,
            enable_async_checkpointing=False,
        )
        self._manager = ocp.CheckpointManager(folder.resolve(), options=options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._manager.close()

    def save(self, state: State, log: list[Metrics]) -> None:
        """Save the state after the log's last epoch, with the log."""
        items = ocp.args.Composite(state=ocp.args.StandardSave(state), log=ocp.args.JsonSave({"epochs": log}))
        self._manager.save(len(log), args=items, metrics={"best_epoch": len(log) if log[-1]["best"] else 0})

    def resume(self, fresh: State) -> tuple[State, list[Metrics]]:
        """The latest state and log, or `fresh` and an empty log."""
        epoch = self._manager.latest_step()
        if epoch is None:
            return fresh, []
        like = jax.tree.map(ocp.utils.to_shape_dtype_struct, fresh)
        with RUN_FORMAT.reading(self._folder / str(epoch)):
            items = ocp.args.Composite(state=ocp.args.StandardRestore(like), log=ocp.args.JsonRestore())
            restored = self._manager.restore(epoch, args=items)
        return restored.state, restored.log["epochs"]
