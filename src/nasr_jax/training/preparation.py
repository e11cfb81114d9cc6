"""The work before the first epoch: fit the guides and describe the trips. It is kept for a resumed run."""

import hashlib
import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from nasr_jax.datasets.trips import Split
from nasr_jax.files.atomic import atomic_file, atomic_folder
from nasr_jax.guide.guide import Guide
from nasr_jax.runs.memory import Memory
from nasr_jax.runs.run import GUIDE_FILE, RUN_FORMAT, Run
from nasr_jax.training.examples import ExampleWriter, training_stretches, whole_trips
from nasr_jax.training.folds import fit_guides
from nasr_jax.training.own_routes import choose_own_route_weight


def examples_folder(run: Run, cache: Path) -> Path:
    """A folder named after all that the examples depend on, so that runs can share a cache."""
    settings, observable = run.settings, run.settings.observable
    depends_on = [
        RUN_FORMAT.version,
        run.fingerprint,
        run.seed,
        asdict(settings.guide),
        asdict(settings.examples),
    ]
    depends_on += [run.model.feature_count, observable.history, observable.history_size]
    return cache / hashlib.sha256(json.dumps(depends_on).encode()).hexdigest()[:16]


def prepare_examples(run: Run, folder: Path) -> None:
    """Fill `folder` with train/ and valid/, unless that is done, and give the run its guide."""
    if not folder.exists():
        with atomic_folder(folder) as temporary:
            _write_examples(run, temporary)
    if run.settings.observable.guided:
        with atomic_file(run.folder / GUIDE_FILE) as copy:
            shutil.copyfile(folder / GUIDE_FILE, copy)


def _write_examples(run: Run, folder: Path) -> None:
    dataset, settings, train = run.dataset, run.settings, run.training_trips
    # Validation trips choose how far tastes are trusted. Their own stream keeps them from changing more.
    for_training, for_validation = np.random.default_rng(run.seed).spawn(2)
    valid = dataset.trips.of_split(Split.VALID)
    valid = valid.take(np.sort(for_validation.permutation(len(valid))[: settings.examples.validation_trips]))
    vehicle_share = run.vehicle_share
    memory = Memory.of(
        run, np.ones((len(train), 1), np.float32)
    )  # examples name trips, and hold no encodings

    train_guides: list[Guide] = []
    valid_guides: list[Guide] = []
    if settings.observable.guided:
        fold = for_training.permutation(len(train)) % settings.guide.guide_folds
        stored, guides = fit_guides(dataset, train, valid, fold, settings.guide, run.seed, vehicle_share)
        stored = replace(stored, own_route_weight=choose_own_route_weight(memory, guides[-1], valid))
        stored.save(folder / GUIDE_FILE)
        train_guides, valid_guides = [guides[number] for number in fold], guides[-1:] * len(valid)

    writer = ExampleWriter(memory, train, train_guides, True, vehicle_share)
    writer.write(training_stretches(train, settings.examples, for_training), folder / "train")
    writer = ExampleWriter(memory, valid, valid_guides, False, vehicle_share)
    writer.write(whole_trips(valid, settings.examples.max_steps), folder / "valid")
