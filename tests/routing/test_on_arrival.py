"""Rules that depend on what came before: hours at the time of reaching a road, and bans through one."""

from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest

from nasr_jax import Router, Status, prepare, train
from tests.roads.maps import osm_xml, tags_of
from tests.routing.test_legal import HOURS, SCHOOL, Map, at, between
from tests.training.small import SMALL

# Each is a map of its own, whose nodes are its number plus those in the sketch. From 1 to 611 is 5 km.
#
#                       613 -- 623 -- 633
#                        |             |
#      1 ------ 301 --- 611 -- 621 -- 631 -- 641
#                |              |
#               302            620
STREET, GATE, TURN, RESIDENTS, ONLY_WAY, ONLY_RESIDENTS = range(1000, 7000, 1000)
DIRECT, ROUND = [1, 301, 611, 621, 631, 641], [1, 301, 611, 623, 631, 641]
# Departures on a Wednesday, and whether the rule of 07:00 to 09:00 holds 5 km further on.
DEPARTURES = {"06:30": False, "06:58": True, "08:00": True, "08:58": False}

# The way 1, 11, 21, 20 is banned. It is one-way from 1, and round the block.
#
#            13 -- 23
#            |      |
#      1 -- 11 --- 21        In LONG_BAN, 11 to 21 passes the junction 16.
#                   |
#                  20
BLOCK, NO_BLOCK, LONG_BAN = 7000, 7100, 7200
# A straight road from 1 to 641, and one beside it that has hours after 619.
TWO_WAYS = 8000


def draw_map():
    drawn, residents = Map(), f"motor_vehicle:conditional=destination {HOURS}"
    for base in range(STREET, BLOCK, 1000):
        tags = {STREET: SCHOOL, ONLY_WAY: SCHOOL, RESIDENTS: residents, ONLY_RESIDENTS: residents}.get(
            base, ""
        )
        for nodes in ([1, 301], [301, 302], [301, 611], [631, 641]):
            drawn.way(at(base, nodes))
        for nodes in ([611, 621], [621, 631], [621, 620]):
            drawn.way(at(base, nodes), tags)
        for nodes in ([611, 613, 623], [623, 633, 631], [623, 624]) if base < ONLY_WAY else ():
            drawn.way(at(base, nodes), "oneway=yes" if base == TURN else "")
    drawn.node_tags[GATE + 621] = tags_of(f"barrier=gate access:conditional=no {HOURS}")
    drawn.ban(at(TURN, [301, 611, 621]), timed=True)

    for base in (BLOCK, NO_BLOCK, LONG_BAN):
        middle = [11, 16, 21] if base == LONG_BAN else [11, 21]
        drawn.way(at(base, [1, 11]), "oneway=yes")
        for nodes in (*pairwise(middle), [21, 20]):
            drawn.way(at(base, nodes))
        drawn.ban(at(base, [1, *middle, 20]))
    drawn.way(at(LONG_BAN, [17, 16]), "oneway=yes")
    for nodes in ([21, 23], [23, 13, 11], [23, 24]):
        drawn.way(at(BLOCK, nodes), "oneway=yes")

    for nodes in ([0, 1], [1, 641], [1, 619], [641, 640]):
        drawn.way(at(TWO_WAYS, nodes))
    drawn.way(at(TWO_WAYS, [619, 641]), SCHOOL)
    return drawn


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, drawn = tmp_path_factory.mktemp("on_arrival"), draw_map()
    (folder / "map.osm").write_text(osm_xml(drawn.ways, drawn.relations, node_tags=drawn.node_tags))
    rows = [
        f"van,2024-05-{day:02}T12:00,{' '.join(map(str, at(base, DIRECT)))}"
        for day in range(1, 11)
        for base in (STREET, GATE, TURN, RESIDENTS)
    ]
    (folder / "routes.csv").write_text("\n".join(["user,departure,nodes", *rows]))
    dataset = prepare(
        network=folder / "map.osm",
        routes=folder / "routes.csv",
        timezone="Europe/Lisbon",
        out=folder / "data",
    )
    quick = {"epochs": 1, "pretrain_epochs": 0, "cost_steps": 4, "batch_steps": 128}
    return train(dataset, folder / "run", overrides=SMALL | quick)


@pytest.fixture(scope="module")
def router(run):
    return Router.load(run)


@pytest.fixture(scope="module", params=["networks", "guide", "fallback", "cheapest"])
def ask(request, router):
    """Each way to a route."""
    if request.param == "cheapest":
        return lambda **query: router.cheapest_route(query)
    settings = {"guide": {"networks": False}, "fallback": {"expansion_budget": 1}}.get(request.param)
    return (Router(router.run, **settings) if settings else router).route


def on_wednesday(time):
    return f"2024-05-22T{time}"


@pytest.mark.parametrize("base", [STREET, GATE, TURN, RESIDENTS])
def test_a_road_a_gate_and_a_turn_are_judged_when_they_are_reached(ask, base):
    for time, is_closed in DEPARTURES.items():
        query = {"destination": base + 641, "departure": on_wednesday(time)}
        nodes = at(base, ROUND if is_closed else DIRECT)
        assert ask(source=base + 1, **query).nodes == nodes, time
        assert ask(source=between(base + 1, base + 301), **query).nodes == nodes, time
        assert ask(so_far=at(base, [302, 301]), **query).nodes == nodes[1:], time
        for via in (base + 611, between(base + 301, base + 611, 0.99)):
            assert ask(source=base + 1, via=[via], **query).nodes == nodes, time


