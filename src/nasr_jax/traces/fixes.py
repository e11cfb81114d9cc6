"""GPS fixes as readers give them, and a store on disk that hands them back user by user."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nasr_jax.errors import InputError
from nasr_jax.roads.geometry import haversine_m

MAX_USER_FIXES = 20_000_000
"""One user's fixes are sorted in memory. This is seven months of one a second."""
NO_TRIP = 0
VACANT, OCCUPIED, NOT_A_CAB = 0, 1, 2

RAW_FIX = np.dtype(
    [
        ("time_s", np.float64),
        ("lon", np.float64),
        ("lat", np.float64),
        ("trip", np.int64),
        ("user", np.int32),
        ("occupancy", np.int32),
    ]
)

_SHELVES = 128


class Fixes(NamedTuple):
    """Some fixes, in any order and not yet cleaned."""

    rows: NDArray[np.void]  # of `RAW_FIX`
    users: Sequence[str]


def make_fixes(
    users: Sequence[str],
    time_s: NDArray[np.float64],
    lon: ArrayLike,
    lat: ArrayLike,
    *,
    user: ArrayLike = 0,
    trip: ArrayLike = NO_TRIP,
    occupancy: ArrayLike = NOT_A_CAB,
) -> Fixes:
    """Fixes from columns. `user` holds positions in `users`."""
    rows = np.empty(len(time_s), RAW_FIX)
    for name, column in zip(RAW_FIX.names or (), (time_s, lon, lat, trip, user, occupancy), strict=True):
        rows[name] = column
    return Fixes(rows, users)


def trip_key(trip_id: str) -> int:
    """A number for a trip id, the same in every file and run."""
    digest = hashlib.blake2b(trip_id.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, signed=True) if trip_id else NO_TRIP


def is_on_earth(lon: NDArray[np.float64], lat: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Whether coordinates are in range."""
    return (np.abs(lon) <= 180) & (np.abs(lat) <= 90)


def changes(fixes: NDArray[np.void], *names: str) -> NDArray[np.bool_]:
    """Whether each fix differs from the one before in any of these fields."""
    changed: NDArray[np.bool_] = np.arange(len(fixes)) == 0
    for name in names:
        changed[1:] |= fixes[name][1:] != fixes[name][:-1]
    return changed


def apart_m(fixes: NDArray[np.void], others: NDArray[np.void]) -> NDArray[np.float64]:
    """The distance from each fix to its counterpart. NaN where one is not on Earth."""
    with np.errstate(invalid="ignore", over="ignore"):
        distance_m = haversine_m(fixes["lon"], fixes["lat"], others["lon"], others["lat"])
    are_valid = is_on_earth(fixes["lon"], fixes["lat"]) & is_on_earth(others["lon"], others["lat"])
    return np.where(are_valid, distance_m, np.nan)


class FixStore:
    """Shelves fixes by user in a scratch folder, so that only a small part is ever in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._numbers: dict[str, int] = {}
        self._counts: Counter[str] = Counter()

    def __len__(self) -> int:
        return self._counts.total()

    @property
    def users(self) -> list[str]:
        """The names that the stored fixes' `user` points into."""
        return list(self._numbers)

    def add(self, fixes: Fixes) -> None:
        """Store fixes."""
        rows = fixes.rows.copy()
        for name, count in zip(fixes.users, np.bincount(rows["user"]).tolist(), strict=False):
            self._counts[name] += count
            if self._counts[name] > MAX_USER_FIXES:
                raise InputError(
                    f"The user {name!r} has over {MAX_USER_FIXES:,} fixes, the limit for one. Check "
                    "--user-column, or pass a shorter period."
                )
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in fixes.users]
        rows["user"] = np.array(numbers, np.int32)[rows["user"]]
        shelf = rows["user"] % _SHELVES
        for number in np.flatnonzero(np.bincount(shelf)):
            with (self._folder / f"{number:03}").open("ab") as file:
                file.write(rows[shelf == number].tobytes())

    def shelves(self) -> Iterator[NDArray[np.void]]:
        """Yield all the fixes of some users at a time."""
        for path in sorted(self._folder.iterdir()):
            yield np.fromfile(path, RAW_FIX)

    def sample(self, size: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The (lon, lat) of about `size` evenly spread fixes."""
        stride = len(self) // size + 1
        rows = np.concatenate([shelf[::stride].copy() for shelf in self.shelves()])
        return rows["lon"], rows["lat"]
