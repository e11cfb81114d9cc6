"""State folders: what `update` and `forget` do with one, and that every released version opens."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from nasr_jax import Router, StorageError
from nasr_jax.cli import main
from nasr_jax.live.store import Store
from nasr_jax.live.today import Today
from nasr_jax.runs.run import Run
from tests.live.driving import START_S, drive, long_route, tell
from tests.runs.test_run import STORED


def drive_to_the_end(today, user, rank=0):
    *trip, last = drive(today.trained.dataset.network, long_route(today.trained.dataset, rank), user)
    tell(today, [*trip, last | {"end": True}])


def test_update_takes_the_finished_trips_once(today, town, trained_run, tmp_path, monkeypatch):
    monkeypatch.setattr("nasr_jax.training.revising._refit", lambda *_: None)

    def updated(run, name):
        assert (
            main(["update", str(run), "--state", str(today.store.folder), "--out", str(tmp_path / name)]) == 0
        )
        return Run.load(tmp_path / name).dataset

    assert updated(trained_run, "quiet").fingerprint() == town.fingerprint()
    drive_to_the_end(today, "007")
    tell(today, drive(town.network, long_route(town, 1), "on the way"))
    dataset = updated(trained_run, "first")
    assert (dataset.users, len(dataset.trips)) == ((*town.users, "007"), len(town.trips) + 1)
    assert updated(tmp_path / "first", "second").fingerprint() == dataset.fingerprint()


def test_forget_clears_a_driver_whom_only_the_state_knows(today, trained_run, tmp_path, monkeypatch):
    monkeypatch.setattr("nasr_jax.training.revising._refit", lambda *_: None)
    for user in ("leaver", "stayer"):
        drive_to_the_end(today, user)
    words = ["--user", "leaver", "--state", str(today.store.folder), "--out", str(tmp_path / "new")]
    assert main(["forget", str(trained_run), *words]) == 0
    stored = b"".join(path.read_bytes() for path in today.store.folder.iterdir())
    assert (b"leaver" in stored, b"stayer" in stored) == (False, True)
    assert Run.load(tmp_path / "new").dataset.forgotten.among(["leaver", "stayer"]) == {"leaver"}


def test_a_state_folder_of_version_1_opens_whole(tmp_path):
    store = Store(shutil.copytree(STORED / "state-1", tmp_path / "state"))
    today = Today(Router.load(STORED / "run-4"), store)
    today.remember()
    today.catch_up()
    assert [len(each.closure.edges) for each in today.closures.values()] == [2]
    assert len(today.router.context(START_S, "é").driver.trips) == 1
    assert today.traffic.at(START_S + 300).speeds.min() < 0.9


@pytest.mark.parametrize(
    ("damage", "message"),
    [("PRAGMA user_version = 99", "Upgrade"), ("PRAGMA application_id = 1", "not nasr")],
)
def test_a_newer_or_foreign_database_is_refused(store, damage, message):
    with closing(sqlite3.connect(store.folder / "state.db")) as database:
        database.execute(damage)
    with pytest.raises(StorageError, match=message):
        Store(store.folder)
