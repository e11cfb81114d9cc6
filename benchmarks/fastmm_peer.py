"""fastmm as a peer in the matching benchmark, with its settings tuned."""

import importlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from nasr_jax.roads.network import NO_EDGE, RoadNetwork
from nasr_jax.traces.matching import Traces

# It is optional and has no type information, so a plain import would not pass the type check.
fastmm = importlib.import_module("fastmm")

# The cheapest value comes first, and a later one has to gain `_WORTHWHILE`: speed is compared too.
_CHOICES: dict[str, tuple[float, ...]] = {
    "gps_error": (5, 10, 20, 35, 50, 100, 200),
    "max_candidates": (4, 6, 8, 12, 16),
    "candidate_search_radius": (20, 30, 50, 100),
    "reverse_tolerance": (0, 20, 50),
}
_REFERENCE_M_PER_S = (10, 15, 25, 50)
_WORTHWHILE = 0.001
_START = {"gps_error": 20, "max_candidates": 8, "candidate_search_radius": 50, "reverse_tolerance": 20}


@contextmanager
def _silenced() -> Iterator[None]:
    """Drop the log that fastmm's C++ writes to stdout, where the results go."""
    sys.stdout.flush()
    stdout = os.dup(1)
    try:
        with tempfile.TemporaryFile() as sink:
            os.dup2(sink.fileno(), 1)
            yield
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


class Peer:
    """fastmm with its table of shortest paths built, which the benchmark does not time."""

    def __init__(self, network: RoadNetwork, mode: str, reach_m: float, reach_s: float) -> None:
        self.settings: dict[str, float] = dict(_START)
        self._roads, self._length_m = fastmm.Network(), []
        speed = network.length_m / network.free_flow_s
        for edge, (start, end) in enumerate(pairwise(network.geometry_offsets)):
            shape = network.geometry_xy[start:end]
            ends = int(network.edge_from[edge]), int(network.edge_to[edge])
            self._roads.add_edge(edge, *ends, list(map(tuple, shape.tolist())), speed[edge])
            self._length_m.append(np.hypot(*np.diff(shape, axis=0).T).sum())
        self._roads.finalize()
        with tempfile.TemporaryDirectory() as cache:
            reach = (reach_m, None) if mode == "SHORTEST" else (None, reach_s)
            self._matcher = fastmm.FastMapMatch(
                self._roads, getattr(fastmm.TransitionMode, mode), *reach, cache
            )

    def prepare(self, traces: Traces) -> Callable[[], list[Any]]:
        """Convert traces to fastmm's objects, and return the call that matches them."""
        points = list(map(tuple, traces.xy.tolist()))
        drives = [
            fastmm.Trajectory.from_xy_tuples(points[start:end]) for start, end in pairwise(traces.offsets)
        ]
        return lambda: [self._matcher.match(drive, **self.settings) for drive in drives]

    def routes(self, results: list[Any]) -> list[list[int]]:
        """The edges of each drive. As in our matcher, an end edge counts if its middle was passed."""
        return [[edge for part in result.subtrajectories for edge in self._edges(part)] for result in results]

    def _edges(self, part: Any) -> list[int]:
        if not (segments := part.segments):
            return []
        passed = [edge.edge_id for segment in segments for edge in segment.edges]
        edges = [edge for before, edge in pairwise([NO_EDGE, *passed]) if edge != before]
        late = segments[0].p0.offset_from_start_of_edge > self._length_m[edges[0]] / 2
        early = segments[-1].p1.offset_from_start_of_edge < self._length_m[edges[-1]] / 2
        return edges[int(late) : len(edges) - int(early)]


@_silenced()
def tuned_fastmm(
    network: RoadNetwork,
    traces: Traces,
    score: Callable[[list[list[int]]], float],
    *,
    reach_s: float | None = None,
) -> tuple[Peer, dict[str, Any]]:
    """The better of fastmm's two modes, each tuned one setting at a time, twice over.

    With `reach_s`, only the mode that goes by time is tried, and its table reaches that far.
    """
    within = np.delete(np.arange(len(traces.time_s) - 1), traces.offsets[1:-1] - 1)
    reach_m = float(1.5 * np.hypot(*np.diff(traces.xy, axis=0)[within].T).max())
    modes = ("FASTEST",) if reach_s else ("SHORTEST", "FASTEST")
    reach_s = reach_s or float(2 * np.diff(traces.time_s)[within].max())
    tuned = []
    for mode in modes:
        peer, choices = Peer(network, mode, reach_m, reach_s), dict(_CHOICES)
        if mode == "FASTEST":
            peer.settings["reference_speed"], choices["reference_speed"] = 15, _REFERENCE_M_PER_S
        match = peer.prepare(traces)
        for name, values in 2 * list(choices.items()):
            scores = []
            for value in values:
                peer.settings[name] = value
                scores.append(score(peer.routes(match())))
            best = next(index for index, found in enumerate(scores) if found >= max(scores) - _WORTHWHILE)
            peer.settings[name] = values[best]
        tuned.append((scores[best], mode, peer))
    _, mode, peer = max(tuned, key=lambda entry: entry[0])
    return peer, {"mode": mode, "reach": reach_m if mode == "SHORTEST" else reach_s, **peer.settings}
