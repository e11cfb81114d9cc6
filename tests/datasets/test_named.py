"""The whole way from a name to a data set, with a loopback server for the publishers and for Overpass."""

import hashlib
import io
import json
import re
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote, urlsplit
from zoneinfo import ZoneInfo

import pytest

from nasr_jax.datasets.dataset import Dataset
from nasr_jax.datasets.named import NAMED_SETS
from nasr_jax.datasets.prepare import prepare
from nasr_jax.errors import DownloadError, InputError
from tests.datasets.fleet import fleet, osm_of, table_of
from tests.files.loopback import Reply, serve
from tests.files.test_sources import seven_zipped
from tests.traces.formats.samples import ved

BUSY = Reply(status=429, headers={"Retry-After": "0"})


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NASR_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda _: None)


@pytest.fixture
def publisher(monkeypatch):
    """Serve replies by file name. Every address of the product then leads to this server."""

    @contextmanager
    def start(script, *, checked=None):
        roads = osm_of(fleet()[0].dataset.network).encode()
        script = {"overpass": [BUSY, Reply(roads, cut_at=500), Reply(roads)]} | script
        with serve({f"/{name}": replies for name, replies in script.items()}) as server:
            monkeypatch.setenv("NASR_OVERPASS_URL", f"{server.url}/overpass")
            for name, named in NAMED_SETS.items():
                archives = tuple(
                    replace(
                        archive,
                        url=f"{server.url}/{Path(urlsplit(archive.url).path).name}",
                        sha256=archive.sha256
                        and hashlib.sha256((checked or {}).get(archive.filename, b"")).hexdigest(),
                    )
                    for archive in named.archives
                )
                monkeypatch.setitem(NAMED_SETS, name, replace(named, archives=archives))
            yield server

    return start


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def published_name(name):
    return unquote(Path(NAMED_SETS[name].archives[0].url).name)


