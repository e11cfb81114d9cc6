"""GPX and TCX: each track or activity is a trip. Routes, waypoints and courses are only plans."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.parsers import expat

from nasr_jax.errors import InputError
from nasr_jax.files.sources import Member
from nasr_jax.files.text import MAX_DEPTH, xml_blocks
from nasr_jax.files.times import AmbiguousDateError, parse_time
from nasr_jax.files.values import parse_number
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.context import NO_POSITION, Reading
from nasr_jax.traces.formats.tracks import Track

_MAX_TEXT = 1000


class _Dialect(NamedTuple):
    name: str
    trip: str
    point: str
    texts: Mapping[tuple[str, str], str]
    """What the text of an element is, by its parent's name and its own."""


_GPX = _Dialect("GPX", "trk", "trkpt", {("trk", "name"): "name", ("trkpt", "time"): "time"})
_TCX = _Dialect(
    "TCX",
    "Activity",
    "Trackpoint",
    {
        ("Activity", "Id"): "name",
        ("Trackpoint", "Time"): "time",
        ("Position", "LatitudeDegrees"): "lat",
        ("Position", "LongitudeDegrees"): "lon",
    },
)


def read_gpx(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read track points. A time without an offset is UTC, as the standard says."""
    return _Parser(member, reading, _GPX).fixes()


def read_tcx(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read the track points of activities, whose laps are one trip."""
    return _Parser(member, reading, _TCX).fixes()


class _Parser:
    def __init__(self, member: Member, reading: Reading, dialect: _Dialect) -> None:
        self._member, self._reading, self._dialect = member, reading, dialect
        self._track = Track(reading.user_of(member, "folder"))
        self._open = [""]
        self._found = dict.fromkeys(("name", "lon", "lat", "time"), "")
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler, self._parser.EntityDeclHandler = self._text, self._refuse_entity

    def fixes(self) -> Iterator[Fixes]:
        try:
            for block in xml_blocks(self._member, self._reading.options):
                self._parser.Parse(block)
                yield from self._track.batches(finished=False)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise InputError(
                f"{self._where()} is cut short, or is not XML ({reason}). Export it again."
            ) from error
        yield from self._track.batches(finished=True)

    def _where(self) -> str:
        return f"{self._member.name}, line {self._parser.CurrentLineNumber}"

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(
            f"{self._where()} declares an XML entity, which {self._dialect.name} has no use for. Remove it."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) > MAX_DEPTH:
            raise InputError(f"{self._where()} is nested over {MAX_DEPTH} deep. Export it again.")
        self._open.append(tag.rpartition(":")[2])
        if self._open[-1] == self._dialect.trip:
            self._track.start_trip()
            self._found["name"] = ""
        elif self._open[-1] == self._dialect.point:
            self._found |= {"lon": attributes.get("lon", ""), "lat": attributes.get("lat", ""), "time": ""}

    def _text(self, text: str) -> None:
        key = self._dialect.texts.get((self._open[-2], self._open[-1]))
        if key and len(self._found[key]) < _MAX_TEXT:
            self._found[key] += text

    def _end(self, _: str) -> None:
        tag = self._open.pop()
        if tag == self._dialect.trip and self._track.trip:
            self._reading.name_trips([self._track.trip], [self._found["name"].strip()])
        elif tag == self._dialect.point and "Course" in self._open:
            self._reading.dropped["point of a planned course"] += 1
        elif tag == self._dialect.point:
            self._add_point()

    def _add_point(self) -> None:
        point = self._found
        missing = [key for key in ("lon", "lat", "time") if not point[key].strip()]
        # A watch goes on recording the pulse without a satellite in sight.
        if self._dialect is _TCX and missing == ["lon", "lat"]:
            self._reading.dropped[NO_POSITION] += 1
            return
        try:
            if missing:
                raise InputError(f"The track point has no {missing[0]}. Export a recorded track, with times.")
            time_s = parse_time(point["time"], "UTC", date_order=self._reading.options.date_order)
            lon, lat = (parse_number(point[key].replace(",", ".")) for key in ("lon", "lat"))
            self._track.add(time_s, lon, lat)
        except AmbiguousDateError as error:
            raise AmbiguousDateError(f"{self._where()}: {error}") from None
        except InputError as error:
            self._reading.drop_unreadable(f"{self._where()}: {error}")
