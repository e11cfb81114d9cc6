"""What OpenStreetMap's tags allow a kind of vehicle: on a way, through a node and at a turn."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from nasr_jax.errors import InputError
from nasr_jax.roads.access import CLOSED, OPEN, Access, Level, clauses_of, is_hours, scheduled
from nasr_jax.roads.readers.older_hours import older_hours
from nasr_jax.roads.readers.tags import direction_of, size_limit

Tags = Mapping[str, str]

_STREETS = frozenset(
    {"unclassified", "residential", "living_street", "road", "service"}
    | {f"{rank}{link}" for rank in ("trunk", "primary", "secondary", "tertiary") for link in ("", "_link")}
)
_GRANTED = {"yes", "designated", "permissive", "official"}
_TOLERATED = {"public", "unknown", "discouraged", "dismount", "optional_sidepath"}
_DENIED = {"no", "use_sidepath"}
_OTHER_TRAFFIC = {"agricultural", "forestry", "emergency", "military", "bus", "psv", "taxi", "hgv", "foot"}
_OUT_OF_USE = {
    "disused": "yes",
    "abandoned": "yes",
    "impassable": "yes",
    "smoothness": "impassable",
    "status": "impassable",
}
_OPEN_BARRIERS = frozenset(
    {"no", "entrance", "arch", "sally_port", "coupure", "cattle_grid", "height_restrictor", "kerb"}
    | {"toll_booth", "border_control", "checkpoint", "spikes", "sliding_beam"}
    | {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "hampshire_gate"}
)
_NARROW_BARRIERS = frozenset(
    {"yes", "bollard", "block", "chain", "bar", "planter", "jersey_barrier", "wicket_gate"}
    | {"cycle_barrier", "motorcycle_barrier", "bus_trap", "sump_buster"}
)
# On a node with one of these, access tags are about the footpath or the place.
_BESIDE_THE_ROAD = {"crossing", "amenity", "public_transport"}
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MEASURE = re.compile(r"(?:max)?(weight|length|width|height)(?:rating)?\s*([<>]=?)\s*(\d+(?:\.\d+)?)\s*[tm]?")


@dataclass(frozen=True)
class Profile:
    """One kind of vehicle."""

    modes: tuple[str, ...]
    """What OpenStreetMap calls the vehicle, from the most specific name to the most general."""
    highways: frozenset[str]
    """The classes that it may use unless a tag forbids it."""
    if_permitted: frozenset[str]
    """The classes that it may use only where a tag names it."""
    barriers: frozenset[str]
    """The barriers that it may pass unless a tag forbids it."""
    size: Mapping[str, float]
    """In tonnes and metres, for limits such as maxwidth and conditions such as weight>7.5."""

    @property
    def names(self) -> tuple[str, ...]:
        """The modes that are specific enough to permit a class of `if_permitted`."""
        return self.modes[:-1]


class Rules:
    """Reads one element's tags for a profile.

    Attributes:
        unreadable: The conditions that were met and could not be read. Their tags are ignored.
    """

    def __init__(self, profile: Profile, tags: Tags) -> None:
        self._profile, self.tags = profile, tags
        self._is_bicycle = "bicycle" in profile.modes
        self.unreadable: set[str] = set()

    @property
    def is_ferry(self) -> bool:
        """Whether a way is a crossing by boat or by a train that carries vehicles."""
        return self.tags.get("route") in ("ferry", "shuttle_train") and "highway" not in self.tags

    def why_no_road(self) -> str | None:
        """The reason to leave a way out whatever its access, if there is one."""
        tags, profile = self.tags, self._profile
        highway = tags.get("highway")
        if highway == "construction" or tags.get("construction", "no") not in ("no", "minor", "widening"):
            return "roads under construction"
        if any(tags.get(key) == value for key, value in _OUT_OF_USE.items()):
            return "disused or impassable ways"
        is_named = any(name in tags or f"{name}:conditional" in tags for name in profile.names)
        is_permitted = is_named and highway in profile.if_permitted
        if not (self.is_ferry or highway in profile.highways or is_permitted):
            return "ways of a class that the profile does not use"
        return "squares and other areas" if tags.get("area") == "yes" else None

    def way(self) -> tuple[Access, Access]:
        """The access in the order of a way's nodes, and against it."""
        if self._is_too_large():
            return CLOSED, CLOSED
        return self._side("forward", 1), self._side("backward", -1)

    def node(self) -> Access:
        """The access through a node."""
        tags = self.tags
        if (tags.get("highway") == "crossing" or tags.keys() & _BESIDE_THE_ROAD) and "barrier" not in tags:
            return OPEN
        default = "yes" if self._passes_barrier() else "no"
        if tags.get("bollard") == "rising" and default == "no":
            default = "private"
        has_key = any(tags.get(mode) in _GRANTED for mode in self._profile.modes)
        if (tags.get("locked") == "yes" and not has_key) or self._is_too_large():
            return CLOSED
        access = self._access(self._access_keys(), default, self._level)
        if "barrier" in tags and "opening_hours" in tags and tags["opening_hours"] != "24/7":
            hours = self._exceptions(f"yes @ ({tags['opening_hours']})")
            access &= scheduled(Level.CLOSED, [(Level.OPEN, when) for _, when in hours]) if hours else OPEN
        return access

    def restrictions(self) -> Iterator[tuple[str, Access]]:
        """Each meaning of a restriction relation, such as no_left_turn, with the access to what it bans."""
        modes = self._profile.modes
        exempt = set(re.findall(r"\w+", self.tags.get("except", "")))
        types = {"restriction", *(f"restriction:{mode}" for mode in modes)}
        if self.tags.get("type") not in types or exempt.intersection(modes):
            return
        usual, exceptions = self._values(self._suffixed("restriction"), "")
        for kind in sorted({usual, *(value for value, _ in exceptions)}):
            if kind.startswith(("no_", "only_")) and not kind.endswith("_on_red"):
                hours = [(Level.CLOSED if value == kind else Level.OPEN, when) for value, when in exceptions]
                yield kind, scheduled(Level.CLOSED if usual == kind else Level.OPEN, hours)

    def _side(self, side: str, sign: int) -> Access:
        tags = self.tags
        is_implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"

        def by_direction(oneway: str) -> Level:
            direction = direction_of(oneway)
            direction = int(is_implied) if direction is None else direction
            if self._is_bicycle and "oneway:bicycle" not in tags and _has_contraflow(tags, direction):
                return Level.OPEN
            return Level.CLOSED if oneway == "reversible" or direction == -sign else Level.OPEN

        keys, default = self._access_keys(side), "yes"
        if self._needs_permission():
            keys, default = [key for key in keys if not key.startswith("access")], "no"
        access = self._access(keys, default, self._level)
        if self._is_service_road():
            access &= Access(Level.ENDS_ONLY)
        return access & self._access(self._suffixed("oneway"), "", by_direction)

    def _is_too_large(self) -> bool:
        return any(
            size_limit(self.tags[key]) < size
            for dimension, size in self._profile.size.items()
            for key in (f"max{dimension}", f"max{dimension}:physical")
            if key in self.tags
        )

    def _needs_permission(self) -> bool:
        tags = self.tags
        if self.is_ferry:
            # Whoever lists a ferry's passengers and leaves out cars means that it takes none.
            return not self._is_bicycle and (
                "foot" in tags or "bicycle" in tags or tags.get("ferry") in ("footway", "path", "cycleway")
            )
        if self._is_bicycle and tags.get("motorroad") == "yes":
            return True
        return tags.get("highway") in self._profile.if_permitted or tags.get("service") == "emergency_access"

    def _is_service_road(self) -> bool:
        """Whether the way is there to reach something, and is not marked as a lane for bicycles or taxis."""
        tags = self.tags
        lanes = {"bicycle", "taxi", "psv"}.intersection(self._profile.modes)
        if any(tags.get(mode) in _GRANTED for mode in lanes):
            return False
        return tags.get("highway") == "service" or (tags.get("highway") == "track" and not self._is_bicycle)

    def _passes_barrier(self) -> bool:
        tags = self.tags
        if tags.get("kerb") == "raised" and tags.get("barrier") == "kerb" and "highway" not in tags:
            return self._is_bicycle
        return self._profile.barriers.issuperset(re.findall(r"[\w-]+", tags.get("barrier", "")))

    def _level(self, value: str) -> Level:
        """A list grants what its most generous item does. A word that is not known grants access only."""
        words = set(re.findall(r"\w+", value.lower()))
        if not words or words & {*_GRANTED, *_TOLERATED, *self._profile.modes}:
            return Level.OPEN
        return Level.ENDS_ONLY if words - _DENIED - _OTHER_TRAFFIC else Level.CLOSED

    def _access_keys(self, side: str = "") -> list[str]:
        names = [name for mode in self._profile.modes for name in (mode, f"access:{mode}")]
        return [key for name in (*names, "access") for key in ([f"{name}:{side}", name] if side else [name])]

    def _suffixed(self, key: str) -> list[str]:
        return [*(f"{key}:{mode}" for mode in self._profile.modes), key]

    def _access(self, keys: Sequence[str], default: str, level: Callable[[str], Level]) -> Access:
        usual, exceptions = self._values(keys, default)
        return scheduled(level(usual), [(level(value), when) for value, when in exceptions])

    def _values(self, keys: Sequence[str], default: str) -> tuple[str, list[tuple[str, str]]]:
        """The usual value of the most specific key, and the values at some hours, the strongest last."""
        exceptions: list[tuple[str, str]] = []
        usual = default
        for key in keys:
            if conditional := self.tags.get(f"{key}:conditional"):
                exceptions = self._exceptions(conditional) + exceptions
            if key not in self.tags:
                continue
            if not (hours := self._older_hours(key)):
                usual = self.tags[key]
                break
            exceptions = [(self.tags[key], hours), *exceptions]
        timed: list[tuple[str, str]] = []
        for value, when in exceptions:
            if when:
                timed.append((value, when))
            else:
                usual, timed = value, []
        return usual, timed

    def _older_hours(self, key: str) -> str:
        """The hours to which hour_on and its kin limit a tag that restricts. Empty for all hours."""
        hours = older_hours(self.tags)
        # The tags do not say which rule they are for, and a one-way street is not opened on a guess.
        if not hours or key.startswith("oneway") or self._level(self.tags[key]) == Level.OPEN:
            return ""
        if not is_hours(hours):
            self.unreadable.add(hours)
            return ""
        return hours

    def _exceptions(self, conditional: str) -> list[tuple[str, str]]:
        """The clauses that can hold for this vehicle, each with its hours. Empty hours are all hours."""
        found = []
        for value, terms in clauses_of(conditional):
            measures = [measure for term in terms if (measure := _MEASURE.fullmatch(term))]
            hours = [term for term in terms if not _MEASURE.fullmatch(term)]
            if not all(map(is_hours, hours)):
                self.unreadable.add(f"{value} @ {terms}")
            elif all(map(self._measures_up, measures)):
                found.append((value, " AND ".join(hours)))
        return found

    def _measures_up(self, measure: re.Match[str]) -> bool:
        dimension, comparison, limit = measure.groups()
        return bool(_COMPARISONS[comparison](self._profile.size[dimension], float(limit)))


