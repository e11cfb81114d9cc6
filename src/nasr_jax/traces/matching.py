"""Map matching with a hidden Markov model: the likeliest route behind noisy fixes."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.conditions import USUAL, Conditions
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.grid import CANDIDATE, build_grid
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.traces.bridges import (
    UsualBridges,
    lenient_costs,
    mark_bridges,
    open_roads,
    start_nats,
    usual_roads,
)
from nasr_jax.traces.costs import RoadCosts, typical_costs
from nasr_jax.traces.decoding import decode
from nasr_jax.traces.key_fixes import Traces, key_fixes, usual_error_m
from nasr_jax.traces.pieces import Matches, Outcome, Pieces, legal_routes
from nasr_jax.traces.settings import MatchSettings
from nasr_jax.traces.transitions import PackedCosts, new_searches, pack_costs
from nasr_jax.traces.viterbi import Trellis, Workspace

__all__ = ["Habits", "Matcher", "Matches", "Outcome", "Traces"]

# With a fix this many GPS errors from its road, a route is likely a detour round something that has changed.
_STRAINED_ERRORS = 3.0
# Unless the whole trace is noisy, and it is less than this many times the mean distance.
_STRAINED_MEANS = 5.0
# Some drivers take a closed road all the same, so it is dear and not impossible.
_CLOSED_WEIGHT = 3.0


class Habits(NamedTuple):
    """What is known of the fleet whose traces are matched."""

    costs: RoadCosts | None = None
    """They choose the path between fixes that are far apart in time."""
    bridges: UsualBridges = UsualBridges()


class Matcher:
    """Matches traces to one network, on the calling thread and without the GIL. Threads may share it."""

    def __init__(
        self, network: RoadNetwork, settings: MatchSettings | None = None, habits: Habits | None = None
    ) -> None:
        self.network, self.settings, self._habits = network, settings or MatchSettings(), habits or Habits()
        self._usual = _Decoder(network, self.settings, self._habits, is_open=False)

    def match(self, traces: Traces) -> Matches:
        """The legal routes of each trace. None holds a bridged stretch."""
        return legal_routes(self.follow(traces))

    def follow(self, traces: Traces, conditions: Conditions = USUAL) -> Pieces:
        """Each trace as it was driven. One that the map explains badly is matched again, with any bridge."""
        pieces = self._usual.decode(traces, conditions.closed)
        is_doubted = _is_doubted(traces, pieces, usual_error_m(self.settings))
        if not is_doubted.any():
            return pieces
        doubted = np.flatnonzero(is_doubted)
        bridged = self._open.decode(traces.take(doubted), conditions.closed)
        whole = pieces.take(np.flatnonzero(~is_doubted[pieces.traces(traces.offsets)]))
        return _merged(whole, bridged, ragged.select(traces.offsets, doubted)[1])

    def warm_up(self) -> None:
        """Compile, and build the tables that the first bridge would wait for."""
        self._open.decode(Traces(np.zeros(1, np.int64), np.empty((0, 2)), np.empty(0)))

    @cached_property
    def _open(self) -> "_Decoder":
        return _Decoder(self.network, self.settings, self._habits, is_open=True)


class _Decoder:
    """The tables for matching with the usual bridges alone, or with any."""

    def __init__(self, real: RoadNetwork, settings: MatchSettings, habits: Habits, *, is_open: bool) -> None:
        self._real, self._settings, self._is_open = real, settings, is_open
        self._roads = open_roads(real) if is_open else usual_roads(real, habits.bridges)
        self._habits, self._has_learned_costs = habits, habits.costs is not None
        self._grid = build_grid(self._roads.network)
        self._start_nats = start_nats(self._roads)
        self._costs = lru_cache(maxsize=4)(self._pack)

    def _pack(self, closed: EdgeSet) -> list[PackedCosts]:
        real, roads, habits, u_turn_m = self._real, self._roads, self._habits, self._settings.u_turn_m
        typical, weight = typical_costs(real, u_turn_m), np.ones(real.edge_count)
        weight[np.asarray(closed)] = _CLOSED_WEIGHT
        packed = []
        for (edge_m, turn_m), sparse in ((typical, False), (habits.costs or typical, True)):
            today = RoadCosts(weight * edge_m, turn_m)
            costs = lenient_costs(roads, real, today, habits.bridges, u_turn_m, sparse=sparse)
            packed.append(pack_costs(roads.network, costs, self._grid.length_m))
        return packed

    def decode(self, traces: Traces, closed: EdgeSet = NOTHING_CLOSED) -> Pieces:
        keys = key_fixes(traces, self._settings, self._grid, has_learned_costs=self._has_learned_costs)
        settings, longest = self._settings, int(np.diff(keys.offsets).max(initial=0))
        trellis = Trellis(
            candidates=np.empty((longest + 1, settings.candidates), CANDIDATE),
            sizes=np.empty(longest, np.int64),
            fix=np.empty(longest, np.int64),
            went_round=np.empty(longest, bool),
            nats=np.empty(longest),
        )
        search, sparse_search = new_searches(self._costs(closed), settings.candidates)
        work = Workspace(
            grid=self._grid,
            search=search,
            sparse_search=sparse_search,
            start_nats=self._start_nats,
            trellis=trellis,
            fixes=keys.fixes,
            outcome=np.empty(len(keys.fixes), np.int8),
            max_m_per_s=settings.max_speed_kph / 3.6,
            goes_round=self._is_open,
        )
        pieces = decode(work, traces, keys)
        mark_bridges(pieces, self._roads, self._real)
        return pieces


def _is_doubted(traces: Traces, pieces: Pieces, error_m: float) -> NDArray[np.bool_]:
    """Whether each trace broke, has a fix that no path reaches, or has one far from its route."""
    trace, count = ragged.owners(traces.offsets), len(traces.offsets) - 1
    distance_m = pieces.fixes["distance_m"]
    sizes = np.bincount(trace, ~np.isnan(distance_m), count)
    mean_m = np.bincount(trace, np.nan_to_num(distance_m), count) / np.maximum(sizes, 1)
    is_strained = distance_m > np.maximum(_STRAINED_ERRORS * error_m, _STRAINED_MEANS * mean_m)[trace]
    is_doubted = np.bincount(pieces.traces(traces.offsets), minlength=count) > 1
    is_doubted[trace[is_strained | (pieces.fixes["outcome"] == Outcome.NO_PATH)]] = True
    return is_doubted


def _merged(whole: Pieces, bridged: Pieces, fixes: NDArray[np.int64]) -> Pieces:
    """Add the pieces of traces that were matched apart, and whose fixes lie at `fixes`."""
    whole.fixes[fixes] = bridged.fixes
    first, end = bridged.spans.T
    spans = np.concatenate([whole.spans, np.stack([fixes[first], fixes[end - 1] + 1], 1)])
    offsets = np.concatenate([whole.offsets, whole.offsets[-1] + bridged.offsets[1:]])
    both = Pieces(spans, offsets, np.concatenate([whole.steps, bridged.steps]), whole.fixes)
    return both.take(np.argsort(spans[:, 0]))
