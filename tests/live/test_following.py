import time
from dataclasses import replace

import numpy as np
import pytest

from nasr_jax import InputError, Router
from nasr_jax.datasets.forgotten import Forgotten
from nasr_jax.live.following import follow_vehicles
from nasr_jax.live.positions import Limits, add_positions, expire_positions, read_positions
from nasr_jax.live.store import LimitError
from nasr_jax.live.today import Today
from nasr_jax.live.vehicles import locate_vehicles, way_ahead
from tests.live.driving import START_S, drive, long_route, tell

USER = "new driver"


@pytest.fixture(scope="module")
def edges(town):
    return long_route(town)


@pytest.fixture(scope="module")
def trip(town, edges):
    return drive(town.network, edges)


def remembered(today, user=USER):
    trips = today.router.context(START_S, user).driver.trips
    return [trips.route(at).tolist() for at in range(len(trips))]


def ended(trip):
    return [*trip[:-1], trip[-1] | {"end": True}]


@pytest.mark.parametrize("ending", ["word", "stop", "gap", "silence"])
def test_a_finished_trip_joins_the_drivers_memory(today, trip, edges, ending):
    tell(today, trip)
    assert remembered(today) == []
    last = trip[-1]
    if ending == "silence":
        today.store.rows("UPDATE vehicles SET heard_s = heard_s - 181")
    later = {"word": [1], "stop": range(5, 140, 5), "gap": [600], "silence": []}[ending]
    tell(today, [last | {"time": last["time"] + after, "end": ending == "word"} for after in later])
    (route,) = remembered(today)
    assert len(set(route) ^ set(edges.tolist())) <= 1
    assert way_ahead(today.store, today.router, USER, None) is None or ending == "gap"


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_positions_and_their_repeats_leave_no_trace(today, town, trip, tmp_path, seed):
    second = drive(town.network, long_route(town, 1), start_s=trip[-1]["time"] + 1000)
    positions, random = trip + ended(second), np.random.default_rng(seed)
    in_order = Today(today.trained, type(today.store)(tmp_path / "other", create=True))
    tell(in_order, positions)
    shuffled = random.permutation(positions + positions[::3]).tolist()
    assert sum(tell(today, part.tolist()) for part in np.array_split(shuffled, 12)) == len(positions)
    assert remembered(today) == remembered(in_order)
    assert len(remembered(today)) == 2
    restarted = Today(today.trained, today.store)
    restarted.remember()
    assert remembered(restarted) == remembered(today)


