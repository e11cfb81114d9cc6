"""Some rows of a table, and their columns as text, ids, numbers or times."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.cells import Cells
from nasr_jax.files.degrees import HEMISPHERES, Axis, parse_degrees
from nasr_jax.files.time_columns import TimeReader
from nasr_jax.files.times import AmbiguousDateError, parse_time
from nasr_jax.files.values import (
    MISSING,
    PADDING,
    clean_text,
    decimal_mark_of,
    parse_id,
    parse_number,
    shown,
    user_name,
)

_PLAIN_ID = r"^-?\d{1,18}$"
_PLAIN_NUMBER = r"^-?\d{1,15}([.,]\d+)?$"
_MAYBE_THOUSANDS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_MARK_SAMPLE = 1000
_EMPTY = "Its {} is empty. Fill it in, or remove the row."


class Batch:
    """Consecutive rows. A bad cell raises `InputError`, or in a lenient batch is noted in `problems`."""

    def __init__(self, name: str, cells: Cells, time_reader: TimeReader, *, lenient: bool) -> None:
        self.name = f"{name}, {shown(cells.part)}" if cells.part else name
        self.part = cells.part
        """Which table of its file the rows are from, if the file has several."""
        self.lines = cells.lines
        """The line on which each row starts, from 1. Where there are no lines, the row's number."""
        self.problems: dict[int, str] = {}
        """The first problem of each bad row, as a message that names the place."""
        self._cells, self._time_reader, self._lenient = cells, time_reader, lenient
        for row, problem in cells.broken.items():
            self.note(row, problem)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, key: str) -> bool:
        return key in self._cells.columns

    @property
    def ok(self) -> NDArray[np.bool_]:
        """Which rows have shown no problem so far."""
        ok = np.ones(len(self), bool)
        ok[list(self.problems)] = False
        return ok

    @property
    def first_problem(self) -> str:
        """That of the first bad row. Empty if there is none."""
        return self.problems[min(self.problems)] if self.problems else ""

    def where(self, row: int) -> str:
        """A row's place, for a message."""
        return f"{self.name}, {'line' if self._cells.delimiter else self._cells.unit} {self.lines[row]}"

    def heading(self, key: str) -> str:
        """What the file calls a column."""
        return self._cells.headings.get(key, key)

    def candidates(self, key: str) -> list[str]:
        """The keys of all the columns that have one of a key's names, best first."""
        return [other for other in self._cells.columns if other.partition("#")[0] == key]

    def prefer(self, key: str, candidate: str) -> None:
        """Let a key stand for one of its candidates from here on."""
        cells = self._cells
        self._cells = cells._replace(
            columns={**cells.columns, key: self.stored(candidate)},
            headings={**cells.headings, key: self.heading(candidate)},
        )

    def derived(self, columns: dict[str, Any], rows: NDArray[Any] | None = None) -> "Batch":
        """Strings that were made from some rows' cells. Without `rows`, the batches share their problems."""
        lines = self.lines if rows is None else self.lines[rows]
        cells = self._cells._replace(columns=columns, lines=lines, broken={}, part="")
        batch = Batch(self.name, cells, self._time_reader, lenient=self._lenient)
        batch.problems = self.problems if rows is None else {}
        return batch

    def reject(self, rows: NDArray[np.bool_], problem: Callable[[int], str]) -> None:
        """Report the rows of a mask as bad."""
        for row in np.flatnonzero(rows).tolist():
            self.note(row, problem(row))

    def stored(self, key: str) -> Any:
        """A column as an Arrow array of the type that the file gives it. An absent one is empty strings."""
        return self._cells.columns[key] if key in self else pa.repeat("", len(self))

    def strings(self, key: str) -> Any:
        """A column as an Arrow array of strings without padding or nulls. Lists are joined by spaces."""
        column = self.stored(key)
        if self._cells.delimiter:
            return column
        try:
            if pa.types.is_list(column.type) or pa.types.is_large_list(column.type):
                column = pc.binary_join(column.cast(pa.list_(pa.string())), " ")
            elif pa.types.is_float64(column.type):
                # A column of whole numbers becomes floats when one is missing, and would print as 1e+10.
                with suppress(pa.ArrowInvalid):
                    whole = column.cast(pa.int64())
                    whole.cast(pa.float64())  # Fails where a float cannot hold every whole number.
                    column = whole
            return pc.utf8_trim(column.cast(pa.string()).fill_null(""), PADDING)
        except pa.ArrowException as error:
            raise InputError(
                f"{self.name}: {key} holds {column.type}. Store it as text or numbers."
            ) from error

    def labels(
        self, key: str, spell: Callable[[str], str] = clean_text
    ) -> tuple[NDArray[np.int32], list[str]]:
        """A column of names, as each row's position among the distinct ones. 007 is not 7."""
        encoded = self.strings(key).dictionary_encode()
        names: dict[str, int] = {}
        codes = [names.setdefault(spell(text), len(names)) for text in encoded.dictionary.to_pylist()]
        return np.array(codes, np.int32)[encoded.indices.to_numpy()], list(names)

    def users(self, key: str = "user") -> tuple[NDArray[np.int32], list[str]]:
        """Each row's position among the batch's users. A row without one is bad."""
        codes, users = self.labels(key, user_name)
        if "" in users:
            self.reject(codes == users.index(""), lambda _: _EMPTY.format("user"))
        return codes, users

    def texts(self, key: str) -> list[str]:
        """A column of names, one for each row."""
        codes, names = self.labels(key)
        return [names[code] for code in codes.tolist()]

    def integers(self, key: str) -> NDArray[np.int64]:
        """A column of 64-bit ids."""
        return self.ids_in(self.strings(key), key, np.arange(len(self)))

    def ids_in(self, texts: Any, key: str, rows: NDArray[Any]) -> NDArray[np.int64]:
        """Arrow strings that were cut out of the given rows' cells, as ids."""
        is_plain = pc.match_substring_regex(texts, _PLAIN_ID)
        ids = np.array(pc.if_else(is_plain, texts, "0").cast(pa.int64()))
        self._parse_each(ids, ~np.array(is_plain), texts, parse_id, key, rows)
        return ids

    def numbers(self, key: str, *, optional: bool = False) -> NDArray[np.float64]:
        """A column of finite numbers. NaN marks a bad cell, or an empty one if `optional`."""
        return self._numbers(key, parse_number, optional=optional)

    def degrees(self, key: str, axis: Axis) -> NDArray[np.float64]:
        """A column of latitudes or longitudes, with any hemisphere letters. NaN if bad or empty."""
        parse = partial(parse_degrees, axis=axis)
        lettered = rf"^(\d{{1,3}}\.\d+) ?[{''.join(HEMISPHERES[axis])}]$"
        column = self.stored(key)
        if column.type != pa.string() or not pc.match_substring_regex(column[:8], lettered).true_count:
            return self._numbers(key, parse, optional=True)
        texts = self.strings(key)
        is_lettered = pc.match_substring_regex(texts, lettered)
        bare = self.derived({key: pc.if_else(is_lettered, pc.utf8_rtrim(texts, " NSEW"), texts)})
        degrees = bare._numbers(key, parse, optional=True)
        is_negative = pc.and_(is_lettered, pc.ends_with(texts, HEMISPHERES[axis][1]))
        return np.where(np.array(is_negative), -degrees, degrees)

    def _numbers(self, key: str, parse: Callable[..., float], *, optional: bool) -> NDArray[np.float64]:
        column, numbers = self.stored(key), None
        if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
            numbers = np.array(column.cast(pa.float64(), safe=False))
        elif self._cells.delimiter != ";":
            with suppress(pa.ArrowInvalid):
                numbers = np.array(self.strings(key).cast(pa.float64()))
        if numbers is not None and np.isfinite(numbers).all():
            return numbers

        texts = self.strings(key)
        is_doubtful = pc.match_substring_regex(texts, _MAYBE_THOUSANDS)
        telling = texts.filter(pc.and_not(pc.match_substring_regex(texts, "[.,]"), is_doubtful))
        mark = decimal_mark_of(telling[:_MARK_SAMPLE].to_pylist())
        if not mark and self._cells.delimiter == ";" and pc.match_substring(texts, ",").true_count:
            mark = ","
        is_plain = pc.and_not(pc.match_substring_regex(texts, _PLAIN_NUMBER), is_doubtful)
        pointed = pc.replace_substring(texts, ",", ".")
        numbers = np.array(pc.if_else(is_plain, pointed, "nan").cast(pa.float64()))
        left = np.isnan(numbers)
        if optional:
            left &= ~np.array(pc.is_in(pc.utf8_lower(texts), pa.array(MISSING)))
        self._parse_each(numbers, left, texts, partial(parse, decimal_mark=mark), key)
        return numbers

    def times(self, key: str, zone: str) -> NDArray[np.float64]:
        """A column of times as Unix seconds, NaN in a bad cell. An ambiguous date raises even if lenient."""
        column, reader = self.stored(key), self._time_reader
        seconds = reader.seconds(column if pa.types.is_timestamp(column.type) else self.strings(key), zone)
        if (left := np.isnan(seconds)).any():
            parse = partial(parse_time, zone=zone, date_order=reader.date_order)
            self._parse_each(seconds, left, self.strings(key), parse, key)
        return seconds

    def _parse_each(
        self,
        values: NDArray[Any],
        left: NDArray[np.bool_],
        texts: Any,
        parse: Callable[[str], float],
        key: str,
        rows: NDArray[Any] | None = None,
    ) -> None:
        """Fill in, one by one, the values that are not written in the plainest way."""
        positions = np.flatnonzero(left)
        for position, text in zip(positions.tolist(), texts.take(positions).to_pylist(), strict=True):
            row = position if rows is None else int(rows[position])
            try:
                values[position] = parse(text)
            except AmbiguousDateError as error:
                raise AmbiguousDateError(f"{self.where(row)}: {error}") from None
            except InputError as error:
                self.note(row, f"In {key}: {error}" if text else _EMPTY.format(key))

    def note(self, row: int, problem: str) -> None:
        """Report one row as bad."""
        message = f"{self.where(row)}: {problem}"
        if not self._lenient:
            raise InputError(message)
        self.problems.setdefault(row, message)
