"""OSRM's coordinates and options, read and checked."""

import math
import re
import time
from itertools import pairwise
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from nasr_jax.errors import InputError
from nasr_jax.files.times import parse_time
from nasr_jax.files.values import shown
from nasr_jax.output import polyline
from nasr_jax.routing.alternatives import MAX_ALTERNATIVES
from nasr_jax.routing.places import Waypoint
from nasr_jax.server.refusal import RefusalError

MAX_COORDINATES = 500
MAX_NEAREST = 100
MAX_AVOIDED = 100
MAX_TRIP_FIXES = 2000
ANNOTATIONS = ("nodes", "distance", "duration", "weight", "speed", "datasources")

LonLat: TypeAlias = tuple[float, float]
Flag: TypeAlias = Literal["true", "false"]

_MAX_TIME_LENGTH = 100
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PAIR = re.compile(rf"([+-]?{_NUMBER}),([+-]?{_NUMBER})")
_POLYLINE = re.compile(r"polyline(6?)\((.*)\)")
_ANNOTATION = f"({'|'.join(ANNOTATIONS)})"
_BEARING = re.compile(rf"({_NUMBER}),({_NUMBER})")


class Options(BaseModel):
    """What every service takes."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    radiuses: str = Field(
        "", description="For each coordinate: metres, unlimited, or empty for snap_radius_m."
    )
    generate_hints: Flag = Field("true", description="Give each waypoint a hint, which is always empty.")
    hints: str = Field("", description="Only empty hints, which are what this server gives.")
    bearings: str = Field("", description="For each coordinate: degrees,range, such as 90,20, or empty.")
    approaches: str = Field("", description="For each coordinate: curb, opposite, unrestricted, or empty.")
    skip_waypoints: Flag = Field("false", description="Leave the waypoints out of the answer.")
    snapping: Literal["default", "any"] = Field(
        "default", description="With any, a coordinate stays on its nearest road even if that is cut off."
    )
    token: str = Field("", description="The token, for clients that cannot send a header.")

    def places(self, points: list[LonLat], default_radius_m: float) -> list[Waypoint]:
        """Each coordinate with its radius, its bearing and its approach."""
        if any(self._elements("hints", len(points))):
            raise RefusalError("InvalidOptions", "The option hints is not supported. Leave it out.")
        lists = (self._elements(name, len(points)) for name in ("radiuses", "bearings", "approaches"))
        return [
            Waypoint((lat, lon), *_bearing(bearing), _radius_m(radius, default_radius_m), _approach(approach))
            for (lon, lat), radius, bearing, approach in zip(points, *lists, strict=True)
        ]

    def answer(self, **waypoints: object) -> dict[str, Any]:
        """The start of a successful answer, with these lists of waypoints unless they are to be skipped."""
        return {"code": "Ok"} | ({} if self.skip_waypoints == "true" else waypoints)

    def _elements(self, name: str, count: int) -> list[str]:
        elements = text.split(";") if (text := getattr(self, name)) else [""] * count
        if len(elements) != count:
            message = f"{name} has {len(elements)} elements for {count} coordinates. Give one for each."
            raise RefusalError("InvalidOptions", message)
        return elements


class NearestOptions(Options):
    """The nearest service's."""

    number: int = Field(1, ge=1, description=f"How many roads, at most {MAX_NEAREST}.")


class DriverOptions(Options):
    """Who drives, and when."""

    user: str = Field("", description="The driver. Anyone unknown gets the fleet's route.")
    departure: str = Field("", description="ISO 8601 or Unix seconds. The default is now.")

    def moment_s(self, timezone: str) -> float:
        """The departure."""
        return read_time("departure", self.departure, timezone) if self.departure else time.time()


