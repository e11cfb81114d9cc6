import numpy as np
import pytest
import shapely

from nasr_jax.datasets.simulator import CitySettings, simulate
from nasr_jax.roads import ragged
from nasr_jax.roads.grid import CANDIDATE, build_grid, find_candidates


@pytest.mark.parametrize("radius_m", [30.0, 200.0])
def test_candidates_are_the_nearest_edges_by_brute_force(radius_m):
    network = simulate(CitySettings(nodes=150, trips=1)).dataset.network
    lines = shapely.linestrings(network.geometry_xy, indices=ragged.owners(network.geometry_offsets))
    grid, found, seen = build_grid(network), np.empty(6, CANDIDATE), 0
    for x, y in np.random.default_rng(0).uniform(network.xy.min(0), network.xy.max(0), (200, 2)):
        point = shapely.Point(x, y)
        distance_m = np.sort(shapely.distance(lines, point))
        nearest = found[: find_candidates(grid, x, y, radius_m, found)]
        np.testing.assert_allclose(nearest["distance_m"], distance_m[distance_m < radius_m][:6], atol=0.01)
        along_m = shapely.line_locate_point(lines[nearest["edge"]], point)
        np.testing.assert_allclose(nearest["along_m"], along_m, atol=0.05)
        assert len(set(nearest["edge"])) == len(nearest)
        seen += len(nearest)
    assert seen > 100
