"""From a file's coordinate system to WGS 84 degrees."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.values import shown

ToDegrees = Callable[[NDArray[np.float64]], NDArray[np.float64]]
"""Takes [points, 2] of x and y, and returns lon and lat."""


def to_degrees(crs: str | None, name: str) -> ToDegrees:
    """The conversion from a coordinate system. A file that states none is taken to be in degrees."""
    if not crs or crs.lower().removeprefix("+init=") in ("epsg:4326", "ogc:crs84"):
        return lambda points: points
    pyproj = import_format("pyproj", name)
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{name} has the unknown coordinate system {shown(crs)}. Name it with --network-crs, "
            "as in EPSG:2263."
        ) from error
    # Seven decimals are a centimetre, and what OpenStreetMap keeps.
    return lambda points: np.round(np.stack(transformer.transform(*points.T.tolist()), -1), 7)
