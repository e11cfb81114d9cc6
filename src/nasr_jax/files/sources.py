"""Files, folders, globs, archives and frames as one stream of named members."""

import bz2
import errno
import glob
import gzip
import io
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, Protocol, runtime_checkable

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format


@runtime_checkable
class Frame(Protocol):
    """A table in memory: an Arrow table, or a frame of pandas or Polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source = Path | str | Frame | Sequence[Path | str | Frame] | Mapping[str, Frame]
"""In a mapping, each frame's key is what a file's name would be."""

MAX_UNPACKED_BYTES = 64 << 30
"""What one file may unpack to. The largest named data set is about 3 GB."""
MAX_PACKING_RATIO = 500
"""Tables and maps pack at most about 50 to 1. Applies past the first `_SMALL_BYTES`."""
MAX_NESTING = 6
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")

_SMALL_BYTES = 256 << 20
_BUFFER_BYTES = 1 << 16
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_COMPRESSED_SUFFIXES = {".gz": "", ".bz2": "", ".xz": "", ".tgz": ".tar"}
_ARCHIVE_SUFFIXES = (".zip", ".kmz", ".tar", ".7z")
_OLD_WORKBOOK = rb"\xd0\xcf\x11\xe0"
# By the name of the zip's first entry.
_ZIPPED_WORKBOOK = rb"PK\x03\x04.{26}(\[Content_Types\]\.xml|_rels/|docProps/|xl/|mimetype.{0,99}spreadsheet)"
_JUNK = {"__macosx", "thumbs.db", "desktop.ini"}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


@dataclass(frozen=True)
class Member:
    """One file, decompressed. Its stream is open until the next member is asked for."""

    name: str
    """For messages: the path as given, continued through any archives."""
    stream: "io.BufferedReader[Any]"
    frame: Frame | None = None
    """A table in memory, whose stream is empty."""
    check_unpacked: Callable[[int], None] = lambda _: None
    """Raises if so many bytes are more than the file on disk may unpack to."""

    @property
    def is_workbook(self) -> bool:
        """Whether the content is a workbook's. Some programs call their text files .xls."""
        if self.suffix in WORKBOOK_SUFFIXES and self.starts_with(rb"PK\x03\x04"):
            return True
        return self.starts_with(_OLD_WORKBOOK) or self.starts_with(_ZIPPED_WORKBOOK)

    @property
    def path(self) -> PurePosixPath:
        """The name without a compression suffix."""
        return _plain_path(self.name)

    @property
    def suffix(self) -> str:
        """The format's suffix in lower case: .csv for DATA.CSV.gz."""
        return self.path.suffix.lower()

    def starts_with(self, signature: bytes) -> bool:
        """Whether the unread bytes match a regular expression."""
        return re.match(signature, self.stream.peek(_BUFFER_BYTES), re.DOTALL) is not None

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """An absolute path for a reader that needs random access. A packed member is copied out for it."""
        if self.stream.seekable():
            yield Path(self.name).absolute()
            return
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, f"member{self.suffix}")
            with copy.open("wb") as file:
                shutil.copyfileobj(self.stream, file)
            yield copy


def members(source: Source, *, wanted: Callable[[PurePosixPath], bool] = lambda _: True) -> Iterator[Member]:
    """Yield every file of the source: those of a folder, zip or 7z by name, those of a tar as stored.

    `wanted` chooses among the files of a folder or archive, and sees `Member.path`. A file that the user
    named is always yielded. Hidden files and those that operating systems leave behind are skipped.
    """
    for name, given in _named(source):
        if isinstance(given, Frame):
            yield Member(name, io.BufferedReader(io.BytesIO()), given)
            continue
        for path, named in _files(Path(given).expanduser()):
            if named or _is_chosen(path.as_posix(), wanted):
                with io.BufferedReader(io.FileIO(path), _BUFFER_BYTES) as stream:
                    yield from _Unpacker(path, wanted).unpack(Member(path.as_posix(), stream), depth=0)


def name_of(source: Source) -> str:
    """A source, for a message."""
    return ", ".join(name for name, _ in _named(source)[:3])


