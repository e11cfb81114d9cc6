"""How many cells an Excel 97 workbook spans. calamine lays out all its sheets before it can be asked."""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_LAST_SECTOR = 0xFFFF_FFF9
_ENTRY_BYTES, _MINI_SECTOR_BYTES, _MIN_FULL_STREAM = 128, 64, 4096
_STREAM_NAMES = tuple(f"{name}\0".encode("utf-16-le") for name in ("Workbook", "Book"))
_SHEET_START, _DIMENSIONS, _SEVERAL_NUMBERS = 0x809, 0x200, 0xBD
# Formulas, numbers, texts and truth values. Each record starts with its row and column.
_CELLS = {0x06, _SEVERAL_NUMBERS, 0xD6, 0xFD, 0x203, 0x204, 0x205, 0x27E}
_MAX_ROWS, _MAX_COLUMNS = 65_536, 256


def xls_area(data: bytes) -> int:
    """The cells from A1 to each sheet's last row and column. A damaged file raises any exception."""
    sheets = [(0, 0)]
    for stream in _workbook_streams(data):
        at = 0
        while at + 4 <= len(stream):
            kind, size = struct.unpack_from("<HH", stream, at)
            if kind == _SHEET_START:
                sheets.append((0, 0))
            elif kind in _CELLS:
                row, column = struct.unpack_from("<HH", stream, at + 4)
                width = column + ((size - 6) // 6 if kind == _SEVERAL_NUMBERS else 1)
                sheets[-1] = (max(sheets[-1][0], row + 1), max(sheets[-1][1], width))
            elif kind == _DIMENSIONS:
                # calamine reserves room for what a sheet declares.
                top, end, left, right = struct.unpack_from("<IIHH" if size > 10 else "<4H", stream, at + 4)
                if not (top <= end <= _MAX_ROWS and left <= right <= _MAX_COLUMNS + 1) and end and right:
                    raise ValueError("a sheet is larger than the format allows")
            at += 4 + size
    return sum(height * width for height, width in sheets)


def _workbook_streams(data: bytes) -> Iterator[bytes]:
    """The records, out of the small file system (Microsoft's compound file) that holds them."""
    size = {9: 512, 12: 4096}[data[30]]
    sectors = memoryview(data)[size:]
    directory, _, _, mini_table, _, more, more_count = struct.unpack_from("<7I", data, 48)
    places = _numbers(data[76:512]).tolist()
    for _ in range(min(more_count, len(data) // size)):
        *listed, more = _numbers(sectors[more * size :][:size]).tolist()
        places += listed
    places = [place for place in places if place <= _LAST_SECTOR][: len(data) // size]
    table = _numbers(b"".join(sectors[place * size :][:size] for place in places))
    entries = _chain(sectors, size, table, directory)
    for at in range(0, len(entries), _ENTRY_BYTES):
        if entries.startswith(_STREAM_NAMES, at):
            first, length = struct.unpack_from("<II", entries, at + 116)
            if length >= _MIN_FULL_STREAM:
                yield _chain(sectors, size, table, first)[:length]
            else:
                small = memoryview(_chain(sectors, size, table, struct.unpack_from("<I", entries, 116)[0]))
                following = _numbers(_chain(sectors, size, table, mini_table))
                yield _chain(small, _MINI_SECTOR_BYTES, following, first)[:length]


def _numbers(data: bytes | memoryview) -> NDArray[np.uint32]:
    return np.frombuffer(data, "<u4")


def _chain(sectors: memoryview, size: int, following: NDArray[np.uint32], sector: int) -> bytes:
    parts: dict[int, memoryview] = {}
    while sector <= _LAST_SECTOR:
        if sector in parts:
            raise ValueError("the sectors run in a circle")
        parts[sector] = sectors[sector * size :][:size]
        sector = int(following[sector])
    return b"".join(parts.values())
