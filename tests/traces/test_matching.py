from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.errors import InputError
from nasr_jax.roads.network import build_network
from nasr_jax.traces.matching import Outcome
from nasr_jax.traces.settings import MatchSettings
from tests.roads.maps import random_network
from tests.traces.town import PLANE, drive, match, town, wait

ROUTE = [0, 10, 20, 30, 31, 32, 33, 34, 44, 54, 64]
STRAIGHT = [1, 11, 21, 31, 41, 51, 61, 71]
TOWN = town()


@pytest.mark.parametrize("interval_s", [1, 5, 15, 60, 120])
def test_default_settings_recover_a_noisy_drive_at_any_rate(interval_s):
    drives = [drive(ROUTE, interval_s=interval_s, m_per_s=4, noise_m=7, seed=seed) for seed in range(10)]
    assert match(TOWN, *drives)[0] == [ROUTE] * 10


def test_a_route_ends_at_the_nodes_nearer_to_its_first_and_last_fix():
    assert match(TOWN, drive([(130, 200), (930, 200)]))[0] == [[11, 21, 31, 41, 51]]
    assert match(TOWN, drive([(70, 200), (870, 200)]))[0] == [[1, 11, 21, 31, 41]]


def test_every_node_gets_the_time_at_which_it_was_passed():
    _, matches = match(TOWN, drive(ROUTE, interval_s=7))
    np.testing.assert_allclose(matches.times_s, list(pairwise(range(0, 201, 20))), atol=0.1)


def test_standing_still_leaves_the_route_alone_and_delays_the_right_edge():
    routes, matches = match(TOWN, wait(drive(STRAIGHT), 10, 100, noise_m=8))
    assert routes == [STRAIGHT]
    np.testing.assert_allclose(np.diff(matches.times_s)[:, 0], [20, 20, 120, 20, 20, 20, 20], atol=1)


def test_a_fix_that_jumps_back_on_a_one_way_street_is_matched():
    rows = drive(STRAIGHT)
    rows[11, 1] = rows[10, 1] - 30
    routes, matches = match(town(without=[(b, a) for a, b in pairwise(STRAIGHT)]), rows)
    assert routes == [STRAIGHT]
    assert (matches.outcome == Outcome.MATCHED).all()


def test_a_stray_fix_makes_no_u_turn_unless_those_are_free():
    network, rows = town(extra={99: (31, 625, 225)}), drive(STRAIGHT, interval_s=15)
    rows[4, 1:] = 628, 235
    assert match(network, rows)[0] == [STRAIGHT]
    assert 99 in match(network, rows, settings=MatchSettings(u_turn_m=0, detour_scale_m=60))[0][0]


def test_a_real_u_turn_is_followed():
    assert match(TOWN, drive([1, 11, 21, 31, 21, 11]))[0] == [[1, 11, 21, 31, 21, 11]]


def test_a_fix_with_no_road_near_is_skipped():
    rows = drive(STRAIGHT)
    rows[10, 1:] = 500, 300
    routes, matches = match(TOWN, rows)
    assert routes == [STRAIGHT]
    assert np.flatnonzero(matches.outcome == Outcome.NO_ROAD).tolist() == [10]


@pytest.mark.parametrize("stray", [0, 10])
def test_a_fix_on_a_road_that_no_path_reaches_is_skipped(stray):
    rows = drive(STRAIGHT, interval_s=8)
    rows[stray, 2] = 1200
    routes, matches = match(TOWN, rows)
    assert routes == [STRAIGHT]
    assert np.flatnonzero(matches.outcome == Outcome.NO_PATH).tolist() == [stray]


def test_a_fix_in_a_street_with_no_way_out_does_not_end_the_route():
    network, rows = town(extra={99: (31, 700, 290)}, without=[(99, 31)]), drive(STRAIGHT, interval_s=15)
    rows[5, 1:] = 700, 290
    routes, matches = match(network, rows)
    assert routes == [STRAIGHT]
    assert matches.outcome[5] == Outcome.NO_PATH


def test_a_trace_is_split_where_it_leaves_the_map():
    assert match(TOWN, drive([30, 20, 10, 0, (-500, 0), (-500, 600), 3, 13, 23]))[0] == [
        [30, 20, 10, 0],
        [3, 13, 23],
    ]


def test_the_way_round_a_street_that_the_map_lacks_is_no_part_of_a_route():
    network = town(without=[(31, 41), (41, 31)])
    assert match(network, drive(STRAIGHT))[0] == [[1, 11, 21, 31], [41, 51, 61, 71]]