def listed(source: Source | None) -> Source | None:
    """A source that is false only if it names nothing. A frame itself refuses to be true or false."""
    if source is None or isinstance(source, str | os.PathLike | Mapping):
        return source
    if isinstance(source, Frame) or not isinstance(source, Iterable):
        return {"frame": source}
    return list(source)


def _named(source: Source) -> list[tuple[str, Path | str | Frame]]:
    items: Any = [source] if isinstance(source, str | os.PathLike) else listed(source)
    if isinstance(items, Mapping):
        pairs = [(str(name), frame) for name, frame in items.items()]
    else:
        pairs = [(f"frame {number}", given) for number, given in enumerate(items, 1)]
    for _, given in pairs:
        if not isinstance(given, str | os.PathLike | Frame):
            raise InputError(
                f"A {type(given).__name__} cannot be read. Pass a path, a DataFrame or an Arrow table."
            )
    return [(name if isinstance(given, Frame) else str(given), given) for name, given in pairs]


def _files(path: Path) -> Iterator[tuple[Path, bool]]:
    # Path.glob takes no absolute pattern.
    matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
    if not matches:
        raise InputError(f"{path} does not exist, and matches no file. Check the path.")
    found: dict[Path, bool] = {}
    for match in matches:
        if match.is_dir():
            found |= dict.fromkeys(_files_under(match, set()), False)
        elif match == path or not _is_junk(match.name):
            found[match] = True
    yield from found.items()


