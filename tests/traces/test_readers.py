import gzip
import re
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

from nasr_jax.errors import InputError
from nasr_jax.traces.fixes import NO_TRIP, OCCUPIED, VACANT
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.readers import read_fixes
from nasr_jax.traces.settings import ReadSettings
from tests.traces.town import START_S

POINTS = [(START_S, 116.4, 39.9), (START_S + 15, 116.401, 39.902)]
TABLE = "user,time,lat,lon\n7,2024-05-31 16:00:00,39.9,116.4\n7,2024-05-31 16:00:15,39.902,116.401\n"
TDRIVE = "7,2024-05-31 16:00:00,116.4,39.9\r\n7,2024-05-31 16:00:15,116.401,39.902\r\n"
CAB = f"39.902 116.401 0 {START_S + 15}\n39.9 116.4 1 {START_S}\n"
PORTO = (
    '"TRIP_ID","TAXI_ID","TIMESTAMP","POLYLINE"\n'
    f'"1","7","{START_S}","[[116.4,39.9],[116.401, 39.902]]"\n"1","7","{START_S + 900}","[]"\n'
)
PLT = (
    "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n"
    "39.9,116.4,0,10,45443.3333333,2024-05-31,08:00:00\n39.902,116.401,0,10,45443.3335069,2024-05-31,08:00:15\n"
)
GPX = """<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="2"/>
<trk><trkseg>
<trkpt lat="39.9" lon="116.4"><time>2024-05-31T08:00:00</time></trkpt>
<trkpt lon="116.401" lat="39.902"><ele>3</ele><time>2024-05-31T16:00:15+08:00</time></trkpt>
</trkseg></trk></gpx>
"""
SAMPLES = {"a.csv": TABLE, "1.txt": TDRIVE, "new_7.txt": CAB, "train.csv": PORTO, "a.plt": PLT, "a.gpx": GPX}


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(source, *, profile="car", **settings):
    """Rows of (user, time, lon, lat, trip, occupancy) in order, and the tally."""
    reading = Reading(source, "Asia/Shanghai", ReadSettings(**settings), profile=profile)
    rows = [
        (fixes.users[user], *point, trip, occupancy)
        for fixes in read_fixes(reading)
        for *point, trip, user, occupancy in fixes.rows.tolist()
    ]
    return sorted(rows), reading


def assert_points(source, user="7", **settings):
    assert [row[:4] for row in read(source, **settings)[0]] == [(user, *point) for point in POINTS]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_each_format_is_detected_and_read(tmp_path, name, encoding):
    assert_points(write(tmp_path / "7" / f"{name}.gz", gzip.compress(SAMPLES[name].encode(encoding))))


@pytest.mark.parametrize(
    "text",
    [
        "Fleet export\n\nLNG;Latitude;Driver ID;Timestamp\n"
        f"116,401;39,902;张伟;{START_S + 15}000\n\n116,4;39,9;张伟;{START_S}000\n",
        "id\tdriver\tdate\ttime\tlat\tlon\n1\t张伟\t31/05/2024\t16:00:00\t39.9\t116.4\n"
        "2\t张伟\t31/05/2024\t4:00:15 PM\t39.902\t116.401\n",
        "司机,时间,经度,纬度\n张伟,2024-05-31T08:00:00Z,116.4,39.9\n张伟,2024-05-31T09:00:15+01:00,116.401,39.902\n",
    ],
)
def test_a_table_as_people_save_it_reads_as_a_clean_one(tmp_path, text):
    assert_points(write(tmp_path / "a.csv", text.encode("gbk")), "张伟")


def test_parquet_is_read(tmp_path):
    time, lon, lat = zip(*POINTS, strict=True)
    table = pa.table(
        {"vehicle_id": [7, 7], "ts": pa.array(time, pa.timestamp("s", "UTC")), "x": lon, "y": lat}
    )
    pyarrow.parquet.write_table(table, tmp_path / "a.parquet")
    assert_points(tmp_path)


def test_odd_columns_are_refused_with_the_flag_that_names_them(tmp_path):
    path = write(tmp_path / "a.csv", TABLE.replace("user,time", "who,when"))
    with pytest.raises(InputError, match=r"a\.csv has no column 'time'.*--time-column"):
        read(path)
    assert_points(path, user_column="who", time_column="when")
    assert_points(path, "a", user_from="file", time_column="when")


def test_trip_ids_agree_between_files_and_can_be_ignored(tmp_path):
    for name, trips in (("a.csv", "xy"), ("b.csv", "yx")):
        rows = "".join(f"7,{START_S + ord(trip)},39.9,116.4,{trip}\n" for trip in trips)
        write(tmp_path / name, f"user,time,lat,lon,Trip ID\n{rows}")
    first, again, second, second_again = (row[4] for row in read(tmp_path)[0])
    assert first == again != second == second_again
    assert {row[4] for row in read(tmp_path, trip_column="none")[0]} == {NO_TRIP}


@pytest.mark.parametrize(
    ("name", "text", "names"),
    [
        ("a.csv", TABLE, [None, None]),
        ("a.csv", TABLE.replace("user", "trip,user").replace("\n7", "\n007,7"), ["007", "007"]),
        ("a.csv", f'{PORTO}"2","8","{START_S}","[[116.4,39.9]]"\n', ["1", "1", "2"]),
        ("a.gpx", GPX, [None, None]),
        ("a.gpx", GPX.replace("<trk>", "<trk><name>To work</name>"), ["To work", "To work"]),
    ],
)
def test_a_trip_keeps_the_id_that_its_file_gave_it(tmp_path, name, text, names):
    rows, reading = read(write(tmp_path / name, text))
    assert [reading.trip_name(row[4]) for row in rows] == names


