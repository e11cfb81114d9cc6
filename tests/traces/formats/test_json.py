import json
import zipfile

import pytest

from nasr_jax.errors import InputError
from nasr_jax.files import json_values
from nasr_jax.files.options import DETECT
from nasr_jax.files.sources import members
from nasr_jax.traces.formats import json_records
from tests.traces.formats import samples
from tests.traces.formats.drives import DRIVES, FIXES, Read, save
from tests.traces.formats.samples import DOCUMENTS, collection, feature, json_lines, records_of


def read(folder, document, **settings):
    return Read(save(folder, json.dumps(document), "van.json"), **settings)


@pytest.mark.parametrize("name", DOCUMENTS)
def test_each_layout_is_read_whole_and_in_pieces(tmp_path, monkeypatch, name):
    assert read(tmp_path, DOCUMENTS[name]).gives().users == ["van"]
    monkeypatch.setattr(json_values, "PIECE_BYTES", 1500)
    monkeypatch.setattr(json_records, "_BATCH_FIXES", 10)
    text = json.dumps(DOCUMENTS[name], indent=2, sort_keys=True, ensure_ascii=False)
    assert Read(save(tmp_path, text.encode("utf-16"), "van.txt")).gives().users == ["van"]


def test_a_long_list_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(json_values, "PIECE_BYTES", 2000)
    path = save(tmp_path, json.dumps({"points": records_of(50 * FIXES)}), "a.json")
    sizes = [
        len(piece.value["points"]) for m in members(path) for piece in json_values.json_pieces(m, DETECT)
    ]
    assert sum(sizes) == 50 * len(FIXES)
    assert max(sizes) < 60


@pytest.mark.parametrize("name", ["van.jsonl", "van.json", "van.log"])
def test_json_lines_lose_only_their_broken_lines(tmp_path, name):
    records = [record | {"device": 7, "speed": float("nan")} for record in records_of(FIXES)]
    found = Read(save(tmp_path, json_lines([{"class": "SKY"}, *records]) + '{"time": "20', name)).gives()
    assert (found.users, found.dropped) == (["7"], {"unreadable": 1, "no position": 1})
    assert "line 44 is cut short" in found.notes


def test_a_sequence_of_features_is_read(tmp_path):
    text = "".join(f"\x1e{json.dumps(item)}\n" for item in DOCUMENTS["points"]["features"])
    Read(save(tmp_path, text, "van.geojsons")).gives()


def test_fixes_take_the_user_and_trip_around_them(tmp_path):
    trips = [{"id": n, "lat": 1, "lon": 2, "points": records_of(drive)} for n, drive in enumerate(DRIVES)]
    found = read(tmp_path, {"vehicles": [{"trips": trips, "id": "v1"}]}).gives()
    assert (found.users, found.trips) == (["v1"], ["0", "1"])
    by_name = {"ana": records_of(DRIVES[0]), "bo": records_of(DRIVES[1])}
    assert read(tmp_path, by_name).gives().users == ["van/ana", "van/bo"]


def test_a_features_own_id_does_not_hide_its_vehicles(tmp_path):
    points = [
        feature("Point", [x, y], time=t, id=name) | {"id": t}
        for name, drive in zip("ab", DRIVES, strict=True)
        for t, x, y in drive
    ]
    assert read(tmp_path, collection(points)).gives().users == ["a", "b"]


def test_a_point_without_a_position_does_not_cost_its_line(tmp_path):
    line = feature("LineString", [[None, None], *samples.line_of(FIXES[1:])], times=samples.times_of(FIXES))
    assert read(tmp_path, line).fixes[1:] == FIXES[1:]


def test_a_bad_point_does_not_cost_googles_path(tmp_path):
    for name, good in (("semantic", str(samples.e7(FIXES[0][2]))), ("Android", f'"{FIXES[0][2]}°, -58.4°"')):
        text = json.dumps(DOCUMENTS[name], ensure_ascii=False).replace(good, '"n/a"', 1).replace("°", "Â°")
        assert Read(save(tmp_path, text, "van.json")).gives(FIXES[1:]).dropped == {"unreadable": 1}


def test_features_without_times_are_counted(tmp_path):
    others = [feature("Point", [1, 2], name="Depot"), feature("LineString", [[1, 2], [3, 4]])]
    found = read(tmp_path, collection([*others, *DOCUMENTS["coordTimes"]["features"]])).gives()
    assert (found.trips, found.dropped) == ([None, None], {"without a time": 3})
    with pytest.raises(InputError, match="2 without a time"):
        read(tmp_path, others[1])


def test_other_modes_of_travel_are_left_out(tmp_path):
    cycling = samples.period(DRIVES[1]) | {"activity": {"topCandidate": {"type": "cycling"}}}
    timeline = [*DOCUMENTS["iOS"], cycling]
    found = read(tmp_path, timeline).gives([*DRIVES[0], DRIVES[1][0], DRIVES[1][-1]])
    assert found.dropped == {"not labelled car or taxi": 19}
    read(tmp_path, timeline, profile="bicycle").gives()
    read(tmp_path, timeline, modes="car,bike").gives()


def test_a_second_device_has_a_track_of_its_own(tmp_path):
    records = [
        record | {"deviceTag": n % 2 + 1} for n, record in enumerate(DOCUMENTS["Records"]["locations"])
    ]
    found = read(tmp_path, {"locations": records}).gives()
    assert (found.users, found.trips) == (["van"], [None])


def test_the_files_of_one_takeout_are_one_user(tmp_path):
    with zipfile.ZipFile(tmp_path / "ana.zip", "w") as archive:
        for name, document in {
            "Records.json": DOCUMENTS["Records"],
            "Settings.json": {"deviceSettings": [{"deviceTag": 1}]},
            "Semantic Location History/2024/2024_MAY.json": DOCUMENTS["semantic"],
        }.items():
            archive.writestr(f"Takeout/Location History (Timeline)/{name}", json.dumps(document))
    found = Read(tmp_path)
    assert (found.users, sorted(set(found.fixes))) == (["ana.zip"], FIXES)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", json.dumps(DOCUMENTS["points"])[:-9], "cut short, or is not JSON, in line 1"),
        ("a.json", '{"points":' + "[" * 99_999, "nested over 64"),
        ("a.jsonl", '{"lat":' * 70 + "1" + "}" * 70, "line 1 is nested over 64"),
        ("a.jsonl", '{"lat":' * 99_999, "line 1 is nested over 64"),
        ("a.json", '{"points": [' + "1," * 9000, "a record of over"),
        ("a.json", json.dumps([{"lat": 1, "lon": 2, "when": 3}]), "--time-column"),
        ("a.json", json.dumps({"locations": [{"latitudeE7": 1}]}), "record 1: It lacks a time"),
    ],
    ids=lambda value: value[:12],
)
def test_json_that_cannot_be_used_is_refused(tmp_path, monkeypatch, name, text, message):
    monkeypatch.setattr(json_values, "MAX_RECORD_BYTES", 15_000)
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, text, name))
