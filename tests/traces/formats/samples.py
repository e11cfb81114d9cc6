"""The two drives in each format."""

import io
import json
import struct
import zipfile
from datetime import UTC, datetime
from functools import reduce
from itertools import accumulate
from operator import xor

import openpyxl
from fitdecode.utils import compute_crc

from tests.traces.formats.drives import DRIVES, FIXES, written


def e7(degrees):
    return round(degrees * 1e7)


def feature(kind, coordinates, **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def collection(features):
    return {"type": "FeatureCollection", "features": list(features)}


def line_of(drive):
    return [[x, y] for _, x, y in drive]


def times_of(drive):
    return [written(t) for t, _, _ in drive]


def records_of(fixes):
    return [{"time": written(t), "lat": y, "lon": x} for t, x, y in fixes]


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def period(drive):
    return {"startTime": written(drive[0][0]), "endTime": written(drive[-1][0])}


def android_path(drive, pattern="%Y-%m-%dT%H:%M:%S.000+00:00"):
    points = [{"point": f"{y}°, {x}°", "time": written(t, pattern)} for t, x, y in drive]
    return period(drive) | {"timelinePath": points}


def ios_path(drive):
    start = drive[0][0] // 7200 * 7200
    points = [
        {"point": f"geo:{y},{x}", "durationMinutesOffsetFromStartTime": str((t - start) // 60)}
        for t, x, y in drive
    ]
    return {"endTime": written(start + 7200), "startTime": written(start), "timelinePath": points}


def semantic_segment(drive, mode="IN_PASSENGER_VEHICLE"):
    start, end = ({"latitudeE7": e7(y), "longitudeE7": e7(x)} for _, x, y in (drive[0], drive[-1]))
    points = [{"latE7": e7(y), "lngE7": e7(x), "timestampMs": f"{t}000"} for t, x, y in drive[1:-1]]
    segment = {
        "startLocation": start,
        "endLocation": end,
        "duration": {"startTimestamp": written(drive[0][0]), "endTimestamp": written(drive[-1][0])},
        "activityType": mode,
        "simplifiedRawPath": {"points": points},
    }
    return {"activitySegment": segment}


SIGNALS = [{"position": {"LatLng": f"{y}°, {x}°", "timestamp": written(t)}} for t, x, y in FIXES]
VISIT = period(DRIVES[0]) | {"visit": {"topCandidate": {"placeLocation": "geo:1.5,2.5"}}}
WHOLE_MINUTES = [android_path(drive, "%Y-%m-%dT%H:%M:00Z") for drive in DRIVES]
DOCUMENTS = {
    "points": collection(
        feature("Point", [x, y, 20], time=written(t), id=t) | {"id": t} for t, x, y in FIXES
    ),
    "coordTimes": collection(
        feature("LineString", line_of(d), time=written(d[0][0]), coordTimes=times_of(d)) for d in DRIVES
    ),
    "coordinateProperties": feature(
        "MultiLineString",
        [line_of(drive) for drive in DRIVES],
        coordinateProperties={"times": [[1000 * t for t, _, _ in drive] for drive in DRIVES]},
    ),
    "fourth coordinate": collection(feature("LineString", [[x, y, 0, t] for t, x, y in d]) for d in DRIVES),
    "third coordinate": collection(feature("Point", [x, y, t]) for t, x, y in FIXES),
    "keyed": {"points": {f"-N{number}": record for number, record in enumerate(records_of(FIXES))}},
    "OwnTracks": {"data": [{"t": "u", "tst": t, "lat": y, "lon": x} for t, x, y in FIXES]},
    "paths": [{"path": line_of(drive), "timestamps": times_of(drive)} for drive in DRIVES],
    "records": records_of(FIXES),
    "wrapped": {"status": "ok", "result": {"items": records_of(FIXES)}},
    "nested": [
        {"ts": t, "coords": {"latitude": y, "longitude": x}, "cells": [{"n": 1}]} for t, x, y in FIXES
    ],
    "parallel lists": dict(zip(("time", "lon", "lat"), zip(*FIXES, strict=True), strict=True)),
    "pairs": [{"time": t, "location": f"{y},{x}"} for t, x, y in FIXES],
    "Records": {
        "locations": [
            {
                "latitudeE7": e7(y),
                "longitudeE7": e7(x),
                "activity": [{"timestamp": "0"}],
                "timestamp": written(t),
            }
            for t, x, y in FIXES
        ]
    },
    "old Records": {
        "locations": [
            {"timestampMs": f"{t}000", "latitudeE7": e7(y) + 2**32, "longitudeE7": e7(x) + 2**32}
            for t, x, y in FIXES
        ]
    },
    "semantic": {"timelineObjects": [{"placeVisit": {}}, *map(semantic_segment, DRIVES)]},
    "Android": {"semanticSegments": [VISIT, *map(android_path, DRIVES)], "rawSignals": [{"wifiScan": {}}]},
    "Android in minutes": {"semanticSegments": WHOLE_MINUTES},
    "Android signals": {"semanticSegments": WHOLE_MINUTES, "rawSignals": SIGNALS},
    "iOS": [VISIT, *map(ios_path, DRIVES)],
}


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def nmea(kinds, fixes=FIXES):
    lines = []
    for t, x, y in fixes:
        clock = written(t, "%H%M%S.00")
        place = f"{int(-y):02}{-y % 1 * 60:08.5f},S,{int(-x):03}{-x % 1 * 60:08.5f},W"
        bodies = {
            "RMC": f"GNRMC,{clock},A,{place},13.0,0.0,{written(t, '%d%m%y')},,,A",
            "GGA": f"GPGGA,{clock},{place},1,08,0.9,20.0,M,46.9,M,,",
            "GLL": f"GPGLL,{place},{clock},A",
            "ZDA": f"GPZDA,{clock},{written(t, '%d,%m,%Y')},00,00",
            "GSV": "GPGSV,1,1,01,03,03,111,00",
        }
        lines += [sentence(bodies[kind]) for kind in kinds.split()]
    return "\r\n".join([*lines, ""])


def fit(drive, kind=4):
    """An activity, whose first record has no position. A course is of kind 6."""
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 0, 1, 0, 1, 0) + bytes([0, kind])
    body += struct.pack("<BBBHB9B", 0x41, 0, 0, 20, 3, 253, 4, 0x86, 0, 4, 0x85, 1, 4, 0x85)
    body += struct.pack("<BIii", 1, drive[0][0] - 631_065_601, 2**31 - 1, 2**31 - 1)
    for t, x, y in drive:
        body += struct.pack("<BIii", 1, t - 631_065_600, round(y * 2**31 / 180), round(x * 2**31 / 180))
    data = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return data + struct.pack("<H", compute_crc(data))


def tcx():
    def lap(fixes):
        points = "".join(
            f"<Trackpoint><Time>{written(t)}</Time><Position><LatitudeDegrees>{y}</LatitudeDegrees>"
            f"<LongitudeDegrees>{x}</LongitudeDegrees></Position></Trackpoint>\n"
            for t, x, y in fixes
        )
        return f"<Track>{points}</Track>"

    pulse = f"<Lap><Track><Trackpoint><Time>{written(0)}</Time></Trackpoint></Track></Lap>"
    activities = "".join(
        f"<Activity><Id>ride {n}</Id>{pulse}<Lap>{lap(d[:9])}</Lap><Lap>{lap(d[9:])}</Lap></Activity>"
        for n, d in enumerate(DRIVES)
    )
    return (
        '   <?xml version="1.0"?>\n<TrainingCenterDatabase xmlns="urn:x">'
        f"<Activities>{activities}</Activities>"
        f"<Courses><Course>{lap([(0, 1, 2)])}</Course></Courses></TrainingCenterDatabase>"
    )


def clock_of(time_s):
    return datetime.fromtimestamp(time_s, UTC).replace(tzinfo=None)


def workbook(sheets, cells=None):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
        for place, value in (cells or {}).items():
            sheet[place] = value
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def open_document(rows, last):
    """One sheet, whose last cell is far out."""

    def cell(value):
        typed = f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        return typed if value else "<table:table-cell/>"

    content = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows) + (
        '<table:table-row table:number-rows-repeated="40000"><table:table-cell/></table:table-row>'
        f'<table:table-row><table:table-cell table:number-columns-repeated="999"/>{cell(last)}'
        "</table:table-row>"
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<a><table:table table:name="a">{content}</table:table></a>')
    return stream.getvalue()


def excel_97(rows, far_cells=()):
    """A sheet of `rows`, and one more for each far cell's row and column."""

    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def part(kind, records):
        return record(0x809, struct.pack("<HH12x", 0x600, kind)) + b"".join(records) + record(0x0A)

    def cell(row, column, value):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4Hx", row, column, 0, len(value)) + value.encode())
        return record(0x203, struct.pack("<3Hd", row, column, 0, value))

    def contents(starts):
        names = (struct.pack("<IxxBxB", start, 1, 97 + n) for n, start in enumerate(starts))
        return part(5, [record(0x85, name) for name in names])

    def entry(name, kind, child, first, size):
        named = struct.pack("<64sHBB", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1)
        return named + struct.pack("<3i36xiQ", -1, -1, child, first, size)

    sheets = [part(16, [cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row)])]
    sheets += [part(16, [cell(0, 0, 1), cell(*place, 1)]) for place in far_cells]
    starts = accumulate(map(len, sheets[:-1]), initial=len(contents([0] * len(sheets))))
    stream = (contents(starts) + b"".join(sheets)).ljust(4096, b"\0")
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack("<16x5H10x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<9i", 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    table = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    directory += 2 * struct.pack("<68x3i48x", -1, -1, -1)
    return header.ljust(512, b"\xff") + table.ljust(512, b"\xff") + directory + stream


SHEET = [["Time", "Latitude", "Longitude"], *([clock_of(t), y, x] for t, x, y in FIXES)]


def kml(*parts):
    names = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return "\n".join(['<?xml version="1.0"?>', f"<kml {names}><Document>", *parts, "</Document></kml>"])


def kml_track(fixes):
    times = "".join(f"<when>{written(t)}</when>" for t, _, _ in fixes)
    places = "".join(f"<gx:coord>{x} {y} 25</gx:coord>" for _, x, y in fixes)
    return f"<gx:Track>{times}\n{places}</gx:Track>"


def kml_points(fixes):
    return "\n".join(
        f"<Placemark><TimeStamp><when>{written(t)}</when></TimeStamp>"
        f"<Point><coordinates>{x},{y},25</coordinates></Point></Placemark>"
        for t, x, y in fixes
    )


def ved(rows):
    """Rows of (vehicle, trip, time, lon, lat) as in the Vehicle Energy Dataset: each fix three times."""
    lines, starts = ["DayNum,VehId,Trip,Timestamp(ms),Latitude[deg],Longitude[deg],Vehicle Speed[km/h]"], {}
    for vehicle, trip, t, x, y in rows:
        start_s = starts.setdefault((vehicle, trip), t)
        day = 1 + (start_s - 1_509_494_400) / 86_400
        lines += [
            f"{day:.11f},{vehicle},{trip},{1000 * (t - start_s) + ms},{y},{x},NaN" for ms in (0, 200, 900)
        ]
    return "\n".join([*lines, ""])
