"""What phone apps and tracking servers export."""

import json
import re

import pytest

from nasr_jax.errors import InputError
from nasr_jax.files import text as text_files
from tests.files.test_sources import zipped
from tests.traces.formats import samples
from tests.traces.formats.drives import DRIVES, FIXES, Read, save, table, written
from tests.traces.formats.samples import DOCUMENTS, json_lines, kml, kml_points, kml_track

KML = {
    "times first": kml(*(f"<Placemark>{kml_track(drive)}</Placemark>" for drive in DRIVES)),
    "in turns": kml(
        "<Placemark><Track>",
        *(f"<coord>\n {x},{y}\n</coord><when>{written(t)}</when>" for t, x, y in FIXES),
        "</Track></Placemark>",
    ),
    "parts": kml("<Placemark><gx:MultiTrack>", *map(kml_track, DRIVES), "</gx:MultiTrack></Placemark>"),
    "decimal commas": kml(f"<Placemark>{kml_track(FIXES).replace('.', ',')}</Placemark>"),
    "points": kml("<Folder>", kml_points(FIXES), "</Folder>"),
    "points and tracks": kml(kml_points(FIXES), f"<Placemark>{kml_track(DRIVES[0])}</Placemark>"),
}


@pytest.mark.parametrize("layout", KML)
def test_kml_is_read_in_each_layout_and_packing(tmp_path, layout):
    kmz = zipped({"doc.kml": KML[layout], "files/icon.png": b"\x89PNG"})
    for source in (
        save(tmp_path, KML[layout], "1/ana/drives.kml"),
        save(tmp_path, KML[layout].encode("utf-16"), "2/ana/drives.xml"),
        save(tmp_path, kmz, "3/ana/DRIVES.KMZ").parent,
        save(tmp_path, zipped({"ana/drives.kmz": kmz}), "4.zip"),
    ):
        assert Read(source).gives().users == ["ana"]


def test_a_placemark_is_a_named_trip_and_what_has_no_time_is_counted(tmp_path):
    view = "<LookAt><gx:TimeStamp><when>2020-01-01T00:00:00Z</when></gx:TimeStamp></LookAt>"
    gap = "<when>2024-05-22T10:00:00Z</when><gx:coord/>"
    text = kml(
        f"<name>all</name><Placemark>{view}<Point><coordinates>1,2</coordinates></Point></Placemark>",
        "<Placemark><name>plan</name><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>",
        f"<Placemark>{kml_track(DRIVES[0]).replace('<when>', gap + '<when>', 1)}</Placemark>",
        f"<Placemark>{kml_track(DRIVES[1])}<name><![CDATA[A & B]]></name></Placemark>",
    )
    found = Read(save(tmp_path, text, "a.kml")).gives()
    assert (found.trips, found.dropped) == ([None, "A & B"], {"without a time": 3, "no position": 1})


def test_kml_times_without_an_offset_are_local(tmp_path):
    path = save(tmp_path, KML["times first"].replace("Z<", "<"), "a.kml")
    Read(path, "Asia/Tokyo").gives([(t - 9 * 3600, x, y) for t, x, y in FIXES])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (kml(f"<Placemark>{kml_track(FIXES)}</Placemark>").replace("<when>", "<when/><when>", 1), "43 times"),
        (kml("<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>"), "a time"),
        (KML["parts"][:-30], "cut short"),
    ],
    ids=["unpaired", "untimed", "short"],
)
def test_kml_that_cannot_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"a\.kml.*{message}"):
        Read(save(tmp_path, text, "a.kml"))


def owntracks(fixes, **keys):
    return [
        {"_type": "location", "_id": f"{t:x}", "tid": "ph", "tst": t, "lon": x, "lat": y} | keys
        for t, x, y in fixes
    ]


def test_owntracks_users_are_topics_or_files_and_not_initials(tmp_path):
    for name, drive in zip(("ana", "bo"), DRIVES, strict=True):
        save(tmp_path, json.dumps({"data": owntracks(drive, device="phone")}), f"files/{name}.json")
        rows = table("tid,tst,lon,lat", lambda t, x, y: f"ph,{t},{x},{y}", drive)
        save(tmp_path, rows, f"tables/{name}.csv")
    assert Read(tmp_path / "files").gives().users == Read(tmp_path / "tables").gives().users == ["ana", "bo"]
    assert Read(tmp_path / "files", user_column="tid").users == ["ph"]

    messages = [
        *owntracks(DRIVES[0], topic="owntracks/ana/phone"),
        *owntracks([(1_500_000_000, 3, 4)], _type="waypoint", topic="owntracks/ana/phone/waypoint"),
        *owntracks(DRIVES[1][:10], topic="owntracks/bo/phone"),
        *owntracks(DRIVES[1][10:]),
    ]
    found = Read(save(tmp_path, json_lines(messages), "all.jsonl")).gives()
    assert found.users == ["all", "owntracks/ana/phone", "owntracks/bo/phone"]


def test_initials_still_tell_apart_the_people_of_one_file(tmp_path):
    messages = [*owntracks(DRIVES[0], tid="an"), *owntracks(DRIVES[1], tid="bo")]
    assert Read(save(tmp_path, json_lines(messages), "all.jsonl")).gives().users == ["all/an", "all/bo"]


