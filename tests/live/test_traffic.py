import io
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from nasr_jax import Router
from nasr_jax.datasets.trips import Trips
from nasr_jax.live.traffic import FRESH_S, Traffic
from nasr_jax.roads.conditions import USUAL

NOW = 1_700_040_000
STRANGERS = (100, 101, 102)


@pytest.fixture(scope="module")
def queries(router):
    trips, network = router.dataset.trips, router.dataset.network
    first, last = (
        network.node_ids[nodes[trips.sizes > 12][:12]].tolist() for nodes in trips.end_nodes(network)
    )
    return [{"source": a, "destination": b, "departure": NOW} for a, b in zip(first, last, strict=True)]


@pytest.fixture(scope="module")
def road(router, queries):
    return router.route(**queries[0]).edges


def drives(router, edges, slowness, users=STRANGERS, ended_s=NOW):
    trips = Trips.from_routes([edges] * len(users), user=users, departure=[ended_s] * len(users), split=users)
    trips = replace(trips, step_s=slowness * router.durations.of_trips(trips, midway=True).step_s)
    return replace(trips, departure=(ended_s - trips.durations_s()).astype(int))


def speed_file(router, edges, kph):
    network = router.dataset.network
    ends = network.node_ids[[network.edge_from[edges], network.edge_to[edges]]].T
    return "".join(f"{start},{end},{kph}\n" for start, end in ends).encode()


def test_nothing_known_is_the_usual(router, road):
    traffic = Traffic.of(router)
    untimed = traffic.with_drives(drives(router, road, 1).take(np.arange(0)))
    untimed = untimed.with_drives(replace(drives(router, road, 1), step_s=np.full(3 * len(road), np.nan)))
    for each in (
        traffic,
        untimed,
        traffic.with_speed_file(b"", NOW)[0],
        Traffic.from_bytes(router, traffic.to_bytes()),
    ):
        assert each.at(NOW) is USUAL
        assert len(each.slow_roads(NOW).edges) == 0


def test_slow_drives_lengthen_times_until_they_fade(router, queries, road):
    before = Traffic.of(router)
    traffic = before.with_drives(drives(router, road, 1.5))
    live = router.with_conditions(traffic.at)
    ratios = [
        live.score(nodes, departure=at).duration_s / router.score(nodes, departure=at).duration_s
        for nodes in [router.route(**queries[0])]
        for at in (NOW, NOW + 1200, NOW + 86_400, NOW + 90 * 86_400)
    ]
    assert 1.5 > ratios[0] > 1.25 > ratios[1] > ratios[2] >= ratios[3] == 1
    assert ratios[2] < 1.02
    assert traffic.at(NOW + 5) is traffic.at(NOW + 10)
    assert before.at(NOW) is USUAL


def test_the_order_of_drives_does_not_matter(router, road):
    early, late = drives(router, road, 2, ended_s=NOW - 600), drives(router, road[2:], 0.8)
    empty = Traffic.of(router)
    speeds = empty.with_drives(Trips.joined([early, late])).at(NOW).speeds
    assert empty.with_drives(late).with_drives(early).at(NOW).speeds == pytest.approx(speeds, rel=1e-4)
    assert empty.with_drives(early).with_drives(late).at(NOW).speeds == pytest.approx(speeds, rel=1e-4)


def test_a_slow_driver_gets_longer_times_than_others(router, queries, road):
    traffic = Traffic.of(router).with_drives(drives(router, road, 1.5, users=[0]))

    def ratio(traffic, user):
        live, query = router.with_conditions(traffic.at), queries[1] | {"user": user}
        return (
            live.route(**query).duration_s
            / live.with_conditions(traffic.without_paces().at).route(**query).duration_s
        )

    assert ratio(traffic, router.users[0]) > 1.005
    assert ratio(traffic, router.users[1]) == ratio(traffic, None) == 1


def test_a_road_is_shown_only_once_three_vehicles_have_driven_it(router, road):
    def shown(users, at_s=NOW):
        return set(
            Traffic.of(router).with_drives(drives(router, road, 3, users)).slow_roads(at_s).edges.tolist()
        )

    assert set() < shown(STRANGERS) <= set(road.tolist())
    assert shown([100] * 5) == shown([100, 101] * 3) == shown(STRANGERS, NOW + 1800) == set()


