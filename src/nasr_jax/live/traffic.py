"""Today's traffic: how much slower or faster than usual the roads and the drivers are, fading with age.

Each of several scales keeps two sums for each of its groups of roads: the seconds that vehicles took there,
and the seconds that they were expected to take. Both decay with age. A road's usual time is multiplied by

    ((seen + prior) / (expected + prior)) ** weight

for each scale. A speed file's word on a road replaces that while it is fresh.
"""

import io
import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from nasr_jax.datasets.trips import Trips
from nasr_jax.live.speed_file import read_speed_file
from nasr_jax.progress import log
from nasr_jax.roads import ragged
from nasr_jax.roads.conditions import USUAL, Conditions, Jams
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.router import Router


class _Scale(NamedTuple):
    """One way of pooling what vehicles saw."""

    groups: str
    lifetime_s: float  # in which the sums decay by a factor of e
    prior_s: float
    weight: float


# Fitted to the validation trips of San Francisco's cabs.
_ON_ROADS = (
    _Scale("road", 12 * 60, 33.0, 0.68),
    _Scale("corridor", 12 * 60, 25.0, 0.25),
    _Scale("city", 30 * 60, 5000.0, 0.18),
    _Scale("road", 4 * 86_400, 11.0, 0.33),
)
_PACE = _Scale("driver", 2 * 3600, 3000.0, 1.0)
_SCALES = (*_ON_ROADS, _PACE)
# These two are measured against one run's model and its drivers, and mean nothing to the next.
_OF_ONE_RUN = _SCALES[-2:]
# What a scale shows fades over twice its lifetime, but never more slowly than this.
_HORIZON_S = 12 * 3600
_CORRIDOR_M = 1000.0
# As in training: a long wait says more about the trip than about the road.
_MAX_DELAY_S = 61.0
_NEGLIGIBLE_S, _NEGLIGIBLE_CHANGE = 0.05, 1e-3

FRESH_S = 15 * 60.0
"""How long a speed file holds in full. It then fades by a factor of e in as long again."""
_REPORT_LASTS_S = 8 * FRESH_S
_SLOWEST, _FASTEST = 0.02, 3.0
_REPORT = np.dtype([("edge", np.int32), ("at_s", float), ("log_speed", np.float32), ("is_closed", bool)])

# From this slowness on, a road's cost climbs to the slowness squared. A gentler rise loses to habit.
_JAMMED, _MOST_JAMMED = 1.5, 30.0

_SHOWN_BELOW, _FEWEST_WITNESSES, _WITNESS_WINDOW_S = 0.75, 3, 15 * 60
_SNAPSHOT_VERSION = 1


class SlowRoads(NamedTuple):
    """Roads that may be shown as slow."""

    edges: NDArray[np.int32]
    factors: NDArray[np.float32]
    """Their speeds as shares of the usual. 0 is impassable."""


