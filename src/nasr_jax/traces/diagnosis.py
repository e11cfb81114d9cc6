"""Why fixes do not lie on the roads."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.grid import build_grid
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.fixes import is_on_earth
from nasr_jax.traces.gcj02 import from_gcj02, to_gcj02
from nasr_jax.traces.key_fixes import to_nearest_road_m
from nasr_jax.traces.settings import ReadSettings

_Degrees = NDArray[np.float64]

SAMPLE_FIXES = 20_000
"""Enough to tell."""

# In a dense city most points have a road within the search radius. Only true fixes are this near to one.
_ON_ROAD_M = 15.0
# Another reading of the coordinates is the likely one if it puts this many times as many fixes on roads.
_CLEARLY_MORE = 1.3
_MIN_EVIDENCE = 10
_POOR_SHARE = 0.25


def diagnose(network: RoadNetwork, lon: _Degrees, lat: _Degrees, settings: ReadSettings) -> str | None:
    """The likely cause and its remedy, if a sample of fixes fits the network poorly."""
    located = np.isfinite(lon) & np.isfinite(lat) & ((lon != 0) | (lat != 0))
    if not located.any():
        return "No fix has a position. Check --lat-column and --lon-column."
    lon, lat, grid = lon[located], lat[located], build_grid(network)

    def on_roads(lon: _Degrees, lat: _Degrees) -> int:
        valid = is_on_earth(lon, lat)
        xy = network.plane.project(lon[valid], lat[valid])
        return int((to_nearest_road_m(grid, xy, _ON_ROAD_M) < _ON_ROAD_M).sum())

    as_read, valid = on_roads(lon, lat), is_on_earth(lon, lat)
    swap = "Leave out --swap-lat-lon" if settings.swap_lat_lon else "Pass --swap-lat-lon"
    rivals = {f"Latitude and longitude look swapped. {swap}": on_roads(lat, lon)}
    if settings.gcj02:
        cause = "The fixes do not look like GCJ-02. Leave out --gcj02"
        rivals[cause] = on_roads(*to_gcj02(lon[valid], lat[valid]))
    else:
        cause = "The fixes look like GCJ-02, the shifted coordinates of Chinese maps. Pass --gcj02"
        rivals[cause] = on_roads(*from_gcj02(lon[valid], lat[valid]))
    cause, count = max(rivals.items(), key=lambda rival: rival[1])
    if count > _CLEARLY_MORE * as_read + min(_MIN_EVIDENCE, len(lon) / 4):
        after, before = count / len(lon), as_read / len(lon)
        return f"{cause}: that puts {after:.0%} of the fixes on a road, not {before:.0%}."
    if as_read >= _POOR_SHARE * len(lon):
        return None
    if valid.mean() < 0.5:
        example = f"{lat[~valid][0]:g}, {lon[~valid][0]:g}"
        return f"Most coordinates are out of range, such as {example}. Convert them to WGS 84 degrees."
    return _misplaced(network, lon[valid], lat[valid], as_read / len(lon))


def is_outside(network: RoadNetwork, xy: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether points on the network's plane lie beyond the box around its nodes."""
    return np.asarray(((xy < network.xy.min(0)) | (xy > network.xy.max(0))).any(1))


def _misplaced(network: RoadNetwork, lon: _Degrees, lat: _Degrees, share: float) -> str:
    outside = is_outside(network, network.plane.project(lon, lat)).mean()
    if outside <= 0.5:
        return (
            f"Only {share:.0%} of the fixes are within {_ON_ROAD_M:g} m of a road. If the map lacks their "
            "roads, pass another --network or --profile. If they are noisy, raise --gps-error-m and "
            "--search-radius-m."
        )
    middle, centre = (float(np.median(lon)), float(np.median(lat))), network.plane
    apart_km = float(haversine_m(*middle, centre.lon, centre.lat)) / 1000
    return (
        f"The traces may be from another city: {outside:.0%} of the fixes are outside the network. They lie "
        f"around {middle[1]:.3f},{middle[0]:.3f}, which is {apart_km:,.0f} km from its middle at "
        f"{centre.lat:.3f},{centre.lon:.3f}. Pass a --network that covers them. Without one, "
        "`nasr prepare` downloads it."
    )