class AvoidingOptions(DriverOptions):
    """Who drives, when, and which roads they keep off."""

    avoid: str = Field(
        "", description="Roads to keep off, separated by semicolons: a street's name, U:V, or lon,lat on it."
    )

    def avoided(self) -> list[Any]:
        """As the router takes them."""
        roads: list[Any] = [road for road in self.avoid.split(";") if road.strip()]
        if len(roads) > MAX_AVOIDED:
            raise RefusalError("TooBig", f"avoid has {len(roads)} roads. Give at most {MAX_AVOIDED}.")
        for at, road in enumerate(roads):
            if pair := _PAIR.fullmatch(road):
                roads[at] = _pair(road)[::-1] if "." in road else f"{pair[1]}:{pair[2]}"
        return roads


class PathOptions(Options):
    """How routes and matchings are written."""

    steps: Flag = Field("false", description="Add streets and manoeuvres to each leg.")
    geometries: Literal["polyline", "polyline6", "geojson"] = Field(
        "polyline", description="How lines are written."
    )
    overview: Literal["simplified", "full", "false", "by_legs"] = Field(
        "simplified", description="The whole route's line, or with by_legs each leg's."
    )
    annotations: str = Field(
        "false",
        pattern=f"^(true|false|{_ANNOTATION}(,{_ANNOTATION})*)$",
        description=f"true, false, or some of {','.join(ANNOTATIONS)}.",
    )
    waypoints: str = Field(
        "",
        pattern="^([0-9]{1,9}(;[0-9]{1,9})*)?$",
        description="The indices of the coordinates that end a leg, such as 0;2. The default is all.",
    )

    @property
    def annotation_names(self) -> list[str]:
        """The annotations that were asked for."""
        return {"true": list(ANNOTATIONS), "false": []}.get(self.annotations, self.annotations.split(","))

    def leg_ends(self, coordinates: int) -> list[int]:
        """The coordinates at which a leg starts or ends."""
        if coordinates < 2:
            raise RefusalError("InvalidOptions", "A route needs at least two coordinates: lon,lat;lon,lat.")
        ends = list(map(int, self.waypoints.split(";")) if self.waypoints else range(coordinates))
        if ends[0] != 0 or ends[-1] != coordinates - 1 or any(one >= two for one, two in pairwise(ends)):
            message = f"waypoints must be rising indices from 0 to {coordinates - 1}, with both of those."
            raise RefusalError("InvalidValue", message)
        return ends


class RouteOptions(PathOptions, AvoidingOptions):
    """The route service's."""

    alternatives: str = Field(
        "false",
        pattern="^(true|false|[0-9]{1,9})$",
        description=f"true, false, or how many at most, up to {MAX_ALTERNATIVES}. None with via points.",
    )
    continue_straight: Literal["default", "true", "false"] = Field(
        "default", description="Drive on at via points. By default a route turns around only at a junction."
    )
    arrive_by: str = Field("", description="In place of departure. The route then says when to leave.")
    confidence: float = Field(0.9, gt=0, lt=1, description="The chance of arriving by that time.")
    reasons: Flag = Field("false", description="Add what speaks for each route.")
    so_far: str = Field(
        "",
        description="The trip up to now, as lon,lat,time;lon,lat,time. The route starts at its latest fix.",
    )

    def fixes(self, timezone: str) -> list[tuple[float, float, float]]:
        """The trip so far as (lat, lon, Unix seconds), in order of time."""
        texts = [text.rpartition(",") for text in self.so_far.split(";")] if self.so_far else []
        if not all(_PAIR.fullmatch(place) for place, _, _ in texts):
            raise RefusalError("InvalidQuery", "so_far cannot be read. Give lon,lat,time;lon,lat,time.")
        points = read_coordinates(";".join(place for place, _, _ in texts), MAX_TRIP_FIXES) if texts else []
        times_s = [read_time("A time in so_far", moment, timezone) for _, _, moment in texts]
        return [(lat, lon, time_s) for time_s, (lon, lat) in sorted(zip(times_s, points, strict=True))]

    def timing(self, timezone: str) -> dict[str, float]:
        """The keys of the router's query that say when."""
        if self.arrive_by and self.departure:
            raise RefusalError("InvalidOptions", "arrive_by chooses the departure. Give only one of the two.")
        if self.arrive_by:
            arrive_s = read_time("arrive_by", self.arrive_by, timezone)
            return {"arrive_by": arrive_s, "confidence": self.confidence}
        if "confidence" in self.model_fields_set:
            raise RefusalError("InvalidOptions", "confidence needs arrive_by. Give both, or neither.")
        return {"departure": self.moment_s(timezone)}

    def alternative_count(self, coordinates: int) -> int:
        """How many alternatives to look for. As in OSRM, a route with via points has none."""
        count = int({"true": "1", "false": "0"}.get(self.alternatives, self.alternatives))
        if count > MAX_ALTERNATIVES:
            raise RefusalError("TooBig", f"alternatives is {count}. Ask for at most {MAX_ALTERNATIVES}.")
        return count if coordinates == 2 else 0


