"""What keeps held-out trips apart from training: each ride once, and one cut in time."""

import json

import numpy as np
import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.duplicates import DUPLICATED
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.prepare import prepare
from nasr_jax.datasets.routes import read_routes
from nasr_jax.datasets.trips import Split
from tests.datasets.fleet import fleet, table_of
from tests.datasets.small import NETWORK


@pytest.fixture
def prepared(tmp_path):
    export_dataset(fleet()[0].dataset, tmp_path / "roads")

    def prepared(rows):
        (tmp_path / "gps.csv").write_text(table_of(rows))
        folder = prepare(traces=tmp_path / "gps.csv", network=tmp_path / "roads", out=tmp_path / "set")
        return Dataset.load(folder), (folder / "report.json").read_text()

    return prepared


def test_a_ride_under_two_users_is_kept_once_even_if_one_copy_ends_early(prepared):
    rows = fleet()[1]
    clean, _ = prepared(rows)
    longest = np.argsort(np.bincount([row[1] for row in rows]))[-5:]
    rides = [[("twin", *row[1:]) for row in rows if row[1] == trip] for trip in longest]
    dataset, report = prepared(
        rows + [row for cut, ride in enumerate(rides) for row in ride[: len(ride) - 3 * cut]]
    )
    assert dataset.fingerprint() == clean.fingerprint()
    assert f"{json.dumps(DUPLICATED)}: 5" in report


def test_two_vehicles_in_convoy_are_both_kept(prepared):
    rows, random = fleet()[1], np.random.default_rng(0)
    behind = [
        ("van", trip, time + 1, *(np.array(at) + random.normal(0, 2e-5, 2))) for _, trip, time, *at in rows
    ]
    assert DUPLICATED not in prepared(rows + behind)[1]


@pytest.mark.parametrize(("step_s", "kept"), [(100, 4), (86_400, 5)], ids=["times", "dates"])
def test_untimed_routes_are_copies_only_if_they_leave_at_one_time_of_day(tmp_path, step_s, kept):
    rows = [("a", 1, "1 2"), ("a", 2, "2 3"), ("a", 3, "1 2"), ("b", 1, "1 2"), ("b", 2, "1 2")]
    lines = [f"{user},{step_s * when},{nodes}\n" for user, when, nodes in rows]
    (tmp_path / "routes.csv").write_text("user,departure,nodes\n" + "".join(lines))
    routes = read_routes(tmp_path, NETWORK, timezone="UTC")
    assert (len(routes.trips), routes.dropped.get(DUPLICATED, 0)) == (kept, 5 - kept)


def test_with_one_cut_no_training_trip_follows_a_held_out_one(tmp_path):
    def departures(*flags):
        small = ["--nodes", "150", "--trips", "600", "--out", str(tmp_path / "set")]
        assert main(["prepare", "demo", *small, *flags]) == 0
        trips = Dataset.load(tmp_path / "set").trips
        return [trips.of_split(split).departure for split in Split]

    train, valid, test = departures("--one-cut")
    assert train.max() < valid.min() <= valid.max() < test.min()
    assert [len(part) for part in (train, valid, test)] == [420, 60, 120]
    train, valid, _ = departures()
    assert train.max() > valid.min()
