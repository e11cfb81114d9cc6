"""Reading a table, whether text, Parquet, a workbook or a frame. Every reader of tables starts here."""

from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from nasr_jax.files.batches import Batch
from nasr_jax.files.cells import Cells
from nasr_jax.files.columns import Column, Headerless, find_columns
from nasr_jax.files.delimited import TEXT_SUFFIXES, read_delimited
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import WORKBOOK_SUFFIXES, Member, Source, members
from nasr_jax.files.time_columns import TimeReader
from nasr_jax.files.typed import read_frame, read_parquet
from nasr_jax.files.workbooks import read_workbook

_SUFFIXES = (*TEXT_SUFFIXES, ".parquet", ".pq", *WORKBOOK_SUFFIXES)


class Row(NamedTuple):
    """One row as text."""

    where: str
    cells: dict[str, str]
    """By key. Empty for a column that the table lacks."""
    problem: str
    """Why the row could not be read, with its place. Empty for a good row."""


def is_table(path: PurePosixPath) -> bool:
    """Whether a file in a folder or archive is named like a table."""
    return path.suffix.lower() in _SUFFIXES and not path.name.lower().startswith(("readme", "licen"))


def read_table(
    member: Member,
    columns: Sequence[Column],
    options: TableOptions = DETECT,
    *,
    headerless: Headerless | None = None,
    lenient: bool = False,
) -> Iterator[Batch]:
    """Stream a table in batches. If `lenient`, a bad row is noted in its batch instead of raised."""
    if member.frame is not None:
        blocks = read_frame(member.name, member.frame, columns)
    elif member.starts_with(b"PAR1") or member.suffix == ".parquet":
        blocks = read_parquet(member, columns)
    elif member.is_workbook:
        blocks = read_workbook(member, columns)
    else:
        blocks = read_delimited(member, columns, options, headerless)
    time_reader = TimeReader(options.date_order)
    for cells in blocks:
        yield Batch(member.name, cells, time_reader, lenient=lenient)


def read_rows(source: Source, columns: Sequence[Column], options: TableOptions = DETECT) -> Iterator[Row]:
    """Yield every row that is not blank, in order. A broken row does not stop the others."""
    for member in members(source, wanted=is_table):
        for batch in read_table(member, columns, options, lenient=True):
            texts = {column.key: batch.texts(column.key) for column in columns}
            for row in range(len(batch)):
                cells = {key: column[row] for key, column in texts.items()}
                yield Row(batch.where(row), cells, batch.problems.get(row, ""))


def batch_of(name: str, table: Any, columns: Sequence[Column]) -> Batch:
    """An Arrow table that another library has read, as one batch."""
    positions = find_columns(name, table.column_names, columns)
    arrays = {key: table.column(position).combine_chunks() for key, position in positions.items()}
    cells = Cells(arrays, np.arange(len(table)) + 1, {}, delimiter="")
    return Batch(name, cells, TimeReader(None), lenient=False)
