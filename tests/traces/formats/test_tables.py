import gzip
import json
import random
import zipfile

import pandas
import polars
import pyarrow as pa
import pyarrow.parquet
import pytest
import shapely

from nasr_jax.errors import InputError
from nasr_jax.files import sources, text
from nasr_jax.files.kinds import UnknownFormatError
from nasr_jax.traces.formats import minutes
from tests.traces.formats.drives import DRIVES, FIXES, Read, save, table, written
from tests.traces.formats.samples import (
    SHEET,
    clock_of,
    e7,
    excel_97,
    line_of,
    open_document,
    times_of,
    workbook,
)


def sexagesimal(degrees):
    minutes, seconds = divmod(round(-degrees * 3600, 3), 60)
    return f"{minutes // 60:.0f}°{minutes % 60:02.0f}'{seconds:06.3f}\""


PLACES = [
    ("lat;lon", lambda x, y: f"{-y}S;0{-x}W"),
    ("lat;lon", lambda x, y: f"s {-y}°;{-x}° w".replace(".", ",")),
    ("lat;lon", lambda x, y: f"{sexagesimal(y)}S;-{sexagesimal(x)}"),
    ("lat;lon", lambda x, y: f"34{-y % 1 * 60:08.5f}S;058{-x % 1 * 60:08.5f}W"),
    ("LATITUDE;N/S;LONGITUDE;E/W", lambda x, y: f"{-y};S;{-x};W"),
    ("Latitude;Latitude Direction;Longitude;lon_hem", lambda x, y: f"{-y};South;{-x};w"),
    ("Latitude (°S);Longitude [deg West]", lambda x, y: f"{-y};{-x}"),
    ("lat;N/S;lon;E/W", lambda x, y: f"34{-y % 1 * 60:08.5f};S;058{-x % 1 * 60:08.5f};W"),
    ("lat;lon", lambda x, y: f"{e7(y)};{e7(x)}"),
    ("latitudeE7;longitudeE7", lambda x, y: f"{e7(y)};{e7(x) + 2**32}"),
    ("lat_e6;lon_e6", lambda x, y: f"{y * 1e6:.0f};{x * 1e6:.0f}"),
    ("position_lat;position_long", lambda x, y: f"{y * 2**31 / 180:.0f};{x * 2**31 / 180:.0f}"),
    ("lat;lon;location", lambda x, y: f"{y};{x};Plaza 1, 2"),
    ("geometry", lambda x, y: f"POINT ({x} {y})"),
    ("geom", lambda x, y: f'"SRID=4326;Point ZM({x} {y} 3 4)"'),
    ("geom", lambda x, y: shapely.Point(x, y).wkb_hex),
    ("geometry", lambda x, y: json.dumps({"type": "Point", "coordinates": [x, y]})),
    ("coordinates", lambda x, y: f"[{x}, {y}]"),
    ("latlng", lambda x, y: f"[{y}, {x}]"),
    ("Location", lambda x, y: f"{y}, {x}"),
    ("Position;Location", lambda x, y: f"Plaza 1, 2;{y}, {x}"),
    ("position", lambda x, y: f"({y} {x})"),
    ("position", lambda x, y: f"{y} {x}".replace(".", ",")),
    ("position", lambda x, y: f"{-x}°W, {-y}°S"),
    ("position", lambda x, y: f"{sexagesimal(y)}S {sexagesimal(x)}W"),
    ("Position (lon, lat)", lambda x, y: f"{x},{y}"),
]


@pytest.mark.parametrize(("header", "place"), PLACES)
def test_every_spelling_of_a_position_is_the_same_place(tmp_path, header, place):
    content = "Location;Buenos Aires\n" + table(f"time;{header}", lambda t, x, y: f"{t};{place(x, y)}")
    assert Read(save(tmp_path, content)).gives().dropped == {}


