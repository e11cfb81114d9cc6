"""Tables whose columns have types: Parquet files, Arrow tables, and the frames of pandas and Polars."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from nasr_jax.errors import InputError
from nasr_jax.files.cells import BATCH_ROWS, Cells, as_texts
from nasr_jax.files.columns import Column, find_columns
from nasr_jax.files.sources import Member

_UNNAMED_INDEX = "__index_level_0__"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(member: Member, columns: Sequence[Column]) -> Iterator[Cells]:
    """Read the wanted columns. Folders named `column=value`, as Spark writes them, are columns too."""
    import pyarrow.parquet

    with member.on_disk() as path, path.open("rb") as stream:
        try:
            file = pyarrow.parquet.ParquetFile(stream, coerce_int96_timestamp_unit="us")
            stored = _paths_by_heading(file.schema_arrow)
            folders = (part.partition("=") for part in member.path.parent.parts if "=" in part)
            constants = {
                key: unquote(value).replace(_NULL_PARTITION, "")
                for key, _, value in folders
                if key not in dict(stored)
            }
            header = [*(heading for heading, _ in stored), *constants]
            positions = find_columns(member.name, header, columns)
            paths = {key: stored[at][1] for key, at in positions.items() if at < len(stored)}
            # INT96 has no mark for a zone. Spark and Hive write UTC instants in it.
            instants = {leaf.path for leaf in file.schema if leaf.physical_type == "INT96"}
            headings, done = {key: header[at] for key, at in positions.items()}, 0
            for batch in file.iter_batches(BATCH_ROWS, columns=sorted({path[0] for path in paths.values()})):
                arrays = {
                    key: _in_utc(_column(batch, paths[key]), ".".join(paths[key]), instants)
                    if key in paths
                    else pa.repeat(constants[heading], len(batch))
                    for key, heading in headings.items()
                }
                yield Cells(arrays, done + 1 + np.arange(len(batch)), {}, "", headings)
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{member.name} is truncated, or is not Parquet. Copy or export it again."
            ) from error


def read_frame(name: str, frame: Any, columns: Sequence[Column]) -> Iterator[Cells]:
    """Read anything that hands over an Arrow stream."""
    try:
        schema, batches = _stream_of(frame)
        stored = _paths_by_heading(schema)
        header = [heading for heading, _ in stored]
        positions = find_columns(name, header, columns)
        headings, done = {key: header[at] for key, at in positions.items()}, 0
        for whole in batches:
            for start in range(0, len(whole), BATCH_ROWS):
                batch = whole.slice(start, BATCH_ROWS)
                arrays = {key: _column(batch, stored[at][1]) for key, at in positions.items()}
                yield Cells(arrays, done + 1 + np.arange(len(batch)), {}, "", headings)
                done += len(batch)
    except pa.ArrowException as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name} cannot be read ({reason}). Pass columns of text or numbers.") from error


def _stream_of(frame: Any) -> tuple[Any, Iterable[Any]]:
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        reader = pa.RecordBatchReader.from_stream(frame)
        return reader.schema, reader
    # pandas converts all or nothing, and one column of mixed objects would spoil the rest.
    index = frame.index.to_frame(index=False)
    names = [str(name) for name in frame.columns]
    series = [frame.iloc[:, at] for at in range(len(names))]
    for at, name in enumerate(frame.index.names):
        if name is None or name not in names:
            names.append(_UNNAMED_INDEX if name is None else str(name))
            series.append(index.iloc[:, at])
    table = pa.Table.from_arrays([_from_pandas(column) for column in series], names)
    return table.schema, table.to_batches()


def _from_pandas(series: Any) -> Any:
    # As in the frame's CSV file, a tuple is a bare pair with its latitude first, and so not a list.
    if series.dtype == object and any(map(_is_pair, series.iloc[:100])):
        return as_texts(f"{cell[0]}, {cell[1]}" if _is_pair(cell) else None for cell in series)
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        return as_texts(None if empty else value for value, empty in zip(series, series.isna(), strict=True))


def _is_pair(cell: object) -> bool:
    return isinstance(cell, tuple) and len(cell) == 2 and all(isinstance(part, float) for part in cell)


def _paths_by_heading(schema: Any) -> list[tuple[str, tuple[str, ...]]]:
    """Each column's heading and its way through any struct. A struct's fields go by their own names."""
    paths: list[tuple[str, tuple[str, ...]]] = []
    for field in schema:
        if pa.types.is_struct(field.type):
            inner = [child.name for child in field.type]
            taken = {*schema.names, *(heading for heading, _ in paths)}
            paths += [(f"{field.name} {key}" if key in taken else key, (field.name, key)) for key in inner]
        elif field.name == _UNNAMED_INDEX and pa.types.is_timestamp(field.type):
            paths.append(("time index", (field.name,)))
        else:
            paths.append((field.name, (field.name,)))
    return paths


def _column(batch: Any, path: tuple[str, ...]) -> Any:
    column = batch.column(batch.schema.names.index(path[0]))
    for name in path[1:]:
        column = column.flatten()[column.type.get_field_index(name)]
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_dictionary(column.type):
        return _without_views(column.dictionary).take(column.indices)
    return _without_views(column)


def _without_views(column: Any) -> Any:
    """Polars hands over views of strings, which few of Arrow's functions take."""
    plain = {pa.string_view(): pa.string(), pa.binary_view(): pa.binary()}
    return column.cast(plain[column.type]) if column.type in plain else column


def _in_utc(column: Any, path: str, instants: set[str]) -> Any:
    if path in instants:
        return column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_list(column.type) and any(leaf.startswith(f"{path}.") for leaf in instants):
        return column.cast(pa.list_(pa.timestamp("us", "UTC")))
    return column