def read_coordinates(text: str, limit: int = MAX_COORDINATES) -> list[LonLat]:
    """The last part of a request's path. A latitude may exceed 90, since that shows a swap."""
    if text.endswith(".flatbuffers"):
        raise RefusalError("InvalidOptions", "The format flatbuffers is not supported. Ask for json.")
    text = text.removesuffix(".json")
    if encoded := _POLYLINE.fullmatch(text):
        try:
            points = polyline.decode(encoded[2], int(encoded[1] or 5)).tolist()
        except ValueError:
            raise RefusalError("InvalidQuery", f"{shown(text)} is not a whole polyline.") from None
    else:
        points = [_pair(pair) for pair in text.split(";")]
    if len(points) > limit:
        raise RefusalError("TooBig", f"There are {len(points)} coordinates. Give at most {limit}.")
    for number, point in enumerate(points):
        if max(map(abs, point)) > 180:
            raise out_of_range(number)
    return [(lon, lat) for lon, lat in points]


def read_time(name: str, text: str, timezone: str) -> float:
    """Unix seconds, from the option with this name."""
    if len(text) > _MAX_TIME_LENGTH:
        raise RefusalError("InvalidValue", f"{name} is too long. Write it as 2024-05-31T08:30.")
    try:
        # In a URL, the plus of an offset turns into a space unless the client escapes it.
        return parse_time(re.sub(r"^(.*T[\d:.]+) (\d\d:?\d\d)$", r"\1+\2", text), timezone)
    except InputError as error:
        raise RefusalError("InvalidValue", f"{name} cannot be read: {error}") from None


def out_of_range(number: int) -> RefusalError:
    """The error for a coordinate that is not on the Earth."""
    return RefusalError("InvalidValue", f"Coordinate {number} is out of range. Give lon,lat in degrees.")


def _radius_m(text: str, default_m: float) -> float:
    if not re.fullmatch(f"|unlimited|{_NUMBER}", text):
        raise RefusalError("InvalidQuery", f"radiuses has {shown(text)}. Give metres, unlimited, or nothing.")
    return math.inf if text == "unlimited" else float(text or default_m)


def _bearing(text: str) -> tuple[float | None, float | None]:
    if not text:
        return None, None
    found = _BEARING.fullmatch(text)
    if not found or float(found[1]) > 360 or float(found[2]) > 180:
        message = f"bearings has {shown(text)}. Give degrees up to 360 and a range up to 180, such as 90,20."
        raise RefusalError("InvalidOptions" if found else "InvalidQuery", message)
    return float(found[1]), float(found[2])


def _approach(text: str) -> Any:
    if text not in ("", "unrestricted", "curb", "opposite"):
        raise RefusalError("InvalidQuery", f"approaches has {shown(text)}. Give curb, opposite, or nothing.")
    return text or "unrestricted"


def _pair(text: str) -> LonLat:
    if not (found := _PAIR.fullmatch(text)):
        raise RefusalError("InvalidQuery", f"{shown(text)} is not a coordinate. Give lon,lat;lon,lat.")
    return float(found[1]), float(found[2])
