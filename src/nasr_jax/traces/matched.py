"""A matched trip as its user sees it: roads, times and the position of each fix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath, RoadPosition, locations_of
from nasr_jax.traces.key_fixes import Traces, usual_error_m
from nasr_jax.traces.matching import Matcher
from nasr_jax.traces.measuring import Measures, measure
from nasr_jax.traces.pieces import Bridge, Pieces, edge_spans, trimmed

# Noise alone carries a fix this many GPS errors past the junction at which a trip starts or ends.
_OVERSHOOT_ERRORS = 2.0
_BRIDGE_NAMES = [
    next((str(kind.name).lower() for kind in reversed(Bridge) if kind & flags), None)
    for flags in range(1 << len(Bridge))
]


class MatchedRoad(NamedTuple):
    """The way from one junction to the next. Only a part is driven at a piece's ends, or at a turn round."""

    piece: int
    from_node: int
    to_node: int
    street: str
    length_m: float
    start_s: float
    """Since the trip's departure."""
    end_s: float
    bridge: str | None
    """None on a legal road. Otherwise "wrong_way", "banned_turn" or "missing_road"."""


class MatchedFix(NamedTuple):
    """Where a fix lies on the trip. One that was skipped has only its time."""

    time_s: float
    """Since the trip's departure."""
    road: int | None = None
    """A position in the trip's `roads`."""
    lon: float | None = None
    lat: float | None = None
    distance_m: float | None = None
    """From where it was recorded."""
    position: RoadPosition | None = None
    """In the network's arrays."""


class TripName(NamedTuple):
    """Whose trip it is, and the file's own id for it."""

    user: str
    trip: str | None
    departure: datetime


@dataclass(frozen=True)
class MatchedTrip:
    """A trip as it was driven, loops included. One that could not be matched has no pieces."""

    user: str
    trip: str | None
    """The file's own id, if it has one."""
    departure: datetime
    length_m: float
    duration_s: float
    confidence: float
    """From 0 to 1, and roughly the share of the trip that is matched rightly."""
    pieces: list[list[int]]
    """Node ids. There is one piece unless no path can join them."""
    roads: list[MatchedRoad] = field(repr=False)
    fixes: list[MatchedFix] = field(repr=False)
    paths: list[RoadPath] = field(repr=False, compare=False)
    """Each piece in the network's arrays. The span of an edge that was driven the wrong way descends."""

    @property
    def bridged(self) -> bool:
        """Whether the map forbids or lacks some of the way."""
        return any(road.bridge for road in self.roads)

    def to_dict(self) -> dict[str, Any]:
        """The trip as JSON values."""
        names = ("length_m", "duration_s", "confidence", "bridged", "pieces")
        return {
            "user": self.user,
            "trip": self.trip,
            "departure": self.departure.isoformat(),
            **{name: getattr(self, name) for name in names},
            "roads": [road._asdict() for road in self.roads],
            "fixes": [dict(zip(fix._fields[:-1], fix, strict=False)) for fix in self.fixes],
        }


def matched_trips(matcher: Matcher, traces: Traces, names: Sequence[TripName]) -> Iterator[MatchedTrip]:
    """Match traces of one or more fixes each."""
    network, (pieces, located, (length_m, confidence)) = matcher.network, follow(matcher, traces)
    piece_offsets = np.searchsorted(pieces.spans[:, 0], traces.offsets)
    step_offsets, spans = pieces.offsets[piece_offsets], edge_spans(pieces)
    roads, fixes = _roads(network, traces, pieces, spans), _fixes(traces, pieces, located, step_offsets)
    for index, name in enumerate(names):
        own_roads = roads[step_offsets[index] : step_offsets[index + 1]]
        own_fixes = fixes[traces.offsets[index] : traces.offsets[index + 1]]
        ends = list(pairwise(pieces.offsets[piece_offsets[index] : piece_offsets[index + 1] + 1].tolist()))
        yield MatchedTrip(
            *name,
            length_m=round(float(length_m[index]), 1),
            duration_s=own_fixes[-1].time_s,
            confidence=round(float(confidence[index]), 3),
            pieces=[[roads[a].from_node, *(road.to_node for road in roads[a:b])] for a, b in ends],
            roads=own_roads,
            fixes=own_fixes,
            paths=[RoadPath(pieces.steps["edge"][a:b].copy(), spans[a:b].copy()) for a, b in ends],
        )


