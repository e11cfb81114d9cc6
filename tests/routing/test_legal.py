"""From an OpenStreetMap file, through training, to routes that obey it. The trips are simulated."""

import shutil
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from nasr_jax import Router, Status, prepare, train
from nasr_jax.output.directions import steps_of
from nasr_jax.training.travel_time import fit_travel_time
from tests.roads.maps import osm_xml, place, tags_of
from tests.server.serving import serve
from tests.training.small import SMALL

MORNING, NOON = "2024-05-22T08:00", "2024-05-22T12:00"
HOURS = "@ (Mo-Fr 07:00-09:00)"
SCHOOL, SERVICE = f"motor_vehicle:conditional=no {HOURS}", "highway=service"

# Each of these is a map of its own, whose nodes are its number plus those in the sketch.
#
#            13 -------- 33        the way round, past the stub 23-24
#            |            |
#      1 -- 11 --- 21 -- 31 -- 41
#                   |
#                  20
BOLLARD, GATE, SCHOOL_STREET, YARD, FLEETS_YARD, VIA_WAY, TIMED_TURN, FERRY, GATED = range(100, 1000, 100)
DIRECT, ROUND = [1, 11, 21, 31, 41], [1, 11, 23, 31, 41]
_DIRECT_TAGS = {
    SCHOOL_STREET: SCHOOL,
    YARD: SERVICE,
    FLEETS_YARD: SERVICE,
    FERRY: "route=ferry duration=00:10",
}
GRID = [column + row for column in range(1000, 1070, 10) for row in range(1, 8)]


class Map:
    """Ways of two or more nodes, and what they forbid in the plain terms of their nodes."""

    def __init__(self):
        self.ways, self.relations, self.node_tags, self._way_of = [], [], {}, {}
        self.banned, self.banned_mornings, self.service = [], [], []

    def way(self, nodes, tags=""):
        self.ways.append((nodes, tags_of(tags)))
        steps = [*pairwise(nodes), *pairwise(nodes[::-1])]
        self._way_of |= dict.fromkeys(steps, len(self.ways))
        self.banned_mornings += steps if tags == SCHOOL else []
        self.service += steps if tags == SERVICE else []

    def ban(self, nodes, *, timed=False):
        first, *via, last = (self._way_of[step] for step in pairwise(nodes))
        tag = f"restriction:conditional=no_straight_on {HOURS}" if timed else "restriction=no_straight_on"
        self.relations.append((first, via or nodes[1], last, tags_of(tag)))
        (self.banned_mornings if timed else self.banned).append(tuple(nodes))


def draw_map():
    drawn, random = Map(), np.random.default_rng(0)
    for base in range(BOLLARD, GATED, 100):
        for nodes in ([1, 11], [31, 41], [11, 13, 23], [23, 33, 31], [23, 24]):
            drawn.way([base + node for node in nodes])
        for nodes in ([11, 21], [21, 31], [21, 20]):
            drawn.way([base + node for node in nodes], _DIRECT_TAGS.get(base, ""))
    drawn.ban([VIA_WAY + node for node in DIRECT])
    drawn.ban([TIMED_TURN + node for node in DIRECT[:3]], timed=True)
    drawn.way([GATED + node for node in DIRECT])
    drawn.way([GATED + 41, GATED + 51], SCHOOL)
    drawn.way([GATED + 1, GATED + 9], "route=ferry duration=00:20")
    private = tags_of("barrier=gate access=private")
    drawn.node_tags = {BOLLARD + 21: {"barrier": "bollard"}, GATE + 21: private, GATED + 21: private}

    drawn.way([1001, 991, 981])
    drawn.node_tags[991] = {"barrier": "bollard"}
    for node in GRID:
        for other in (node + 1, node + 10):
            if other in GRID:
                is_inner = other == node + 1 and 1010 < node < 1060
                drawn.way(
                    [node, other],
                    random.choice(["", SCHOOL, SERVICE], p=[0.5, 0.25, 0.25]) if is_inner else "",
                )
    for _ in range(24):
        walk = [random.choice(GRID).item()]
        for _ in range(random.integers(2, 5)):
            onward = [
                node for node in walk[-1] + np.array([1, -1, 10, -10]) if node in GRID and node not in walk
            ]
            walk.append(random.choice(onward).item())
        drawn.ban(walk, timed=random.random() < 0.4)
    return drawn


