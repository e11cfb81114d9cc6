"""From a prepared data set to a finished run."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from nasr_jax.datasets.dataset import Dataset, find_dataset
from nasr_jax.errors import InputError, StorageError
from nasr_jax.files.atomic import clear_abandoned
from nasr_jax.progress import log
from nasr_jax.runs.compilation import cache_compiled_code
from nasr_jax.runs.run import DESTINATIONS_FILE, RUN_FORMAT, Run, Weights
from nasr_jax.runs.settings import preset_settings, released_settings
from nasr_jax.training.destinations import fit_destinations
from nasr_jax.training.devices import is_leader, wait_for_all, waiting_for_leader
from nasr_jax.training.examples import Examples
from nasr_jax.training.loop import Loop
from nasr_jax.training.preparation import examples_folder, prepare_examples
from nasr_jax.training.travel_time import fit_travel_time

_MAX_SEED = 2**32 - 1


def train(
    dataset: Dataset | Path | str,
    out: Path | str,
    *,
    preset: str = "default",
    overrides: Mapping[str, object] | None = None,
    seed: int = 0,
    observable_from: Path | str | None = None,
    cache: Path | str | None = None,
) -> Path:
    """Train a run, or resume it, and return its folder. A finished run is left as it is.

    Args:
        dataset: A prepared data set, its folder, its name under `data/`, or the folder of a run.
        out: The run's folder.
        preset: "default" or "paper".
        overrides: Settings that replace the preset's.
        seed: Decides every random choice.
        observable_from: A run on the same data whose g is kept as it is, so that only h is trained.
        cache: A folder in which runs share their fitted guides and described trips. By default these are
            kept inside the run until it finishes.
    """
    settings = preset_settings(preset, overrides)
    if not 0 <= seed <= _MAX_SEED:
        raise InputError(f"The seed cannot be {seed}. Give a whole number from 0 to {_MAX_SEED}.")
    if not isinstance(dataset, Dataset):
        dataset = Dataset.load(find_dataset(dataset))
    if RUN_FORMAT.holds(Path(out)) and (stored := Run.load(out).settings) in released_settings(
        preset, overrides
    ):
        settings = stored
    run = Run(Path(out), dataset, preset, settings, seed, dataset.fingerprint())
    if not len(run.training_trips):
        raise InputError(
            f"The data set {dataset.name} has no training trips. Mark some as train in its split column."
        )
    frozen = None
    if observable_from is not None:
        lender = Run.load(observable_from)
        frozen, run = _borrow(run, lender), replace(run, borrowed=lender.identity)
    own_cache = run.folder / "cache"
    folder = examples_folder(run, own_cache if cache is None else Path(cache))

    cache_compiled_code()
    with ExitStack() as stack:
        with waiting_for_leader():
            if is_leader():
                run.create()
                stack.enter_context(_sole_trainer(run))
                if not _is_finished(run):
                    log.info("Training on %s trips of %s.", f"{len(run.training_trips):,}", _title(dataset))
                    for written in (run.folder, own_cache):
                        clear_abandoned(written)
                    prepare_examples(run, folder)
                    fit_travel_time(run)
                    if not (run.folder / DESTINATIONS_FILE).exists():
                        fit_destinations(run)
        if _is_finished(run):
            log.info("%s is already trained.", run.folder)
            return run.folder
        Loop(run, Examples.load(folder / "train"), Examples.load(folder / "valid"), frozen).fit()
        wait_for_all("trained")
        if is_leader():
            shutil.rmtree(own_cache, ignore_errors=True)
            run.mark_finished()
    return run.folder


def _title(dataset: Dataset) -> str:
    return f"{dataset.name} (simulated)" if dataset.simulated else dataset.name


def _is_finished(run: Run) -> bool:
    return bool(RUN_FORMAT.read_manifest(run.folder)["finished"])


def _borrow(run: Run, lender: Run) -> Weights:
    same_observable = (lender.settings.observable, lender.settings.guide) == (
        run.settings.observable,
        run.settings.guide,
    )
    if not same_observable or (lender.fingerprint, lender.seed) != (run.fingerprint, run.seed):
        raise InputError(
            f"{lender.folder} has another g. Use its data set, its seed and its settings of g and the guide."
        )
    return lender.load_weights()


@contextmanager
def _sole_trainer(run: Run) -> Iterator[None]:
    try:
        held = FileLock(run.folder / "training.lock").acquire(blocking=False)
    except Timeout:
        raise StorageError(
            f"Another process is training {run.folder}. Wait for it, or pass another folder to --out."
        ) from None
    with held:
        yield
