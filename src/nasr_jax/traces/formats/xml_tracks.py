"""GPX, TCX and KML: each recorded track is a trip. Routes, waypoints and courses are only plans."""

import re
from collections.abc import Iterator

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.sources import Member
from nasr_jax.files.times import AmbiguousDateError, parse_time
from nasr_jax.files.values import parse_number
from nasr_jax.files.xml_elements import xml_elements
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.context import NO_POSITION, NO_TIME, Reading
from nasr_jax.traces.formats.tracks import Track

_TCX_KEYS = {"Time": "time", "LatitudeDegrees": "lat", "LongitudeDegrees": "lon"}


class _TextTrack(Track):
    """A track whose points come as text. Its user is the file's folder."""

    def __init__(self, member: Member, reading: Reading, zone: str) -> None:
        super().__init__(reading.user_of(member, "folder"))
        self.name = ""
        """The file's own name for the current trip."""
        self._file, self._reading, self._zone = member.name, reading, zone
        self.start_trip()

    def read(self, line: int, time: str = "", lon: str = "", lat: str = "") -> float | None:
        """Add a point and return its time, or count it as unreadable."""
        try:
            if not (lon and lat and time):
                missing = "time" if lon and lat else "lat" if lon else "lon"
                raise InputError(f"The track point has no {missing}. Export a recorded track, with times.")
            time_s = parse_time(time, self._zone, date_order=self._reading.options.date_order)
            self.add(time_s, parse_number(lon.replace(",", ".")), parse_number(lat.replace(",", ".")))
        except AmbiguousDateError as error:
            raise AmbiguousDateError(f"{self._file}, line {line}: {error}") from None
        except InputError as error:
            self._reading.drop_unreadable(f"{self._file}, line {line}: {error}")
            return None
        return time_s

    def end_trip(self) -> None:
        if self.trip:
            self._reading.name_trips([self.trip], [self.name])
        self.name = ""
        self.start_trip()


def read_gpx(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read track points. A time without an offset is UTC, as the standard says."""
    track, time = _TextTrack(member, reading, "UTC"), ""
    for path, attributes, text, line in xml_elements(member, reading.options):
        if path.endswith("/trkpt/time"):
            time = text
        elif path.endswith("/trkpt"):
            track.read(line, time, attributes.get("lon", "").strip(), attributes.get("lat", "").strip())
            time = ""
            yield from track.batches(finished=False)
        elif path.endswith("/trk/name"):
            track.name = text
        elif path.endswith("/trk"):
            track.end_trip()
    yield from track.batches(finished=True)


def read_tcx(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read the track points of activities, whose laps are one trip."""
    track, point = _TextTrack(member, reading, "UTC"), {}
    for path, _, text, line in xml_elements(member, reading.options):
        above, _slash, tag = path.rpartition("/")
        if tag in _TCX_KEYS and text and above.endswith(("/Trackpoint", "/Trackpoint/Position")):
            point[_TCX_KEYS[tag]] = text
        elif tag == "Trackpoint":
            if "/Course/" in path:
                reading.dropped["point of a planned course"] += 1
            # A watch goes on recording the pulse without a satellite in sight.
            elif list(point) == ["time"]:
                reading.dropped[NO_POSITION] += 1
            else:
                track.read(line, **point)
            point = {}
            yield from track.batches(finished=False)
        elif path.endswith("/Activity/Id"):
            track.name = text
        elif tag == "Activity":
            track.end_trip()
    yield from track.batches(finished=True)


def read_kml(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read each placemark's tracks as a trip, and each folder's points that have times as another."""
    tracks, points = (_TextTrack(member, reading, reading.timezone) for _ in range(2))
    spans_s: list[tuple[float, float]] = []
    times: list[str] = []
    places: list[tuple[int, str]] = []
    stamp = point = ""
    for path, _, text, line in xml_elements(member, reading.options):
        if path.endswith("/Track/when"):
            times.append(text)
        elif path.endswith("/Track/coord"):
            places.append((line, text))
        elif path.endswith("/Track"):
            if read_s := _read_kml_track(tracks, reading, f"{member.name}, line {line}", times, places):
                spans_s.append((min(read_s), max(read_s)))
            times, places = [], []
            yield from tracks.batches(finished=False)
        elif path.endswith(("/Placemark/TimeStamp/when", "/Placemark/TimeSpan/begin")):
            stamp = text
        elif path.endswith("/Point/coordinates"):
            point = text
        elif path.endswith("/LineString/coordinates"):
            reading.dropped[NO_TIME] += len(text.split())
        elif path.endswith("/Placemark/name"):
            tracks.name = text
        elif path.endswith("/Placemark"):
            if point and stamp:
                points.read(line, stamp, *_kml_lonlat(point))
            elif point:
                reading.dropped[NO_TIME] += 1
            stamp = point = ""
            tracks.end_trip()
        elif path.endswith("/Folder"):
            points.end_trip()
    yield from tracks.batches(finished=True)
    # Many programs write each fix twice: in a track, and as a point to click on.
    for fixes in points.batches(finished=True):
        is_new = np.ones(len(fixes.rows), bool)
        for start_s, end_s in spans_s:
            is_new &= (fixes.rows["time_s"] < start_s) | (fixes.rows["time_s"] > end_s)
        yield reading.keep(fixes, is_new, "marks a moment of a track")


def _read_kml_track(
    track: _TextTrack, reading: Reading, where: str, times: list[str], places: list[tuple[int, str]]
) -> list[float]:
    """Add the points of a track, which lists its times and its positions apart. Return the times read."""
    if len(times) != len(places):
        reading.drop_unreadable(
            f"{where}: The track has {len(times):,} times and {len(places):,} positions. Export it again.",
            max(len(times), len(places)),
        )
        return []
    located = [(line, time, place) for time, (line, place) in zip(times, places, strict=True) if place]
    reading.dropped[NO_POSITION] += len(places) - len(located)
    read_s = [track.read(line, time, *_kml_lonlat(place)) for line, time, place in located]
    return [time_s for time_s in read_s if time_s is not None]


def _kml_lonlat(text: str) -> list[str]:
    """Tracks part their numbers by spaces and points by commas, but programs mix the two up."""
    has_decimal_commas = "." not in text and " " in text and ", " not in text
    return re.split(r"\s+" if has_decimal_commas else r"[\s,]+", text)[:2]