@dataclass(frozen=True, eq=False)
class Traffic:
    """What is known of today's speeds. It is immutable, so threads may share one. Start from `Traffic.of`."""

    _roads: "_Roads"
    _now_s: float  # the latest time that anything is known of, to which the sums have decayed
    _sums: tuple[NDArray[np.float32], ...]  # for each scale, [2, groups]: seen and expected seconds
    _witnesses: NDArray[np.uint8]
    """[2, edges], for this window of time and the one before. A vehicle sets one of eight bits."""
    _reports: NDArray[np.void]  # of `_REPORT`

    @classmethod
    def of(cls, router: Router) -> Self:
        """Traffic of which nothing is known yet."""
        network = router.dataset.network
        if network not in _GROUPS:
            _GROUPS[network] = _groups_of(network)
        roads = _Roads(network, router.durations, router.run.identity, _GROUPS[network])
        sizes = [roads.groups[scale.groups].max() + 1 for scale in _ON_ROADS] + [len(router.dataset.users)]
        sums = tuple(np.zeros((2, size), np.float32) for size in sizes)
        return cls(roads, -math.inf, sums, np.zeros((2, network.edge_count), np.uint8), np.empty(0, _REPORT))

    def with_drives(self, trips: Trips) -> Self:
        """Add stretches that vehicles have driven, each once and in any order. Pass many in one call.

        These fields are read:
            offsets, edges: Whole, consecutive edges.
            step_s: The seconds on each. A step with NaN counts for nothing itself. Give NaN for the first
                edge of a trip, which holds the wait before setting off. End a stretch with the edge that the
                vehicle is on, with NaN, so that the last turn is known.
            departure: When the stretch began. It must not lie in the future, since all else would age.
            user: The driver's position in `router.dataset.users`. For any other vehicle, a larger number that
                stays the same. `slow_roads` tells vehicles apart by it.
        """
        if trips.step_s is None:
            return self
        roads, network, owner = self._roads, self._roads.network, ragged.owners(trips.offsets)
        is_timed = np.isfinite(trips.step_s) & (trips.step_s >= 0)
        if not (used := is_timed & ~network.is_ferry[trips.edges]).any():
            return self
        elapsed_s = np.append(0, np.cumsum(np.where(is_timed, trips.step_s, 0), dtype=float))
        left_s = (trips.departure[owner] + elapsed_s[1:] - elapsed_s[trips.offsets[owner]])[used]
        edges, user = network.original[trips.edges[used]], trips.user[owner[used]]
        seen_s = np.minimum(trips.step_s[used], network.free_flow_s[edges] + _MAX_DELAY_S)
        usual_s = roads.durations.of_trips(trips, midway=True).step_s[used]

        added = self._aged(left_s.max())
        for scale, sums in zip(_SCALES, added._sums, strict=True):
            weight = np.exp((left_s - added._now_s) / scale.lifetime_s)
            if scale is not _PACE:
                np.add.at(sums.T, roads.groups[scale.groups][edges], (weight * [seen_s, usual_s]).T)
                continue
            # A driver in a jam is not a slow driver.
            expected_s = usual_s / np.exp(self._log_speeds(added._now_s, edges))
            known = (user >= 0) & (user < sums.shape[1])
            np.add.at(sums.T, user[known], (weight * [seen_s, expected_s]).T[known])
        window = _windows_between(left_s, added._now_s)
        recent = window < 2
        np.bitwise_or.at(
            added._witnesses, (window[recent], edges[recent]), (1 << user[recent] % 8).astype(np.uint8)
        )
        return added

    def with_speed_file(self, data: bytes, at_s: float) -> tuple[Self, dict[str, int]]:
        """Add OSRM's segment speed file, as of a Unix time. What earlier files said of other roads fades on.

        The counts are of its `segments`, of those `unknown` to the network, of the `roads` that it gave a
        speed, and of those `closed` by a speed of 0.

        Raises:
            InputError: If a line cannot be read. No line is then used.
        """
        file = read_speed_file(data, self._roads.network)
        count = len(file.edges)
        user, departure = np.full(count, -1, np.int32), np.full(count, int(at_s))
        each = Trips(user, departure, np.zeros(count, np.int8), np.arange(count + 1), file.edges)
        usual_s = self._roads.durations.of_trips(each, midway=True).step_s
        reports = np.zeros(count, _REPORT)
        reports["edge"], reports["at_s"], reports["is_closed"] = file.edges, at_s, np.isinf(file.seconds)
        speed = usual_s / (file.seconds + (1 - file.share) * usual_s)
        reports["log_speed"] = np.log(speed.clip(_SLOWEST, _FASTEST))
        counts = {"segments": file.segments, "unknown": file.unknown, "roads": count}
        return self._aged(at_s)._reporting(reports), counts | {"closed": int(reports["is_closed"].sum())}

    def at(self, moment_s: float) -> Conditions:
        """The conditions for a departure at a Unix time, as `Router.with_conditions` takes them.

        They fade to the usual with the time from the latest news, whether forwards or backwards.
        """
        minutes = (moment_s - self._now_s) / 60
        if not abs(minutes) < 6 * _HORIZON_S / 60:
            return USUAL
        # Far from now little changes, so more departures share one pass over the network.
        step = 2 ** max(0, int(abs(minutes)).bit_length() - 6)
        return self._conditions(step * round(minutes / step))

    def slow_roads(self, moment_s: float) -> SlowRoads:
        """The roads at under three quarters of their usual speed, in so far as they give no driver away.

        A road is listed if a fresh speed file names it, or if three or more vehicles have just driven it.
        """
        if (speeds := (conditions := self.at(moment_s)).speeds) is None:
            return SlowRoads(np.empty(0, np.int32), np.empty(0, np.float32))
        windows = max(0, 2 - abs(int(_windows_between(self._now_s, moment_s))))
        is_public = np.bitwise_count(np.bitwise_or.reduce(self._witnesses[:windows])) >= _FEWEST_WITNESSES
        is_public[self._reports["edge"][abs(moment_s - self._reports["at_s"]) <= FRESH_S]] = True
        edges = np.flatnonzero(is_public & (speeds < _SHOWN_BELOW)).astype(np.int32)
        return SlowRoads(edges, speeds[edges].round(2) * ~np.isin(edges, conditions.closed.parts.listed))

    def to_bytes(self) -> bytes:
        """A snapshot. It names no driver, but has paces by number: `without_paces` removes them."""
        roads, arrays = self._roads, dict[str, Any]()
        edges = {"witnesses": np.flatnonzero(self._witnesses.any(0)), "reports": self._reports["edge"]}
        for number, (scale, sums) in enumerate(zip(_ON_ROADS, self._sums, strict=False)):
            known = np.flatnonzero(sums[1])
            edges[f"sums{number}"] = roads.groups[f"first of {scale.groups}"][known]
            arrays[f"sums{number}"] = sums[:, known]
        arrays |= {"witnesses": self._witnesses[:, edges["witnesses"]], "reports": self._reports}
        listed = np.unique(np.concatenate(list(edges.values())))
        arrays |= {
            f"{name}_at": np.searchsorted(listed, some).astype(np.int32) for name, some in edges.items()
        }
        arrays |= {"keys": roads.network.edge_keys[listed], "paces": self._sums[-1]}
        stream = io.BytesIO()
        np.savez(
            stream, allow_pickle=False, version=_SNAPSHOT_VERSION, run=roads.run, now_s=self._now_s, **arrays
        )
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, router: Router, data: bytes) -> Self:
        """Open a snapshot, on any run and map. Roads that the map lacks are left out.

        One that cannot be read gives a warning and no traffic, which the next minutes make good.
        """
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as file:
                if file["version"] != _SNAPSHOT_VERSION:
                    raise ValueError("it is of another release")
                return cls.of(router)._restored(file)
        except (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError, zipfile.BadZipFile):
            log.warning("The stored traffic is damaged, or of another release. Speeds start from the usual.")
            return cls.of(router)

    def without_paces(self) -> Self:
        """The same without what is known of any one driver."""
        return replace(self, _sums=(*self._sums[:-1], np.zeros_like(self._sums[-1])))

    def _restored(self, file: Any) -> Self:
        """Fill this empty traffic from a snapshot."""
        roads, is_same_run = self._roads, file["run"] == self._roads.run
        found = roads.network.find_keys(file["keys"])

        def rows(name: str) -> tuple[NDArray[np.int32], NDArray[Any]]:
            edges = found[file[f"{name}_at"]]
            return roads.network.original[edges[edges != NO_EDGE]], file[name][..., edges != NO_EDGE]

        for number, scale in enumerate(_ON_ROADS):
            if is_same_run or scale not in _OF_ONE_RUN:
                edges, sums = rows(f"sums{number}")
                self._sums[number][:, roads.groups[scale.groups][edges]] = sums
        if is_same_run:
            self._sums[-1][:] = file["paces"]
        edges, witnesses = rows("witnesses")
        self._witnesses[:, edges] = witnesses
        edges, reports = rows("reports")
        reports["edge"] = edges
        return replace(self, _now_s=float(file["now_s"]))._reporting(reports)

    def _aged(self, moment_s: float) -> Self:
        """A copy with arrays of its own, brought forward to a time if that is later."""
        now_s, aged = max(self._now_s, float(moment_s)), []
        for scale, sums in zip(_SCALES, self._sums, strict=True):
            decayed = sums * math.exp((self._now_s - now_s) / scale.lifetime_s)
            decayed *= decayed[1:] > _NEGLIGIBLE_S
            aged.append(decayed)
        passed = int(_windows_between(max(self._now_s, now_s - 2 * _WITNESS_WINDOW_S), now_s))
        witnesses = np.zeros_like(self._witnesses)
        witnesses[passed:] = self._witnesses[: max(0, 2 - passed)]
        reports = self._reports[self._reports["at_s"] > now_s - _REPORT_LASTS_S]
        return type(self)(self._roads, now_s, tuple(aged), witnesses, reports)

    def _reporting(self, reports: NDArray[np.void]) -> Self:
        """With these reports too. Each road keeps its latest."""
        every = np.concatenate([self._reports, reports])
        every = every[np.lexsort((every["at_s"], every["edge"]))]
        return replace(self, _reports=every[np.diff(every["edge"], append=NO_EDGE) != 0])

    @cached_property
    def _conditions(self) -> Callable[[int], Conditions]:
        """By the minutes from `_now_s`. It holds a copy, since a cycle would keep these arrays in memory."""
        return lru_cache(16)(replace(self)._find_conditions)

    def _find_conditions(self, minutes: int) -> Conditions:
        network, moment_s = self._roads.network, self._now_s + 60 * minutes
        log_speeds = self._log_speeds(moment_s)
        log_paces = _log_factors(_PACE, self._sums[-1], abs(60 * minutes))
        if max(abs(log_speeds).max(), abs(log_paces).max(initial=0)) < _NEGLIGIBLE_CHANGE:
            return USUAL
        speeds = np.exp(log_speeds)
        is_closed = self._reports["is_closed"] & (abs(moment_s - self._reports["at_s"]) <= FRESH_S)
        closed = self._reports["edge"][is_closed].tolist()
        variants = [variant for edge in closed for variant in network.variants.get(edge, ())]
        return Conditions(
            closed=EdgeSet(closed, variants) if closed else NOTHING_CLOSED,
            speeds=speeds,
            jams=_jams(speeds),
            paces=np.exp(log_paces),
        )

    def _log_speeds(self, moment_s: float, edges: NDArray[np.int32] | None = None) -> NDArray[np.float32]:
        """Of some edges, or of all."""
        network, groups, age_s = self._roads.network, self._roads.groups, abs(moment_s - self._now_s)
        roads = network.original if edges is None else edges
        logs = np.zeros(len(roads), np.float32)
        for scale, sums in zip(_ON_ROADS, self._sums, strict=False):
            if edges is None:
                logs += _log_factors(scale, sums, age_s).take(groups[scale.groups])
            else:
                logs += _log_factors(scale, sums.take(groups[scale.groups][edges], 1), age_s)
        if len(self._reports):
            reports = self._reports[np.searchsorted(self._reports["edge"][:-1], roads)]
            stale_s = np.maximum(abs(moment_s - reports["at_s"]) - FRESH_S, 0)
            logs += (reports["edge"] == roads) * np.exp(-stale_s / FRESH_S) * (reports["log_speed"] - logs)
        logs[network.is_ferry[roads]] = 0
        return logs


