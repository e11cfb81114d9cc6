"""Trace files of any format, to a stream of fixes."""

import itertools
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.columns import MissingColumnError
from nasr_jax.files.json_values import LINES_SUFFIXES
from nasr_jax.files.kinds import HEAD_BYTES, UnknownFormatError, head_of, is_json
from nasr_jax.files.sources import Member, members, name_of
from nasr_jax.files.tables import is_table
from nasr_jax.traces.fixes import Fixes, is_on_earth
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.formats.fit import FIT_SIGNATURE, read_fit
from nasr_jax.traces.formats.geolife import GeoLife, is_labels
from nasr_jax.traces.formats.json_records import read_json
from nasr_jax.traces.formats.minutes import spread_over_minutes
from nasr_jax.traces.formats.nmea import read_nmea
from nasr_jax.traces.formats.porto import read_porto
from nasr_jax.traces.formats.rollover import Rollovers
from nasr_jax.traces.formats.table import read_any_table, read_cabspotting, read_tdrive
from nasr_jax.traces.formats.xml_tracks import read_gpx, read_kml, read_tcx
from nasr_jax.traces.gcj02 import from_gcj02

_NEXT, _NUMBER = r"[,;\t ]{1,9}", r"-?\d{1,3}([.,]\d+)?([eE][+-]?\d+)?"
_CLOCK = r"\d:\d\d|\d{9}"
_HEADER = r"[^\d,;\t]+([,;\t][^\d,;\t]*){3,}"
# What a file starts with, once its quotes and byte-order mark are gone.
_STARTS = {
    "gpx": r"(?s)(?=<).*<(\w+:)?gpx\b",
    "tcx": r"(?s)(?=<).*<(\w+:)?TrainingCenterDatabase\b",
    "kml": r"(?s)(?=<).*<(\w+:)?kml\b",
    # A table may have a column of raw sentences.
    "nmea": r"(?s)(?![^$\n]*(?i:lat)).*\$[A-Z]{2}(RMC|GGA|GLL|GSA|GSV|VTG|ZDA|TXT),",
    "geolife": r"(?i)geolife trajectory",
    "porto": r"(?is).*\bpolyline\b.*\[",
}
# A row of each format that has no header.
_ROWS = {
    "cabspotting": rf"{_NUMBER}{_NEXT}{_NUMBER}{_NEXT}[01]{_NEXT}\d{{9,}}",
    "tdrive": rf"[^,;\t]{{1,40}}[,;\t].{{0,30}}({_CLOCK})[^,;\t]{{0,20}}{_NEXT}{_NUMBER}{_NEXT}{_NUMBER}",
}
_SUFFIXES = {
    ".gpx": "gpx",
    ".plt": "geolife",
    ".tcx": "tcx",
    ".kml": "kml",
    ".fit": "fit",
    ".nmea": "nmea",
    ".nma": "nmea",
    **dict.fromkeys((".json", ".geojson", *LINES_SUFFIXES), "json"),
}
_HINTS_OF_PLACES = r"(?i)lat|coord|point|location|position|feature|timeline|segment"
_KNOWN = (
    "Pass a table, a workbook, GPX, KML, TCX, FIT, NMEA, GeoJSON, JSON Lines or Google's location history"
)
_SKIPPED = "skipped"


def is_trace_file(path: PurePosixPath) -> bool:
    """Whether a file in a folder or archive is named as if it could hold traces."""
    return path.suffix.lower() in (*_SUFFIXES, ".log") or is_table(path)


def read_fixes(
    reading: Reading, *, wanted: Callable[[PurePosixPath], bool] = is_trace_file
) -> Iterator[Fixes]:
    """Stream the fixes of `reading.source`, and count in `reading` what is left out."""
    with tempfile.TemporaryFile() as scratch:
        rollovers = Rollovers(reading, scratch)
        stream = (rollovers.plausible(fixes, file) for file, fixes in _read_files(reading, wanted))
        for fixes in itertools.chain(stream, rollovers.held_back()):
            if len(fixes.rows):
                yield _in_wgs84(fixes, reading)


