"""Delimited text to columns of strings. Arrow parses a regular block; the csv module parses the others."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nasr_jax.errors import InputError
from nasr_jax.files.cells import Cells
from nasr_jax.files.columns import (
    MAX_TITLE_LINES,
    Column,
    Headerless,
    find_columns,
    header_score,
    is_surely_header,
)
from nasr_jax.files.kinds import UnknownFormatError, check_is_table_text
from nasr_jax.files.options import TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.files.text import MAX_LINE_BYTES, text_blocks
from nasr_jax.files.values import PADDING

TEXT_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")

_DELIMITERS = ",;\t| "
_MAX_CELL_LINES = 100


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header: list[str]
    positions: dict[str, int]
    least_width: int
    """Some programs leave out the empty cells at the end of a row. Required cells must still be there."""
    lines_above: int


def read_delimited(
    member: Member, columns: Sequence[Column], options: TableOptions, headerless: Headerless | None
) -> Iterator[Cells]:
    """Yield the wanted columns block by block, without blank rows, comments and repeated headers."""
    check_is_table_text(member)
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))
    blocks = _whole_rows(text_blocks(member, options))
    first = b""
    for block in blocks:
        first += block
        if first.count(b"\n") >= MAX_TITLE_LINES or len(first) >= MAX_LINE_BYTES:
            break
    if not first.strip():
        if headerless:
            return
        raise InputError(f"{member.name} is empty. It needs a header with {_required_keys(columns)}.")
    head = [line.decode() for line in first.split(b"\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]]
    layout = _find_layout(member, head, columns, headerless)
    headings = {key: layout.header[at] for key, at in layout.positions.items()}
    line = layout.lines_above + 1
    body = b"".join(first.split(b"\n", layout.lines_above)[layout.lines_above :])
    for block in filter(None, itertools.chain([body], blocks)):
        count = block.count(b"\n") + (not block.endswith(b"\n"))
        cells = _parse_regular(block, layout, line, count) or _parse_irregular(block, layout, line)
        if len(cells.lines):
            yield cells._replace(headings=headings)
        line += count


def _required_keys(columns: Sequence[Column]) -> str:
    return ", ".join(column.key for column in columns if column.required)


def _whole_rows(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Move the start of a quoted cell that runs over a block's end into the next block."""
    block = next(blocks, b"")
    for following in blocks:
        if not following.endswith(b"\n"):
            block += following
            continue
        cut = len(block)
        if block.count(b'"') % 2:
            last_lines = block.rsplit(b"\n", _MAX_CELL_LINES)[1:]
            odd = [index for index, line in enumerate(last_lines) if line.count(b'"') % 2]
            cut -= len(b"\n".join(last_lines[odd[-1] :])) if odd else 0
        if cut:
            yield block[:cut]
        block = block[cut:] + following
    yield block


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip(PADDING) for cell in cells]


def _find_layout(
    member: Member, head: list[str], columns: Sequence[Column], headerless: Headerless | None
) -> _Layout:
    name = member.name
    hint = re.fullmatch(r'"?sep=([^"\w])"?\W*', head[0], re.IGNORECASE)
    delimiters = hint[1] if hint and hint[1].isascii() else _DELIMITERS
    if headerless:
        above = headerless.skip_lines + bool(hint)
        sample = head[above : above + 5]
        width = len(headerless.keys)
        delimiter = max(delimiters, key=lambda mark: sum(len(_split(line, mark)) == width for line in sample))
        # Each of these formats has digits in every row, so a line without any is a header or a title.
        for number, line in enumerate(sample, above):
            if not re.search(r"\d", line) and header_score(_split(line, delimiter), columns)[0]:
                return _layout(name, delimiter, _split(line, delimiter), columns, number + 1)
        return _layout(name, delimiter, list(headerless.keys), columns, above)

    best: tuple[tuple[bool, int, int], str, list[str], int] = ((False, -1, 0), ",", [], 0)
    for number, line in enumerate(head):
        # A title's words may be the columns' names, so spaces count only if nothing else is in sight.
        spaced = not any(mark in "".join(head[number : number + 3]) for mark in _DELIMITERS[:-1])
        for delimiter in delimiters if spaced or hint else delimiters[:-1]:
            header = _split(line, delimiter)
            complete, found = header_score(header, columns)
            if (score := (complete, found, min(len(header), 2))) > best[0]:
                best = (score, delimiter, header, number + 1)
        if is_surely_header(best[0][:2], columns):
            break
    holds_values = re.search(r"\d\.\d|\d{6}", " ".join(best[2])) and member.suffix not in TEXT_SUFFIXES
    # Prose can hold one column's name by chance.
    is_prose = best[0][1] <= (len(best[2]) > 1) and not _is_tabular(head)
    if not best[0][0] and (holds_values or is_prose):
        raise UnknownFormatError(
            name, "text that is no table", f"Pass a table with {_required_keys(columns)}"
        )
    return _layout(name, best[1], best[2], columns, best[3])


