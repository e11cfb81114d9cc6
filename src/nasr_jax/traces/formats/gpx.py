"""GPX 1.0 and 1.1: each track is a trip. Routes and waypoints are plans, and are not read."""

from collections.abc import Iterator
from xml.parsers import expat

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.sources import Member
from nasr_jax.files.text import xml_blocks
from nasr_jax.files.times import AmbiguousDateError, parse_time
from nasr_jax.files.values import parse_number
from nasr_jax.traces.fixes import Fixes, make_fixes, trip_key
from nasr_jax.traces.formats.context import UNREADABLE, Reading


def read_gpx(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read track points. A time without an offset is UTC, as the standard says."""
    tracks = _Tracks(member.name, reading)
    tracks.parse(xml_blocks(member, reading.options))
    user = reading.user_of(member, "folder") or ""
    for points, name in zip(tracks.points, tracks.names, strict=True):
        if not points:
            continue
        time_s, lon, lat = np.array(points).T
        # A track that was exported twice has the same key, and so is removed as repeated.
        key = trip_key(str(min(points)))
        reading.name_trips([key], [name.strip()])
        yield make_fixes([user], time_s, lon, lat, trip=key)


class _Tracks:
    def __init__(self, name: str, reading: Reading) -> None:
        self.points: list[list[tuple[float, float, float]]] = [[]]
        self.names = [""]
        self._name, self._reading = name, reading
        self._open: list[str] = []
        self._point: dict[str, str] = {}
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler, self._parser.EntityDeclHandler = self._text, self._refuse_entity

    def parse(self, blocks: Iterator[bytes]) -> None:
        try:
            for block in blocks:
                self._parser.Parse(block)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            reason = expat.ErrorString(error.code)
            raise InputError(
                f"{self._where()} is cut short, or is not XML ({reason}). Export it again."
            ) from error

    def _where(self) -> str:
        return f"{self._name}, line {self._parser.CurrentLineNumber}"

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self._where()} declares an XML entity, which GPX has no use for. Remove it.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._open.append(tag.rpartition(" ")[2])
        if self._open[-1] == "trk":
            self.points.append([])
            self.names.append("")
        elif self._open[-1] == "trkpt":
            self._point = {"lon": attributes.get("lon", ""), "lat": attributes.get("lat", ""), "time": ""}

    def _text(self, text: str) -> None:
        if self._open[-2:] == ["trkpt", "time"]:
            self._point["time"] += text
        elif self._open[-2:] == ["trk", "name"]:
            self.names[-1] += text

    def _end(self, _: str) -> None:
        if self._open.pop() != "trkpt":
            return
        point, date_order = self._point, self._reading.options.date_order
        try:
            if missing := [key for key, value in point.items() if not value.strip()]:
                raise InputError(f"The track point has no {missing[0]}. Export a recorded track, with times.")
            time_s = parse_time(point["time"], "UTC", date_order=date_order)
            self.points[-1].append((time_s, parse_number(point["lon"]), parse_number(point["lat"])))
        except AmbiguousDateError as error:
            raise AmbiguousDateError(f"{self._where()}: {error}") from None
        except InputError as error:
            self._reading.dropped[UNREADABLE] += 1
            self._reading.note_unreadable(f"{self._where()}: {error}")
