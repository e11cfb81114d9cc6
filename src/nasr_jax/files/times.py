"""One time, as people write it, to Unix seconds. Imports nothing heavy."""

import difflib
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from nasr_jax.errors import InputError
from nasr_jax.files.options import DateOrder
from nasr_jax.files.values import is_rounded, parse_number, plain, shown

EARLIEST_S = -86_400
LATEST_S = 7_258_118_400
"""Times run from 1970 to 2199. Anything else is a slip."""
UNIX_UNITS = ((1e11, 1.0), (1e14, 1e3), (1e17, 1e6), (float("inf"), 1e9))
"""A Unix time below each bound counts this many units to the second."""
SPREADSHEET_DAYS = (32_874, 73_051)
"""1990 to 2099 as a spreadsheet counts days, which as Unix seconds would all be 1 January 1970."""
DAY_DECIMALS = 5
"""A day number with fewer decimals cannot tell the second."""
UNIX_DAY = 25_569
"""The day number of 1 January 1970."""
COMPACT_DATE = r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])(\d{4}|\d{6})?"

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?")
_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>[0-5]\d)?"
_CLOCK = re.compile(
    r"(?P<before>上午|下午)?\s*(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<utc>z\b|utc|gmt)?"
    rf"\s*(?:{_OFFSET}(?!\d)(?:\s*utc)?)?"
)
# RFC 9557's suffixes, as in +02:00[Europe/Rome][u-ca=iso8601], and the words after JavaScript's offsets.
_ZONE_NAME = re.compile(
    r"(?<=\S) ?(?:\[!?(?P<zone>[\w/+:-]{1,60})\](?:\[!?[\w-]+=[\w-]+\])*|(?<=[+-]\d{4} )\([^()]*\))$"
)
_BARE_ZONE_NAME = re.compile(r" ([A-Z][a-z]+(?:/[A-Z][\w+-]+){1,2})$")
_YEAR_LAST = re.compile(r"(?<![\d:./-])(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d)(?![\d./-])")


class AmbiguousDateError(InputError):
    """A date whose day and month could be either way round."""


def check_zone(name: str) -> str:
    """The IANA name of a zone, in whatever case it was typed."""
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name).key
    known = {zone.lower(): zone for zone in sorted(available_timezones())}
    typed = name.strip().lower().replace(" ", "_")
    if typed in known:
        return known[typed]
    known |= {zone.rpartition("/")[2]: spelled for zone, spelled in known.items()}
    close = difflib.get_close_matches(typed, known, 1, 0.8)
    hint = f"Did you mean {known[close[0]]}?" if close else "Pass an IANA name such as Asia/Shanghai or UTC."
    raise InputError(f"{shown(name)} is not a time zone. {hint}")


def zone_of(name: str) -> tzinfo:
    """The zone with an IANA name, or with a fixed offset such as +05:30."""
    if found := re.fullmatch(_OFFSET, name):
        return _fixed_zone(found)
    return ZoneInfo(name)


def date_order_of(texts: Iterable[str]) -> DateOrder | None:
    """The order of day and month in the first date that proves one, as 25/01/2024 does."""
    for text in texts:
        if found := _YEAR_LAST.search(text):
            first, second = int(found[1]), int(found[2])
            if min(first, second) <= 12 < max(first, second) <= 31:
                return "dmy" if first > 12 else "mdy"
    return None


def parse_time(value: str | float | datetime, zone: str, *, date_order: DateOrder | None = None) -> float:
    """Unix seconds from a Unix time, a datetime or a written date. Without an offset it is in `zone`.

    A local time that the clocks show twice is the first of the two. One that they skip is read as if they
    had not changed yet.
    """
    if isinstance(value, int | float) and 1e9 <= value < 1.9e9:
        return float(value)  # the usual case, at a hundredth of the cost
    try:
        moment = value if isinstance(value, datetime) else _read(plain(str(value)), date_order)
        if isinstance(moment, datetime):
            moment = moment.replace(tzinfo=moment.tzinfo or zone_of(zone)).timestamp()
    except InputError:
        raise
    except (ValueError, OverflowError):
        order = f" in the order {date_order}" if date_order and _YEAR_LAST.search(str(value)) else ""
        raise InputError(
            f"{shown(value)} is not a date and time{order}. Write it as 2024-05-31T08:30, or as Unix seconds."
        ) from None
    if not EARLIEST_S <= moment < LATEST_S:
        raise InputError(f"{shown(value)} is not between 1970 and 2199. Write it as 2024-05-31T08:30.")
    return moment