def test_elsewhere_tid_is_a_user_and_topic_is_not(tmp_path):
    rows = table("topic,tid,time,lon,lat", lambda t, x, y: f"gps,7,{t},{x},{y}")
    assert Read(save(tmp_path, rows)).gives().users == ["7"]


ADDRESSES = [
    "",
    "12, Calle Florida, Buenos Aires, AR",
    "Ruta 3,km 12",
    '"El Faro" 7, Piso 2',
    'Av. 9" Sur, AR',
]


def test_traccars_addresses_need_no_quotes(tmp_path):
    header = (
        "id,deviceId,protocol,serverTime,deviceTime,fixTime,valid,latitude,longitude,altitude,speed,course"
    )

    def row(t, x, y):
        times = f"{written(t + 99)},{written(t + 5)},{written(t)}"
        return (
            f"{t},7,osmand,{times},true,{y},{x},0.0,9.5,90.0,{ADDRESSES[t // 15 % 5]},5.0,{'a,b' * (t % 2)}"
        )

    found = Read(save(tmp_path, table(f"{header},address,accuracy,alarm", row))).gives()
    assert (found.users, found.dropped) == (["7"], {})


def test_any_unquoted_address_is_read_but_decimal_commas_are_not_taken_for_one(tmp_path):
    rows = table("time,Address,lat,lon,user", lambda t, x, y: f"{t},{ADDRESSES[t % 2]},{y},{x},ana")
    assert Read(save(tmp_path, rows)).gives().users == ["ana"]
    rows = table("time,lat,lon,address", lambda t, x, y: f"{t},{y},{x},Calle Florida".replace(".", ","))
    with pytest.raises(InputError, match="should have 4 cells"):
        Read(save(tmp_path, rows))


@pytest.mark.parametrize("word", ["IN_FERRY", "IN_CABLECAR", "SKATING", "in gondola lift", "SOME_NEW_MODE"])
def test_only_googles_words_for_driving_count_as_driving(tmp_path, word):
    def labelled(word, **settings):
        period = samples.period(DRIVES[1]) | {"activity": {"topCandidate": {"type": word}}}
        return Read(save(tmp_path, json.dumps([*DOCUMENTS["iOS"], period]), "van.json"), **settings)

    assert labelled(word).dropped == {"not labelled car or taxi": 19}
    labelled("IN_PASSENGER_VEHICLE").gives()
    labelled("UNKNOWN_ACTIVITY_TYPE").gives()
    labelled("IN_FERRY", modes="car,ferry").gives()


def edit(device, time_s, lon, lat):
    position = {"point": {"latE7": samples.e7(lat), "lngE7": samples.e7(lon)}, "timestamp": written(time_s)}
    return {"deviceId": device, "rawSignal": {"signal": {"position": position}}}


def test_each_device_of_timeline_edits_has_its_own_track(tmp_path):
    edits = [item for t, x, y in FIXES for item in (edit("0", t, x, y), edit("-77", t + 1, 8, 50))]
    found = Read(save(tmp_path, json.dumps({"timelineEdits": edits}), "van.json"))
    assert found.users == ["van"]
    assert sorted(len({lat for _, _, lat in track}) for track in found.tracks) == [1, len(FIXES)]


def test_timeline_edits_modes_are_heeded_and_a_correction_wins(tmp_path):
    def segment(drive, word):
        return samples.period(drive) | {"segment": {"activity": {"topCandidate": {"type": word}}}}

    edits = [
        *(edit("1", *fix) for fix in FIXES),
        {"inferredSemanticSegment": segment(DRIVES[1], "IN_FERRY")},
        {
            "inferredSemanticSegment": segment(DRIVES[0], "CYCLING"),
            "userEditedSemanticSegment": segment(DRIVES[0], "IN_PASSENGER_VEHICLE"),
        },
    ]
    found = Read(save(tmp_path, json.dumps({"timelineEdits": edits}), "van.json"))
    found.gives([*DRIVES[0], DRIVES[1][0], DRIVES[1][-1]])


@pytest.mark.parametrize("block_bytes", [700, 1 << 20])
def test_the_vehicle_energy_dataset_gives_each_fix_once_at_its_true_time(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block_bytes)
    rows = [(8, trip, *fix) for trip, drive in enumerate(DRIVES, 706) for fix in drive]
    found = Read(save(tmp_path, samples.ved(rows)), "America/Detroit").gives()
    assert (found.users, found.trips) == (["8"], ["706", "707"])
    assert found.dropped == {"repeats the last position": 2 * len(FIXES)}


def test_the_vehicle_energy_datasets_milliseconds_may_have_a_mark_for_thousands(tmp_path):
    text = samples.ved([(8, 1, *fix) for fix in DRIVES[0]])
    Read(save(tmp_path, re.sub(r",(\d+)(\d{3}),", r",\1.\2,", text))).gives(DRIVES[0])


def test_a_car_that_stands_in_the_vehicle_energy_dataset_leaves_no_gap(tmp_path):
    start_s, lon, lat = FIXES[0]
    rows = [(8, 1, start_s + second, lon, lat) for second in range(0, 200, 5)]
    Read(save(tmp_path, samples.ved(rows))).gives([(start_s + at, lon, lat) for at in range(0, 200, 30)])
