"""Damaged files give fixes or a one-line error, and never a crash."""

import json
import random
import re

import pytest

from nasr_jax.errors import InputError
from nasr_jax.files.times import EARLIEST_S, LATEST_S
from tests.traces.formats import samples
from tests.traces.formats.drives import DRIVES, FIXES, Read, save, table, written
from tests.traces.formats.test_tables import PLACES, in_minutes, wkt

ROUNDS = 8
ODD_VALUES = [None, True, -1, 1e308, 10**30, "", "x", "\ud800", "1,2", [], {}, [[]], [None], [{}], [[1], 2]]
ODD_BYTES = [b"", b"-", b"9" * 30, b"1e999", b"nan", *(bytes([byte]) for byte in b'\x00\xff\n",;.()[]{}<NE ')]
FILES = {
    "a.nmea": re.sub(r"\*..", "", samples.nmea("GGA RMC ZDA GLL", FIXES[:12])),
    "a.fit": samples.fit(FIXES),
    "a.tcx": samples.tcx(),
    "a.kml": samples.kml(
        f"<Placemark>{samples.kml_track(DRIVES[0])}</Placemark>", samples.kml_points(DRIVES[1])
    ),
    "ved.csv": samples.ved([(8, 1, *fix) for fix in FIXES[:6]]),
    "a.xlsx": samples.workbook({"a": samples.SHEET}),
    "a.xls": samples.excel_97([["time", "lon", "lat"], *FIXES]),
    "clocks.csv": table("date,time,lat,lon", lambda t, x, y: f"{written(t, '%Y%m%d,%H%M%S')},{y},{x}"),
    "odometer.csv": table("trip,time,lat,lon", lambda t, x, y: f"{t % 7200 * 7} m,{t},{y},{x}"),
    "a.jsonl": samples.json_lines(samples.records_of(FIXES)),
    "a.json": json.dumps(samples.DOCUMENTS["coordTimes"]),
    "minutes.csv": table("id,time,lat,lon", in_minutes),
    "lines.csv": "wkt;times\n" + "".join(f"LINESTRING({wkt(d)});{samples.times_of(d)}\n" for d in DRIVES),
    **{
        f"{number}.csv": table(
            f"time;{header}", lambda t, x, y, place=place: f"{t};{place(x, y)}", FIXES[:12]
        )
        for number, (header, place) in enumerate(PLACES)
    },
}


def assert_read_or_refused(path):
    try:
        found, message = Read(path).fixes, path.name
    except InputError as error:
        found, message = [], str(error)
    assert all(EARLIEST_S <= time_s < LATEST_S for time_s, _, _ in found)
    assert path.name in message
    assert "\n" not in message


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", FILES)
def test_damaged_bytes(tmp_path, name):
    generator = random.Random(name)
    for _ in range(ROUNDS):
        data = bytearray(FILES[name].encode() if isinstance(FILES[name], str) else FILES[name])
        for _ in range(generator.randint(1, 5)):
            at = generator.randrange(len(data))
            data[at : at + generator.choice([0, 1, 1, 6])] = generator.choice(ODD_BYTES)
        assert_read_or_refused(save(tmp_path, bytes(data), name))


def places_in(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(min(len(value), 3)):
            yield value, key
            yield from places_in(value[key])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", samples.DOCUMENTS)
def test_misshapen_json(tmp_path, name):
    generator = random.Random(name)
    for _ in range(ROUNDS):
        document = json.loads(json.dumps(samples.DOCUMENTS[name]))
        for holder, key in generator.sample(list(places_in(document)), 2):
            holder[key] = generator.choice(ODD_VALUES)
        assert_read_or_refused(save(tmp_path, json.dumps(document), "a.json"))