def _files_under(folder: Path, seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    for entry in sorted(folder.iterdir()):
        if _is_junk(entry.name):
            continue
        if entry.is_file():
            yield entry
        elif entry.is_dir() and entry.resolve() not in seen:
            yield from _files_under(entry, seen)


def _is_junk(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return any(part.lower() in _JUNK or (part.startswith((".", "~$")) and part != "..") for part in parts)


def _plain_path(name: str) -> PurePosixPath:
    # A KMZ file is one KML document, zipped with its pictures.
    path = PurePosixPath(re.sub(r"(?i)\.kmz/.*\.kml$", ".kml", name))
    while (suffix := path.suffix.lower()) in _COMPRESSED_SUFFIXES:
        path = path.with_name(path.stem + _COMPRESSED_SUFFIXES[suffix])
    return path


def _is_chosen(name: str, wanted: Callable[[PurePosixPath], bool]) -> bool:
    path = _plain_path(name)
    return path.suffix.lower() in _ARCHIVE_SUFFIXES or wanted(path)


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise InputError(f"{name} is truncated or damaged ({error}). Copy or download it again.") from error


class _Unpacked(io.RawIOBase):
    """A decompressor's output, counted, and with its failures explained."""

    def __init__(self, name: str, stream: IO[bytes], count: Callable[[int], None]) -> None:
        self._name, self._stream, self._count = name, stream, count

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _undamaged(self._name):
            data = self._stream.read(len(buffer))
        self._count(len(data))
        buffer[: len(data)] = data
        return len(data)


class _Unpacker:
    """Opens the layers of one file on disk."""

    def __init__(self, path: Path, wanted: Callable[[PurePosixPath], bool]) -> None:
        self._path, self._wanted = path, wanted
        self._limit = min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, MAX_PACKING_RATIO * path.stat().st_size))
        self._bytes_at_depth = [0] * (MAX_NESTING + 1)

    def unpack(self, member: Member, depth: int) -> Iterator[Member]:
        self._check_depth(member, depth)
        if member.suffix in (".numbers", ".xlsb"):
            raise InputError(
                f"{member.name} is a kind of workbook that is not read. Save it as .xlsx or CSV."
            )
        for signature, decompress in _COMPRESSIONS.items():
            if member.starts_with(signature):
                yield from self._inner(member.name, decompress(member.stream), depth)
                return
        if member.is_workbook:
            self._check_depth(member, depth + 1)
            yield replace(member, check_unpacked=self._check_size)
        elif member.suffix == ".zip" or member.starts_with(rb"PK(\x03\x04|\x05\x06)"):
            yield from self._zip(member, depth)
        elif member.suffix == ".tar" or member.starts_with(rb".{257}ustar(\x00|  \x00)"):
            yield from self._tar(member, depth)
        elif member.starts_with(rb"7z\xbc\xaf\x27\x1c"):
            yield from self._seven_zip(member, depth)
        else:
            yield member

    def _inner(self, name: str, stream: IO[bytes], depth: int) -> Iterator[Member]:
        def count(size: int) -> None:
            self._bytes_at_depth[depth] += size
            self._check_size(self._bytes_at_depth[depth])

        with stream:
            counted = io.BufferedReader(_Unpacked(name, stream, count), _BUFFER_BYTES)
            yield from self.unpack(Member(name, counted), depth + 1)

    def _check_depth(self, member: Member, depth: int) -> None:
        if depth > MAX_NESTING:
            raise InputError(f"{member.name} is packed over {MAX_NESTING} times. Unpack it first.")

    def _check_size(self, size: int) -> None:
        if size > self._limit:
            raise InputError(
                f"{self._path} unpacks to over {self._limit / 2**20:,.0f} MiB, the limit for a file of its "
                "size. If that is right, unpack it first."
            )

    def _takes(self, archive: Member, entry: str) -> bool:
        return not _is_junk(entry) and _is_chosen(f"{archive.name}/{entry}", self._wanted)

    def _zip(self, member: Member, depth: int) -> Iterator[Member]:
        with member.on_disk() as file, _undamaged(member.name), zipfile.ZipFile(file) as archive:
            named = [(entry.filename.replace("\\", "/"), entry) for entry in archive.infolist()]
            chosen = [pair for pair in named if not pair[0].endswith("/") and self._takes(member, pair[0])]
            self._check_size(sum(entry.file_size for _, entry in chosen))
            for name, entry in sorted(chosen, key=lambda pair: pair[0]):
                try:
                    stream = archive.open(entry)
                except RuntimeError as error:
                    raise InputError(
                        f"{member.name} is encrypted or packed by an unusual method. Unpack it first."
                    ) from error
                yield from self._inner(f"{member.name}/{name}", stream, depth)

    def _seven_zip(self, member: Member, depth: int) -> Iterator[Member]:
        """A 7z archive packs its files as one stream, so the chosen ones are all copied out at once."""
        py7zr = import_format("py7zr", "a 7z archive")
        with member.on_disk() as file, file.open("rb") as packed, tempfile.TemporaryDirectory() as folder:
            try:
                with py7zr.SevenZipFile(packed) as archive:
                    files = [entry for entry in archive.list() if entry.is_file]
                    chosen = [entry for entry in files if self._takes(member, entry.filename)]
                    self._check_size(sum(entry.uncompressed for entry in chosen))
                    archive.extract(folder, [entry.filename for entry in chosen])
            except py7zr.PasswordRequired as error:
                raise InputError(f"{member.name} is encrypted. Unpack it first.") from error
            # On damaged bytes, py7zr raises whatever it runs into.
            except Exception as error:
                if isinstance(error, InputError) or getattr(error, "errno", None) not in (None, errno.EINVAL):
                    raise
                raise InputError(
                    f"{member.name} is truncated or damaged, or is packed by an unusual method. Download it "
                    "again, or unpack it first."
                ) from error
            for path in _files_under(Path(folder), set()):
                name = f"{member.name}/{path.relative_to(folder).as_posix()}"
                yield from self._inner(name, path.open("rb"), depth)

    def _tar(self, member: Member, depth: int) -> Iterator[Member]:
        with _undamaged(member.name), tarfile.open(fileobj=member.stream, mode="r|") as archive:
            for entry in archive:
                if entry.isfile() and self._takes(member, entry.name):
                    self._check_size(entry.size)
                    if stream := archive.extractfile(entry):
                        yield from self._inner(f"{member.name}/{PurePosixPath(entry.name)}", stream, depth)
            # tarfile takes a cut between two entries for the end, where a block of zeros should follow.
            if not archive.fileobj.read(1):
                raise EOFError("its end is missing")
            # A compressed stream's checksum is compared only at its end.
            while member.stream.read(_BUFFER_BYTES):
                pass
