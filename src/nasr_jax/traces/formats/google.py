"""Google's location history: Takeout's records and semantic months, and the Timeline that a phone exports."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.sources import Member
from nasr_jax.files.times import parse_time
from nasr_jax.traces.fixes import NO_TRIP, RAW_FIX, Fixes, make_fixes, trip_key
from nasr_jax.traces.formats.context import NO_POSITION, Reading
from nasr_jax.traces.formats.coordinates import from_whole_units
from nasr_jax.traces.formats.geometries import parse_shape
from nasr_jax.traces.formats.minutes import spread_over_minutes
from nasr_jax.traces.formats.tracks import Track

_LISTS = ("timelineObjects", "semanticSegments", "rawSignals", "timelineEdits")
_OWN_NAME = re.compile(
    r"records|timeline( edits)?|location.?history|(?P<month>\d{4}_[^\W\d]+)", re.IGNORECASE
)
# Google's words for a mode of travel, under those of --modes. Any other word is a mode of its own.
_MODES = {
    "car": ("in passenger vehicle", "in vehicle", "in road vehicle", "in car", "driving", "motorcycling"),
    "bike": ("cycling", "on bicycle"),
    "walk": ("walking", "on foot", "hiking"),
    "run": ("running",),
    "train": ("in train", "in tram"),
    "airplane": ("flying",),
}
_MODE_OF = {word: mode for mode, words in _MODES.items() for word in words}
_NO_MODE = ("", "unknown", "unknown activity type")
# What a record raises when it has another shape than Google's.
_MISSHAPEN = (LookupError, TypeError, AttributeError, ValueError, OverflowError)


def is_location_history(value: Any) -> bool:
    """Whether a JSON document is in one of Google's layouts."""
    if isinstance(value, dict):
        records = value.get("locations")
        return any(key in value for key in _LISTS) or _has_key(records, "latitudeE7")
    return _has_key(value, "startTime") and any(_has_key(value, key) for key in ("timelinePath", "visit"))


def _has_key(items: Any, key: str) -> bool:
    return isinstance(items, list) and any(isinstance(item, dict) and key in item for item in items)


