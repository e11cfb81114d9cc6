"""Which OpenStreetMap ways a vehicle may use, and in which directions."""

from collections.abc import Mapping
from dataclasses import dataclass

from nasr_jax.errors import InputError
from nasr_jax.roads.readers.tags import direction_of

Tags = Mapping[str, str]

_STREETS = frozenset(
    {"unclassified", "residential", "living_street", "road"}
    | {f"{rank}{link}" for rank in ("trunk", "primary", "secondary", "tertiary") for link in ("", "_link")}
)
_GRANTED = {"yes", "designated", "permissive", "official", "destination"}
_DENIED = {
    "no", "private", "agricultural", "forestry", "emergency", "military", "bus", "psv", "permit",
    "use_sidepath",
}  # fmt: skip
_NOT_THROUGH = {"parking_aisle", "driveway", "drive-through", "emergency_access"}


@dataclass(frozen=True)
class Profile:
    """The rules for one kind of vehicle."""

    modes: tuple[str, ...]
    """What OpenStreetMap calls the vehicle, from the most specific name to the most general."""
    highways: frozenset[str]
    """The classes that it may use unless a tag forbids it."""
    if_permitted: frozenset[str] = frozenset()
    """The classes that it may use only where a tag names it."""

    @property
    def _is_bicycle(self) -> bool:
        return self.modes[0] == "bicycle"

    def why_unusable(self, tags: Tags) -> str | None:
        """The reason to leave a way out, if there is one."""
        permitted = tags.get(self.modes[0]) in _GRANTED
        highway = tags.get("highway")
        if highway not in self.highways and not (permitted and highway in self.if_permitted):
            return "ways of a class that the profile does not use"
        if tags.get("area") == "yes" or tags.get("service") in _NOT_THROUGH:
            return "squares, car parks and driveways"
        if self._most_specific(tags, "oneway") == "reversible":
            return "ways whose direction changes with the hour"
        is_motorroad = self._is_bicycle and tags.get("motorroad") == "yes" and not permitted
        return "ways closed to the profile" if is_motorroad or not any(self.directions(tags)) else None

    def directions(self, tags: Tags) -> tuple[bool, bool]:
        """Whether a way may be used in the order of its nodes, and against it."""
        direction = direction_of(self._most_specific(tags, "oneway"))
        if direction is None:
            is_circle = tags.get("junction") in ("roundabout", "circular")
            direction = int(is_circle or tags.get("highway") == "motorway")
        if self._is_bicycle and "oneway:bicycle" not in tags and _has_contraflow(tags, direction):
            direction = 0
        return (
            direction >= 0 and self._has_access(tags, "forward"),
            direction <= 0 and self._has_access(tags, "backward"),
        )

    def restriction(self, tags: Tags) -> str:
        """What a restriction relation means for this vehicle, such as no_left_turn. Empty for nothing."""
        exempt = {mode.strip() for mode in tags.get("except", "").split(";")}
        kinds = {"restriction", *(f"restriction:{mode}" for mode in self.modes)}
        applies = tags.get("type") in kinds and not exempt.intersection(self.modes)
        return self._most_specific(tags, "restriction") if applies else ""

    def _most_specific(self, tags: Tags, key: str) -> str:
        names = [*(f"{key}:{mode}" for mode in self.modes), key]
        return next((tags[name] for name in names if name in tags), "")

    def _has_access(self, tags: Tags, side: str) -> bool:
        names = (name for mode in (*self.modes, "access") for name in (f"{mode}:{side}", mode))
        value = next((tags[name] for name in names if name in tags), "yes")
        return not _DENIED.issuperset(part.strip() for part in value.split(";"))


def _has_contraflow(tags: Tags, direction: int) -> bool:
    return any(
        tags.get(lane, "").startswith("opposite")
        or direction_of(tags.get(f"{lane}:oneway", "")) in (0, -direction)
        for lane in ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
    )


PROFILES = {
    "car": Profile(("motorcar", "motor_vehicle", "vehicle"), _STREETS | {"motorway", "motorway_link"}),
    "bicycle": Profile(
        ("bicycle", "vehicle"),
        _STREETS | {"service", "cycleway", "path", "track"},
        frozenset({"footway", "pedestrian", "bridleway"}),
    ),
}


def find_profile(name: str) -> Profile:
    """The profile of that name."""
    if name not in PROFILES:
        raise InputError(f"{name!r} is no profile. Pass {' or '.join(PROFILES)}.")
    return PROFILES[name]
