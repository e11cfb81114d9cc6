"""Map matching with a hidden Markov model: the likeliest route behind noisy fixes."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads import ragged
from nasr_jax.roads.grid import CANDIDATE, build_grid
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.turns import turn_graph
from nasr_jax.traces.bridges import LenientRoads, lenient_costs, lenient_roads, mark_bridges
from nasr_jax.traces.costs import RoadCosts, typical_costs
from nasr_jax.traces.decoding import decode
from nasr_jax.traces.key_fixes import Traces, key_fixes
from nasr_jax.traces.pieces import Matches, Outcome, Pieces, legal_routes
from nasr_jax.traces.settings import MatchSettings
from nasr_jax.traces.transitions import new_searches, pack_costs
from nasr_jax.traces.viterbi import MAX_UNREACHED, Trellis, Work

__all__ = ["Matcher", "Matches", "Outcome", "Traces"]


class Matcher:
    """Matches traces to one network, on the calling thread and without the GIL. Threads may share it."""

    def __init__(
        self, network: RoadNetwork, settings: MatchSettings | None = None, costs: RoadCosts | None = None
    ) -> None:
        """`costs`, such as a fleet's learned ones, choose the path between fixes that are far apart in time."""
        self.network = network
        self._settings = settings or MatchSettings()
        typical = typical_costs(network, self._settings.u_turn_m)
        self._costs = (typical, costs or typical)
        self._legal = _Decoder(network, self._settings, self._costs, goes_round=False)

    def match(self, traces: Traces) -> Matches:
        """The legal routes of each trace. None holds a bridged stretch."""
        return legal_routes(self.follow(traces))

    def follow(self, traces: Traces) -> Pieces:
        """Each trace as it was driven. One that legal paths cannot explain is matched again, with bridges."""
        pieces = self._legal.decode(traces)
        trace, count = pieces.traces(traces.offsets), len(traces.offsets) - 1
        unreached = ragged.owners(traces.offsets)[pieces.fixes["outcome"] == Outcome.NO_PATH]
        is_broken = np.bincount(trace, minlength=count) > 1
        is_broken |= np.bincount(unreached, minlength=count) >= MAX_UNREACHED
        if not is_broken.any():
            return pieces
        offsets, fixes = ragged.select(traces.offsets, np.flatnonzero(is_broken))
        roads, lenient = self._lenient
        bridged = lenient.decode(Traces(offsets, traces.xy[fixes], traces.time_s[fixes]))
        mark_bridges(bridged, roads, self.network)
        return _merged(pieces.take(np.flatnonzero(~is_broken[trace])), bridged, fixes)

    @cached_property
    def _lenient(self) -> tuple[LenientRoads, "_Decoder"]:
        roads = lenient_roads(self.network)
        costs = [lenient_costs(roads, self.network, real, self._settings.u_turn_m) for real in self._costs]
        return roads, _Decoder(roads.network, self._settings, costs, goes_round=True)


class _Decoder:
    """The tables of one network, with its costs for short gaps and for long ones."""

    def __init__(
        self, network: RoadNetwork, settings: MatchSettings, costs: Sequence[RoadCosts], *, goes_round: bool
    ) -> None:
        self._settings, self._goes_round = settings, goes_round
        self._grid = build_grid(network)
        graph = turn_graph(network, u_turns=True)
        self._costs = [pack_costs(graph, each, self._grid.length_m) for each in costs]
        self._is_copy = network.original != np.arange(network.edge_count)

    def decode(self, traces: Traces) -> Pieces:
        keys = key_fixes(traces, self._settings)
        settings, longest = self._settings, int(np.diff(keys.offsets).max(initial=0))
        trellis = Trellis(
            candidates=np.empty((longest, settings.candidates), CANDIDATE),
            sizes=np.empty(longest, np.int64),
            fix=np.empty(longest, np.int64),
            went_round=np.empty(longest, bool),
        )
        search, sparse_search = new_searches(self._costs, settings.candidates)
        work = Work(
            grid=self._grid,
            search=search,
            sparse_search=sparse_search,
            is_copy=self._is_copy,
            trellis=trellis,
            fixes=keys.fixes,
            outcome=np.empty(len(keys.fixes), np.int8),
            max_m_per_s=settings.max_speed_kph / 3.6,
            goes_round=self._goes_round,
        )
        return decode(work, traces, keys)


def _merged(whole: Pieces, bridged: Pieces, fixes: NDArray[np.int64]) -> Pieces:
    """Add the pieces of traces that were matched apart, and whose fixes lie at `fixes`."""
    whole.fixes[fixes] = bridged.fixes
    first, end = bridged.spans.T
    spans = np.concatenate([whole.spans, np.stack([fixes[first], fixes[end - 1] + 1], 1)])
    offsets = np.concatenate([whole.offsets, whole.offsets[-1] + bridged.offsets[1:]])
    both = Pieces(spans, offsets, np.concatenate([whole.steps, bridged.steps]), whole.fixes)
    return both.take(np.argsort(spans[:, 0]))