def test_one_name_for_both_coordinates_is_their_column(tmp_path):
    path = save(tmp_path, table("time;where", lambda t, x, y: f"{t};{y}, {x}"))
    Read(path, lat_column="where", lon_column="where").gives()


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("lat,lon", "45001809,7000071", "10\\^7 or 10\\^6"),
        ("lat,lon", "7.1E,45.1N", "line 2.*not a longitude"),
        ("lat,lon", "-45.1N,7.1E", "not a latitude"),
        ("location", "Plaza Mayor", "'location' holds no coordinates"),
        ("wkt", '"LINESTRING(1 2, 3 4)"', "line 2: Its line has 2 points and 1 times"),
    ],
)
def test_a_doubtful_position_is_refused(tmp_path, header, cells, message):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, f"time,{header}\n1716364800,{cells}\n"))


def wkt(drive, point=lambda t, x, y: f"{x} {y}"):
    return ", ".join(point(*fix) for fix in drive)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("geom;timestamp", lambda d: f"LINESTRING({wkt(d)});{','.join(str(t) for t, _, _ in d)}"),
        (
            "wkt;time;times",
            lambda d: f"MULTILINESTRING (({wkt(d[:5])}), ({wkt(d[5:])}));{d[0][0]};{times_of(d)}",
        ),
        ("geometry", lambda d: f"LINESTRING M ({wkt(d, lambda t, x, y: f'{x} {y} {t}')})"),
        ("path;timestamps", lambda d: f"{line_of(d)};{' '.join(times_of(d))}"),
    ],
)
def test_a_row_with_a_line_is_a_trip(tmp_path, header, row):
    content = f"id;{header}\n" + "".join(f"0{n};{row(drive)}\n" for n, drive in enumerate(DRIVES))
    found = Read(save(tmp_path, content)).gives()
    assert (found.users, found.trips) == (["van"], ["00", "01"])


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("time", lambda t: f"{(t - 10_800) / 86_400 + 25_569:.6f}"),
        ("date;time", lambda t: f"{(t - 10_800) / 86_400 + 25_569:.9f}".replace(".", ";0,")),
        ("date;time", lambda t: written(t - 10_800, "%Y-%m-%d 00:00:00;%H:%M:%S")),
        ("time", lambda t: f"{(t - 10_800) / 86_400 + 25_569:.12E}"),
        ("date;time", lambda t: written(t - 10_800, "%Y%m%d;%H%M%S")),
        ("UTC date;UTC time", lambda t: written(t, "%Y-%m-%d;") + str(int(written(t, "%H%M%S")))),
        ("Time (UTC)", lambda t: written(t, "%Y-%m-%d %H:%M:%S")),
        ("Time (GMT+05:30)", lambda t: written(t + 19_800, "%Y-%m-%d %H:%M:%S")),
        ("Time (UTC -8)", lambda t: written(t - 28_800, "%d %b %Y %H:%M:%S")),
        ("date;time", lambda t: f"{(t - 10_800) // 86_400 + 25_569};{written(t - 10_800, '%H:%M:%S')}"),
        ("date;time", lambda t: f"{written(t - 10_800, '%d.%m.%Y')};{(t - 10_800) % 86_400 / 86_400:.8f}"),
        ("time", lambda t: written(t + 7200, "%Y-%m-%d %H:%M:%S Europe/Rome")),
        ("time", lambda t: written(t + 7200, "%Y-%m-%dT%H:%M:%S[Europe/Rome]")),
    ],
)
def test_times_are_read_in_their_own_zone(tmp_path, header, time):
    path = save(tmp_path, table(f"{header};lat;lon", lambda t, x, y: f"{time(t)};{y};{x}"))
    Read(path, "America/Argentina/Buenos_Aires").gives()


def test_a_date_of_six_digits_is_read_only_in_a_known_layout(tmp_path):
    rows = table("", lambda t, x, y: f"{written(t, '%y%m%d,%H%M%S')},{-y}S,{-x}W")
    Read(save(tmp_path, "DATE,TIME,LATITUDE N/S,LONGITUDE E/W" + rows)).gives()
    with pytest.raises(InputError, match="line 2: The date '240522' may have its year or its day first"):
        Read(save(tmp_path, "date,time,lat,lon" + rows))


