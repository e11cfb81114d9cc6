import numpy as np
import pytest

from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.datasets.trips import Trips
from tests.roads.maps import network_of

NETWORK = network_of([(1, 2), (2, 3), (3, 4)], length_m=[100] * 3, maxspeed_kph=[36] * 3)


def learn(step_s, *, departure=0, split=0):
    """Every trip drives the first two edges, which take 10 s each at their limit."""
    zeros = np.zeros(len(step_s), int)
    trips = Trips.from_routes(
        [[0, 1]] * len(zeros), user=zeros, departure=zeros + departure, split=zeros + split
    )
    return TravelTimes.learn(NETWORK, trips, np.ravel(step_s).astype(float), "Asia/Shanghai")


def test_driven_edges_take_their_own_time_and_others_that_of_their_class():
    np.testing.assert_allclose(learn([[15, 45]] * 500).along([0, 1, 2], 8), [15, 45, 30], rtol=0.01)


def test_the_local_hour_scales_the_time():
    times = learn([[40, 40], [20, 20]] * 1000, departure=np.tile([0, 6 * 3600], 1000))
    assert [times.along([0], hour)[0] for hour in (8, 14, 3)] == pytest.approx([40, 20, 30], rel=0.02)


def test_held_out_trips_and_unknown_times_teach_nothing():
    times = learn([[99, 99], [99, 99], [np.nan, np.nan]], split=[1, 2, 0])
    np.testing.assert_allclose(times.along([0, 1, 2], 8), [10, 10, 10])


def test_a_long_wait_hardly_counts():
    assert learn([[10, 10]] * 200 + [[36_000, 10]]).along([0], 8)[0] < 11.5


def test_a_ferry_keeps_its_timetable_whatever_the_traffic():
    network = network_of([(1, 2), (2, 3)], length_m=[100, 1000], maxspeed_kph=[36, 6], highway=["", "ferry"])
    zeros = np.zeros(400, int)
    trips = Trips.from_routes([[0, 1]] * 400, user=zeros, departure=np.tile([0, 3600], 200), split=zeros)
    times = TravelTimes.learn(network, trips, np.tile([40.0, 900, 20, 700], 200), "UTC")
    np.testing.assert_allclose(
        [times.along([0, 1], hour) for hour in (0, 1)], [[40, 600], [20, 600]], rtol=0.1
    )