def day_slack_s(decimals: int) -> float:
    """How far from a whole second a day number may be, only because it ends after so many decimals."""
    return max(86_400 * 0.1**decimals, 1e-3)


def _read(text: str, date_order: DateOrder | None) -> datetime | float:
    if "/" in text:
        text = _BARE_ZONE_NAME.sub(r"[\1]", text)
    if text.endswith(("]", ")")) and (suffix := _ZONE_NAME.search(text[-200:])):
        moment = _read(text.removesuffix(suffix[0]).rstrip("])"), date_order)
        if isinstance(moment, datetime) and not moment.tzinfo:
            return moment.replace(tzinfo=ZoneInfo(check_zone(suffix["zone"] or "")))
        return moment
    if re.fullmatch(COMPACT_DATE, text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}")
    try:
        number = parse_number(text)
    except InputError:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        return _written(text, date_order)
    if SPREADSHEET_DAYS[0] <= number < SPREADSHEET_DAYS[1]:
        ending = re.search(r"[.,](\d+)(?:[eE]\+?(\d+))?$", text)
        decimals = len(ending[1]) - int(ending[2] or 0) if ending else 0
        if decimals < DAY_DECIMALS:
            raise InputError(
                f"{shown(text)} looks like a spreadsheet's day number that has lost its last digits. Format "
                "it as a date and time."
            )
        clock_s = (number - UNIX_DAY) * 86_400
        is_whole = abs(clock_s - round(clock_s)) <= day_slack_s(decimals)
        return datetime.fromtimestamp(round(clock_s, 0 if is_whole else 3), UTC).replace(tzinfo=None)
    if "e" in text.lower() and is_rounded(text.replace(",", ".")):
        raise InputError(
            f"{shown(text)} is a time that a spreadsheet has rounded. Export it with all digits."
        )
    return number / next(units for bound, units in UNIX_UNITS if number < bound)


def _written(text: str, date_order: DateOrder | None) -> datetime:
    rest = _WEEKDAY.sub(" ", text.lower())
    clock = _CLOCK.search(rest)
    if clock:
        rest = f"{rest[: clock.start()]} {rest[clock.end() :]}"
    rest = re.sub(r"(?<=\d)(st|nd|rd|th|t)\b|\b(at|of)\b|[年月日]", " ", rest)
    year, month, day = _date(rest, text, date_order)
    if not clock:
        return datetime.combine(date(year, month, day), time())
    hour, second = int(clock["hour"]), float((clock["second"] or "0").replace(",", "."))
    if half := clock["half"] or clock["before"]:
        if hour > 12:
            raise ValueError(text)
        hour = hour % 12 + (12 if half in ("p", "下午") else 0)
    if second >= 61:
        raise ValueError(text)
    zone = _fixed_zone(clock) if clock["sign"] else UTC if clock["utc"] else None
    return datetime(year, month, day, hour, int(clock["minute"]), tzinfo=zone) + timedelta(seconds=second)


def _fixed_zone(found: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
    return timezone(-offset if found["sign"] == "-" else offset)


def _date(rest: str, text: str, date_order: DateOrder | None) -> tuple[int, int, int]:
    """Year, month and day from what is left of `text` without its clock."""
    first, second, third = re.findall(r"\d+|[^\W\d_]+", rest)
    if len(first) == 4 and first.isdigit():
        return int(first), _month(second), int(third)
    if len(third) not in (2, 4):
        raise ValueError(text)
    year = int(third) if len(third) == 4 else 1970 + (int(third) - 70) % 100
    if first.isalpha() or second.isalpha():
        date_order = "mdy" if first.isalpha() else "dmy"
    elif not date_order:
        if int(first) != int(second) and max(int(first), int(second)) <= 12:
            raise AmbiguousDateError(
                f"{shown(text)} may have its day or its month first. Pass --date-order dmy or "
                "--date-order mdy."
            )
        date_order = "dmy" if int(first) > 12 else "mdy"
    return (year, _month(second), int(first)) if date_order == "dmy" else (year, _month(first), int(second))


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return [len(word) >= 3 and name.startswith(word) for name in _MONTHS.split()].index(True) + 1
