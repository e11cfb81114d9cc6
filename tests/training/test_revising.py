"""Updating and forgetting, on the shared run. `tests/test_fleet_page.py` does both from traces."""

import numpy as np
import pyarrow as pa
import pytest

from nasr_jax import InputError, Router, StorageError, forget, update
from nasr_jax.runs.run import Run
from tests.routing.asking import agreement, held_out


def table_of(dataset, trips, user):
    nodes = [
        dataset.network.node_ids[dataset.network.nodes_along(trips.route(trip))] for trip in range(len(trips))
    ]
    return pa.table(
        {
            "user": [user] * len(trips),
            "departure": trips.departure,
            "nodes": [" ".join(map(str, ids)) for ids in nodes],
        }
    )


def files_of(run):
    return {path: path.read_bytes() for path in run.rglob("*") if path.is_file()}


def test_a_new_driver_gets_the_routes_of_the_driver_whose_trips_they_bring(
    town, trained_run, router, tmp_path
):
    brought = router.run.training_trips.take(np.flatnonzero(router.run.training_trips.user == 1))
    updated = Router.load(update(trained_run, tmp_path / "new", routes=table_of(town, brought, "apprentice")))
    assert updated.users == (*router.users, "apprentice")
    trips, queries = held_out(town, 40, user=1)
    before, after = (
        agreement(each.route_many(query | {"user": "apprentice"} for query in queries), trips)
        for each in (router, updated)
    )
    assert after > before + 0.03
    trips, queries = held_out(town, 150)
    assert agreement(updated.route_many(queries), trips) > agreement(router.route_many(queries), trips) - 0.03
    assert updated.run.load_weights().encoded_trips.any(1).all()


def test_an_interrupted_update_leaves_the_old_run_whole_and_no_new_one(trained_run, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("nasr_jax.training.revising._fine_tuned", interrupt)
    before = files_of(trained_run)
    with pytest.raises(KeyboardInterrupt):
        update(trained_run, tmp_path / "new", held_out=True)
    assert (files_of(trained_run), list(tmp_path.iterdir())) == (before, [])


def test_forgetting_keeps_the_other_drivers_own_weights_and_routes(town, trained_run, router, tmp_path):
    forgotten = Router.load(forget(trained_run, tmp_path / "new", user=town.users[0]))
    old, new = (
        each.run.load_weights().params["observable"]["embeddings"]["users"] for each in (router, forgotten)
    )
    np.testing.assert_array_equal(new, np.delete(old, 1, 0))
    trips, queries = held_out(town, 40, user=1)
    assert (
        agreement(forgotten.route_many(queries), trips) > agreement(router.route_many(queries), trips) - 0.05
    )
    assert not forgotten.route(**queries[0] | {"user": town.users[0]}).personalized
    assert forget(trained_run, tmp_path / "new", user=town.users[0]) == tmp_path / "new"
    with pytest.raises(StorageError, match="different run"):
        forget(trained_run, tmp_path / "new", user=town.users[1])


def test_retraining_starts_from_nothing_with_the_same_settings(town, trained_run, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr("nasr_jax.training.forget.train", lambda *given, **keys: calls.append((given, keys)))
    forget(trained_run, tmp_path / "new", user=town.users[2], retrain=True)
    (((dataset, _), keys),), run = calls, Run.load(trained_run)
    assert (dataset.users, len(dataset.trips)) == (
        town.users[:2] + town.users[3:],
        (town.trips.user != 2).sum(),
    )
    assert keys == {"preset": run.preset, "overrides": run.settings.to_dict(), "seed": run.seed}


def test_mistakes_are_refused_before_any_work(trained_run, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"no user 'drivr1'\. The closest name is 'driver1'"):
        forget(trained_run, tmp_path / "new", user="drivr1")
    with pytest.raises(InputError, match="--traces or --routes"):
        update(trained_run, tmp_path / "new")
    for out, message in (
        (trained_run, "the run itself"),
        (trained_run / "new", "inside it"),
        (tmp_path, "is not a run"),
    ):
        with pytest.raises(StorageError, match=message):
            update(trained_run, out, held_out=True)
