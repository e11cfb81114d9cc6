"""From a journey's searches to its routes: legs, the fallback, and alternatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nasr_jax.guide.guide import NO_USER
from nasr_jax.roads.ends import Ends, SnapCandidate, ends_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.alternatives import candidate_routes, differ
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.journeys import Journey, Progress
from nasr_jax.routing.measuring import measured_leg, route_along
from nasr_jax.routing.places import Places
from nasr_jax.routing.results import NetworkLink, Route, RouteLeg, Status
from nasr_jax.routing.stops import SnappedPlace
from nasr_jax.search.engine import Engine
from nasr_jax.search.finishing import finish_by_shortest_path, most_promising, without_loops
from nasr_jax.search.replay import Replay
from nasr_jax.search.searching import Search, Shared

_BUDGET_SPENT = "The route was finished by shortest path. Raise expansion_budget to search on."


class _Found(NamedTuple):
    ends: Ends
    edges: list[int]
    cost: float | None = None
    expanded: Sequence[int] = ()
    gave_up: bool = False
    search: Search | None = None


@dataclass(frozen=True, eq=False)
class Planner:
    """Turns searches into routes."""

    shared: Shared
    places: Places
    engine: Engine
    durations: Durations

    def finish(self, first: Search) -> Route:
        """The journey's route, from the ended search of its first leg."""

        def find(journey: Journey, progress: Progress) -> _Found | None:
            if journey is first.journey and not progress.number:
                return self._found(first)
            return self._found(self.engine.run_one(Search(self.shared, journey, progress)))

        return self._travel(first.journey, find)

    def cheapest(self, journey: Journey, finder: PathFinder | None = None) -> Route:
        """The route of a classical search, by length unless a `finder` is given."""
        itinerary = self.shared.itinerary

        def find(journey: Journey, progress: Progress) -> _Found | None:
            ends = itinerary.ends(journey, progress)
            closed = itinerary.closures.for_leg(ends, journey.rights, progress.arriving)
            edges = (finder or itinerary.shortest).between(ends, arriving=progress.arriving, closed=closed)
            return None if edges is None else _Found(ends, edges.tolist())

        return replace(self._travel(journey, find), personalized=False)

    def _travel(self, journey: Journey, find: Callable[[Journey, Progress], _Found | None]) -> Route:
        progress, legs, measured = Progress.at_start(journey), list[_Found](), []
        for _ in journey.stops[1:]:
            if (found := find(journey, progress)) is None:
                if eased := self._eased(journey, progress):
                    return self._travel(eased, find)
                return self._without_route(journey, progress.number)
            path = found.ends.path(found.edges)
            legs.append(found)
            measured.append(self._leg(journey, path, found.ends.source.node, progress.number))
            progress = self.shared.itinerary.after(journey, progress, path)
        gave_up = any(leg.gave_up for leg in legs)
        about: dict[str, Any] = {
            "personalized": journey.context.user != NO_USER,
            "duration_basis": self.durations.basis,
            "network_link": NetworkLink(self.shared.itinerary.network),
        }
        costs = [leg.cost for leg in legs if leg.cost is not None]
        route = route_along(
            measured,
            Status.BUDGET_SPENT if gave_up else Status.OK,
            message=_BUDGET_SPENT if gave_up else "",
            cost=sum(costs) if costs else None,
            **about,
            expansions=sum(len(leg.expanded) for leg in legs),
            explored=np.array([edge for leg in legs for edge in leg.expanded[1:]], np.int32),
        )
        if not (journey.alternatives and route.length_m and legs[0].search):
            return route
        others = (
            route_along([self._leg(journey, ends.path(edges), ends.source.node, 0)], cost=cost, **about)
            for ends, edges, cost, *_ in self._alternatives(legs[0].search, legs[0].edges)
        )
        return replace(route, alternatives=tuple(others))

    def _leg(self, journey: Journey, path: RoadPath, junction: int, number: int) -> RouteLeg:
        leg = measured_leg(self.shared.drivers.run.dataset, path, junction, journey.context.hour)
        return self.durations.of_leg(leg, journey.context, moving=len(journey.so_far) > 0 and not number)

    def _found(self, search: Search) -> _Found | None:
        astar, (itinerary, _, _, settings) = search.astar, self.shared
        network, ends, expanded = itinerary.network, search.ends, astar.expanded
        if search.guided:
            route = without_loops(network, search.barred, ends, search.guided, search.progress.arriving)
            return _Found(ends, route, search=search)
        if astar.arrived:
            cost = search.observable_cost() if settings.networks else None
            return _Found(ends, astar.label.edges(), cost, expanded, False, search)
        # The lattice has no U-turns, which a vehicle that faces one way may not get by without.
        if settings.networks and not expanded and ends.are_junctions:
            return None
        label = most_promising(network, astar, ends.destination, settings.finish_nats_per_km)
        edges = finish_by_shortest_path(
            network, itinerary.shortest, search.barred, label, ends, search.closed
        )
        if edges is None:
            return None
        return _Found(ends, edges, self._cost(search, edges), expanded, bool(expanded), search)

    def _cost(self, search: Search, edges: list[int]) -> float | None:
        return sum(self.engine.run_one(Replay(search.leg, edges)).step_costs) if search.leg else None

    def _alternatives(self, search: Search, best: list[int]) -> list[_Found]:
        """Other routes between the very positions that the best one joins."""
        network, journey, path = self.shared.itinerary.network, search.journey, search.ends.path(best)
        source, destination = (
            [SnapCandidate(position)] if len(end.edges) else end.node
            for end, position in zip(search.ends, (path.start, path.end), strict=True)
        )
        ends = ends_of(
            network, source, destination, moving=len(journey.so_far) > 0, closed=journey.rights.closed
        )
        costs = self.shared.drivers.plain_costs(journey.context)
        scored = [
            (self._cost(search, edges), edges)
            for edges in candidate_routes(network, costs, ends, best, journey.alternatives, search.closed)
            if edges == without_loops(network, search.barred, ends, edges, NO_EDGE)
        ]
        chosen: list[_Found] = []
        # Without costs they stay in the order in which they were found, which is that of the guide's costs.
        for cost, edges in sorted(scored) if search.leg else scored:
            if all(differ(network, edges, other.edges) for other in chosen):
                chosen.append(_Found(ends, edges, cost))
        return chosen[: journey.alternatives]

    def _eased(self, journey: Journey, progress: Progress) -> Journey | None:
        """A journey whose next leg has no route, with the right to some ends-only roads or else moved."""
        itinerary = self.shared.itinerary
        ends = itinerary.ends(journey, progress)
        if rights := itinerary.closures.widened(ends, journey.rights, progress.arriving):
            return journey._replace(rights=rights)
        stops = self._reconnected(journey, progress.number)
        return journey._replace(stops=stops) if stops else None

    def _reconnected(self, journey: Journey, number: int) -> list[SnappedPlace] | None:
        """Other stops, if a coordinate has snapped to a car park or a stub that is cut off from the rest.

        As few are moved as will do.
        """
        itinerary, stops, closed = self.shared.itinerary, journey.stops, journey.rights.closed
        moved = [self.places.reconnected(stop, closed) for stop in stops]
        for one in (number + 1, number):
            if stops[one].choices and moved[one] != stops[one]:
                tried = [*stops[:one], moved[one], *stops[one + 1 :]]
                ends = ends_of(itinerary.network, tried[number].end, tried[number + 1].end, closed=closed)
                if itinerary.shortest.between(ends, closed=closed) is not None:
                    return tried
        return None if moved == stops else moved

    def _without_route(self, journey: Journey, number: int) -> Route:
        first, second = map(self.places.name_of, journey.stops[number : number + 2])
        itinerary, rights = self.shared.itinerary, journey.rights
        timed = itinerary.closures.rights_at(rights.moment_s).closed
        avoided, remedy = rights.closed.without(timed), "Choose places in one part of the network."
        ends = ends_of(itinerary.network, *(stop.end for stop in journey.stops[number : number + 2]))
        if timed and itinerary.shortest.between(ends, closed=avoided) is not None:
            remedy = "A road on the way is closed at that time. Depart at another."
        elif avoided:
            remedy = "Avoid fewer roads."
        message = f"No legal route leads from {first} to {second}. {remedy}"
        return Route(Status.NO_ROUTE, message=message, personalized=journey.context.user != NO_USER)
