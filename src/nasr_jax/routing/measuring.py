"""A route's nodes, line, length and duration, from the paths of its legs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.roads.positions import RoadPath, trace
from nasr_jax.routing.results import Route, RouteLeg, Status


def measured_leg(dataset: Dataset, path: RoadPath, junction: int, hour: int) -> RouteLeg:
    """A leg. A path without edges stays at the `junction`."""
    network, driven = dataset.network, path.trimmed()
    if len(driven.edges):
        nodes, (line, starts) = network.nodes_along(driven.edges), trace(network, driven)
    else:
        nodes = (
            network.nodes_along(path.edges)[[int(path.start.share)]]
            if len(path.edges)
            else np.array([junction])
        )
        line, starts = np.array([[network.lon[nodes[0]], network.lat[nodes[0]]]] * 2), np.zeros(1, np.int64)
    shares = driven.driven
    length_m, seconds = network.length_m[driven.edges], dataset.travel_times.along(driven.edges, hour)
    return RouteLeg(
        driven, network.node_ids[nodes].tolist(), shares * length_m, shares * seconds, line, starts
    )


def joined_leg(legs: Sequence[RouteLeg]) -> RouteLeg:
    """Consecutive legs as one. An edge that two of them share is there once."""
    whole, *rest = [leg for leg in legs if len(leg.length_m)] or legs[:1]
    for leg in rest:
        path = RoadPath.joined([whole.path, leg.path])
        shared = len(whole.length_m) + len(leg.length_m) - len(path.edges)
        figures = []
        for before, after in ((whole.length_m, leg.length_m), (whole.duration_s, leg.duration_s)):
            figures.append(np.concatenate([before, after[shared:]]))
            figures[-1][len(before) - 1] += after[:shared].sum()
        starts = np.append(whole.line_starts[:-1], leg.line_starts[shared:] + len(whole.line) - 1)
        nodes, line = whole.nodes + leg.nodes[1 + shared :], np.concatenate([whole.line, leg.line[1:]])
        # As if the legs were all slow or all quick together, so the range errs on the wide side.
        range_s = (
            whole.range_s
            and leg.range_s
            and (whole.range_s[0] + leg.range_s[0], whole.range_s[1] + leg.range_s[1])
        )
        whole = RouteLeg(path, nodes, figures[0], figures[1], line, starts, range_s)
    return whole


def route_along(legs: Sequence[RouteLeg], status: Status = Status.OK, **more: Any) -> Route:
    """The route of these legs. `more` has the fields that a search fills."""
    whole, sizes = legs[0], [len(legs[0].length_m)]
    for leg in legs[1:]:
        whole = joined_leg([whole, leg])
        sizes.append(len(whole.length_m) - sum(sizes))
    return Route(
        status,
        whole.nodes,
        length_m=float(whole.length_m.sum()),
        duration_s=float(whole.duration_s.sum()),
        leg_sizes=tuple(sizes),
        edges=whole.path.edges,
        edge_duration_s=whole.duration_s,
        legs=tuple(legs),
        duration_low_s=whole.range_s[0] if whole.range_s else None,
        duration_high_s=whole.range_s[1] if whole.range_s else None,
        **more,
    )
