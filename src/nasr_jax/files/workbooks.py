"""The sheets of an Excel or OpenDocument workbook, read by calamine."""

import itertools
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import numpy as np

from nasr_jax.errors import InputError
from nasr_jax.files.cells import BATCH_ROWS, Cells, as_texts
from nasr_jax.files.columns import MAX_TITLE_LINES, Column, find_columns, header_score, is_surely_header
from nasr_jax.files.extras import import_format
from nasr_jax.files.kinds import UnknownFormatError
from nasr_jax.files.sources import Member
from nasr_jax.files.xls_area import xls_area

MAX_WORKBOOK_BYTES = 1 << 30
MAX_WORKBOOK_CELLS = 32_000_000
"""calamine holds each sheet as a full rectangle, so one stray cell far out can take gigabytes."""

_BLOCK_BYTES = 1 << 20
_CELL_COLUMN = re.compile(rb"\sr=[\"']([A-Za-z]{1,7})\d")
_CELL_ROW = re.compile(rb"\sr=[\"'][A-Za-z]{0,7}(\d{1,10})")


class _Sheet(NamedTuple):
    name: str
    score: tuple[bool, int]
    header: list[str]
    rows: Iterator[tuple[int, list[Any]]]
    """Those below the header, with their numbers."""


def read_workbook(member: Member, columns: Sequence[Column]) -> Iterator[Cells]:
    """Yield the rows of every visible sheet that has the columns."""
    calamine = import_format("python_calamine", "a workbook")
    with member.on_disk() as path, path.open("rb") as stream, _undamaged(member.name):
        _check_size(member, path)
        workbook = calamine.CalamineWorkbook.from_filelike(stream)
        loaded = [
            workbook.get_sheet_by_name(sheet.name)
            for sheet in workbook.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and sheet.visible == calamine.SheetVisibleEnum.Visible
        ]
        sheets = [_find_header(sheet, columns) for sheet in loaded if sheet.start is not None]
    fitting = [sheet for sheet in sheets if sheet.score[0]]
    if not fitting:
        closest = max(sheets, key=lambda sheet: sheet.score).header if sheets else []
        find_columns(member.name, closest, columns)
    for sheet in fitting:
        positions = find_columns(member.name, sheet.header, columns)
        headings = {key: sheet.header[at] for key, at in positions.items()}
        rows = ((number, row) for number, row in sheet.rows if _is_data(row, sheet.header))
        while True:
            with _undamaged(member.name):
                block = list(itertools.islice(rows, BATCH_ROWS // 4))
            if not block:
                break
            arrays = {key: as_texts(row[at] for _, row in block) for key, at in positions.items()}
            numbers = np.array([number for number, _ in block])
            yield Cells(arrays, numbers, {}, "", headings, part=sheet.name if len(fitting) > 1 else "")


@contextmanager
def _undamaged(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    # A panic in calamine's Rust is no `Exception`, and has no class to import.
    except BaseException as error:
        raise InputError(
            f"{name} is damaged, locked by a password, or no workbook. Save it again as .xlsx or CSV."
        ) from error


def _check_size(member: Member, path: Path) -> None:
    size, cells = path.stat().st_size, 0
    with path.open("rb") as file:
        is_zipped = file.read(2) == b"PK"
    if not is_zipped and size <= MAX_WORKBOOK_BYTES:
        cells = xls_area(path.read_bytes())
    elif is_zipped:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.bin" in archive.namelist():
                raise UnknownFormatError(member.name, "a binary Excel workbook")
            if {"word/document.xml", "ppt/presentation.xml"} & set(archive.namelist()):
                raise UnknownFormatError(member.name, "a Word or PowerPoint document")
            size = sum(entry.file_size for entry in archive.infolist())
            member.check_unpacked(size)
            # Reading each entry to its end also proves the size that it declares.
            for entry in archive.infolist() if size <= MAX_WORKBOOK_BYTES else []:
                with archive.open(entry) as stream:
                    if entry.filename == "content.xml":
                        cells += _open_document_area(stream)
                    else:
                        cells += _area_of(stream) * ("worksheets/" in entry.filename)
    if size > MAX_WORKBOOK_BYTES or cells > MAX_WORKBOOK_CELLS:
        raise InputError(
            f"{member.name} unpacks to over {MAX_WORKBOOK_BYTES >> 20:,} MiB or spans over "
            f"{MAX_WORKBOOK_CELLS:,} cells, the limits for a workbook. Save its sheets as CSV."
        )


def _area_of(stream: IO[bytes]) -> int:
    """The cells in the rectangle from A1 to a sheet's last row and column."""
    height, letters, tail = 0, set(), b""
    while block := stream.read(_BLOCK_BYTES):
        # Empty cells that only carry a style take no room.
        text = re.sub(rb"<(?:c|row) [^<>]*/>", b"", tail + block)
        height = max([height, *map(int, set(_CELL_ROW.findall(text)))])
        letters.update(_CELL_COLUMN.findall(text))
        tail = block[-32:]
    widths = (
        sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(name.upper())))
        for name in letters
    )
    return height * max(widths, default=0)


def _open_document_area(stream: IO[bytes]) -> int:
    """As `_area_of`, for all the sheets of a format whose rows and cells say how often they repeat."""
    sheets = [(0, 0)]
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            sheets.append((0, 0))
            row = 0
        elif tag == "table:table-row":
            row += abs(int(attributes.get("table:number-rows-repeated", 1)))
            column = 0
        elif tag.endswith("table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any("value" in name or "formula" in name for name in attributes):
                sheets[-1] = (row, max(sheets[-1][1], column))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(stream)
    return sum(height * width for height, width in sheets)


def _find_header(sheet: Any, columns: Sequence[Column]) -> _Sheet:
    rows = enumerate(sheet.iter_rows(), 1)
    top = list(itertools.islice(rows, sheet.start[0] + MAX_TITLE_LINES))
    best, header, above = (False, -1), [], 0
    for number, row in top[sheet.start[0] :]:
        names = [str(cell).strip() for cell in row]
        if (score := header_score(names, columns)) > best:
            best, header, above = score, names, number
        if is_surely_header(best, columns):
            break
    return _Sheet(sheet.name, best, header, itertools.chain(top[above:], rows))


def _is_data(row: list[Any], header: list[str]) -> bool:
    return row != header and any(cell != "" for cell in row)