def _has_contraflow(tags: Tags, direction: int) -> bool:
    return any(
        tags.get(lane, "").startswith("opposite")
        or direction_of(tags.get(f"{lane}:oneway", "")) in (0, -direction)
        for lane in ("cycleway", "cycleway:left", "cycleway:right", "cycleway:both")
    )


_CAR = Profile(
    modes=("motorcar", "motor_vehicle", "vehicle"),
    highways=_STREETS | {"motorway", "motorway_link"},
    if_permitted=frozenset({"pedestrian", "track"}),
    barriers=_OPEN_BARRIERS,
    size={"weight": 1.8, "length": 4.8, "width": 1.8, "height": 1.7},
)
PROFILES = {
    "car": _CAR,
    "taxi": replace(_CAR, modes=("taxi", "psv", *_CAR.modes), if_permitted=_CAR.if_permitted | {"busway"}),
    "bicycle": Profile(
        modes=("bicycle", "vehicle"),
        highways=_STREETS | {"cycleway", "path", "track"},
        if_permitted=frozenset({"footway", "pedestrian", "bridleway", "busway", "motorway", "motorway_link"}),
        barriers=_OPEN_BARRIERS | _NARROW_BARRIERS,
        size={"weight": 0.1, "length": 1.8, "width": 0.6, "height": 1.2},
    ),
}


def find_profile(name: str) -> Profile:
    """The profile of that name."""
    if name not in PROFILES:
        raise InputError(f"{name!r} is no profile. Pass one of {', '.join(PROFILES)}.")
    return PROFILES[name]
