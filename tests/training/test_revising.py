"""Updating and forgetting, on the shared run. `tests/test_fleet_page.py` does both from traces."""

import shutil
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

from experiments.newer_map import changed_map, write_map
from nasr_jax import Dataset, InputError, Router, StorageError, forget, update
from nasr_jax.cli import main
from nasr_jax.datasets.carrying import on_network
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


def test_on_a_map_with_other_ids_a_run_keeps_its_weights_and_its_routes(town, trained_run, router, tmp_path):
    roads = write_map(town, changed_map(town.network, split=0, removed=0), tmp_path / "roads")
    moved = Router.load(update(trained_run, tmp_path / "new", network=roads))
    (trips, queries), (moved_trips, moved_queries) = (held_out(each.dataset, 100) for each in (router, moved))
    assert queries != moved_queries
    old, new = (each.run.load_weights() for each in (router, moved))
    np.testing.assert_array_equal(new.encoded_trips, old.encoded_trips)
    for name, before, after in (
        ("roads", trips.edges, moved_trips.edges),
        ("locations", town.network.edge_to[trips.edges], moved.dataset.network.edge_to[moved_trips.edges]),
    ):
        tables = [weights.params["observable"]["embeddings"][name] for weights in (old, new)]
        np.testing.assert_array_equal(tables[1][after], tables[0][before])
    before = agreement(router.route_many(queries), trips)
    assert agreement(moved.route_many(moved_queries), moved_trips) > before - 0.03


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


def test_several_drivers_are_forgotten_and_stay_so_until_one_is_admitted(town, trained_run, tmp_path, capsys):
    def nasr(*words, status=0):
        assert main([str(word) for word in words]) == status
        return capsys.readouterr().err

    def write_week(week, dataset=town):
        """Three trips each, by the two forgotten drivers and by one who stays."""
        trips = dataset.trips.take(np.arange(3))
        tables = [
            table_of(
                dataset, replace(trips, departure=trips.departure + (52 + week) * 7 * 86_400 + user), name
            )
            for user, name in enumerate(town.users[:3])
        ]
        pyarrow.csv.write_csv(pa.concat_tables(tables), tmp_path / f"week{week}.csv")
        return "--routes", tmp_path / f"week{week}.csv"

    first, second = town.users[:2]
    forgotten, updated, admitted = (tmp_path / name for name in ("forgotten", "updated", "admitted"))
    assert "Drivers forgotten: 2." in nasr(
        "forget", "--user", first, trained_run, "--user", second, "--out", forgotten
    )
    assert Dataset.load(forgotten).users == town.users[2:]
    assert forget(trained_run, forgotten, user=[second, first, first]) == forgotten
    assert "already" in nasr("forget", forgotten, "--user", first, "--out", updated, status=2)

    printed = nasr("update", forgotten, *write_week(1), "--out", updated)
    assert "refused: 6 (drivers: 2)" in printed
    assert "New trips: 3. New drivers: 0. Trips that the run has already: 0." in printed
    stored = b"".join(files_of(updated).values()) + printed.encode()
    assert not any(name.encode() in stored for name in (first, second))

    assert "has not forgotten" in nasr("update", updated, "--admit", "drivr0", "--out", admitted, status=2)
    # A new map and new trips on it come together.
    moved = on_network(town, changed_map(town.network), "roads").revised.dataset
    roads = "--network", write_map(town, moved.network, tmp_path / "roads")
    printed = nasr("update", updated, *write_week(2, moved), *roads, "--admit", second, "--out", admitted)
    assert all(part in printed for part in ("(found by shape)", "(led round a gap)", "New drivers: 1."))
    assert "refused: 3 (drivers: 1)" in printed
    dataset = Dataset.load(admitted)
    assert (dataset.users, dataset.forgotten.among(town.users)) == ((*town.users[2:], second), {first})


def test_what_a_killed_update_left_beside_a_run_is_cleared_by_the_next(trained_run, tmp_path):
    run, left = shutil.copytree(trained_run, tmp_path / "runs/old"), tmp_path / "runs/.partial-0123abcd-new"
    shutil.copytree(trained_run / "dataset", left / "dataset")
    known = table_of(Dataset.load(run), Dataset.load(run).trips.take(np.arange(2)), "driver0")
    update(run, tmp_path / "elsewhere/new", routes=known)
    assert list(run.parent.iterdir()) == [run]


def test_retraining_starts_from_nothing_with_the_same_settings(town, trained_run, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr("nasr_jax.training.forget.train", lambda *given, **keys: calls.append((given, keys)))
    forget(trained_run, tmp_path / "new", user=town.users[2], retrain=True)
    (((dataset, _), keys),), run = calls, Run.load(trained_run)
    assert (dataset.users, len(dataset.trips)) == (
        town.users[:2] + town.users[3:],
        (town.trips.user != 2).sum(),
    )
    assert dataset.forgotten.among(town.users) == {town.users[2]}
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