def test_a_backlog_after_a_silence_continues_the_trip(today, trip, edges):
    tell(today, trip[: len(trip) // 2])
    today.store.rows("UPDATE vehicles SET heard_s = heard_s - 181")
    tell(today, [])
    assert len(remembered(today)[0]) < len(edges) - 3
    tell(today, ended(trip[len(trip) // 2 :]))
    assert [len(route) >= len(edges) - 1 for route in remembered(today)] == [True]


def test_a_trip_that_the_run_has_is_not_remembered_twice(today, town):
    own = today.trained.run.training_trips
    user, at = town.users[own.user[at := own.sizes.argmax()]], at
    tell(today, ended(drive(town.network, own.route(at), user, int(own.departure[at]))))
    assert today.store.value("SELECT count(*) FROM trips") == 1
    assert len(remembered(today, user)) == (own.user == own.user[at]).sum()


def test_each_road_is_timed_once_however_the_positions_are_divided(today, trip, edges, monkeypatch):
    driven = []
    monkeypatch.setattr(type(today.traffic), "with_drives", lambda self, trips: driven.append(trips) or self)
    for part in np.array_split(trip, 15):
        tell(today, part.tolist())
    seconds = np.concatenate([trips.step_s for trips in driven])
    timed, seconds = np.concatenate([trips.edges for trips in driven])[seconds > 0], seconds[seconds > 0]
    assert timed.tolist() in (edges[1:-1].tolist(), edges[1:].tolist())
    np.testing.assert_allclose(seconds, today.trained.dataset.network.length_m[timed] / 8, atol=2.5)


def test_a_vehicle_has_its_road_and_the_rest_of_its_way(today, town, trip, edges):
    network, half = town.network, trip[: len(trip) // 2]
    add_positions(
        today.store, [read_positions([each | {"lat": each["lat"] + 3e-5} for each in half], "UTC")], Limits()
    )
    (vehicle,) = locate_vehicles(today.store, today.router)
    assert (vehicle.user, vehicle.positions) == (USER, len(half))
    np.testing.assert_allclose(vehicle.location, [half[-1]["lon"], half[-1]["lat"]], atol=5e-5)
    end = int(network.node_ids[network.edge_to[edges[-1]]])
    ahead = way_ahead(today.store, today.router, USER, end)
    assert ahead.route.edges[0] in edges[len(edges) // 4 : -3]
    assert ahead.route.nodes[-1] == end
    assert ahead.arrival.timestamp() == round(half[-1]["time"] + ahead.route.duration_s)
    follow_vehicles(today)
    assert way_ahead(today.store, today.router, USER, end).route.nodes == ahead.route.nodes
    assert 0 < way_ahead(today.store, today.router, USER, None).probability < 1


def test_vehicles_off_the_map_are_listed_without_a_location(today, trip):
    tell(today, [trip[0], trip[0] | {"user": 7, "lat": 0, "lon": 0}, trip[1] | {"user": "far", "lat": -80.0}])
    located = {each.user: each.location is not None for each in locate_vehicles(today.store, today.router)}
    assert located == {USER: True, "7": False, "far": False}


@pytest.mark.parametrize(
    "change",
    [{"lat": 91}, {"lon": "east"}, {"lat": float("nan")}, {"time": "soon"}, {"time": 4e9}, {"user": ""},
               {"user": ["a"]}, {"user": "\ud800"}, {"time": None}, {"end": "yes"}, {"lat": 10**400}],
)  # fmt: skip
def test_a_bad_position_is_named(trip, change):
    with pytest.raises(InputError, match="Position 1 cannot be read"):
        read_positions([trip[0], trip[1] | change], "UTC")


def test_limits_refuse_whole_reports_and_spare_the_known_vehicles(store, trip):
    def add(*users, size=1):
        fixes = [trip[0] | {"user": user, "time": next(moments)} for user in users for _ in range(size)]
        return add_positions(store, [read_positions(fixes, "UTC")], Limits(vehicles=2, positions_per_s=1))[0]

    moments = iter(range(START_S, START_S + 10**5))
    assert add("a", "b") == 2
    assert "--max-vehicles" in str(add("a", "c"))
    assert add("a", size=4990) == 4990
    assert isinstance(refusal := add("b", size=100), LimitError)
    assert 60 < refusal.retry_s <= 92
    store.rows("UPDATE vehicles SET heard_s = heard_s - 61 WHERE user = 'a'")
    assert add("c") == 1
    assert (
        store.value("SELECT count(*) FROM positions")
        == store.value("SELECT sum(positions) FROM vehicles")
        == 4993
    )


def test_old_positions_and_silent_vehicles_expire(today, trip):
    tell(today, [*ended(trip), trip[0] | {"time": START_S + 4 * 86_400}, trip[0] | {"user": "gone"}])
    today.store.rows("UPDATE vehicles SET heard_s = ? WHERE user = 'gone'", time.time() - 4 * 86_400)
    expire_positions(today.store, Limits())
    today.remember()
    assert today.store.rows("SELECT user, positions FROM vehicles") == [(USER, 1)]
    assert remembered(today) == []


def test_a_driver_whom_the_run_has_forgotten_leaves_no_byte_in_the_folder(today, router, trip):
    tell(today, ended(trip) + [each | {"user": "another"} for each in trip])
    dataset = replace(router.dataset, forgotten=Forgotten().adding([USER], "salt"))
    Today(Router(replace(router.run, dataset=dataset)), today.store).purge_forgotten()
    stored = b"".join(path.read_bytes() for path in today.store.folder.iterdir())
    assert (USER.encode() in stored, b"another" in stored) == (False, True)
    today.remember()
    assert USER not in today.router.users