def written(time, zone, layout="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(time, ZoneInfo(zone)).strftime(layout)


def tdrive_parts():
    lines = [
        f"{user[-1]},{written(time, 'Asia/Shanghai')},{lon},{lat}\r\n"
        for user, _, time, lon, lat in fleet()[1]
    ]
    return {f"0{6 + part}.zip": zipped({f"{part}.txt": "".join(lines[part::9])}) for part in range(9)}


def porto_archive():
    rows = []
    for trip, group in groupby(fleet()[1], lambda row: row[1]):
        fixes = list(group)[::3]
        rows.append((trip, fixes[0][0], fixes[0][2], f'"{json.dumps([fix[3:] for fix in fixes])}"'))
    header = "TRIP_ID,TAXI_ID,TIMESTAMP,POLYLINE"
    partial = table_of([(0, "test", *rows[0][2:])], header)
    return zipped(
        {"train.csv.zip": zipped({"train.csv": table_of(rows, header)}), "partial_trips.csv": partial}
    )


def geolife_archive():
    files = {}
    for user, group in groupby(fleet()[1], lambda row: row[0]):
        lines = [
            f"{lat},{lon},0,0,0,{written(time, 'UTC', '%Y-%m-%d,%H:%M:%S')}" for *_, time, lon, lat in group
        ]
        files[f"Data/{user}/Trajectory/a.plt"] = "\n".join(["Geolife trajectory", *"12345", *lines, ""])
        files[f"Data/{user}/labels.txt"] = (
            "Start Time\tEnd Time\tTransportation Mode\n2000/01/01\t2100/01/01\tbike\n"
        )
    return zipped(files)


def assert_is_the_fleet(folder):
    dataset, truth = Dataset.load(folder), fleet()[0].dataset
    assert (len(dataset.users), dataset.simulated) == (3, False)
    assert len(dataset.trips) >= 50
    assert all(abs(truth.trips.departure - departure).min() < 120 for departure in dataset.trips.departure)
    return dataset


def test_tdrive_survives_a_cut_reply_and_a_429_and_then_comes_from_the_cache(publisher):
    script = {name: [Reply(body)] for name, body in tdrive_parts().items()}
    script["06.zip"] = [BUSY, replace(script["06.zip"][0], cut_at=100), *script["06.zip"]]
    with publisher(script | {"02.zip": [Reply(status=403)]}) as server:
        first = assert_is_the_fleet(prepare("beijing_taxi"))
    paths = [request.path for request in server.received]
    assert (paths.count("/06.zip"), paths.count("/overpass")) == (3, 3)
    assert "non-commercial" in Path("data/beijing_taxi/report.txt").read_text()
    assert Dataset.load(prepare("beijing_taxi")).fingerprint() == first.fingerprint()


@pytest.mark.parametrize(
    ("name", "build"), [("porto_taxi", porto_archive), ("beijing_bicycle", geolife_archive)]
)
def test_a_published_archive_is_checked_and_read_in_place(publisher, name, build):
    archive = build()
    with publisher(
        {published_name(name): [Reply(archive)]}, checked={NAMED_SETS[name].archives[0].filename: archive}
    ) as server:
        assert_is_the_fleet(prepare(name))
    assert ("cycleway" in server.received[-1].form["data"]) == (name == "beijing_bicycle")


def test_ann_arbor_comes_from_two_7z_archives_or_from_their_files(publisher):
    weeks = [
        {f"VED_17110{part}_week.csv": ved(row for row in fleet()[1] if row[1] % 2 == part)} for part in (0, 1)
    ]
    archives = dict(zip(NAMED_SETS["ann_arbor"].archives, map(seven_zipped, weeks), strict=True))
    script = {Path(archive.url).name: [Reply(body)] for archive, body in archives.items()}
    with publisher(script, checked={archive.filename: body for archive, body in archives.items()}):
        packed = assert_is_the_fleet(prepare("ann_arbor"))
        for name, text in (weeks[0] | weeks[1]).items():
            Path(name).write_text(text)
        unpacked = Dataset.load(prepare("ann_arbor", traces="VED_*.csv"))
    assert (packed.timezone, packed.profile) == ("America/Detroit", "car")
    assert unpacked.fingerprint() == packed.fingerprint()


@pytest.mark.parametrize(
    ("reply", "message"), [(Reply(status=403), "answered 403"), (Reply(zipped({"a": "b"})), "wrong checksum")]
)
def test_a_refused_or_altered_download_says_what_to_do_and_leaves_no_data_set(publisher, reply, message):
    with (
        publisher({published_name("porto_taxi"): [reply]}),
        pytest.raises(DownloadError, match=message) as error,
    ):
        prepare("porto_taxi")
    assert "--traces" in str(error.value)
    assert not Path("data").exists()


def test_offline_it_says_what_to_get_where_to_put_it_and_that_the_demo_needs_nothing(publisher):
    with publisher({}):
        pass
    with pytest.raises(
        DownloadError, match=r"06\.zip: .*cannot be reached.*tdrive-06\.zip.*`make demo` needs no"
    ):
        prepare("beijing_taxi")


def test_cabspotting_must_be_supplied(publisher):
    with publisher({}) as server, pytest.raises(DownloadError, match=r"IEEE DataPort.*--traces"):
        prepare("san_francisco_taxi")
    assert not server.received


def test_own_traces_without_a_network_download_their_area_despite_a_stray_fix(publisher):
    rows, network = fleet()[1], fleet()[0].dataset.network
    Path("gps.csv").write_text(table_of([*rows, ("driver0", 0, 1e9, 10.0, 50.0)]))
    with publisher({}) as server:
        assert_is_the_fleet(prepare(traces="gps.csv", out="own"))
    box = re.search(r"\(([\d.]+),([\d.]+),([\d.]+),([\d.]+)\)", server.received[0].form["data"]).groups()
    extent = network.lat.min(), network.lon.min(), network.lat.max(), network.lon.max()
    assert list(map(float, box)) == pytest.approx(extent, abs=0.03)


def test_traces_that_span_a_continent_are_refused_before_any_request(publisher):
    Path("gps.csv").write_text(table_of([("a", 0, 1e9, 10.0, 50.0), ("a", 0, 2e9, 20.0, 40.0)]))
    with publisher({}) as server, pytest.raises(InputError, match="limit for a download"):
        prepare(traces="gps.csv", out="own")
    assert not server.received
