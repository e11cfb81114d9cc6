"""A route as a list of streets and the turns between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.roads.classes import FERRY, ROAD_CLASSES
from nasr_jax.roads.geometry import wrap_angle
from nasr_jax.roads.network import RoadNetwork
from nasr_jax.roads.positions import RoadPath, heading_at

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_UNNAMED = {
    "motorway": "the motorway",
    "link": "a slip road",
    "cycleway": "a cycleway",
    FERRY: "the ferry",
    **{
        name: f"a {name} road"
        for name in ("trunk", "primary", "secondary", "tertiary", "residential", "service")
    },
}
_STRAIGHT_DEGREES, _SLIGHT_DEGREES, _SHARP_DEGREES, _U_TURN_DEGREES = 20, 50, 130, 170


class Step(NamedTuple):
    """A manoeuvre, and the stretch of one street that follows it. The words are OSRM's."""

    edges: slice
    """Positions in the path's edges."""
    street: str
    road_class: str
    kind: str
    """depart, turn, new name, or continue: a turn that stays on the same street."""
    direction: str
    """Such as slight left, straight or uturn. For depart, a point of the compass."""

    @property
    def instruction(self) -> str:
        """The step in English."""
        if self.kind == "depart":
            action = f"Head {self.direction}"
        elif self.direction == "uturn":
            action = "Turn around"
        elif self.kind == "new name" or self.direction == "straight":
            action = "Continue"
        elif self.direction.startswith("slight"):
            action = self.direction.replace("slight", "Bear")
        else:
            action = f"Turn {self.direction}"
        preposition = {"depart": "on", "continue": "to stay on"}.get(self.kind, "onto")
        road = self.street or _UNNAMED.get(self.road_class.rpartition("_")[2])
        return f"{action} {preposition} {road}" if road else action


def steps_of(network: RoadNetwork, path: RoadPath) -> list[Step]:
    """The steps along a path. One starts at each new street, and at each turn that is a choice."""
    edges = path.edges
    if not len(edges):
        return []
    before, after = edges[:-1], edges[1:]
    degrees = np.degrees(wrap_angle(network.headings[after, 0] - network.headings[before, 1]))
    renamed = network.name_label[before] != network.name_label[after]
    reverses = (network.edge_to[after] == network.edge_from[before]) & (abs(degrees) > _SHARP_DEGREES)
    reverses |= path.spans[:-1, 1] < 1
    chosen = _ways_on(network, before) > 1
    boards = network.is_ferry[before] != network.is_ferry[after]
    starts = np.flatnonzero(renamed | reverses | boards | (chosen & (abs(degrees) > _SLIGHT_DEGREES)))

    heading = round(heading_at(network, path.start) / 45) % len(_COMPASS)
    manoeuvres = [("depart", _COMPASS[heading])]
    for at in starts:
        direction = "uturn" if reverses[at] else _direction(degrees[at])
        if not (renamed[at] or boards[at]):
            kind = "continue" if network.street_name(after[at]) else "turn"
        else:
            kind = "turn" if reverses[at] or (chosen[at] and direction != "straight") else "new name"
        manoeuvres.append((kind, direction))
    bounds = [0, *(1 + starts).tolist(), len(edges)]
    return [
        Step(
            slice(start, end),
            network.street_name(edges[start]),
            FERRY if network.is_ferry[edges[start]] else ROAD_CLASSES[network.road_class[edges[start]]],
            *manoeuvre,
        )
        for start, end, manoeuvre in zip(bounds, bounds[1:], manoeuvres, strict=False)
    ]


def _ways_on(network: RoadNetwork, edges: NDArray[np.int32]) -> NDArray[np.int64]:
    """How many roads leave the end of each edge, the way back aside."""
    ends = network.edge_to[edges]
    way_back = network.find_edges(ends, network.edge_from[edges]) >= 0
    copies = (
        np.bincount(network.edge_from[network.is_copy], minlength=network.node_count)[ends]
        if network.copies
        else 0
    )
    return np.asarray(network.out_offsets[ends + 1] - network.out_offsets[ends] - way_back - copies)


def _direction(degrees: float) -> str:
    side, size = "right" if degrees > 0 else "left", abs(degrees)
    if size <= _STRAIGHT_DEGREES:
        return "straight"
    if size <= _SLIGHT_DEGREES:
        return f"slight {side}"
    if size <= _SHARP_DEGREES:
        return side
    return f"sharp {side}" if size <= _U_TURN_DEGREES else "uturn"