class _Roads(NamedTuple):
    """What traffic needs of a router."""

    network: RoadNetwork
    durations: Durations
    run: str
    groups: dict[str, NDArray[np.intp]]


_GROUPS: WeakKeyDictionary[RoadNetwork, dict[str, NDArray[np.intp]]] = WeakKeyDictionary()


def _groups_of(network: RoadNetwork) -> dict[str, NDArray[np.intp]]:
    """Each edge's group of each kind, and each group's first edge.

    A corridor is the roads of one class in one square that run towards one point of the compass.
    """
    start, end = network.xy[network.edge_from], network.xy[network.edge_to]
    bearing = np.round(np.arctan2(*(end - start).T) / (np.pi / 2)) % 4
    east, north = np.floor((start + end) / 2 / _CORRIDOR_M).T + 2**19
    corridor = ((east * 2**20 + north) * 4 + bearing) * 256 + network.road_class
    groups = {}
    for kind, labels in (("road", network.original), ("corridor", corridor), ("city", 0 * corridor)):
        _, groups[f"first of {kind}"], groups[kind] = np.unique(
            labels, return_index=True, return_inverse=True
        )
    return groups


def _log_factors(scale: _Scale, sums: NDArray[np.float32], age_s: float) -> NDArray[np.float32]:
    """On each group's speed. With age the sums count for less, and so does what they show."""
    seen_s, expected_s = sums * math.exp(-age_s / scale.lifetime_s) + scale.prior_s
    fading = math.exp(-age_s / min(2 * scale.lifetime_s, _HORIZON_S))
    return np.asarray(np.log(expected_s / seen_s) * (scale.weight * fading))


def _jams(speeds: NDArray[np.float32]) -> Jams | None:
    edges = np.flatnonzero(speeds < 1 / _JAMMED).astype(np.int32)
    slowness = 1 / speeds[edges]
    factors = np.minimum((slowness / _JAMMED) ** 6, slowness**2).clip(1, _MOST_JAMMED)
    return Jams(edges, factors) if len(edges) else None


def _windows_between(earlier_s: Any, later_s: float) -> NDArray[np.int64]:
    return np.asarray(later_s // _WITNESS_WINDOW_S - earlier_s // _WITNESS_WINDOW_S, np.int64)
