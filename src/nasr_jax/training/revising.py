"""From a run and a revision of its data set to a new run, without training from nothing."""

import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.revising import NEW, Revised
from nasr_jax.datasets.trips import Split, Trips
from nasr_jax.errors import StorageError
from nasr_jax.files.atomic import atomic_folder
from nasr_jax.guide.fitting import fit_costs, trusting
from nasr_jax.guide.guide import FIRST_USER, FittedGuide
from nasr_jax.model.inputs import UNKNOWN_USER
from nasr_jax.progress import log
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import GUIDE_FILE, RUN_FORMAT, TIMES_FILE, WEIGHTS_FILE, Run, Weights
from nasr_jax.training.devices import to_host
from nasr_jax.training.examples import Examples, ExampleWriter, Stretches, whole_trips
from nasr_jax.training.loop import Loop
from nasr_jax.training.travel_time import fit_travel_time

# The networks see at most this many new trips, each driver's latest, at this times the run's learning rate.
_MOST_TRIPS, _RATE = 5000, 0.2


def open_for_revision(folder: Path | str, out: Path) -> Run:
    """A finished run, once it is clear that `out` can take what is made of it."""
    run = Run.load(Path(folder).expanduser())
    if not run.finished:
        raise StorageError(f"{run.folder} has not finished training. Repeat its `nasr train` command first.")
    if out.resolve().is_relative_to(run.folder.resolve()):
        raise StorageError(f"{out} is the run itself, or inside it. Pass a new folder to --out.")
    if out.exists() and not RUN_FORMAT.holds(out) and (not out.is_dir() or any(out.iterdir())):
        raise StorageError(f"{out} exists and is not a run. Pass a new or empty folder to --out.")
    return run


def revise(old: Run, revised: Revised, changes: tuple[str, ...], out: Path) -> Path:
    """Write the new run, which appears whole or not at all."""
    dataset, changes = revised.dataset, tuple(dict.fromkeys(old.changes + changes))
    run = replace(old, folder=out, dataset=dataset, fingerprint=dataset.fingerprint(), changes=changes)
    if RUN_FORMAT.holds(out):
        run.create()  # which refuses any other run
        log.info("%s is up to date already.", out)
        return out
    cache_compiled_code()
    with atomic_folder(out) as temporary:
        run = replace(run, folder=temporary)
        run.create()
        if run.fingerprint == old.fingerprint:
            for name in (WEIGHTS_FILE, GUIDE_FILE, TIMES_FILE):
                if (old.folder / name).exists():
                    shutil.copyfile(old.folder / name, temporary / name)
        else:
            _refit(old, run, revised)
        if run.settings.destination.destination_passes:
            run.save_destinations(old.load_destinations())  # they hold nothing of any one driver or place
        run.mark_finished()
    return out


def _refit(old: Run, run: Run, revised: Revised) -> None:
    old_row = np.full(len(old.dataset.trips) + 1, NEW)  # the last entry is that of `NEW` itself
    old_row[_training_order(old.dataset.trips)] = np.arange(len(old.training_trips))
    row_was = old_row[revised.trip_was[_training_order(run.dataset.trips)]]
    weights = _carried_over(old, revised, row_was)
    guide = old.load_guide() if run.settings.observable.guided else None
    with ThreadPoolExecutor(1) as pool:
        fitting = guide and pool.submit(_with_costs, guide, run, run.training_trips)
        if (row_was == NEW).any():
            if guide and revised.edge_was is not None:  # its costs are those of another map's edges
                guide = _with_costs(guide, run, run.training_trips.take(np.flatnonzero(row_was != NEW)))
            weights = _fine_tuned(run, weights, guide, row_was == NEW)
        run.save_weights(weights)
        if fitting:
            fitting.result().save(run.folder / GUIDE_FILE)
    fit_travel_time(run)


def _with_costs(guide: FittedGuide, run: Run, trips: Trips) -> FittedGuide:
    costs, counts = fit_costs(run.dataset, trips, run.settings.guide, run.seed)
    return replace(guide, costs=trusting(costs, guide.trust), counts=counts)


def _training_order(trips: Trips) -> NDArray[np.int64]:
    """Where each of `Run.training_trips` is among all the trips."""
    train = np.flatnonzero(trips.split == Split.TRAIN)
    return train[np.lexsort((trips.departure[train], trips.user[train]))]


def _carried_over(old: Run, revised: Revised, row_was: NDArray[np.int64]) -> Weights:
    """A driver whom the networks have not met starts as the unknown one. A new trip or place has zeros."""
    params, encoded = old.load_weights()
    tables, user_was = params["observable"]["embeddings"], revised.user_was
    tables["users"] = tables["users"][
        np.append(
            UNKNOWN_USER, np.where(np.isin(user_was, old.training_trips.user), user_was + 1, UNKNOWN_USER)
        )
    ]
    for name, was in (("locations", revised.node_was), ("roads", revised.edge_was)):
        if name in tables and was is not None:
            tables[name] = _rows(tables[name], was)
    return Weights(params, _rows(encoded, row_was))


def _rows(table: NDArray[np.float32], was: NDArray[np.int64]) -> NDArray[np.float32]:
    return np.where((was == NEW)[:, None], np.float32(0), table[was])


def _fine_tuned(
    run: Run, weights: Weights, old_guide: FittedGuide | None, is_new: NDArray[np.bool_]
) -> Weights:
    """One pass over new trips. The old costs have not seen them, like a fold's."""
    dataset, trips, settings = run.dataset, run.training_trips, run.settings
    new = np.flatnonzero(is_new)
    later_ones = np.searchsorted(trips.user[new], trips.user[new], "right") - np.arange(len(new))
    chosen = np.zeros(len(trips), bool)
    chosen[new[np.argsort(later_ones, kind="stable")[:_MOST_TRIPS]]] = True
    stretches = whole_trips(trips, settings.examples.max_steps)
    stretches = Stretches._make(field[chosen[stretches.trip]] for field in stretches)

    if old_guide:
        tastes = old_guide.costs.tastes
        tastes = np.pad(tastes, ((0, FIRST_USER + len(dataset.users) - len(tastes)), (0, 0)))
        old_guide = replace(old_guide, costs=old_guide.costs._replace(tastes=tastes))
    memory = Memory.of(run, np.ones_like(weights.encoded_trips), old_guide)
    guides = [memory.guide] * len(trips) if memory.guide else []
    share = run.vehicle_share
    one_pass = {
        "epochs": 1,
        "length_buckets": 1,
        "least_batches": 1,
        "learning_rate": _RATE * settings.training.learning_rate,
    }
    with tempfile.TemporaryDirectory(dir=run.folder) as scratch:
        folder = Path(scratch, "examples")
        ExampleWriter(memory, trips, guides, True, share).write(stretches, folder)
        examples = Examples.load(folder)
        loop = Loop(replace(run, settings=settings.changed(one_pass)), examples, examples)
        state, _ = loop.train_epoch(loop.start(weights), 0)
    return Weights(*to_host((state.averaged, state.encoded_trips)))