def test_a_fraction_of_a_day_needs_its_date(tmp_path):
    rows = table(
        "date,time,lat,lon", lambda t, x, y: f"{written(t, '%Y-%m-%d')},{t % 86_400 / 86_400},{y},{x}"
    )
    found = Read(save(tmp_path, rows.replace("2024-05-22", "", 1))).gives(FIXES[1:])
    assert "line 2: Its date is empty" in found.notes


def test_a_point_is_not_taken_for_a_heading(tmp_path):
    with pytest.raises(InputError, match="no column 'lat': its header has 'time', 'where'"):
        Read(save(tmp_path, table("time,where", lambda t, x, y: f"{t},POINT({x} {y})")))


def in_minutes(t, x, y, user="ana"):
    return f"{user},{written(t, '%Y-%m-%d %H:%M')},{y},{x}"


ORDERS = {
    "forwards": FIXES,
    "backwards": FIXES[::-1],
    "sorted newest first": sorted(FIXES, key=lambda fix: -(fix[0] // 60)),
    "newest trip first": DRIVES[1] + DRIVES[0],
}


@pytest.mark.parametrize("order", ORDERS)
def test_fixes_that_share_a_minute_are_spread_over_it(tmp_path, order):
    found = Read(save(tmp_path, table("user,time,lat,lon", in_minutes, ORDERS[order]))).gives()
    assert "have no seconds" in found.notes


def test_a_minute_keeps_its_order_across_batches_and_among_other_users(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 333)
    monkeypatch.setattr(minutes, "_BATCH_FIXES", 7)
    rows = table("user,time,lat,lon", lambda t, x, y: f"{in_minutes(t, x, y)}\nbo,{t},{y + 1},{x}")
    found = Read(save(tmp_path, rows))
    ana = [fix for fix in found.fixes if fix[2] < -34]
    assert [fix[1:] for fix in ana] == [fix[1:] for fix in FIXES]
    assert len({fix[0] for fix in ana}) == len(FIXES)
    assert [fix[0] for fix in found.fixes if fix[2] > -34] == [fix[0] for fix in FIXES]


def test_an_export_without_seconds_is_spread_beside_one_that_has_them(tmp_path):
    exact = table("user,time,lat,lon", lambda t, x, y: f"ana,{written(t)},{y},{x}", DRIVES[0])
    Read(save(tmp_path, exact + table("", in_minutes, DRIVES[1]))).gives()


def test_two_positions_at_one_exact_time_are_not_spread(tmp_path):
    fixes = sorted([*FIXES, (FIXES[2][0], -58.0, -34.0)])
    found = Read(save(tmp_path, table("user,time,lat,lon", lambda t, x, y: f"ana,{t},{y},{x}", fixes)))
    assert (FIXES[2][0] % 60, found.gives(fixes).notes) == (0, "")


def test_an_odometer_is_known_in_minutes_that_run_backwards(tmp_path):
    rows = table("trip,time,lat,lon", lambda t, x, y: in_minutes(t, x, y, 100 * step_of(t)), FIXES[::-1])
    assert Read(save(tmp_path, rows)).gives().trips == []


def test_repeated_rows_stay_repeats_and_shuffled_ones_are_not_spread(tmp_path):
    assert sorted(set(Read(save(tmp_path, table("user,time,lat,lon", in_minutes, 2 * FIXES))).fixes)) == FIXES
    shuffled = random.Random(0).sample(FIXES, len(FIXES))
    found = Read(save(tmp_path, table("user,time,lat,lon", in_minutes, shuffled)))
    assert {fix[0] % 60 for fix in found.fixes} == {0}
    assert "in no order" in found.notes


def step_of(t):
    return (t - FIXES[0][0]) % 7200 // 15


@pytest.mark.parametrize(
    ("header", "cells", "users", "trips"),
    [
        ("id", lambda t: t, ["van"], []),
        ("id", step_of, ["van"], []),
        ("uid,device", lambda t: f"x{t * 7919 % 1009},d1", ["d1"], []),
        ("driver,vehicle", lambda t: ",v1", ["v1"], []),
        ("trip", lambda t: 0.1 * step_of(t), ["van"], []),
        ("trip", lambda t: step_of(t) // 2 / 5, ["van"], []),
        ("trip", lambda t: f"{step_of(t) * 102:_} m".replace("_", "\u00a0"), ["van"], []),
        ("trip", lambda t: step_of(t) // 4, ["van"], []),
        ("trip", lambda t: random.Random(t).randint(20, 25), ["van"], []),
        ("trip,trip_id", lambda t: f"{step_of(t)},{int(t > DRIVES[0][-1][0])}", ["van"], ["0", "1"]),
    ],
)
def test_a_column_that_only_looks_like_a_user_or_trip_is_ignored(tmp_path, header, cells, users, trips):
    path = save(tmp_path, table(f"{header},time,lat,lon", lambda t, x, y: f"{cells(t)},{t},{y},{x}"))
    found = Read(path).gives()
    assert (found.users, found.trips) == (users, trips)
    assert f"'{header.split(',')[0]}' of {path} was ignored" in found.notes


def test_real_users_and_trips_are_kept_however_they_lie(tmp_path):
    convoy = table(
        "id,time,lat,lon", lambda t, x, y: "\n".join(f"{n},{t + n},{y},{x + n / 1e4}" for n in range(12))
    )
    assert len(Read(save(tmp_path, convoy)).users) == 12
    snapshot = "id,time,lat,lon\n" + "".join(
        f"{n},{1716364800 + n},{n * 7 % 30 / 100},9\n" for n in range(30)
    )
    assert len(Read(save(tmp_path, snapshot)).users) == 30
    back_to_back = table("trip,time,lat,lon", lambda t, x, y: f"{t // 75},{t},{y},{x}")
    assert len(Read(save(tmp_path, back_to_back)).trips) == len({t // 75 for t, _, _ in FIXES})
    numbered = save(tmp_path, table("id,time,lat,lon", lambda t, x, y: f"{t},{t},{y},{x}"))
    assert len(Read(numbered, user_column="id").users) == len(FIXES)


def test_row_numbers_are_no_users_where_several_vehicles_drive_at_once(tmp_path):
    rows = [f"{van},{t + van},{y + van / 9},{x}\n" for t, x, y in FIXES for van in range(3)]
    for order in (rows, random.Random(0).sample(rows, len(rows))):
        numbered = "".join(f"{number},{row}" for number, row in enumerate(order))
        found = Read(save(tmp_path, "id,trip_id,time,lat,lon\n" + numbered))
        assert (found.users, found.trips) == (["van"], ["0", "1", "2"])
    numbered = "".join(f"{number},{row}" for number, row in enumerate(rows))
    with pytest.raises(InputError, match="several vehicles"):
        Read(save(tmp_path, "id,who,time,lat,lon\n" + numbered))


def test_each_file_without_a_user_is_one_user(tmp_path):
    for name in ("a/day.csv", "b/day.csv", "b/van.csv"):
        save(tmp_path, table("time,lat,lon", lambda t, x, y: f"{t},{y},{x}"), name)
    assert Read(tmp_path).users == ["b/day", "day", "van"]
    assert Read(tmp_path, user_from="folder").users == ["a", "b"]


def test_several_vehicles_are_not_taken_for_one(tmp_path):
    path = save(
        tmp_path, table("who,time,lat,lon", lambda t, x, y: f"a,{t},{y},{x}\nb,{t + 5},{y + 0.1},{x}")
    )
    with pytest.raises(InputError, match=r"several vehicles.*--user-column.*one user's\.$"):
        Read(path)


TIMES, LONS, LATS = map(list, zip(*FIXES, strict=True))


def test_sparks_times_are_utc_and_its_folders_are_columns(tmp_path):
    (tmp_path / "user=van%201").mkdir()
    arrow = pa.table({"time": pa.array(TIMES, pa.timestamp("s")), "lon": LONS, "lat": LATS})
    pyarrow.parquet.write_table(arrow, tmp_path / "user=van%201/part-0.parquet", flavor="spark")
    assert Read(tmp_path, "Europe/Rome").gives().users == ["van 1"]
    pyarrow.parquet.write_table(arrow, tmp_path / "local.parquet")
    assert Read(tmp_path / "local.parquet", "Europe/Rome").fixes[0][0] == TIMES[0] - 7200


@pytest.mark.parametrize("is_compliant", [True, False])
def test_sparks_lists_of_times_are_utc(tmp_path, is_compliant):
    times = [[clock_of(t) for t, _, _ in drive] for drive in DRIVES]
    arrow = pa.table({"path": [line_of(drive) for drive in DRIVES], "times": times})
    path = tmp_path / "van.parquet"
    pyarrow.parquet.write_table(arrow, path, flavor="spark", use_compliant_nested_type=is_compliant)
    Read(path, "Europe/Rome").gives()


STAMPS = [clock_of(t) for t in TIMES]
COLUMNS = {"user": ["ana"] * len(FIXES), "time": STAMPS, "lon": LONS, "lat": LATS}
FRAMES = {
    "Arrow": lambda: pa.table(COLUMNS),
    "Arrow stream": lambda: pa.table(COLUMNS).to_reader(5),
    "pandas": lambda: pandas.DataFrame(COLUMNS | {"mixed": [1, "a"] * 21, 3: 0}).astype({"user": "category"}),
    "pandas index": lambda: pandas.DataFrame(COLUMNS).set_index(["user", "time"]),
    "unnamed index": lambda: pandas.DataFrame(COLUMNS, index=STAMPS).drop(columns="time"),
    "shapely": lambda: pandas.DataFrame(
        {"user": "ana", "time": TIMES, "geometry": shapely.points(LONS, LATS)}
    ),
    "tuples": lambda: pandas.DataFrame({"user": "ana", "time": TIMES, "gps": [(y, x) for _, x, y in FIXES]}),
    "WKB": lambda: (
        pa.table(COLUMNS).select([0, 1]).append_column("geom", [shapely.to_wkb(shapely.points(LONS, LATS))])
    ),
    "Polars": lambda: polars.DataFrame(COLUMNS),
    "Polars struct": lambda: polars.DataFrame(COLUMNS).select(
        polars.col("user").cast(polars.Categorical),
        polars.col("time").cast(str),
        gps=polars.struct("lon", "lat"),
    ),
    "Polars lines": lambda: polars.DataFrame(
        {"user": ["ana"] * 2, "path": [line_of(d) for d in DRIVES], "times": [times_of(d) for d in DRIVES]}
    ),
    "several": lambda: [pa.table(COLUMNS)[:9], pandas.DataFrame(COLUMNS)[9:]],
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_is_read_like_a_file(name):
    assert Read(FRAMES[name]()).gives().users == ["ana"]


def test_a_frame_is_named_in_errors():
    with pytest.raises(InputError, match=r"^frame has no column 'lat'"):
        Read(pandas.DataFrame({"time": [1], "lon": [2]}))
    with pytest.raises(InputError, match=r"^vans, row 1: In time"):
        Read({"vans": pandas.DataFrame({"time": ["soon"], "lon": [2], "lat": [3]})})


def test_a_workbook_is_read_wherever_its_table_lies(tmp_path):
    rows = [[], ["", "Report"], *(["", *row] for row in [*SHEET[:9], [], *SHEET[9:], ["Total", 1, 2]])]
    content = workbook({"cover": [["Fleet"]], "hidden": SHEET, "data": rows})
    for name, data in (("van.xlsx", content), ("van.bin", content), ("van.xlsx.gz", gzip.compress(content))):
        found = Read(save(tmp_path, data, name)).gives()
        assert (found.users, found.dropped) == (["van"], {"unreadable": 1})
        assert f"row {len(rows)}: In time: 'Total'" in found.notes


def test_each_sheet_of_fixes_is_read(tmp_path):
    apart = [["Date", "Time", "lat", "lon"], *([t.date(), t.time(), y, x] for t, y, x in SHEET[22:])]
    sheets = {"summary": [["Vehicle", "Location"], ["ana", "Depot"]], "ana": SHEET[:22], "bo": apart}
    found = Read(save(tmp_path, workbook(sheets), "vans.xlsx")).gives()
    assert found.users == ["vans/ana", "vans/bo"]
    assert "'summary' has no columns" in found.notes


def test_an_open_document_sheet_is_read_within_the_limit(tmp_path):
    rows = [["time", "lon", "lat"], *FIXES]
    Read(save(tmp_path, open_document(rows, last=""), "van.ods")).gives()
    with pytest.raises(InputError, match="limits for a workbook"):
        Read(save(tmp_path, open_document(rows, last="x"), "van.ods"))


def test_an_excel_97_workbook_is_read_within_the_limit(tmp_path):
    rows = [["time", "lon", "lat"], *FIXES]
    Read(save(tmp_path, excel_97(rows, [(99, 99)]), "van.xls")).gives()
    with pytest.raises(InputError, match="limits for a workbook"):
        Read(save(tmp_path, excel_97(rows, [(65_535, 255)] * 2), "van.xls"))


def test_text_that_is_named_as_a_workbook_is_read_as_text(tmp_path):
    Read(save(tmp_path, table("time\tlat\tlon", lambda t, x, y: f"{t}\t{y}\t{x}"), "van.xls")).gives()


def test_a_workbook_keeps_to_the_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limits for a workbook"):
        Read(save(tmp_path, workbook({"a": SHEET}, {"XFD1048576": 1}), "van.xlsx"))
    with pytest.raises(InputError, match="is damaged"):
        Read(save(tmp_path, workbook({"a": SHEET})[:-99], "van.xlsx"))
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to over"):
        Read(save(tmp_path, workbook({"a": SHEET}), "van.xlsx"))


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n1 0 obj", "a PDF"),
        ('<?xml version="1.0"?>\n<svg xmlns="x">\n<g/></svg>', "XML with the root <svg>"),
        (random.Random(0).randbytes(3000), "binary data"),
        ("Dear all,\nit is time\nto hand in the logs, please, by Friday.\n", "text that is no table"),
        ('{"name": "settings", "list": [{"a": 1}]}', "JSON in which no object has a position"),
    ],
    ids=lambda value: value[:9] if isinstance(value, str) else "bytes",
)
def test_an_unknown_format_is_called_that_and_skipped_among_traces(tmp_path, content, kind):
    with pytest.raises(UnknownFormatError, match=f"a.txt is in an unknown format: it looks like {kind}.*GPX"):
        Read(save(tmp_path, content, "a.txt"))
    save(tmp_path, table("time,lat,lon", lambda t, x, y: f"{t},{y},{x}"))
    assert Read(tmp_path).gives().reading.files == {"table": 1, "skipped": 1}


def test_names_among_values_are_no_header(tmp_path):
    text = "".join(f"- time: {t}\n  lat: {y}\n  lon: {x}\n" for t, x, y in FIXES)
    with pytest.raises(UnknownFormatError, match="text that is no table"):
        Read(save(tmp_path, text, "a.yaml"))


def test_a_word_document_is_not_called_a_damaged_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.docx", "w") as archive:
        for name in ("[Content_Types].xml", "word/document.xml"):
            archive.writestr(name, "<a/>")
    with pytest.raises(UnknownFormatError, match="a Word"):
        Read(tmp_path / "a.docx")