class LocationHistory:
    """Reads the pieces of one file."""

    def __init__(self, member: Member, reading: Reading) -> None:
        self._name, self._reading = member.name, reading
        self._user = reading.sole_user(member, place=_owner_of(member))
        self._records, self._signals = Track(self._user), Track(self._user)
        self._paths: list[NDArray[np.void]] = []
        self._other_modes: list[tuple[float, float]] = []
        self._first_device: object = None
        self._count = 0

    def read(self, value: Any) -> Iterator[Fixes]:
        """Take one piece. Raw records, which run to gigabytes, come at once; the rest comes from `finish`."""
        lists = value if isinstance(value, dict) else {"semanticSegments": value}
        for key, add in (
            ("locations", self._add_record),
            ("timelineObjects", self._add_semantic),
            ("semanticSegments", self._add_segment),
            ("rawSignals", self._add_signal),
            ("timelineEdits", self._add_edit),
        ):
            for item in lists[key] if isinstance(lists.get(key), list) else []:
                self._count += 1
                try:
                    add(item)
                except _MISSHAPEN as error:
                    self._drop(error)
        yield from self._records.batches(finished=False)

    def finish(self) -> Iterator[Fixes]:
        """The rest of the fixes, without those that Google puts down to another mode of travel."""
        yield from self._records.batches(finished=True)
        fixes = Fixes(self._paths_or_signals(), [self._user])
        if self._other_modes:
            start_s, end_s = np.array(sorted(self._other_modes)).T
            ends_s = np.append(-np.inf, np.maximum.accumulate(end_s))
            is_other = fixes.rows["time_s"] < ends_s[np.searchsorted(start_s, fixes.rows["time_s"])]
            fixes = self._reading.keep(fixes, ~is_other, f"not labelled {' or '.join(self._reading.modes)}")
        yield fixes

    def _drop(self, error: Exception) -> None:
        problem = error if isinstance(error, InputError) else "It lacks a time or a place. Remove it."
        self._reading.drop_unreadable(f"{self._name}, record {self._count}: {problem}")

    def _points(self, places: list[Any], time_of: Callable[[Any], float]) -> list[tuple[float, float, float]]:
        """Those that can be read. A bad one does not cost its path."""
        points = []
        for place in places:
            try:
                points.append((time_of(place), *_lonlat(place)))
            except _MISSHAPEN as error:
                self._drop(error)
        return points

    def _paths_or_signals(self) -> NDArray[np.void]:
        """A path and the raw signals tell one journey by two clocks, so only the denser is kept."""
        found = [fixes.rows for fixes in self._signals.batches(finished=True)]
        signals = np.sort(found[0], order="time_s") if found else np.empty(0, RAW_FIX)
        time_s = signals["time_s"].copy()
        is_kept, paths = np.ones(len(signals), bool), []
        for path in self._paths:
            span_s = path["time_s"].min() // 60 * 60, path["time_s"].max() // 60 * 60 + 60
            start, end = np.searchsorted(time_s, span_s).tolist()
            if end - start < len(path):
                is_kept[start:end] = False
                paths.append(path)
        rows = np.concatenate([signals[is_kept], *paths])
        read = len(signals) + sum(map(len, self._paths))
        self._reading.dropped["in both a path and the raw signals"] += read - len(rows)
        return rows

    def _add_record(self, record: dict[str, Any]) -> None:
        if "latitudeE7" not in record:
            self._reading.dropped[NO_POSITION] += 1
            return
        self._records.trip = self._track_of(record.get("deviceTag"))
        self._records.add(self._time_s(record, "timestamp"), *_lonlat(record))

    def _add_edit(self, edit: dict[str, Any]) -> None:
        if signal := edit.get("rawSignal", {}).get("signal"):
            self._signals.trip = self._track_of(edit.get("deviceId"))
            self._add_signal(signal)
        if period := edit.get("userEditedSemanticSegment") or edit.get("inferredSemanticSegment"):
            self._add_segment(period | period.get("segment", {}))

    def _track_of(self, device: object) -> int:
        """A fix's `trip`. A tablet that stays at home must not be mixed into the phone's track."""
        if self._first_device is None:
            self._first_device = device
        return NO_TRIP if device in (None, self._first_device) else trip_key(str(device))

    def _add_signal(self, signal: dict[str, Any]) -> None:
        if position := signal.get("position"):
            self._signals.add(self._time_s(signal | position, "timestamp"), *_lonlat(position))

    def _add_semantic(self, item: dict[str, Any]) -> None:
        if not (segment := item.get("activitySegment")):
            return
        start_s = self._time_s(segment["duration"], "startTimestamp")
        end_s = self._time_s(segment["duration"], "endTimestamp")
        self._note_mode(segment.get("activityType"), start_s, end_s)
        raw = segment.get("simplifiedRawPath", {}).get("points", [])
        points = self._points(raw, lambda point: self._time_s(point, "timestamp"))
        if segment.get("startLocation", {}).get("latitudeE7") and all(start_s < point[0] for point in points):
            points = self._points([segment["startLocation"]], lambda _: start_s) + points
        if segment.get("endLocation", {}).get("latitudeE7") and all(end_s > point[0] for point in points):
            points += self._points([segment["endLocation"]], lambda _: end_s)
        waypoints = segment.get("waypointPath", {}).get("waypoints", [])
        self._reading.dropped["waypoint without a time"] += len(waypoints)
        self._add_path(points)

    def _add_segment(self, segment: dict[str, Any]) -> None:
        if activity := segment.get("activity"):
            period = self._time_s(segment, "startTime"), self._time_s(segment, "endTime")
            self._note_mode(activity.get("topCandidate", {}).get("type"), *period)

        def time_of(point: dict[str, Any]) -> float:
            if "time" in point:
                return self._time_s(point, "time")
            minutes = float(point["durationMinutesOffsetFromStartTime"])
            return parse_time(self._time_s(segment, "startTime") + 60 * minutes, "UTC")

        self._add_path(self._points(segment.get("timelinePath", []), time_of))

    def _add_path(self, points: list[tuple[float, float, float]]) -> None:
        if not points:
            return
        time_s, lon, lat = np.array(points).T
        rows = make_fixes([], time_s, lon, lat).rows
        if (np.diff(time_s) == 0).any():
            # The minutes count from the path's start, which need not be a whole one.
            past_s = time_s[0] % 60
            rows["time_s"] = (time_s - past_s).round(3)
            spread = spread_over_minutes([Fixes(rows, [self._user])], self._name, self._reading)
            rows = np.concatenate([fixes.rows for fixes in spread])
            rows["time_s"] += past_s
        self._paths.append(rows)

    def _note_mode(self, word: str | None, start_s: float, end_s: float) -> None:
        word = (word or "").lower().replace("_", " ")
        if word not in _NO_MODE and _MODE_OF.get(word, word.removeprefix("in ")) not in self._reading.modes:
            self._other_modes.append((start_s, end_s))

    def _time_s(self, record: dict[str, Any], key: str) -> float:
        value = record[key] if key in record else record[f"{key}Ms"]
        return parse_time(value, "UTC", date_order=self._reading.options.date_order)


def _lonlat(place: dict[str, Any]) -> tuple[float, float]:
    inner = place.get("point") or place.get("LatLng") or place.get("latLng") or place
    if isinstance(inner, str):
        # An editor that takes UTF-8 for cp1252 saves the degree sign with a letter before it.
        shape = parse_shape(inner.replace("Â°", "°"))
        return shape.lon[0], shape.lat[0]
    keys = ("longitudeE7", "latitudeE7") if "latitudeE7" in inner else ("lngE7", "latE7")
    lon, lat = from_whole_units(np.array([float(inner[key]) for key in keys]), 1e7).tolist()
    return lon, lat


def _owner_of(member: Member) -> Path | None:
    """The folder that holds one person's export, if the file still has the name that Google gave it."""
    if not (named := _OWN_NAME.fullmatch(member.path.stem)):
        return None
    folder = Path(member.path).resolve().parent
    if named["month"] and folder.name.isdigit():
        folder = folder.parent
    if folder.name.lower() == "semantic location history":
        folder = folder.parent
    return folder.parent.parent if folder.parent.name == "Takeout" else folder
