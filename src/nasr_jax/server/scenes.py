"""A recommended route beside the shortest one between the very same points."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nasr_jax.errors import QueryError
from nasr_jax.output.scene import Scene
from nasr_jax.routing.places import Place, Waypoint
from nasr_jax.routing.reasons import Reason
from nasr_jax.routing.results import Route, Status
from nasr_jax.routing.router import Router

# Wide enough for a rounded coordinate, and too narrow for the next road.
_SAME_POINT_M = 0.1


def scene_of(router: Router, query: Mapping[str, Any], route: Route) -> Scene:
    """What a map shows of a query, whose departure is in Unix seconds, and of the route that it found."""
    query, settings = leaving_with(query, route), router.settings
    scene = Scene.of(
        router.dataset, route, _shortest_beside(router, query, route), query.get("user"), query["departure"]
    )
    return replace(
        scene,
        by_overlap=router.run.settings.observable.guided and settings.regret_weight > 0,
        driving_side=settings.driving_side,
        reasons=tuple(reason.text for reason in reasons_of(router, query, route)),
    )


def leaving_with(query: Mapping[str, Any], route: Route) -> dict[str, Any]:
    """A query with the departure that its route chose, in place of any time to arrive by."""
    rest = {key: value for key, value in query.items() if key not in ("arrive_by", "confidence")}
    return rest | ({"departure": route.departure.timestamp()} if route.departure else {})


def reasons_of(router: Router, query: Mapping[str, Any], route: Route) -> list[Reason]:
    """What speaks for one of a query's routes. Nothing does for one that goes nowhere."""
    if not len(route.edges):
        return []
    return router.explain(route, departure=query["departure"], user=query.get("user"))


def _shortest_beside(router: Router, query: Mapping[str, Any], route: Route) -> Route:
    """Left to itself, each search would choose its own road for a coordinate that lies between two."""
    asked = [query.get("source"), *(query.get("via") or ()), query["destination"]]
    source, *via, destination = (
        replace(place, place=reached, radius_m=_SAME_POINT_M)
        if isinstance(place, Waypoint)
        else Waypoint(reached, radius_m=_SAME_POINT_M)
        for place, reached in zip(asked, _stops_of(route), strict=True)
    )
    pinned = {"source": None if asked[0] is None else source, "via": via, "destination": destination}
    try:
        return router.cheapest_route({**query, **pinned})
    except QueryError as error:
        # A heading that only just fitted the road may just miss it at the rounded point.
        return Route(Status.INVALID_QUERY, message=str(error))


def _stops_of(route: Route) -> list[Place]:
    """Where a route starts, passes each via point and ends. A junction goes by its id."""
    first = route.legs[0]
    junctions = [first.nodes[0] if len(first.length_m) and first.path.start.share == 0 else None]
    junctions += [
        leg.nodes[-1] if len(leg.length_m) and leg.path.end.share == 1 else None for leg in route.legs
    ]
    return [point if node is None else node for node, point in zip(junctions, route.waypoints, strict=True)]
