"""Trips and travel times from stored GPS fixes, and the area that the fixes cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nasr_jax.datasets.duplicates import DUPLICATED, without_duplicates
from nasr_jax.datasets.illegal_moves import IllegalMoves
from nasr_jax.datasets.named import Area
from nasr_jax.datasets.report import Report, trace_sections
from nasr_jax.datasets.routes import positions
from nasr_jax.datasets.trips import Trips, encoded_ids, split_in_time
from nasr_jax.errors import InputError
from nasr_jax.files.values import warn_of_lookalikes
from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.cutting import ISOLATED
from nasr_jax.traces.diagnosis import SAMPLE_FIXES, diagnose
from nasr_jax.traces.fixes import FixStore, is_on_earth
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.routes import Tally, TimedRoutes, find_routes
from nasr_jax.traces.settings import CutSettings, MatchSettings

# The area leaves out this share of the fixes on each side, so that a few stray ones do not stretch it.
_STRAY_SHARE = 0.005
# Whole hundredths of a degree give a margin, and the same cached download for nearly the same traces.
_AREA_STEPS = 100


class MatchedTraces(NamedTuple):
    """Trips sorted by user and departure, with the users sorted by name."""

    users: tuple[str, ...]
    trips: Trips
    illegal_moves: IllegalMoves
    report: Report


def area_of(store: FixStore) -> Area:
    """A box around nearly all of the fixes."""
    lon, lat = store.sample(SAMPLE_FIXES)
    valid = is_on_earth(lon, lat) & ((lon != 0) | (lat != 0))
    if valid.mean() < 0.1:
        raise InputError(
            "Hardly any fix has coordinates in range, so there is no area to download. Pass WGS 84 "
            "degrees, and --swap-lat-lon if latitude and longitude are swapped."
        )
    lonlat = _AREA_STEPS * np.stack([lon[valid], lat[valid]])
    west, south = np.floor(np.quantile(lonlat, _STRAY_SHARE, axis=1, method="lower") - 0.5).tolist()
    east, north = np.ceil(np.quantile(lonlat, 1 - _STRAY_SHARE, axis=1, method="higher") + 0.5).tolist()
    return west / _AREA_STEPS, south / _AREA_STEPS, east / _AREA_STEPS, north / _AREA_STEPS


def match_traces(
    store: FixStore, reading: Reading, network: RoadNetwork, cutting: CutSettings, matching: MatchSettings
) -> MatchedTraces:
    """Match stored fixes. Finding no route at all is an error that names the likely cause."""
    diagnosis = diagnose(network, *store.sample(SAMPLE_FIXES), reading.settings)
    routes, tally = find_routes(store, network, cutting, matching)
    users, trips, illegal_moves = _in_order(routes, store.users, reading)
    tally.dropped_routes[DUPLICATED] = len(routes.user) - len(trips)
    report: Report = trace_sections(reading, tally, len(trips)) | {"diagnosis": diagnosis}
    if not len(trips):
        cause = diagnosis or _why_no_route(tally, report, cutting)
        raise InputError(f"The {report['fixes']['read']:,} fixes gave no route. {cause}")
    return MatchedTraces(users, trips, illegal_moves, report)


def _why_no_route(tally: Tally, report: Report, cutting: CutSettings) -> str:
    if 2 * tally.dropped_fixes[ISOLATED] > report["fixes"]["read"]:
        return (
            f"Most have no other fix of their user and trip within {cutting.max_gap_s:g} s. Check "
            "--time-column, --user-column and --trip-column, or raise --max-gap-s."
        )
    dropped = [
        f"{count:,} {kind} ({reason})"
        for kind in ("fixes", "trips", "routes")
        for reason, count in report[kind]["dropped"].items()
    ]
    return f"Dropped: {', '.join(dropped)}. `nasr prepare --help` lists the settings behind these."


def _in_order(
    routes: TimedRoutes, names: list[str], reading: Reading
) -> tuple[tuple[str, ...], Trips, IllegalMoves]:
    """Number and sort by content alone, so that the order of files and rows leaves no trace."""
    users = sorted(names[user] for user in np.unique(routes.user))
    user = positions(names, users)[routes.user]
    departure, split = np.round(routes.departure_s).astype(np.int64), np.zeros(len(user), np.int8)
    offsets = ragged.offsets_of(routes.sizes)
    ids = encoded_ids(list(map(reading.trip_name, routes.trip.tolist())))
    trips = Trips(user, departure, split, offsets, routes.edges, routes.step_s, routes.end_fixes, ids)
    users, trips = without_duplicates(users, trips.take(np.lexsort((routes.departure_s, user))))
    warn_of_lookalikes(users)
    illegal_moves = routes.illegal_moves.copy()
    illegal_moves["user"] = positions(names, users)[illegal_moves["user"]]
    trips = replace(trips, split=split_in_time(trips.user, trips.departure))
    return tuple(users), trips, IllegalMoves(np.sort(illegal_moves[illegal_moves["user"] >= 0]))