MAP = draw_map()


@pytest.fixture(scope="module")
def router(tmp_path_factory):
    folder = tmp_path_factory.mktemp("legal")
    (folder / "map.osm").write_text(osm_xml(MAP.ways, MAP.relations, node_tags=MAP.node_tags))
    # The fleet drives through one yard and only into the other. It takes the timed streets at noon.
    routes = [at(base, DIRECT) for base in (FLEETS_YARD, SCHOOL_STREET, TIMED_TURN)] + [
        at(YARD, [1, 11, 21, 20])
    ]
    rows = [
        f"van,2024-05-{day:02}T12:00,{' '.join(map(str, nodes))}" for day in range(1, 11) for nodes in routes
    ]
    (folder / "routes.csv").write_text("\n".join(["user,departure,nodes", *rows]))
    dataset = prepare(
        network=folder / "map.osm",
        routes=folder / "routes.csv",
        timezone="Europe/Lisbon",
        out=folder / "data",
    )
    quick = {"epochs": 1, "pretrain_epochs": 0, "cost_steps": 4, "batch_steps": 128}
    return Router.load(train(dataset, folder / "run", overrides=SMALL | quick))


def at(base, nodes):
    return [base + node for node in nodes]


def between(first, second, share=0.5):
    lon, lat = (1 - share) * np.array(place(first)) + share * np.array(place(second))
    return float(lat), float(lon)


def route(router, base, source=1, destination=41, departure=NOON, **more):
    ends = [
        between(*at(base, end)) if isinstance(end, tuple) else end and base + end
        for end in (source, destination)
    ]
    return router.route(source=ends[0], destination=ends[1], departure=departure, **more)


@pytest.mark.parametrize(
    ("base", "morning", "noon"),
    [
        (BOLLARD, ROUND, ROUND),
        (GATE, ROUND, ROUND),
        (SCHOOL_STREET, ROUND, DIRECT),
        (YARD, ROUND, ROUND),
        (FLEETS_YARD, DIRECT, DIRECT),
        (TIMED_TURN, ROUND, DIRECT),
        (FERRY, ROUND, ROUND),
        (GATED, [1, 21, 41], [1, 21, 41]),
    ],
)
def test_a_route_goes_round_what_is_closed_to_it_at_its_departure(router, base, morning, noon):
    for departure, nodes in ((MORNING, morning), (NOON, noon)):
        assert route(router, base, departure=departure).nodes == at(base, nodes)
        ends = (nodes[:2], nodes[-2:]) if base == GATED else ((1, 11), (31, 41))
        assert route(router, base, *map(tuple, ends), departure).nodes == at(base, nodes)


def test_fallbacks_comparisons_alternatives_and_via_legs_obey_the_hours_too(router):
    hasty, query = (
        Router(router.run, expansion_budget=1),
        {"source": SCHOOL_STREET + 1, "destination": SCHOOL_STREET + 41},
    )
    for departure, nodes in ((MORNING, ROUND), (NOON, DIRECT)):
        fallback = route(hasty, SCHOOL_STREET, departure=departure)
        assert (fallback.status, fallback.nodes) == (Status.BUDGET_SPENT, at(SCHOOL_STREET, nodes))
        assert router.cheapest_route(query | {"departure": departure}).nodes == at(SCHOOL_STREET, nodes)
        legs = route(router, SCHOOL_STREET, departure=departure, via=[SCHOOL_STREET + 11])
        assert legs.nodes == at(SCHOOL_STREET, nodes)
    for base in (SCHOOL_STREET, YARD):
        assert route(router, base, departure=MORNING, alternatives=2).alternatives == ()
    assert router.dataset.network.length_m[router.shortest_path(YARD + 1, YARD + 41)].sum() > 700


def test_a_yard_is_open_to_trips_that_start_stop_or_call_there(router):
    assert route(router, YARD, 1, 20).nodes == at(YARD, [1, 11, 21, 20])
    assert route(router, YARD, (20, 21), 41).nodes == at(YARD, [20, 21, 31, 41])
    assert route(router, YARD, via=[YARD + 21]).nodes == at(YARD, DIRECT)
    there_and_back = route(router, YARD, 20, 1, via=[YARD + 41])
    assert there_and_back.nodes == at(YARD, [20, 21, *DIRECT[3:], *ROUND[-2::-1]])
    beside_it = between(YARD + 1, YARD + 11, 0.95)
    assert router.route(source=beside_it, destination=YARD + 41).nodes == at(YARD, ROUND)


