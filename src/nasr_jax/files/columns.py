"""Finding a table's columns by their usual names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

from nasr_jax.errors import InputError
from nasr_jax.files.values import shown

MAX_TITLE_LINES = 50


class MissingColumnError(InputError):
    """A table that lacks a column which the reader needs."""


@dataclass(frozen=True)
class Column:
    """A column that a reader wants. Case, spaces, punctuation and a unit in brackets do not matter."""

    key: str
    """What the reader calls it, and its first name."""
    aliases: tuple[str, ...] = ()
    """Its other names, best first."""
    required: bool = True
    flag: str = ""
    """The option by which a user can name it."""
    chosen: str | None = None
    """The name that the user gave, which is then the only one."""
    replaces: tuple[str, ...] = ()
    """The keys of required columns that it can stand in for. It is read only if one of them is missing."""
    with_candidates: bool = False
    """Whether columns under its lesser names are read too, for a reader that chooses by their values."""

    def named(self, name: str | None) -> Self:
        """This column under the name that a user gave, if any."""
        return replace(self, chosen=name, required=True) if name else self

    def matches_in(self, header: Sequence[str]) -> list[list[int]]:
        """Where the header has each of this column's names, best first."""
        if self.chosen and self.chosen in header:
            return [[position for position, cell in enumerate(header) if cell == self.chosen]]
        whole, bare = _index(tuple(header))
        names = map(_folded, (self.chosen,) if self.chosen else (self.key, *self.aliases))
        return [list(found) for name in names if name and (found := whole.get(name) or bare.get(name))]


@dataclass(frozen=True)
class Headerless:
    """The layout of a published format that has no header. A file that has one is read by it."""

    keys: tuple[str, ...]
    """A name for each of the file's columns, in order."""
    skip_lines: int = 0


def header_score(header: Sequence[str], columns: Sequence[Column]) -> tuple[bool, int]:
    """Whether a row, as a header, has every required column, and how many of all the columns it has."""
    found = [column for column in columns if column.matches_in(header)]
    return bool(found) and not _lacking(columns, found), len(found)


def is_surely_header(score: tuple[bool, int], columns: Sequence[Column]) -> bool:
    """Whether no later row need be tried. A title such as Location can pass for a stand-in column."""
    complete, found = score
    return complete and found >= sum(column.required for column in columns)


def find_columns(name: str, header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """The position of each column that the header has, by key. Further candidates are `key#2` and so on."""
    matches = {column.key: column.matches_in(header) for column in columns}
    found = [
        column
        for column in columns
        if matches[column.key] and not (column.replaces and all(matches[key] for key in column.replaces))
    ]
    if lacking := _lacking(columns, found):
        column = lacking[0]
        cells = ", ".join(shown(cell) for cell in header[:12]) or "nothing"
        remedy = f"Name the right one with {column.flag}" if column.flag else "Add or rename the column"
        wanted = shown(column.chosen or column.key)
        raise MissingColumnError(f"{name} has no column {wanted}: its header has {cells}. {remedy}.")
    positions = {}
    for column in found:
        best, *others = matches[column.key]
        if len(best) > 1:
            raise InputError(f"{name} has two columns named {shown(header[best[0]])}. Remove one.")
        positions[column.key] = best[0]
        if column.with_candidates:
            candidates = dict.fromkeys(other[0] for other in others if other != best)
            positions |= {f"{column.key}#{rank}": at for rank, at in enumerate(candidates, 2)}
    return positions


def _lacking(columns: Sequence[Column], found: Sequence[Column]) -> list[Column]:
    present = {column.key for column in found}
    replaced = {key for column in found for key in column.replaces}
    absent = [column for column in columns if column.required and column.key not in present]
    return [column for column in absent if column.chosen or column.key not in replaced]


@lru_cache(maxsize=256)
def _index(header: tuple[str, ...]) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
    """The positions of each folded name, with and without what it has in brackets."""
    whole: dict[str, list[int]] = {}
    bare: dict[str, list[int]] = {}
    for position, cell in enumerate(header):
        whole.setdefault(_folded(cell), []).append(position)
        # POINT (7.1 45.2) is a value, not a name with its unit.
        if not re.search(r"\([\s(]*-?[\d.]+ +-?\d", cell):
            bare.setdefault(_folded(re.sub(r"[(\[\uff08].*", "", cell)), []).append(position)
    return whole, bare


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())