def _read_files(reading: Reading, wanted: Callable[[PurePosixPath], bool]) -> Iterator[tuple[str, Fixes]]:
    readers: dict[str, Callable[[Member, Reading], Iterator[Fixes]]] = {
        "table": read_any_table,
        "tdrive": read_tdrive,
        "porto": read_porto,
        "geolife": GeoLife(reading),
        "cabspotting": read_cabspotting,
        "gpx": read_gpx,
        "tcx": read_tcx,
        "kml": read_kml,
        "fit": read_fit,
        "nmea": read_nmea,
        "json": read_json,
    }
    unfit = None
    for member in members(reading.source, wanted=wanted):
        if is_labels(member.path):
            continue
        head = _head(member)
        if not head and member.frame is None:
            reading.files["empty"] += 1
            continue
        name = reading.settings.format if reading.settings.format != "auto" else _detect(member, head)
        kept_before = reading.kept
        try:
            stream = _counted(readers[name](member, reading), reading)
            for fixes in spread_over_minutes(stream, member.name, reading):
                yield member.name, fixes
            reading.files[name] += 1
        except InputError as error:
            if reading.kept > kept_before or not _holds_no_traces(member, head, error):
                raise
            unfit = unfit or _explained(error, head)
            reading.files[_SKIPPED] += 1
            reading.notes.setdefault(_SKIPPED, f"The first skipped file: {unfit}")
    reading.check_readable(finished=True)
    if not reading.kept:
        raise unfit or InputError(_why_nothing(reading))


def _counted(stream: Iterator[Fixes], reading: Reading) -> Iterator[Fixes]:
    for fixes in stream:
        reading.kept += len(fixes.rows)
        reading.check_readable(finished=False)
        yield fixes


def _holds_no_traces(member: Member, head: str, error: InputError) -> bool:
    """Whether an error only shows that a file is of another kind. A folder of traces often has such."""
    if isinstance(error, MissingColumnError | UnknownFormatError):
        return True
    is_recognised = re.search(_HINTS_OF_PLACES, head) or re.match(_STARTS["nmea"], head)
    return member.suffix in (".json", ".log") and not is_recognised


def _explained(error: InputError, head: str) -> InputError:
    is_headed = re.search(r"(?i)\blat(itude)?\b", head)
    if not is_headed and (likely := _format_of_rows(head)):
        return MissingColumnError(f"{error} If its rows are in the {likely} format, pass --format {likely}.")
    if isinstance(error, UnknownFormatError):
        return UnknownFormatError(error.name, error.kind, _KNOWN)
    return error


def _head(member: Member) -> str:
    """The start of a file without its quotes. Empty for a blank file."""
    head = head_of(member).replace('"', "").lstrip(",; \t\r\n")
    return head or "?" * (len(member.stream.peek(HEAD_BYTES)) >= HEAD_BYTES)


def _detect(member: Member, head: str) -> str:
    if member.frame is not None:
        names = getattr(member.frame, "column_names", None) or getattr(member.frame, "columns", [])
        return "porto" if "polyline" in (str(name).lower() for name in names) else "table"
    if member.is_workbook or member.starts_with(b"PAR1"):
        return "table"
    if member.starts_with(FIT_SIGNATURE):
        return "fit"
    if is_json(head_of(member)):
        return "json"
    if member.suffix in _SUFFIXES:
        return _SUFFIXES[member.suffix]
    for name, start in _STARTS.items():
        if re.match(start, head):
            return name
    lines = head.splitlines()
    is_headed = not re.search(_CLOCK, lines[0]) or any(re.fullmatch(_HEADER, line) for line in lines)
    return "table" if is_headed else _format_of_rows(head) or "table"


def _format_of_rows(head: str) -> str | None:
    # A receiver's first row is often broken, so later ones may tell.
    lines = [line.strip(",;\t ") for line in head.splitlines()]
    return next((name for line in lines for name, row in _ROWS.items() if re.fullmatch(row, line)), None)


def _why_nothing(reading: Reading) -> str:
    where = name_of(reading.source)
    if dropped := ", ".join(f"{count:,} {reason}" for reason, count in (+reading.dropped).items()):
        return f"{where} holds no GPS fixes to use ({dropped}). Pass other --traces or --modes."
    return f"{where} holds no GPS fixes. {_KNOWN}."


def _in_wgs84(fixes: Fixes, reading: Reading) -> Fixes:
    rows = fixes.rows
    if reading.settings.swap_lat_lon:
        rows["lon"], rows["lat"] = rows["lat"].copy(), rows["lon"].copy()
    if reading.settings.gcj02:
        valid = np.flatnonzero(is_on_earth(rows["lon"], rows["lat"]))
        rows["lon"][valid], rows["lat"][valid] = from_gcj02(rows["lon"][valid], rows["lat"][valid])
    return fixes