def test_a_banned_turn_is_never_made():
    rows = drive([1, 11, 21, 22, 23])
    assert match(TOWN, rows)[0] == [[1, 11, 21, 22, 23]]
    assert match(town(bans=[(11, 21, 22)]), rows)[0] == [[1, 11, 21], [21, 22, 23]]


def test_traces_too_short_or_far_for_a_route_give_none():
    one_fix, far = drive(STRAIGHT)[:1], drive([(9e5, 0), (9.01e5, 0)])
    assert match(TOWN, one_fix, far, np.empty((0, 3)), drive(STRAIGHT))[0] == [STRAIGHT]


@pytest.mark.parametrize("seed", range(10))
def test_random_fixes_on_a_random_network_give_legal_routes_in_order_of_time(seed):
    network, rng = random_network(seed), np.random.default_rng(seed)
    near = rng.integers(network.node_count, size=400)
    xy = PLANE.project(network.lon[near], network.lat[near]) + rng.normal(0, 20, (400, 2))
    _, matches = match(network, np.column_stack([np.cumsum(rng.uniform(1, 90, 400)), xy]))
    assert len(matches.edges) > 0
    for start, end in pairwise(matches.offsets):
        assert (network.find_turns(matches.edges[start : end - 1], matches.edges[start + 1 : end]) >= 0).all()
        assert (np.diff(matches.times_s[start:end].ravel()) >= 0).all()


@pytest.mark.parametrize("mistake", [{"candidates": 0}, {"search_radius_m": 1e9}, {"u_turn_m": np.nan}])
def test_a_setting_out_of_range_is_refused_by_name(mistake):
    with pytest.raises(InputError, match=next(iter(mistake))):
        MatchSettings(**mistake)


def roads(*streets):
    """A network of one-way streets, each a list of (x, y) points."""
    points = sorted({point for street in streets for point in street})
    pairs = [(points.index(a), points.index(b)) for street in streets for a, b in pairwise(street)]
    lon, lat = PLANE.unproject(np.array(points, float))
    from_ids, to_ids = zip(*pairs, strict=True)
    network = build_network(node_ids=range(len(points)), lon=lon, lat=lat, from_ids=from_ids, to_ids=to_ids)
    return network, [points.index(point) for point in streets[0]]


def test_a_road_is_found_although_the_short_streets_beside_it_are_nearer_to_a_fix():
    main = [(x, 0) for x in range(0, 1201, 200)]
    lane = [(400, 0), (400, 35), *((x, 35) for x in range(472, 529, 8)), (600, 35), (600, 0)]
    network, route = roads(main, lane, lane[::-1])
    rows = drive([(50, 0), (1150, 0)], interval_s=15)
    rows[3, 2] = 30
    routes, matches = match(network, rows)
    assert (routes, matches.outcome[3]) == ([route], Outcome.MATCHED)


def test_one_fix_far_from_the_route_is_skipped_although_a_long_detour_reaches_it():
    main = [(x, 0) for x in range(0, 3001, 300)]
    lane = [(1200, 0), (1200, 250), (1500, 250), (1500, 90), (1560, 90), (1560, 250), (1800, 250), (1800, 0)]
    network, route = roads(main, lane)
    rows = drive([(30, 0), (2970, 0)], interval_s=15, m_per_s=25)
    rows[4, 2] = 90
    routes, matches = match(network, rows)
    assert routes == [route]
    assert np.flatnonzero(matches.outcome == Outcome.NO_PATH).tolist() == [4]


@pytest.mark.parametrize(("noise_m", "takes_loop"), [(2, True), (12, False)])
def test_a_sparse_fix_on_a_loop_ramp_is_believed_if_the_receiver_is_a_good_one(noise_m, takes_loop):
    loop = [(-9000, 0), (-100, 0), (200, 0), (200, -100), (30, -100), (30, 300), (0, 400), (0, 9000)]
    network, route = roads(loop, [(-100, 0), (0, -100), (0, 400)])
    rows = drive([(-8970, 0), (-300, 0)], interval_s=60, noise_m=noise_m)
    onward = drive([(0, 500), (0, 8970)], interval_s=60, noise_m=noise_m, seed=1)
    onward[:, 0] += rows[-1, 0] + 120
    rows = np.concatenate([rows, [[rows[-1, 0] + 60, 30, -100]], onward])
    assert (match(network, rows)[0] == [route]) == takes_loop