class Located(NamedTuple):
    """The position of each fix. All but `edge` are NaN for one that was skipped."""

    edge: NDArray[np.int32]
    share: NDArray[np.float64]
    lonlat: NDArray[np.float64]
    distance_m: NDArray[np.float64]


class Followed(NamedTuple):
    """All that is known of some matched traces, as arrays."""

    pieces: Pieces
    located: Located
    measures: Measures


def follow(matcher: Matcher, traces: Traces) -> Followed:
    """Match traces, place their fixes, and measure them."""
    network, error_m = matcher.network, usual_error_m(matcher.settings)
    pieces = trimmed(matcher.follow(traces), network.length_m, _OVERSHOOT_ERRORS * error_m)
    located = _locate(network, traces, pieces)
    errors = located.distance_m / (error_m if traces.error_m is None else np.fmax(traces.error_m, error_m))
    return Followed(pieces, located, measure(network, traces, pieces, errors))


def _locate(network: RoadNetwork, traces: Traces, pieces: Pieces) -> Located:
    (fixes, step), count = pieces.placed(), len(traces.time_s)
    edge, share, lonlat = np.zeros(count, np.int32), np.full(count, np.nan), np.full((count, 2), np.nan)
    edge[fixes], driven = pieces.steps["edge"][step], pieces.fixes["share"][fixes]
    share[fixes] = np.where(pieces.steps["bridge"][step] & Bridge.WRONG_WAY, 1 - driven, driven)
    lonlat[fixes] = locations_of(network, edge[fixes], share[fixes])
    return Located(edge, share, lonlat, np.hypot(*(network.plane.project(*lonlat.T) - traces.xy).T))


def _roads(
    network: RoadNetwork, traces: Traces, pieces: Pieces, spans: NDArray[np.float64]
) -> list[MatchedRoad]:
    steps, piece, piece_trace = pieces.steps, ragged.owners(pieces.offsets), pieces.traces(traces.offsets)
    edge = steps["edge"]
    nodes = network.node_ids[np.stack([network.edge_from[edge], network.edge_to[edge]])]
    nodes = np.where(steps["bridge"] & Bridge.WRONG_WAY, nodes[::-1], nodes)
    first_s, last_s = traces.time_s[pieces.spans - np.array([0, 1])].T
    times_s = np.clip([steps["start_s"], steps["end_s"]], first_s[piece], last_s[piece])
    # A wait at either end belongs to the road on which it was spent.
    times_s[0, pieces.offsets[:-1]], times_s[1, pieces.offsets[1:] - 1] = first_s, last_s
    columns = (
        (piece - np.searchsorted(piece_trace, piece_trace)[piece]).tolist(),
        *nodes.tolist(),
        [network.labels[label] for label in network.name_label[edge].tolist()],
        (network.length_m[edge] * np.abs(spans[:, 1] - spans[:, 0])).round(1).tolist(),
        *(times_s - traces.time_s[traces.offsets[piece_trace[piece]]]).round(3).tolist(),
        [_BRIDGE_NAMES[flags] for flags in steps["bridge"].tolist()],
    )
    return list(map(MatchedRoad, *columns))


def _fixes(
    traces: Traces, pieces: Pieces, located: Located, step_offsets: NDArray[np.int64]
) -> list[MatchedFix]:
    owner, (placed, step) = ragged.owners(traces.offsets), pieces.placed()
    time_s = (traces.time_s - traces.time_s[traces.offsets[owner]]).round(3)
    fixes = list(map(MatchedFix, time_s.tolist()))
    columns = (
        time_s[placed].tolist(),
        (step - step_offsets[owner[placed]]).tolist(),
        *located.lonlat[placed].T.round(7).tolist(),
        located.distance_m[placed].round(1).tolist(),
        map(RoadPosition, located.edge[placed].tolist(), located.share[placed].tolist()),
    )
    for index, fix in zip(placed.tolist(), map(MatchedFix, *columns), strict=True):
        fixes[index] = fix
    return fixes
