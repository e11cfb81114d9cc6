from itertools import pairwise

import numpy as np
import pytest

from nasr_jax.roads.positions import trace
from nasr_jax.traces.loops import untangle
from nasr_jax.traces.matching import Matcher
from nasr_jax.traces.pieces import legal_stretches
from tests.traces.test_matched import STRAIGHT, TOWN, trips_of
from tests.traces.town import PLANE, drive, node_lists, town, traces_of, wait


def there_and_back(x, **options):
    return drive([1, (x, 200), 11, 12, 13], **options)


@pytest.mark.parametrize("interval_s", [1, 2, 5, 15])
@pytest.mark.parametrize("x", [690, 700, 733, 770, 800])
def test_the_line_the_length_and_the_times_turn_where_the_vehicle_did(x, interval_s):
    (trip,) = trips_of(TOWN, there_and_back(x, interval_s=interval_s))
    assert trip.pieces == [[1, 11, 21, 31, 41, 31, 21, 11, 12, 13]]
    assert trip.length_m == pytest.approx(2 * x + 200, abs=5)
    assert [road.length_m for road in trip.roads[3:5]] == pytest.approx([x - 600] * 2, abs=3)
    assert [road.end_s for road in trip.roads[2:5]] == pytest.approx([60, x / 10, x / 5 - 60], abs=2)
    line = PLANE.project(*trace(TOWN, trip.paths[0])[0].T)
    assert line[:, 0].max() == pytest.approx(x, abs=3)
    assert not trip.bridged


@pytest.mark.parametrize("interval_s", [1, 5])
@pytest.mark.parametrize("m_per_s", [3, 12])
@pytest.mark.parametrize("wait_s", [0, 90])
def test_a_turn_is_placed_through_noise_and_a_wait(interval_s, m_per_s, wait_s):
    drives, places = [], np.random.default_rng(0).uniform(650, 760, 20)
    for seed, x in enumerate(places):
        rows = there_and_back(x, interval_s=interval_s, m_per_s=m_per_s)
        rows = wait(rows, rows[:, 1].argmax(), wait_s, interval_s=interval_s)
        rows[:, 1:] += np.random.default_rng(seed).normal(0, 4, (len(rows), 2))
        drives.append(rows)
    trips = trips_of(TOWN, *drives)
    assert {len(trip.roads) for trip in trips} == {9}
    errors_m = np.abs([trip.roads[3].length_m for trip in trips] - (places - 600))
    assert errors_m.mean() < 12
    assert errors_m.max() < 35


def test_a_vehicle_turns_twice_in_a_street_whose_ends_are_far_away():
    network = town(size=2, extra={99: (11, 5200, 200)})
    (trip,) = trips_of(network, drive([(1000, 200), (2500, 200), (1800, 200), (3000, 200)]))
    assert (trip.pieces, trip.bridged) == ([[11, 99, 11, 99]], False)
    assert [road.length_m for road in trip.roads] == pytest.approx([1500, 700, 1200], abs=3)
    assert max(fix.distance_m for fix in trip.fixes) < 1


@pytest.mark.parametrize("m_per_s", [3, 10])
def test_a_trip_may_end_soon_after_its_turn(m_per_s):
    (trip,) = trips_of(TOWN, drive([1, (770, 200), (620, 200)], interval_s=1, m_per_s=m_per_s))
    assert (trip.pieces, trip.length_m) == ([[1, 11, 21, 31, 41, 31]], pytest.approx(920, abs=5))


@pytest.mark.parametrize(
    ("x", "routes"), [(1700, [[51, 61, 71], [71, 72]]), (2100, [[51, 61, 71, 99], [99, 71, 72]])]
)
def test_routes_to_learn_from_part_at_the_node_nearer_to_the_turn(x, routes):
    network = town(extra={99: (71, 2400, 200)})
    traces = traces_of(network, drive([51, (x, 200), 71, 72]))
    matches = Matcher(network).match(traces)
    journeys = untangle(network, traces, matches, spur_m=100)
    assert node_lists(network, journeys.offsets, matches.edges[journeys.steps]) == routes


def test_a_legal_stretch_turns_there_too():
    (stretch,) = legal_stretches(Matcher(TOWN).follow(traces_of(TOWN, there_and_back(700))))
    legs = [stretch.between(*ends) for ends in pairwise([0, 13, 14, 20, len(stretch.fixes) - 1])]
    assert [leg.driven @ TOWN.length_m[leg.edges] for leg in legs] == pytest.approx(
        [650, 50, 300, 600], abs=2
    )


@pytest.mark.parametrize("interval_s", [1, 5, 15])
@pytest.mark.parametrize("x", [30, 600, 700, 1370])
def test_noise_and_drift_at_a_standstill_make_no_turn(x, interval_s):
    rng, drives = np.random.default_rng(x), []
    for _ in range(15):
        moving = drive([(30, 200), (1370, 200)], interval_s=interval_s)
        at = np.abs(moving[:, 1] - x).argmin()
        rows = wait(moving, at, 300, interval_s=interval_s)
        kept, drift = np.exp(-interval_s / 30), np.zeros(2)
        for row in rows:
            drift = kept * drift + rng.normal(0, 10 * np.sqrt(1 - kept**2), 2)
            row[1:] += drift + rng.normal(0, 4, 2)
        drives.append(rows)
    for trip in trips_of(TOWN, *drives):
        (nodes,) = trip.pieces
        assert len(set(nodes)) == len(nodes)
        assert set(STRAIGHT[1:-1]) <= set(nodes)


@pytest.mark.parametrize("interval_s", [1, 5])
def test_one_spike_into_a_side_street_at_a_standstill_makes_no_turn(interval_s):
    rows = wait(drive(STRAIGHT, interval_s=interval_s), 60 // interval_s, 60, interval_s=interval_s)
    drives = np.repeat(rows[None], 10, 0)
    drives[range(10), 60 // interval_s + 2 + np.arange(10), 2] += 100
    assert [trip.pieces for trip in trips_of(TOWN, *drives)] == [[STRAIGHT]] * 10


@pytest.mark.parametrize("back_m", [45, 70])
def test_a_standing_vehicle_whose_fix_jumps_far_back_makes_no_turn(back_m):
    rows = wait(drive(STRAIGHT, interval_s=15), 5, 90, interval_s=15)
    rows[8, 1] -= back_m
    (trip,) = trips_of(TOWN, rows)
    assert (trip.pieces, trip.length_m) == ([STRAIGHT], pytest.approx(1400, abs=2))