def _is_tabular(head: list[str]) -> bool:
    """Whether some delimiter cuts most of the last lines into equally many cells."""
    lines = [line for line in head if line.strip()][-10:]
    for delimiter in _DELIMITERS if len(lines) > 2 else _DELIMITERS[:-1]:
        widths = Counter(len(_split(line, delimiter)) for line in lines)
        if any(width > 1 and 2 * count > len(lines) for width, count in widths.items()):
            return True
    return False


def _layout(name: str, delimiter: str, header: list[str], columns: Sequence[Column], above: int) -> _Layout:
    positions = find_columns(name, header, columns)
    needed = [column.key for column in columns if column.required or column.replaces]
    least_width = 1 + max((positions[key] for key in needed if key in positions), default=0)
    return _Layout(delimiter, header, positions, least_width, above)


def _parse_regular(block: bytes, layout: _Layout, first_line: int, count: int) -> Cells | None:
    """Parse a block whose every line is one full row, or return None."""
    if b'"' in block and (block.count(b'"') % 2 or f'{layout.delimiter} "'.encode() in block):
        return None
    names = [str(position) for position in range(len(layout.header))]
    wanted = sorted({names[position] for position in layout.positions.values()})
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != count:
        return None
    columns = {
        key: pc.utf8_trim(table[str(position)].combine_chunks(), PADDING)
        for key, position in layout.positions.items()
    }
    lines = np.arange(first_line, first_line + count)
    key, position = next(iter(layout.positions.items()))
    doubtful = pc.is_in(columns[key], pa.array(["", layout.header[position]]))
    if doubtful.true_count or block.startswith(b"#") or b"\n#" in block:
        raw, keep = block.split(b"\n"), np.ones(count, bool)
        marked = np.array([line.startswith(b"#") for line in raw[:count]])
        for row in np.flatnonzero(doubtful.to_numpy(zero_copy_only=False) | marked):
            keep[row] = _is_data(_split(raw[row].decode(), layout.delimiter), layout)
        columns, lines = {key: column.filter(keep) for key, column in columns.items()}, lines[keep]
    return Cells(columns, lines, {}, layout.delimiter)


def _is_data(cells: list[str], layout: _Layout) -> bool:
    if not any(cells) or cells == layout.header:
        return False
    # A user may be called #7, so a line with a full row's cells is no comment.
    return not (cells[0].startswith("#") and sum(map(bool, cells)) < max(layout.least_width, 2))


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str] | None]]:
    """Yield each row's first line and cells. A quote that never closes costs its own line, given as None."""
    start = 0
    while start < len(lines):
        origin = start
        source = (lines[index].strip(" ") + "\n" for index in range(origin, len(lines)))
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            for cells in reader:
                if origin + reader.line_num - start > _MAX_CELL_LINES:
                    break
                yield start, [cell.strip(PADDING) for cell in cells]
                start = origin + reader.line_num
        if start < len(lines):
            yield start, None if lines[start].count('"') % 2 else _split(lines[start], delimiter)
            start += 1


def _with_whole_address(cells: list[str], line: str, layout: _Layout) -> list[str] | None:
    """A row that has too many cells, mended if they come from the commas of an address without quotes."""
    names = [name.lower() for name in layout.header]
    if "address" not in names:
        return None
    start = names.index("address")
    end = start + len(cells) - len(names) + 1
    address = f"{layout.delimiter} ".join(cells[start:end])
    # Traccar quotes nothing. Elsewhere the spaces must show that these are not the decimal commas of numbers.
    if "fixtime" in names[:start] or (address in line and all(cells[start:end])):
        return [*cells[:start], address, *cells[end:]]
    return None


def _parse_irregular(block: bytes, layout: _Layout, first_line: int) -> Cells:
    lines = block.decode().split("\n")
    width = len(layout.header)
    rows: list[list[str]] = []
    numbers, broken = [], {}
    for index, cells in _records(lines, layout.delimiter):
        if cells is None:
            broken[len(rows)], cells = "A quote is never closed. Close it, or remove it.", []
        elif not _is_data(cells, layout):
            continue
        elif len(cells) > width and (joined := _with_whole_address(cells, lines[index], layout)):
            cells = joined
        # A short last line without a line feed is what a truncated file ends with.
        elif any(cells[width:]) or len(cells) < (width if index == len(lines) - 1 else layout.least_width):
            remedy = "Put quotes around a value that holds the delimiter"
            broken[len(rows)] = (
                f"The row should have {width} cells, and has {len(cells)}. "
                f"{remedy if len(cells) > width else 'Complete the row, or remove it'}."
            )
            cells = []
        rows.append(cells + [""] * (width - len(cells)))
        numbers.append(first_line + index)
    columns = {key: pa.array([row[at] for row in rows], pa.string()) for key, at in layout.positions.items()}
    return Cells(columns, np.array(numbers, np.int64), broken, layout.delimiter)
