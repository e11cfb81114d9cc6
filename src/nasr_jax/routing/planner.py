"""From a journey's searches to its routes: legs, the fallback, and alternatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from nasr_jax.roads.conditions import Conditions
from nasr_jax.roads.ends import Ends, ends_of
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.paths import PathFinder, doubling_back
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing.alternatives import AlternativeFinder, same_spots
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
from nasr_jax.search.searching import Found, Search

_BUDGET_SPENT = "The route was finished by shortest path. Raise expansion_budget to search on."


class JourneySearch(Search):
    """The search of one of a journey's legs."""

    journey: Journey


_Find: TypeAlias = Callable[[Journey, Progress], tuple[Ends, Found | None]]


class _Driven(NamedTuple):
    """A leg's route."""

    found: Found
    path: RoadPath
    leg: RouteLeg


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
            return replace(route, alternatives=self._alternatives(last, route.legs[0].path))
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

    def _travel(self, asked: Journey, find: _Find, tried: tuple[list[SnappedPlace], ...] = ()) -> Route:
        """`tried` has the stops of earlier attempts."""
        journey, progress, legs, measured = asked, Progress.at_start(asked), list[Found](), list[RouteLeg]()
        closures = self.itinerary.closures
        for number in range(len(asked.stops) - 1):
            if number and closures.has_hours:
                later = closures.later(asked.conditions, sum(leg.duration_s.sum() for leg in measured))
                # A vehicle may drive to the end of the road that it is on.
                closed = later.closed.without([choice.position.edge for choice in progress.stop.choices[:1]])
                journey = self._rescheduled(journey, number, later._replace(closed=closed))
            elif number:
                journey = asked
            journey, driven = self._drive(journey, progress, find)
            if driven is None:
                eased = self._eased(asked, journey, progress)
                if eased and (eased.stops is asked.stops or eased.stops not in tried):
                    return self._travel(eased, find, (*tried, asked.stops))
                return self._without_route(asked, number)
            legs.append(driven.found)
            measured.append(driven.leg)
            progress = self.itinerary.after(journey, progress, driven.path)
        spent, costs = any(leg.spent for leg in legs), [leg.cost for leg in legs if leg.cost is not None]
        return self._route(
            journey,
            measured,
            status=Status.BUDGET_SPENT if spent else Status.OK,
            message=_BUDGET_SPENT if spent else "",
            cost=sum(costs) if costs else None,
            own_way=any(leg.revised for leg in legs),
            expansions=sum(len(leg.expanded) for leg in legs),
            explored=np.array([edge for leg in legs for edge in leg.expanded[1:]], np.int32),
        )

    def _drive(self, journey: Journey, progress: Progress, find: _Find) -> tuple[Journey, _Driven | None]:
        """Search the next leg until its route keeps all hours and bans. The journey is as last searched."""
        network, closures = self.itinerary.network, self.itinerary.closures
        while True:
            (ends, found), conditions, driven = find(journey, progress), journey.conditions, None
            if found is not None:
                path = ends.path(found.edges)
                if (back := doubling_back(network, path.edges, progress.arriving)) != NO_EDGE:
                    journey = journey.under(conditions._replace(closed=conditions.closed.including([back])))
                    continue
                driven = _Driven(found, path, self._leg(journey, path, ends.source.node, progress.number))
            revised = closures.revised(ends, conditions, driven and (driven.leg.path, driven.leg.duration_s))
            if revised is None:
                return journey, driven
            journey = self._rescheduled(journey, progress.number, revised)

    def _rescheduled(self, journey: Journey, number: int, conditions: Conditions) -> Journey:
        """The journey under a leg's new conditions, which also decide where that leg may stop."""
        stops, snapped = list(journey.stops), journey.snapped or journey.stops
        closed = self.itinerary.closures.for_destination(conditions)
        stops[number + 1] = self.places.off_closed(snapped[number + 1], closed)
        return journey.under(conditions)._replace(stops=stops)

    def _route(self, journey: Journey, legs: list[RouteLeg], **found: Any) -> Route:
        link, basis = (
            NetworkLink(self.itinerary.network, journey.context.memory.run.dataset.simulated),
            self.durations.basis,
        )
        return route_along(
            legs, personalized=journey.context.personalized, duration_basis=basis, network_link=link, **found
        )

    def _leg(self, journey: Journey, path: RoadPath, junction: int, number: int) -> RouteLeg:
        leg = measured_leg(journey.context.memory.run.dataset, path, junction, journey.conditions.hour)
        return self.durations.of_leg(leg, journey.context, moving=len(journey.so_far) > 0 and not number)

    def _alternatives(self, search: JourneySearch, best: RoadPath) -> tuple[Route, ...]:
        """Other routes between the very spots that the best one joins."""
        network, closures, journey = self.itinerary.network, self.itinerary.closures, search.journey
        spots = same_spots(network, journey.stops, best)
        conditions: Conditions | None = journey.conditions
        while conditions:
            ends = ends_of(network, *spots, moving=len(journey.so_far) > 0, closed=conditions.closed)
            closed = closures.for_leg(search.leg.ends, conditions)
            found = self._alternative_finder.find(journey, ends, closed, best)
            legs = [self._leg(journey, ends.path(edges), ends.source.node, 0) for edges in found]
            revised = [
                closures.revised(search.leg.ends, conditions, (leg.path, leg.duration_s)) for leg in legs
            ]
            conditions = next(filter(None, revised), None)
        routes = [
            self._route(journey, [leg], cost=search.costs.cost(edges))
            for edges, leg in zip(found, legs, strict=True)
        ]
        # Without costs they stay in the order of the guide's costs.
        routes.sort(key=lambda route: np.inf if route.cost is None else route.cost)
        return tuple(routes[: journey.alternatives])

    @cached_property
    def _alternative_finder(self) -> AlternativeFinder:
        return AlternativeFinder(self.itinerary.network)

    def _eased(self, asked: Journey, failed: Journey, progress: Progress) -> Journey | None:
        """A journey whose next leg has no route, with some ends-only roads opened or else a stop moved."""
        itinerary = self.itinerary
        ends = itinerary.ends(failed, progress)
        if wider := itinerary.closures.widened(ends, failed.conditions, progress.arriving):
            return asked.under(asked.conditions._replace(needed=wider.needed))
        if not (moved := self._reconnected(failed, progress.number)):
            return None
        stops, snapped = list(asked.stops), list(asked.snapped or asked.stops)
        for number, stop in enumerate(moved):
            if stop != failed.stops[number]:
                stops[number] = snapped[number] = stop
        return asked._replace(stops=stops, snapped=snapped)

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
        avoided, remedy = conditions.closed.parts.listed, "Choose places in one part of the network."
        ends = ends_of(itinerary.network, *(stop.end for stop in journey.stops[number : number + 2]))
        edges = itinerary.shortest.between(ends, closed=avoided) if itinerary.closures.has_hours else None
        if edges is not None and itinerary.closures.has_hours_on(ends.path(edges.tolist()).edges):
            remedy = "A road on the way is closed at that time. Depart at another."
        elif len(avoided):
            remedy = "Avoid fewer roads."
        message = f"No legal route leads from {first} to {second}. {remedy}"
        return Route(Status.NO_ROUTE, message=message, personalized=journey.context.personalized)
