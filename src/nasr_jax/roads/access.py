"""Whether a road may be used, and at which hours.

Hours are kept as schedules in the syntax of OpenStreetMap's conditional restrictions:

    no @ (Mo-Fr 07:00-09:00); destination @ (22:00-06:00 AND Apr-Sep)

The last clause whose condition holds decides, and if none does the road is open. Several schedules are
joined by ` & `, and then the strictest decides.
"""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple

from nasr_jax.files.extras import import_format

_WORDS = ("yes", "destination", "no")
_ALWAYS = "24/7"
_BOTH = " & "
_FROM_THE_SUN = r"\(\s*(?:dawn|sunrise|sunset|dusk)\s*[+-]\s*\d\d?:\d\d\s*\)"
# A time such as (sunset-01:00) needs its parentheses, and is one end of a range. Alone, those are the
# condition's own parentheses, around the hours from sunset until one o'clock.
_PARENTHESES = re.compile(rf"(-\s*{_FROM_THE_SUN}|{_FROM_THE_SUN}(?=\s*[-+]))|[()]")


class Level(IntEnum):
    """From the least strict to the strictest."""

    OPEN = 0
    ENDS_ONLY = 1
    CLOSED = 2


class Access(NamedTuple):
    """A level that holds at all hours, and schedules that are stricter at some."""

    level: Level = Level.OPEN
    schedules: tuple[str, ...] = ()

    def __and__(self, other: "Access") -> "Access":
        level = max(self.level, other.level)
        if level == Level.CLOSED:
            return CLOSED
        return Access(level, tuple(sorted({*self.schedules, *other.schedules})))

    @property
    def timed(self) -> str:
        """The schedules as one text."""
        return _BOTH.join(self.schedules)


OPEN = Access(Level.OPEN)
ENDS_ONLY = Access(Level.ENDS_ONLY)
CLOSED = Access(Level.CLOSED)


def scheduled(usual: Level, exceptions: Sequence[tuple[Level, str]]) -> Access:
    """The access that is `usual` except under conditions of time, of which a later beats an earlier."""
    levels = {usual, *(level for level, _ in exceptions)}
    if len(levels) == 1:
        return Access(usual)
    clauses = exceptions if usual == min(levels) else [(usual, _ALWAYS), *exceptions]
    return Access(min(levels), ("; ".join(f"{_WORDS[level]} @ ({when})" for level, when in clauses),))


def read_timed(timed: str) -> Access | None:
    """The reverse of `Access.timed`, or None for a text that is not in its syntax."""
    schedules = tuple(timed.split(_BOTH)) if timed else ()
    for schedule in schedules:
        for value, terms in clauses_of(schedule):
            if value not in _WORDS or not all(map(is_hours, terms)):
                return None
    return Access(Level.OPEN, schedules)


def level_of(timed: str, holds: Callable[[str], bool]) -> Level:
    """What `Access.timed` says, given which `opening_hours` expressions hold."""
    strictest = Level.OPEN
    for schedule in timed.split(_BOTH):
        values = [value for value, terms in clauses_of(schedule) if all(map(holds, terms))]
        strictest = max(strictest, Level(_WORDS.index(values[-1]) if values else 0))
    return strictest


def clauses_of(conditional: str) -> list[tuple[str, list[str]]]:
    """Each `value @ condition` of a tag, with the condition cut at AND. A missing condition is empty."""
    uncommented = re.sub(r'"[^"]*"', "", conditional)
    # A semicolon also parts the items of a value's list, and the rules within opening hours.
    next_clause = r";(?=\s*[a-z_\d-]+(?:\s*;\s*[a-z_]+)*\s*@)"
    clauses, pending = [], ""
    for part in re.split(next_clause, uncommented):
        value, at, condition = (pending + part).partition("@")
        pending = "" if at else f"{value};"
        if at:
            bare = _PARENTHESES.sub(lambda found: "".join(found[1].split()) if found[1] else " ", condition)
            terms = re.split(r"\s+AND\s+", bare, flags=re.IGNORECASE)
            clauses.append((value.strip(), [" ".join(term.split()).strip("; ") for term in terms]))
    return [*clauses, (pending, [""])] if pending else clauses


@lru_cache(maxsize=4096)
def is_hours(term: str) -> bool:
    """Whether a condition is an `opening_hours` expression."""
    return bool(term) and bool(hours_library().validate(term))


def hours_library() -> Any:
    """The library that reads `opening_hours` expressions."""
    return import_format("opening_hours", "roads that are closed at some hours")