def test_a_file_without_a_header_is_known_by_any_of_its_first_rows(tmp_path):
    rows, _ = read(write(tmp_path / "1.txt", f"7,31 May 2024 15:00,n/a,0\n{TDRIVE}"))
    assert [row[1:4] for row in rows[1:]] == POINTS


def test_rows_under_an_unknown_header_are_not_guessed_to_be_tdrive(tmp_path):
    path = write(tmp_path / "1.txt", f"who,when,a,b\n{TDRIVE}")
    with pytest.raises(InputError, match=r"--time-column.*--format tdrive"):
        read(path)


def test_a_title_with_a_time_does_not_make_a_table_tdrive(tmp_path):
    assert_points(write(tmp_path / "a.csv", "Exported at 12:30" + 8 * "\n" + TABLE))


def test_cabspotting_has_occupancy(tmp_path):
    assert [row[5] for row in read(write(tmp_path / "new_7.txt", CAB))[0]] == [OCCUPIED, VACANT]


def test_other_and_empty_files_in_a_folder_are_counted(tmp_path):
    for name, text in {"1.txt": TDRIVE, "2.txt": "", "fares.csv": "user,fare\n7,3\n", "a.png": "x"}.items():
        write(tmp_path / name, text)
    rows, reading = read(tmp_path)
    assert (len(rows), reading.files) == (2, {"tdrive": 1, "empty": 1, "skipped": 1})
    assert "fares.csv" in reading.notes["skipped"]


def test_a_few_bad_rows_are_counted_and_many_are_an_error(tmp_path):
    bad = "7,soon,39.9,116.4\n"
    rows, reading = read(write(tmp_path / "a.csv", TABLE + bad + 10 * TABLE.partition("\n")[2]))
    assert (len(rows), +reading.dropped) == (22, {"unreadable": 1})
    with pytest.raises(InputError, match=r"a\.csv, line 4: .*'soon'.*1 of 3 rows"):
        read(write(tmp_path / "a.csv", TABLE + bad))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", TABLE.replace("2024-05-31", "05/06/2024"), "line 2.*--date-order"),
        ("a.csv", "user,time,lat,lon\n", "holds no GPS fixes"),
        ("a.csv", "user,time,lat,lon,occupied\n7,1717142400,1,2,maybe\n", "--occupied-column none"),
        ("train.csv", PORTO.replace("39.902]]", "39.9"), "line 2: Its POLYLINE is cut short"),
        ("a.gpx", GPX[:-30], "line 6 is cut short"),
        ("a.gpx", GPX.replace("time>", "name>"), "line 5: The track point has no time"),
        ("a.gpx", '<!DOCTYPE gpx [<!ENTITY a "b">]><gpx>&a;</gpx>', "declares an XML entity"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_with_its_place(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path / name, text))


@pytest.fixture
def geolife(tmp_path):
    """User 7 cycles and then takes a taxi, 8 holds a copy of that, and 9 has no labels."""
    labels = (
        "Start Time\tEnd Time\tTransportation Mode\n"
        "2024/05/31 07:50:00\t2024/05/31 08:00:15\tbike\n2024/05/31 08:01:00\t2024/05/31 08:30:00\ttaxi\n"
    )
    with zipfile.ZipFile(tmp_path / "geolife.zip", "w") as archive:
        for user in "789":
            archive.writestr(
                f"Data/{user}/Trajectory/a.plt", f"{PLT}40,116.5,0,1,45443.34,2024-05-31,08:10:00\n"
            )
        for user in "78":
            archive.writestr(f"Data/{user}/labels.txt", labels)
    return tmp_path / "geolife.zip"


def test_geolife_keeps_the_rides_of_the_profile(geolife):
    rows, report = read(geolife, profile="bicycle")
    assert [row[1] for row in rows] == 2 * [row[1] for row in rows[:2]]
    assert +report.dropped == {"not labelled bike": 5}
    assert [row[1] for row in read(geolife)[0]] == [START_S + 600] * 2


def test_a_mode_that_geolife_lacks_is_refused(geolife):
    with pytest.raises(InputError, match="--modes some of bike,taxi"):
        read(geolife, modes="horse")


@pytest.mark.parametrize("name", ["a.csv", "1.txt", "train.csv"])
@pytest.mark.parametrize(
    ("written", "user"), [("8.0", "8"), ("007", "007"), ("1.50", "1.50"), ("007.0", "007.0")]
)
def test_a_user_saved_as_a_float_is_the_whole_number(tmp_path, name, written, user):
    text = re.sub(r'(?m)^7(?=,)|(?<=")7(?=")', written, SAMPLES[name])
    assert_points(write(tmp_path / name, text), user)


def test_a_frame_with_a_gap_in_its_users_reads_as_its_csv_file_does(tmp_path):
    times = [START_S + 15 * row for row in range(20)]
    frame = pd.DataFrame({"user": [8] * 19 + [None], "time": times, "lat": 39.9, "lon": 116.4})
    frame.to_csv(tmp_path / "a.csv", index=False)
    rows, _ = read(tmp_path / "a.csv")
    assert (rows, {row[0] for row in rows}) == (read(frame)[0], {"8"})
