"""What a run expects of one driver under one set of conditions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.guide.guide import (
    NO_EDGES,
    NO_USER,
    GuideQuery,
    PricedLattice,
    first_step,
    road_costs,
    taste_rows,
)
from nasr_jax.guide.own_routes import own_route
from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.edge_set import NOTHING_CLOSED, EdgeSet
from nasr_jax.roads.ends import Ends, ends_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.turns import turn_graph
from nasr_jax.runs.memory import Driver, Memory
from nasr_jax.search.blocks import Inputs
from nasr_jax.search.costs import Leg
from nasr_jax.search.replay import Replay


class Context(NamedTuple):
    """Who drives, and when. It is the `Learned` of each of a query's legs."""

    memory: Memory
    driver: Driver
    conditions: Conditions

    @property
    def personalized(self) -> bool:
        """Whether the driver is known."""
        return self.driver.name is not None

    def priced_lattice(self, ends: Ends, closed: EdgeSet, so_far: NDArray[np.int32]) -> PricedLattice | None:
        """What the guide expects. None without a guide, and without a route."""
        memory, driver, conditions = self
        query = GuideQuery(*ends, driver.number, conditions.weekday, conditions.hour, so_far=so_far)
        if memory.guide is None:
            return None
        return memory.guide.priced_lattice(
            query, closed, driver.taste, memory.changes_for(driver), conditions.jams
        )

    def inputs(
        self, ends: Ends, closed: EdgeSet = NOTHING_CLOSED, so_far: NDArray[np.int32] = NO_EDGES
    ) -> Inputs:
        """What the networks read."""
        (memory, driver, conditions), destination = self, ends.destination.node
        graph = turn_graph(memory.run.dataset.network)
        origin = int(graph.edge_from[so_far[0]]) if len(so_far) else ends.source.node
        past = memory.history(driver, origin, destination)
        header = [
            driver.embedding,
            origin,
            destination,
            conditions.weekday,
            conditions.hour,
            (past >= 0).sum(),
        ]
        history = (driver.encodings if len(driver.trips) else memory.encodings)[past]
        priced = self.priced_lattice(ends, closed, so_far)
        start = first_step(graph, ends.source, priced)
        return Inputs(start, np.array(header, np.int32), history, memory.guide, priced, ends=ends)

    def own_route(self, leg: Leg, edges: list[int]) -> list[int]:
        """The driver's usual way between a route's ends, if they have one. Else the route."""
        network, weight = leg.network, self.memory.fitted.own_route_weight if self.memory.fitted else 0
        if not (weight and self.personalized):
            return edges

        def is_more_jammed(route: list[int]) -> bool:
            jams = self.conditions.jams
            return jams is not None and bool(jams.along(route).max() > jams.along(edges).max())

        def is_legal(route: list[int]) -> bool:
            """A trip may have taken a road that is closed now, or gone round a block."""
            nodes = network.nodes_along(route)
            driven = route if leg.arriving == NO_EDGE else [leg.arriving, *route]
            is_open = not any(edge in leg.closed for edge in route) and not is_more_jammed(route)
            is_simple = len(set(nodes.tolist())) == len(nodes)
            return is_open and is_simple and bool((network.find_turns(driven[:-1], driven[1:]) >= 0).all())

        first, last = (min(len(end.edges), 1) for end in leg.ends)
        return own_route(turn_graph(network), self.driver.past, edges, weight, (first, last), is_legal)

    def replay(self, edges: NDArray[np.int32], ends: Ends | None = None) -> Replay:
        """The task of running g along a driven route, towards its own end or that of `ends`."""
        dataset = self.memory.run.dataset
        whole = ends_of(dataset.network, *dataset.network.nodes_along(edges)[[0, -1]].tolist())
        whole = Ends(whole.source, (ends or whole).destination)
        return Replay(
            self.inputs(whole, dataset.closures.around(edges, whole, self.conditions.moment_s)), edges
        )

    def plain_costs(self) -> tuple[NDArray[np.floating], NDArray[np.floating] | None]:
        """Edge and turn costs for a classical search: the guide's, or else lengths."""
        network, fitted = self.memory.run.dataset.network, self.memory.fitted
        jammed = self.conditions.jams.on if self.conditions.jams else np.asarray
        if fitted is None:
            return jammed(network.length_m), None
        rows = taste_rows(NO_USER, self.conditions.weekday, self.conditions.hour)
        edge_m, turn_m = road_costs(network, fitted.costs, rows, self.driver.taste)
        return jammed(edge_m), turn_m
