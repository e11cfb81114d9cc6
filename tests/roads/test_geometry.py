import numpy as np
import pyproj
import pytest

from nasr_jax.roads.geometry import EARTH_RADIUS_M, LocalPlane, haversine_m, line_length_m, wrap_angle


def test_distances_match_pyproj_on_a_sphere():
    ends = np.random.default_rng(0).uniform(-1, 1, (4, 100)) * [[180], [90], [180], [90]]
    np.testing.assert_allclose(haversine_m(*ends), pyproj.Geod(a=EARTH_RADIUS_M, f=0).inv(*ends)[2])


@pytest.mark.parametrize(("lon", "lat"), [(-8.6, 41.1), (179.99, -16.8)])
def test_the_plane_keeps_a_citys_distances_even_across_the_date_line(lon, lat):
    plane, xy = LocalPlane(lon, lat), np.random.default_rng(0).uniform(-35_000, 35_000, (2, 100, 2))
    start, end = plane.unproject(xy[0]), plane.unproject(xy[1])
    np.testing.assert_allclose(plane.project(*start), xy[0], atol=1e-6)
    np.testing.assert_allclose(haversine_m(*start, *end), np.linalg.norm(xy[1] - xy[0], axis=1), rtol=0.01)


def test_angles_wrap_to_half_a_turn_either_way():
    np.testing.assert_allclose(wrap_angle(np.radians([350, -190, 20])), np.radians([-10, 170, 20]))


def test_a_line_is_as_long_as_on_the_ellipsoid_also_across_the_date_line():
    lines = ([[7, 45], [7.02, 45.01]], [[179.9, -17], [-179.9, -17.1]], [[0, 0], [0, 0.5], [0, 1]])
    lengths_m = [line_length_m(np.array(line, float)) for line in lines]
    np.testing.assert_allclose(lengths_m, [1929.07, 23995.96, 110574.39], atol=0.02)