def test_a_ban_through_ways_holds_for_those_who_came_that_way(router):
    def passes(found):
        return found.nodes[-4:] == at(VIA_WAY, DIRECT[1:]) and len(found.nodes) <= 5

    assert passes(route(router, VIA_WAY, 11))
    assert passes(route(router, VIA_WAY, (11, 21)))
    assert not passes(route(router, VIA_WAY))
    assert not passes(route(router, VIA_WAY, via=[between(VIA_WAY + 11, VIA_WAY + 21)]))
    fixes = [(*between(VIA_WAY + 1, VIA_WAY + 31, step / 10), 1716375600 + 5 * step) for step in range(1, 10)]
    for so_far in (at(VIA_WAY, DIRECT[:4]), fixes):
        onward = route(router, VIA_WAY, None, so_far=so_far)
        assert onward.found
        assert onward.length_m > 200
    assert route(router, VIA_WAY, None, so_far=at(VIA_WAY, DIRECT[1:4])).nodes == at(VIA_WAY, [31, 41])


@pytest.mark.parametrize("base", [VIA_WAY, TIMED_TURN])
def test_a_route_arrives_on_a_copy_as_on_its_road(router, base):
    found = route(router, base, (1, 11), (11, 21))
    assert router.dataset.network.is_copy[found.edges[-1]]
    assert (found.nodes, found.length_m) == (at(base, DIRECT[:3]), pytest.approx(84, abs=0.1))
    assert route(router, base, 11, 21).edges.tolist() == [router.dataset.network.original[found.edges[-1]]]


def test_a_copy_shares_its_roads_counts_and_cost(router):
    network, guide = router.dataset.network, router.run.load_guide()
    copy = route(router, TIMED_TURN).edges[1]
    assert guide.counts.edge[[copy, network.original[copy]]].tolist() == [7, 7]
    np.testing.assert_array_equal(guide.costs.edge_m, guide.costs.edge_m[network.original])


def test_a_score_is_the_cost_of_the_same_route(router):
    for base in (YARD, SCHOOL_STREET, GATED):
        found = route(router, base, departure=MORNING)
        assert router.score(found.nodes, departure=MORNING).cost == pytest.approx(found.cost, abs=1e-4)


def test_an_end_on_a_closed_street_moves_off_it_or_is_told_why(router):
    refused = route(router, GATED, 1, 51, MORNING)
    assert (refused.status, "closed at that time" in refused.message) == (Status.NO_ROUTE, True)
    for end in ((41, 51), (51, 51)):
        assert route(router, GATED, 1, end, MORNING).nodes[-1] == GATED + 41
        assert route(router, GATED, 1, end, NOON).nodes[-1] == GATED + 51
    assert route(router, GATED, None, 51, MORNING, so_far=at(GATED, [41, 51])).found


def test_a_point_behind_a_bollard_moves_to_the_roads_that_can_be_reached(router):
    for behind in (between(981, 991), between(981, 981)):
        assert router.route(source=1002, destination=behind).nodes == [1002, 1001, 991]
    assert router.route(source=1002, destination=981).status == Status.NO_ROUTE


def test_a_ferry_takes_its_duration_and_is_boarded_at_its_pier(router):
    crossing = route(router, GATED, 1, 9)
    assert crossing.duration_s == pytest.approx(1200, abs=1)
    assert steps_of(router.dataset.network, crossing.path)[0].instruction == "Head north on the ferry"
    off_the_pier = between(GATED + 1, GATED + 9, 0.05)
    assert router.route(source=off_the_pier, destination=GATED + 9).duration_s == crossing.duration_s


