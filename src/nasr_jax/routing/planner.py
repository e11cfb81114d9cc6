"""From a journey's searches to its routes: legs, the fallback, and alternatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from nasr_jax.roads.ends import Ends, SnapCandidate, ends_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import PathFinder
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.alternatives import candidate_routes, differ
from nasr_jax.routing.durations import Durations
from nasr_jax.routing.journeys import Itinerary, Journey, Progress
from nasr_jax.routing.measuring import measured_leg, route_along
from nasr_jax.routing.places import Places
from nasr_jax.routing.results import NetworkLink, Route, RouteLeg, Status
from nasr_jax.routing.stops import SnappedPlace
from nasr_jax.runs.settings import SearchSettings
from nasr_jax.search.astar import Bans
from nasr_jax.search.costs import Costs, Leg
from nasr_jax.search.engine import Engine
from nasr_jax.search.finishing import without_loops
from nasr_jax.search.searching import Found, Search

_BUDGET_SPENT = "The route was finished by shortest path. Raise expansion_budget to search on."


class JourneySearch(Search):
    """The search of one of a journey's legs."""

    journey: Journey


_Find: TypeAlias = Callable[[Journey, Progress], tuple[Ends, Found | None]]


@dataclass(frozen=True, eq=False)
class Planner:
    """Turns journeys into searches, and those into routes."""

    itinerary: Itinerary
    places: Places
    engine: Engine
    durations: Durations
    costs: Callable[[Leg], Costs]
    bans: Bans
    settings: SearchSettings

    def search(self, journey: Journey, progress: Progress | None = None) -> JourneySearch:
        """The search of a journey's next leg, or of its first."""
        itinerary, at, context = self.itinerary, progress or Progress.at_start(journey), journey.context

        def leg() -> Leg:
            ends = itinerary.ends(journey, at)
            closed = itinerary.closures.for_leg(ends, context.conditions, at.arriving)
            asked = (ends, context.driver.name, context.conditions, closed, at.arriving, at.so_far)
            return Leg(itinerary.network, *asked, context, self.engine)

        search = JourneySearch(leg, self.costs, self.bans, self.settings)
        search.journey = journey
        return search

    def finish(self, first: JourneySearch) -> Route:
        """The journey's route, from the ended search of its first leg."""
        last = first

        def find(journey: Journey, progress: Progress) -> tuple[Ends, Found | None]:
            nonlocal last
            if journey is not first.journey or progress.number:
                last = self.engine.run_one(self.search(journey, progress))
            return last.leg.ends, last.found(self.itinerary.shortest)

        route = self._travel(first.journey, find)
        if first.journey.alternatives and route.length_m:
            return replace(route, alternatives=self._alternatives(last))
        return route

    def cheapest(self, journey: Journey, finder: PathFinder | None = None) -> Route:
        """The route of a classical search, by length unless a `finder` is given."""
        itinerary = self.itinerary

        def find(journey: Journey, progress: Progress) -> tuple[Ends, Found | None]:
            ends = itinerary.ends(journey, progress)
            closed = itinerary.closures.for_leg(ends, journey.conditions, progress.arriving)
            edges = (finder or itinerary.shortest).between(ends, arriving=progress.arriving, closed=closed)
            return ends, None if edges is None else Found(edges.tolist())

        return replace(self._travel(journey, find), personalized=False)

    def _travel(self, journey: Journey, find: _Find) -> Route:
        progress, legs, measured = Progress.at_start(journey), list[Found](), []
        for _ in journey.stops[1:]:
            ends, found = find(journey, progress)
            if found is None:
                if eased := self._eased(journey, progress):
                    return self._travel(eased, find)
                return self._without_route(journey, progress.number)
            path = ends.path(found.edges)
            legs.append(found)
            measured.append(self._leg(journey, path, ends.source.node, progress.number))
            progress = self.itinerary.after(journey, progress, path)
        spent, costs = any(leg.spent for leg in legs), [leg.cost for leg in legs if leg.cost is not None]
        return self._route(
            journey,
            measured,
            status=Status.BUDGET_SPENT if spent else Status.OK,
            message=_BUDGET_SPENT if spent else "",
            cost=sum(costs) if costs else None,
            expansions=sum(len(leg.expanded) for leg in legs),
            explored=np.array([edge for leg in legs for edge in leg.expanded[1:]], np.int32),
        )

    def _route(self, journey: Journey, legs: list[RouteLeg], **found: Any) -> Route:
        link, basis = NetworkLink(self.itinerary.network), self.durations.basis
        return route_along(
            legs, personalized=journey.context.personalized, duration_basis=basis, network_link=link, **found
        )

    def _leg(self, journey: Journey, path: RoadPath, junction: int, number: int) -> RouteLeg:
        leg = measured_leg(journey.context.memory.run.dataset, path, junction, journey.conditions.hour)
        return self.durations.of_leg(leg, journey.context, moving=len(journey.so_far) > 0 and not number)

    def _alternatives(self, search: JourneySearch) -> tuple[Route, ...]:
        """Other routes between the very positions that the best one joins."""
        network, journey, found = (
            self.itinerary.network,
            search.journey,
            search.found(self.itinerary.shortest),
        )
        assert found
        path = search.leg.ends.path(found.edges)
        source, destination = (
            [SnapCandidate(position)] if len(end.edges) else end.node
            for end, position in zip(search.leg.ends, (path.start, path.end), strict=True)
        )
        ends = ends_of(
            network, source, destination, moving=len(journey.so_far) > 0, closed=journey.conditions.closed
        )
        costs = journey.context.plain_costs()
        scored = [
            (search.costs.cost(edges), edges)
            for edges in candidate_routes(
                network, costs, ends, found.edges, journey.alternatives, search.leg.closed
            )
            if edges == without_loops(network, search.barred, ends, edges, NO_EDGE)
        ]
        chosen: list[Found] = []
        # Without costs they stay in the order in which they were found, which is that of the guide's costs.
        for cost, edges in sorted(scored, key=lambda pair: np.inf if pair[0] is None else pair[0]):
            if all(differ(network, edges, other.edges) for other in chosen):
                chosen.append(Found(edges, cost))
        return tuple(
            self._route(
                journey, [self._leg(journey, ends.path(other.edges), ends.source.node, 0)], cost=other.cost
            )
            for other in chosen[: journey.alternatives]
        )

    def _eased(self, journey: Journey, progress: Progress) -> Journey | None:
        """A journey whose next leg has no route, with some ends-only roads opened or else a stop moved."""
        itinerary = self.itinerary
        ends = itinerary.ends(journey, progress)
        if conditions := itinerary.closures.widened(ends, journey.conditions, progress.arriving):
            return journey._replace(context=journey.context._replace(conditions=conditions))
        stops = self._reconnected(journey, progress.number)
        return journey._replace(stops=stops) if stops else None

    def _reconnected(self, journey: Journey, number: int) -> list[SnappedPlace] | None:
        """Other stops, if a coordinate has snapped to a car park or a stub that is cut off from the rest.

        As few are moved as will do.
        """
        itinerary, stops, closed = self.itinerary, journey.stops, journey.conditions.closed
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
        itinerary, conditions = self.itinerary, journey.conditions
        timed = itinerary.closures.at(conditions.moment_s).closed
        avoided, remedy = conditions.closed.parts.listed, "Choose places in one part of the network."
        ends = ends_of(itinerary.network, *(stop.end for stop in journey.stops[number : number + 2]))
        if timed and itinerary.shortest.between(ends, closed=avoided) is not None:
            remedy = "A road on the way is closed at that time. Depart at another."
        elif len(avoided):
            remedy = "Avoid fewer roads."
        message = f"No legal route leads from {first} to {second}. {remedy}"
        return Route(Status.NO_ROUTE, message=message, personalized=journey.context.personalized)
