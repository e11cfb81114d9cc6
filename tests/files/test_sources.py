import bz2
import gzip
import io
import lzma
import random
import tarfile
import zipfile

import py7zr
import pytest

from nasr_jax.errors import InputError
from nasr_jax.files import sources
from nasr_jax.files.sources import members

NOISE = random.Random(0).randbytes(30_000).hex().encode()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return packed.getvalue()


def seven_zipped(files, **options):
    packed = io.BytesIO()
    with py7zr.SevenZipFile(packed, "w", **options) as archive:
        for name, data in files.items():
            archive.writestr(data, name)
    return packed.getvalue()


def tarred(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return packed.getvalue()


def read(source, **options):
    return [(member.path.name, member.stream.read()) for member in members(source, **options)]


PACKED = {
    "a.csv.gz": gzip.compress(NOISE),
    "a.csv.bz2": bz2.compress(NOISE),
    "a.csv.xz": lzma.compress(NOISE),
    "a.zip": zipped({"folder/a.csv": NOISE, "__MACOSX/folder/._a.csv": b"junk", "folder/": b""}),
    "nested.zip": zipped({"a.csv.zip": zipped({"a.csv.gz": gzip.compress(NOISE)})}),
    "a.tar.gz": gzip.compress(tarred({"./a.csv": NOISE, "./.DS_Store": b"junk"})),
    "a.7z": seven_zipped({"__MACOSX/._a.csv": b"junk", "folder/a.csv": NOISE}),
    "7z.zip": zipped({"inner.7z": seven_zipped({"a.csv.gz": gzip.compress(NOISE)})}),
    "a.tgz": gzip.compress(tarred({"inner.zip": zipped({"a.csv": NOISE})})),
}


@pytest.mark.parametrize("name", PACKED)
def test_every_packing_gives_the_same_bytes(tmp_path, name):
    (tmp_path / name).write_bytes(PACKED[name])
    assert read(tmp_path / name) == [("a.csv", NOISE)]
    assert read(tmp_path, wanted=lambda path: path.suffix == ".csv") == [("a.csv", NOISE)]


@pytest.mark.parametrize("name", PACKED)
@pytest.mark.parametrize("kept", [20, 9000, -4])
def test_a_truncated_archive_is_named(tmp_path, name, kept):
    (tmp_path / name).write_bytes(PACKED[name][:kept])
    with pytest.raises(InputError, match=f"{name}.* is truncated or damaged"):
        read(tmp_path / name)


def test_a_7z_archive_with_a_password_says_so(tmp_path):
    (tmp_path / "a.7z").write_bytes(seven_zipped({"a.csv": b"1"}, password="secret"))
    with pytest.raises(InputError, match=r"a\.7z is encrypted"):
        read(tmp_path / "a.7z")


def test_a_tar_cut_between_two_files_is_noticed(tmp_path):
    (tmp_path / "a.tar").write_bytes(tarred({"a.csv": b"1", "b.csv": b"2"})[:1024])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "a.tar")


def test_content_decides_whether_a_file_is_compressed(tmp_path):
    (tmp_path / "a.csv").write_bytes(gzip.compress(b"1"))
    (tmp_path / "b.csv.gz").write_bytes(b"2")
    assert read(tmp_path) == [("a.csv", b"1"), ("b.csv", b"2")]


def test_folders_and_globs_are_sorted_and_skip_junk(tmp_path):
    for name in ("b.csv", "a[1].csv", "deep/c.csv", ".hidden.csv", "~$b.csv", "Thumbs.db", "notes.md"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x")
    (tmp_path / "deep/loop").symlink_to(tmp_path)

    def names(source):
        return [name for name, _ in read(source, wanted=lambda path: path.suffix == ".csv")]

    assert names(tmp_path) == ["a[1].csv", "b.csv", "c.csv"]
    assert names(f"{tmp_path}/*.csv") == ["a[1].csv", "b.csv"]
    assert names([tmp_path / "notes.md", tmp_path / "a[1].csv"]) == ["notes.md", "a[1].csv"]


def test_a_missing_path_and_an_unread_workbook_say_what_to_do(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "*.csv")
    (tmp_path / "a.numbers").write_bytes(zipped({"sheet.xml": b""}))
    with pytest.raises(InputError, match=r"Save it as \.xlsx or CSV"):
        read(tmp_path / "a.numbers")
    with pytest.raises(InputError, match="Pass a path, a DataFrame"):
        read([{"lat": 1}])


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        lambda data: zipped({"a": data[:40_000], "b": data[:40_000]}),
        lambda data: seven_zipped({"a": data}),
    ],
)
def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_UNPACKED_BYTES", 50_000)
    (tmp_path / "big").write_bytes(pack(NOISE))
    with pytest.raises(InputError, match="unpacks to over"):
        read(tmp_path / "big")


def test_endless_nesting_is_refused(tmp_path):
    data = b"x"
    for _ in range(sources.MAX_NESTING + 1):
        data = gzip.compress(data)
    (tmp_path / "deep.gz").write_bytes(data)
    with pytest.raises(InputError, match="packed over"):
        read(tmp_path / "deep.gz")
