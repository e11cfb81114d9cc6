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
_ACTIONS = {
    "roundabout": "At the roundabout take exit {exit}",
    "exit roundabout": "Leave the roundabout",
    "on ramp": "Take the slip road on the {side}",
    "off ramp": "Take the exit on the {side}",
    "merge": "Merge {side}",
    "fork": "Keep {side} at the fork",
}
_HIGHWAYS = ("motorway", "trunk")
_FORK_DEGREES = 40
_STRAIGHT_DEGREES, _SLIGHT_DEGREES, _SHARP_DEGREES, _U_TURN_DEGREES = 20, 50, 130, 170


class Step(NamedTuple):
    """A manoeuvre, and the stretch of one street that follows it. The words are OSRM's."""

    edges: slice
    """Positions in the path's edges."""
    street: str
    road_class: str
    kind: str
    """depart, turn, new name, fork, merge, on ramp, off ramp, roundabout, exit roundabout, or continue: a
    turn that stays on the same street."""
    direction: str
    """Such as slight left, straight or uturn. For depart, a point of the compass."""
    exit: int | None = None
    """Of a roundabout, if the route leaves it. The street is then the one that it leaves by."""

    @property
    def instruction(self) -> str:
        """The step in English."""
        side = self.direction.rpartition(" ")[2]
        if self.kind == "roundabout" and self.exit is None:
            return "Enter the roundabout"
        if self.kind in _ACTIONS:
            action = _ACTIONS[self.kind].format(side=side, exit=self.exit).replace("on the straight", "ahead")
            if not self.street:
                return action
        elif self.kind == "depart":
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

    @property
    def sign(self) -> str:
        """What to draw beside the instruction: roundabout, or a direction."""
        if self.kind == "roundabout":
            return self.kind
        # A road that only changes its name offers no turn, however it bends.
        return "straight" if self.kind == "new name" and self.direction != "uturn" else self.direction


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
    ring = network.roundabout[edges]
    heading = round(heading_at(network, path.start) / 45) % len(_COMPASS)
    steps = [_step(network, edges, 0, "depart", _COMPASS[heading])]
    for at, angle in enumerate(degrees.tolist()):
        direction = "uturn" if reverses[at] else _direction(angle)
        if ring[at] or ring[at + 1]:
            if ring[at] != ring[at + 1]:
                steps.append(_at_a_roundabout(network, edges, at + 1, direction))
        elif not reverses[at] and (special := _ramp_or_fork(network, edges[at], edges[at + 1], angle)):
            steps.append(_step(network, edges, at + 1, *special))
        elif renamed[at] or boards[at]:
            kind = "turn" if reverses[at] or (chosen[at] and direction != "straight") else "new name"
            steps.append(_step(network, edges, at + 1, kind, direction))
        elif reverses[at] or (chosen[at] and abs(angle) > _SLIGHT_DEGREES):
            kind = "continue" if network.street_name(after[at]) else "turn"
            steps.append(_step(network, edges, at + 1, kind, direction))
    ends = [*(step.edges.start for step in steps[1:]), len(edges)]
    return [step._replace(edges=slice(step.edges.start, end)) for step, end in zip(steps, ends, strict=True)]


def spoken_steps(network: RoadNetwork, path: RoadPath) -> list[Step]:
    """The steps for people to read. A roundabout is one step, since entering it names the exit."""
    steps: list[Step] = []
    for step in steps_of(network, path):
        if step.kind == "exit roundabout" and steps[-1].kind == "roundabout":
            steps[-1] = steps[-1]._replace(edges=slice(steps[-1].edges.start, step.edges.stop))
        else:
            steps.append(step)
    return steps


def _step(network: RoadNetwork, edges: NDArray[np.int32], start: int, kind: str, direction: str) -> Step:
    edge = edges[start]
    road_class = FERRY if network.is_ferry[edge] else ROAD_CLASSES[network.road_class[edge]]
    return Step(slice(start, None), network.street_name(edge), road_class, kind, direction)


def _at_a_roundabout(network: RoadNetwork, edges: NDArray[np.int32], start: int, direction: str) -> Step:
    """The step onto a roundabout or off it. Driveways and roads that only enter it are no exits."""
    off_ring, enters = np.flatnonzero(~network.roundabout[edges]), network.roundabout[edges[start]]
    if not (off_ring >= start).any():
        return _step(network, edges, start, "roundabout", direction)
    first, leaves = off_ring[off_ring < start].max(initial=-1) + 1, off_ring[off_ring >= start][0]
    passed = sum(
        any(not (network.roundabout[way] or network.ends_only[way]) for way in _onward(network, edge))
        for edge in edges[first : leaves - 1].tolist()
    )
    step = _step(network, edges, leaves, "roundabout" if enters else "exit roundabout", direction)
    return step._replace(edges=slice(start, None), exit=passed + 1)


def _ramp_or_fork(network: RoadNetwork, before: int, after: int, degrees: float) -> tuple[str, str] | None:
    """The kind and the direction, if the turn is one of those."""
    came, goes = (ROAD_CLASSES[network.road_class[edge]] for edge in (before, after))
    if came.endswith("_link") and goes in _HIGHWAYS:
        # A slip road that has to bend right to join has come from the right.
        return "merge", "slight left" if degrees >= 0 else "slight right"
    others = {
        way: float(np.degrees(wrap_angle(network.headings[way, 0] - network.headings[before, 1])))
        for way in _onward(network, before)
        if network.original[way] != network.original[after] and not network.ends_only[way]
    }
    rival = min(others, key=lambda way: abs(others[way]), default=None)
    side = "slight right" if rival is not None and degrees > others[rival] else "slight left"
    if goes.endswith("_link") and not came.endswith("_link"):
        direction = side if rival is not None and abs(degrees) <= _STRAIGHT_DEGREES else _direction(degrees)
        if direction == "uturn":
            direction = "sharp right" if degrees > 0 else "sharp left"
        if came in _HIGHWAYS and rival is not None:
            return "off ramp", direction
        if came not in _HIGHWAYS and goes.removesuffix("_link") in _HIGHWAYS:
            return "on ramp", direction
    if rival is None or max(abs(degrees), abs(others[rival])) > _FORK_DEGREES:
        return None
    name, classes = network.name_label, network.road_class
    plainly_goes_on = name[before] == name[after] != name[rival] and abs(degrees) < abs(others[rival])
    return ("fork", side) if classes[rival] == classes[after] and not plainly_goes_on else None


def _onward(network: RoadNetwork, edge: int) -> list[int]:
    offsets, _, to_edge = network.turns
    return list(to_edge[offsets[edge] : offsets[edge + 1]].tolist())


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