def test_the_time_of_reaching_a_road_is_the_routes_own(router):
    ends = {"source": STREET + 1, "destination": STREET + 641}
    before_s = router.route(**ends, departure=on_wednesday("08:58")).edge_duration_s[:2].sum()
    opens = datetime.fromisoformat(on_wednesday("09:00"))
    for late_s, nodes in ((-2, ROUND), (2, DIRECT)):
        departure = opens + timedelta(seconds=late_s - before_s)
        assert router.route(**ends, departure=departure).nodes == at(STREET, nodes)


def test_the_only_way_is_taken_if_it_is_open_by_then_or_merely_for_residents(ask):
    for time, is_closed in DEPARTURES.items():
        closed, residents = (
            ask(source=base + 1, destination=base + 641, departure=on_wednesday(time))
            for base in (ONLY_WAY, ONLY_RESIDENTS)
        )
        assert (closed.status == Status.NO_ROUTE, "closed at that time" in closed.message) == (is_closed,) * 2
        assert residents.nodes == at(ONLY_RESIDENTS, DIRECT)


def test_a_destination_moves_off_its_street_only_if_that_is_closed_on_arrival(ask):
    for time, is_closed in DEPARTURES.items():
        for base, moves in ((STREET, is_closed), (RESIDENTS, False)):
            point = between(base + 611, base + 621, 0.3)
            route = ask(source=base + 1, destination=point, departure=on_wednesday(time))
            assert route.found
            assert (route.waypoints[-1] != pytest.approx(point, abs=1e-6)) == moves, time


def test_a_vehicle_drives_out_of_a_street_that_closes_after_its_stop_there(router):
    query = {
        "source": STREET + 611,
        "via": [between(STREET + 621, STREET + 631, 0.9)],
        "destination": STREET + 641,
    }
    before_s = router.route(**query, departure=on_wednesday("06:50")).legs[0].duration_s.sum()
    departure = datetime.fromisoformat(on_wednesday("07:00")) - timedelta(seconds=before_s - 1)
    assert router.route(**query, departure=departure).nodes == at(STREET, DIRECT[2:])


def test_a_table_judges_hours_as_a_route_does(router):
    for time, is_closed in DEPARTURES.items():
        table = router.table([ONLY_WAY + 1], [ONLY_WAY + 641], departure=on_wednesday(time))
        assert np.isnan(table.length_m[0, 0]) == is_closed, time
    for base in range(STREET, BLOCK, 1000):
        sources, destinations = (
            at(base, [1, 611]),
            [base + 641, between(base + 611, base + 621, 0.3), base + 302],
        )
        for departure in map(on_wednesday, DEPARTURES):
            routes = [
                router.cheapest_route({"source": source, "destination": destination, "departure": departure})
                for source in sources
                for destination in destinations
            ]
            expected = [np.nan if route.length_m is None else route.length_m for route in routes]
            table = router.table(sources, destinations, departure=departure)
            np.testing.assert_allclose(
                table.length_m.ravel(), expected, atol=1, err_msg=f"{base} {departure}"
            )


def test_an_alternative_is_judged_at_its_own_times(router):
    for time, is_closed in DEPARTURES.items():
        route = router.route(
            source=TWO_WAYS + 1, destination=TWO_WAYS + 641, departure=on_wednesday(time), alternatives=1
        )
        assert route.nodes == at(TWO_WAYS, [1, 641])
        assert [other.nodes[1] for other in route.alternatives] == ([] if is_closed else [TWO_WAYS + 619]), (
            time
        )


def test_a_ban_through_a_road_is_not_shaken_off_by_two_u_turns(ask):
    for base in (BLOCK, NO_BLOCK, LONG_BAN):
        came = at(base, [1, 11, 16, 21] if base == LONG_BAN else [1, 11, 21])
        routes = [
            ask(source=base + 1, destination=base + 20),
            ask(source=base + 1, destination=base + 20, via=[base + 21]),
            ask(so_far=came, destination=base + 20),
        ]
        if base == BLOCK:
            nodes = at(BLOCK, [1, 11, 21, 23, 11, 21, 20])
            assert [route.nodes for route in routes] == [nodes, nodes, nodes[2:]]
            points = ask(source=between(base + 1, base + 11), destination=between(base + 21, base + 20))
            assert points.nodes == nodes
        else:
            assert [route.status for route in routes] == [Status.NO_ROUTE] * 3


def test_tables_and_shortest_paths_go_round_the_block_too(router):
    round_m = router.route(source=BLOCK + 1, destination=BLOCK + 20).length_m
    assert router.dataset.network.length_m[
        router.shortest_path(BLOCK + 1, BLOCK + 20)
    ].sum() == pytest.approx(round_m)
    assert router.shortest_path(NO_BLOCK + 1, NO_BLOCK + 20) is None
    for base, length_m in ((BLOCK, round_m), (NO_BLOCK, np.nan), (LONG_BAN, np.nan)):
        np.testing.assert_allclose(router.table([base + 1], [base + 20]).length_m, [[length_m]])
