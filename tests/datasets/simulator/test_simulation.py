from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from nasr_jax.datasets.simulator import CitySettings, emit_fixes, simulate
from nasr_jax.datasets.simulator.city import build_city
from nasr_jax.datasets.simulator.demand import Journeys
from nasr_jax.datasets.simulator.driving import drive, rush_at
from nasr_jax.datasets.trips import local_time
from nasr_jax.errors import InputError
from nasr_jax.roads import ragged
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.roads.network import NO_EDGE, build_network
from nasr_jax.roads.paths import PathFinder


@pytest.fixture(scope="module")
def city():
    return simulate(CitySettings(trips=1_500))


def ends_of(simulation):
    network, trips = simulation.dataset.network, simulation.dataset.trips
    source = network.edge_from[trips.edges[trips.offsets[:-1]]]
    destination = network.edge_to[trips.edges[trips.offsets[1:] - 1]]
    return source, destination


def overlap_with_noiseless_drives(simulation, *, driver, departure):
    trips, (source, destination) = simulation.dataset.trips, ends_of(simulation)
    journeys = Journeys(driver, source, destination, departure)
    sizes, edges = drive(simulation.roads, simulation.tastes, journeys, noise=0, rng=np.random.default_rng(0))
    shared = [
        len(set(route) & set(trips.route(trip)))
        for trip, route in enumerate(np.split(edges, np.cumsum(sizes)[:-1]))
    ]
    return np.mean(2 * np.array(shared) / (sizes + trips.sizes))


