"""Removing a driver from a run."""

from difflib import get_close_matches
from pathlib import Path

from nasr_jax.datasets.revising import keeps_its_times, without_user
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import InputError
from nasr_jax.files.values import clean_text, shown
from nasr_jax.progress import log
from nasr_jax.runs.run import FORGOTTEN
from nasr_jax.training.revising import open_for_revision, revise
from nasr_jax.training.train import train


def forget(run: Path | str, out: Path | str, *, user: str | int, retrain: bool = False) -> Path:
    """Write a run without a driver, and return its folder. The old run is only read, so delete it afterwards.

    The driver's name, trips, embedding, histories and tastes go. The counts, the learned costs and the travel
    times are fitted again without them. The networks' and the pricing's weights stay as they were trained.

    Args:
        run: A finished run.
        out: The new run's folder.
        user: The driver.
        retrain: Train from nothing instead, with the same settings and seed, so that those weights go too.
    """
    out, name = Path(out).expanduser(), clean_text(str(user))
    old = open_for_revision(run, out)
    users = old.dataset.users
    if name not in users:
        closest = shown(get_close_matches(name, users, 1, cutoff=0)[0])
        raise InputError(f"{old.folder} has no user {shown(name)}. The closest name is {closest}.")
    revised = without_user(old.dataset, users.index(name))
    if not (revised.dataset.trips.split == Split.TRAIN).any():
        raise InputError(
            f"Nobody but {shown(name)} has training trips in {old.folder}. Delete the run instead."
        )
    if retrain:
        train(revised.dataset, out, preset=old.preset, overrides=old.settings.to_dict(), seed=old.seed)
    else:
        revise(old, revised, (FORGOTTEN,), out)
        log.warning(
            "The weights that all drivers share were trained with these trips. --retrain removes that too."
        )
    if keeps_its_times(revised.dataset):
        log.warning(
            "Roads' average times still include these trips, until the traces are prepared without them."
        )
    removed = len(old.dataset.trips) - len(revised.dataset.trips)
    log.warning(
        "Removed %s trips. %s and the data that it was made from still hold them.", f"{removed:,}", old.folder
    )
    return out
