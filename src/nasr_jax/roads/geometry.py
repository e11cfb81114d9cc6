"""Distances and directions on the Earth."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_M = 6_371_008.8
METRES_PER_DEGREE = EARTH_RADIUS_M * np.pi / 180
_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69438e-3


def haversine_m(lon1: ArrayLike, lat1: ArrayLike, lon2: ArrayLike, lat2: ArrayLike) -> NDArray[np.float64]:
    """Great-circle distance."""
    north = np.sin(np.radians(np.subtract(lat2, lat1)) / 2) ** 2
    east = np.sin(np.radians(np.subtract(lon2, lon1)) / 2) ** 2
    chord = north + np.cos(np.radians(lat1)) * np.cos(np.radians(lat2)) * east
    return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.sqrt(np.clip(chord, 0, 1))))


def line_length_m(lonlat: NDArray[np.float64]) -> float:
    """The length of a line on the WGS 84 ellipsoid, from which a sphere's is off by up to 0.6%."""
    east, north = np.radians(np.diff(lonlat, axis=0)).T
    lat = np.radians(lonlat[:-1, 1]) + north / 2
    bulge = 1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2
    steps = np.hypot(wrap_angle(east) * np.cos(lat), north * (1 - _ECCENTRICITY_SQUARED) / bulge)
    return float(_EQUATOR_RADIUS_M * (steps / np.sqrt(bulge)).sum())


def wrap_angle(radians: NDArray[Any]) -> NDArray[Any]:
    """The same angle between -pi and pi."""
    return np.asarray((radians + np.pi) % (2 * np.pi) - np.pi)


@dataclass(frozen=True)
class LocalPlane:
    """Metres east and north of a centre. At mid-latitudes it is within 1% for 50 km around."""

    lon: float
    lat: float

    @cached_property
    def _east_m_per_degree(self) -> float:
        return float(METRES_PER_DEGREE * np.cos(np.radians(self.lat)))

    def project(self, lon: ArrayLike, lat: ArrayLike) -> NDArray[np.float64]:
        """Degrees to metres, with x and y on a new last axis."""
        east = (np.subtract(lon, self.lon) + 180) % 360 - 180
        return np.stack([east * self._east_m_per_degree, np.subtract(lat, self.lat) * METRES_PER_DEGREE], -1)

    def point(self, lon: float, lat: float) -> tuple[float, float]:
        """As `project` for one coordinate, in a tenth of the time."""
        return ((lon - self.lon + 180) % 360 - 180) * self._east_m_per_degree, (
            lat - self.lat
        ) * METRES_PER_DEGREE

    def unproject(self, xy: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Metres to (lon, lat)."""
        lon = self.lon + xy[..., 0] / self._east_m_per_degree
        return (lon + 180) % 360 - 180, self.lat + xy[..., 1] / METRES_PER_DEGREE