def test_a_seed_fixes_the_data_and_another_seed_changes_it():
    first, again, other = (
        simulate(CitySettings(seed=seed, nodes=150, trips=100)).dataset.fingerprint() for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("nodes", [100, 150, 600, 5_000])
@pytest.mark.parametrize("seed", range(4))
def test_cities_are_connected_across_a_few_bridges_and_near_the_size_asked_for(nodes, seed):
    network = build_city(nodes, np.random.default_rng(seed))
    assert 0.7 * nodes < network.node_count < 1.4 * nodes
    assert network.components.max() == 0
    bridges = [edge for edge in range(network.edge_count) if network.street_name(edge).endswith("Bridge")]
    assert 2 <= len(bridges) / 2 <= 12
    south, north = network.lat.argmin(), network.lat.argmax()
    assert PathFinder(network).path(south, north) is not None
    assert PathFinder(network).path(south, north, closed=bridges) is None


def test_the_city_has_a_road_hierarchy_one_way_streets_and_turn_bans(city):
    network = city.dataset.network
    classes = {ROAD_CLASSES[position] for position in network.road_class}
    assert classes == {"trunk", "primary", "secondary", "tertiary", "residential"}
    assert 0.02 < np.mean(network.find_edges(network.edge_to, network.edge_from) == NO_EDGE) < 0.3
    assert len(network.banned_turns) >= 2
    assert all(network.street_name(edge) for edge in range(network.edge_count))


def test_trips_are_legal_free_of_loops_and_of_all_lengths(city):
    network, trips = city.dataset.network, city.dataset.trips
    assert len(trips) == 1_500
    assert city.dataset.simulated
    for trip in range(len(trips)):
        route = trips.route(trip)
        assert (network.find_turns(route[:-1], route[1:]) >= 0).all()
        assert len(set(network.nodes_along(route))) == len(route) + 1
    assert np.histogram(trips.sizes + 1, [10, 21, 31, 1_000])[0].min() > 0.2 * len(trips)


def test_knowing_the_driver_and_the_hour_helps_to_tell_the_route(city):
    trips, rng = city.dataset.trips, np.random.default_rng(0)
    knowing = overlap_with_noiseless_drives(city, driver=trips.user, departure=trips.departure)
    any_driver = overlap_with_noiseless_drives(
        city, driver=rng.permutation(trips.user), departure=trips.departure
    )
    any_hour = overlap_with_noiseless_drives(
        city, driver=trips.user, departure=rng.permutation(trips.departure)
    )
    assert any_driver + 0.15 < knowing < 0.95
    assert any_hour + 0.03 < knowing


@pytest.mark.parametrize(("trips", "days"), [(450, 56), (60, 400), (900, 20), (7, 1)])
def test_trips_follow_one_another_in_place_and_time(trips, days):
    simulation = simulate(CitySettings(nodes=300, drivers=3, trips=trips, days=days))
    driven, (source, destination) = simulation.dataset.trips, ends_of(simulation)
    follows = np.diff(driven.user) == 0
    assert (len(driven), np.ptp(np.bincount(driven.user)) <= 1) == (trips, True)
    assert (source[1:] == destination[:-1])[follows].mean() > 0.9
    assert (np.diff(driven.departure) > driven.durations_s()[:-1])[follows].all()
    assert np.ptp(driven.departure // 86_400) < days


def test_drivers_sleep_at_home_and_drive_to_work_on_weekday_mornings():
    simulation = simulate(CitySettings(nodes=300, drivers=1, trips=150))
    departure, (source, destination) = simulation.dataset.trips.departure, ends_of(simulation)
    home, work = np.argsort(-np.bincount(destination))[:2]
    weekday, hour = local_time(departure, "UTC")
    assert (source[np.diff(departure // 86_400, prepend=0) > 0] == home).mean() > 0.9
    assert ((weekday < 5) & (hour < 10))[destination == work].mean() > 0.9


@pytest.mark.parametrize("share", [0, 0.75, 1])
def test_the_other_trips_go_to_new_places(city, share):
    settings = CitySettings(drivers=1, trips=300, haunt_share=share)
    visits = np.bincount(ends_of(simulate(settings, network=city.dataset.network))[1])
    assert np.sort(visits)[-6:].sum() / 300 == pytest.approx(share, abs=0.1)


def test_movers_change_home_on_the_day_and_nobody_else_does():
    settings = CitySettings(nodes=300, drivers=3, trips=450, moving_day=30)
    staying, moving = simulate(settings), simulate(replace(settings, movers=2))
    network, trips = moving.dataset.network, moving.dataset.trips
    assert (staying.moves, [move.user for move in moving.moves]) == ((), ["driver0", "driver1"])
    places = np.stack([network.lat, network.lon], 1)[ends_of(moving)[1]]
    for user, move in enumerate(moving.moves):
        assert datetime.fromtimestamp(move.time, UTC) == datetime(2024, 4, 3, tzinfo=UTC)
        for is_later, homes in (
            (False, (move.old_home, move.new_home)),
            (True, (move.new_home, move.old_home)),
        ):
            visited = places[(trips.user == user) & ((trips.departure >= move.time) == is_later)]
            lived_in, other = ((visited == home).all(1).mean() for home in homes)
            assert lived_in > 0.25 > 0.03 > other
    assert (ends_of(staying)[1] == ends_of(moving)[1])[trips.user == 2].mean() > 0.97


def test_the_rush_hour_is_slower(city):
    trips = city.dataset.trips
    delay = city.step_s / city.dataset.network.free_flow_s[trips.edges]
    rush = rush_at(trips.departure)[ragged.owners(trips.offsets)]
    assert delay[rush == 1].mean() > 1.2 * delay[rush == 0].mean()


def test_opposite_drivers_keep_to_main_roads_and_to_side_streets():
    simulation = simulate(CitySettings(nodes=300, drivers=2, trips=200, opposites=True))
    trips = simulation.dataset.trips
    on_main_road = simulation.roads.kind[trips.edges] > 0
    driver = trips.user[ragged.owners(trips.offsets)]
    assert on_main_road[driver == 0].mean() > on_main_road[driver == 1].mean() + 0.3


def test_trips_stay_as_long_when_the_city_grows():
    small, large = (
        simulate(CitySettings(nodes=nodes, trips=400, trip_m=1_500)).dataset.trips.sizes.mean()
        for nodes in (3_000, 20_000)
    )
    assert large == pytest.approx(small, rel=0.2)


def test_fixes_follow_the_true_route_on_any_network():
    ids = np.arange(30)
    road = build_network(
        node_ids=ids,
        lon=8 + 0.002 * ids,
        lat=np.full(30, 50.0),
        from_ids=[*ids[:-1], *ids[1:]],
        to_ids=[*ids[1:], *ids[:-1]],
    )
    simulation = simulate(CitySettings(drivers=3, trips=60), network=road)
    exact = emit_fixes(simulation, interval_s=10, noise_m=0)
    for trip in range(60):
        lon, time = exact.lon[exact.trip == trip], exact.time[exact.trip == trip]
        ends = road.nodes_along(simulation.dataset.trips.route(trip))[[0, -1]]
        assert lon[[0, -1]] == pytest.approx(road.lon[ends], abs=1e-7)
        assert len(set(np.sign(np.diff(lon)))) == 1
        assert time[0] == simulation.dataset.trips.departure[trip]
        assert np.diff(time)[:-1] == pytest.approx(10)
    noisy = emit_fixes(simulation, interval_s=10, noise_m=12)
    assert road.plane.project(noisy.lon, noisy.lat)[:, 1].std() == pytest.approx(12, rel=0.1)


def test_a_network_without_a_way_round_is_refused():
    road = build_network(node_ids=[1, 2], lon=[0, 0.01], lat=[0, 0], from_ids=[1], to_ids=[2])
    with pytest.raises(InputError, match="too few connected roads"):
        simulate(CitySettings(trips=5), network=road)


@pytest.mark.parametrize(
    "bad",
    [
        {"nodes": 5},
        {"trips": 0},
        {"noise": float("nan")},
        {"haunt_share": 2},
        {"seed": -1},
        {"movers": 41},
        {"moving_day": 56, "movers": 1},
    ],
)
def test_impossible_settings_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        CitySettings(**bad)