def test_a_model_of_travel_time_leaves_a_ferry_its_duration(router, tmp_path):
    trips, network = router.dataset.trips, router.dataset.network
    many = trips.take(np.tile(np.arange(len(trips)), 3))
    slow = replace(many, step_s=(3 * network.free_flow_s[many.edges]).astype(np.float32))
    shutil.copytree(router.run.folder, tmp_path / "run")
    fit_travel_time(replace(router.run, folder=tmp_path / "run", dataset=replace(router.dataset, trips=slow)))
    timed = Router.load(tmp_path / "run")
    by_road = route(timed, GATED, 21, 1).duration_s
    assert by_road > 1.5 * route(router, GATED, 21, 1).duration_s
    crossing = route(timed, GATED, 21, 9)
    assert crossing.edge_duration_s[-1] == pytest.approx(1200, abs=1)
    assert 1200 < crossing.duration_low_s <= crossing.duration_s <= crossing.duration_high_s < 1400


def test_the_server_routes_by_its_departure_and_names_a_ferry(router):
    def ask(service, *points, **options):
        coordinates = ";".join("{1},{0}".format(*point) for point in points)
        return client.get(f"/{service}/v1/driving/{coordinates}", params=options).json()

    with serve(router) as client:
        ends = [between(SCHOOL_STREET + node, SCHOOL_STREET + node + 10) for node in (1, 31)]
        metres = [ask("route", *ends, departure=when)["routes"][0]["distance"] for when in (MORNING, NOON)]
        assert metres == pytest.approx([696, 252], abs=1)
        crossing = ask("route", between(GATED + 1, GATED + 21), between(GATED + 9, GATED + 9), steps="true")
        assert [step["mode"] for step in crossing["routes"][0]["legs"][0]["steps"][:2]] == [
            "driving",
            "ferry",
        ]
        off_the_main_part = (between(BOLLARD + 1, BOLLARD + 11), between(1011, 1012))
        moved, kept = (
            ask("route", *off_the_main_part, radiuses="unlimited;", snapping=how)
            for how in ("default", "any")
        )
        assert (moved["waypoints"][0]["distance"] > 1000, kept["code"]) == (True, "NoRoute")
        nearest = ask("nearest", between(VIA_WAY + 11, VIA_WAY + 21), number=2)["waypoints"]
        assert [waypoint["distance"] > 1 for waypoint in nearest] == [False, True]


def random_grid_queries(count):
    random = np.random.default_rng(1)
    streets = [nodes for nodes, tags in MAP.ways if nodes[-1] in GRID and not tags]

    def somewhere():
        first, second = random.permutation(streets[random.integers(len(streets))]).tolist()
        return first if first in GRID[8:-8] and random.random() < 0.4 else between(first, second, 0.4)

    for number in range(count):
        query = {"source": somewhere(), "destination": somewhere(), "departure": (MORNING, NOON)[number % 2]}
        yield query | [{}, {"alternatives": 2}, {"via": [somewhere()], "continue_straight": True}][number % 3]


def test_random_routes_make_no_move_that_the_file_forbids(router):
    network, node_at = router.dataset.network, {place(node): node for node in (*GRID, 991)}
    queries = list(random_grid_queries(150))
    answers = router.route_many(queries)
    assert all(answer.found for answer in answers)
    assert sum(network.is_copy[answer.edges].any() for answer in answers) > 30
    for query, answer in zip(queries, answers, strict=True):
        forbidden = {
            *MAP.banned,
            *MAP.service,
            *(MAP.banned_mornings if query["departure"] == MORNING else []),
        }
        for found in (answer, *answer.alternatives) if len(answer.edges) else ():
            nodes = [node_at[tuple(point)] for point in network.shape_of(found.edges).round(3).tolist()]
            made = {tuple(nodes[start : start + size]) for start in range(len(nodes)) for size in range(2, 6)}
            assert not made & forbidden, query


@pytest.mark.parametrize("departure", [MORNING, NOON])
def test_a_table_keeps_to_the_roads_that_a_route_may_take(router, departure):
    for base in (BOLLARD, GATE, SCHOOL_STREET, YARD, FLEETS_YARD, VIA_WAY, TIMED_TURN):
        places = [base + 1, between(base + 31, base + 41), base + 20, base + 24]
        routes = map(
            router.cheapest_route,
            ({"source": a, "destination": b, "departure": departure} for a in places for b in places),
        )
        expected = [np.nan if each.length_m is None else each.length_m for each in routes]
        np.testing.assert_allclose(
            router.table(places, departure=departure).length_m.ravel(), expected, atol=1, err_msg=base
        )
