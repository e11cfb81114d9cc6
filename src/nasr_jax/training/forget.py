"""Removing drivers from a run."""

from difflib import get_close_matches
from pathlib import Path

from nasr_jax.datasets.forgotten import Users, names_of
from nasr_jax.datasets.revising import keeps_its_times, without_users
from nasr_jax.datasets.trips import Split
from nasr_jax.errors import InputError
from nasr_jax.files.atomic import clear_abandoned
from nasr_jax.files.values import shown
from nasr_jax.progress import log
from nasr_jax.runs.run import FORGOTTEN
from nasr_jax.training.revising import open_for_revision, revise
from nasr_jax.training.train import train


def forget(
    run: Path | str, out: Path | str, *, user: Users, retrain: bool = False, newcomers: Users = ()
) -> Path:
    """Write a run without some drivers, and return its folder. The old run is only read, so delete it after.

    The drivers' names, trips, embeddings, histories and tastes go. The counts, the learned costs and the
    travel times are fitted again without them. The networks' and the pricing's weights stay as they were
    trained. The new run keeps a salted hash of each name, by which `update` refuses their trips.

    Args:
        run: A finished run.
        out: The new run's folder.
        user: A driver's id, or a list of ids.
        retrain: Train from nothing instead, with the same settings and seed, so that those weights go too.
        newcomers: Drivers whom only a server knows so far. They can be forgotten too.
    """
    out, names = Path(out).expanduser(), names_of(user)
    if not names:
        raise InputError("There is nobody to forget. Pass a driver's id, or a list of ids.")
    old = open_for_revision(run, out)
    for folder in (old.folder, out):
        clear_abandoned(folder.resolve().parent)
    if unknown := sorted(names - set(old.dataset.users) - names_of(newcomers)):
        name = unknown[0]
        if old.dataset.forgotten.among([name]):
            raise InputError(f"{old.folder} has forgotten {shown(name)} already. Leave that user out.")
        closest = shown(get_close_matches(name, old.dataset.users, 1, cutoff=0)[0])
        raise InputError(f"{old.folder} has no user {shown(name)}. The closest name is {closest}.")
    revised = without_users(old.dataset, names)
    if not (revised.dataset.trips.split == Split.TRAIN).any():
        raise InputError(f"Nobody else has training trips in {old.folder}. Delete the run instead.")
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
        "Drivers forgotten: %s. Trips removed: %s. %s and the data that it was made from still hold them.",
        f"{len(names):,}",
        f"{removed:,}",
        old.folder,
    )
    return out