def test_a_reported_speed_sets_a_roads_time_and_fades(router, road):
    traffic, counts = Traffic.of(router).with_speed_file(speed_file(router, road, 9) + b"1,1,30\n", NOW)
    assert counts == {"segments": len(road) + 1, "unknown": 1, "roads": len(road), "closed": 0}
    trip = drives(router, road, 1, users=[-1])
    seconds = router.durations.of_trips(trip, traffic.at(NOW + 600), midway=True).total_s[0]
    assert seconds == pytest.approx(router.dataset.network.length_m[road].sum() / 2.5, rel=0.15)
    assert traffic.slow_roads(NOW).edges.tolist() == sorted(road)
    assert traffic.at(NOW + 4 * 3600) is USUAL
    cleared = traffic.with_speed_file(speed_file(router, road[:1], 200), NOW + 60)[0]
    assert cleared.slow_roads(NOW + 60).edges.tolist() == sorted(road[1:])


@pytest.mark.parametrize("kph", [0, 2])
def test_routes_and_tables_avoid_a_road_at_a_crawl_or_a_standstill(router, queries, kph):
    for query in queries:
        query = query | {"user": router.users[0]}
        usual = router.route(**query)
        middle = len(usual.edges) // 2
        traffic = Traffic.of(router).with_speed_file(speed_file(router, usual.edges[[middle]], kph), NOW)[0]
        live, around = (
            router.with_conditions(traffic.at),
            router.route(**query, avoid=[tuple(usual.nodes[middle : middle + 2])]),
        )
        through_s = live.score(usual, departure=NOW).duration_s
        if around.found and around.duration_s < through_s:
            assert usual.edges[middle] not in live.route(**query).edges
            assert live.table([query["source"]], [query["destination"]], departure=NOW).duration_s < through_s
        assert (usual.edges[middle] in traffic.at(NOW).closed) == (kph == 0)
        assert not traffic.at(NOW + FRESH_S + 60).closed


def test_a_snapshot_restores_everything_and_names_nobody(router, road):
    traffic = Traffic.of(router).with_drives(drives(router, road, 3, users=[0, 1, 2]))
    traffic = traffic.with_speed_file(speed_file(router, road[:1], 0), NOW)[0]
    data = traffic.to_bytes()
    ours, theirs = traffic.at(NOW), (restored := Traffic.from_bytes(router, data)).at(NOW)
    assert (ours.speeds == theirs.speeds).all()
    assert (ours.paces == theirs.paces).all()
    assert list(theirs.closed) == [road[0]]
    assert np.array_equal(restored.slow_roads(NOW), traffic.slow_roads(NOW))
    assert not any(name.encode(code) in data for name in router.users for code in ("utf-8", "utf-32-le"))


def test_another_run_keeps_the_jams_of_the_roads_that_it_has_but_no_paces(router, road):
    arrays = dict(
        np.load(io.BytesIO(Traffic.of(router).with_drives(drives(router, road, 3, [0, 1, 2])).to_bytes()))
    )
    gone = arrays["keys"] == router.dataset.network.edge_keys[road[-1]]
    arrays["keys"]["to_id"][gone] = -5
    np.savez(stream := io.BytesIO(), **arrays)
    other = SimpleNamespace(
        dataset=router.dataset, durations=router.durations, run=SimpleNamespace(identity="new")
    )
    traffic = Traffic.from_bytes(other, stream.getvalue())
    assert traffic.slow_roads(NOW).edges.tolist() == sorted(road[:-1])
    assert (traffic.at(NOW).paces == 1).all()


def test_a_damaged_snapshot_gives_a_warning_and_the_usual(router, road, caplog):
    data = Traffic.of(router).with_drives(drives(router, road, 3)).to_bytes()
    for damaged in (b"", b"text", data[:-40], data[:300] + bytes(900) + data[1200:]):
        assert Traffic.from_bytes(router, damaged).at(NOW) is USUAL
    assert caplog.text.count("stored traffic is damaged") == 4


def test_a_run_without_a_guide_avoids_a_crawl_too():
    router = Router.load(Path(__file__).parents[1] / "stored/run-2-paper")
    trips, network = router.dataset.trips, router.dataset.network
    first, last = (int(network.node_ids[nodes[trips.sizes.argmax()]]) for nodes in trips.end_nodes(network))
    usual = router.route(source=first, destination=last, departure=NOW).edges
    crawl = usual[[len(usual) // 2]]
    traffic = Traffic.of(router).with_speed_file(speed_file(router, crawl, 1), NOW)[0]
    route = router.with_conditions(traffic.at).route(source=first, destination=last, departure=NOW)
    assert route.found
    assert crawl[0] not in route.edges
