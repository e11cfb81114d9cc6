"""The tags that gave a restriction its hours before OpenStreetMap had `:conditional`, as opening hours."""

import re
from collections.abc import Mapping

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DATE = re.compile(r"(?:(\d{4})-)?(0?[1-9]|1[0-2])-(\d\d?)")
_TIME = re.compile(r"(\d\d?)(?:[:.h]?(\d\d)(?::\d\d)?|h)? ?(?:([ap])\.?m\.?)?")


def older_hours(tags: Mapping[str, str]) -> str:
    """What date_on, day_on, hour_on, their `_off` tags and `time` say together. Empty if there are none.

    If a value cannot be read, the result is no valid `opening_hours` expression.
    """
    dates, days, hours = (
        _ranges(tags.get(f"{unit}_on"), tags.get(f"{unit}_off")) for unit in ("date", "day", "hour")
    )
    hours = hours or _ranges(tags.get("time"), None)
    parts = (_spelled(dates), _spelled(days), _spelled(hours, is_time=True))
    return " ".join(filter(None, parts))


def _ranges(on: str | None, off: str | None) -> list[list[str]]:
    """The first and last value of each range. Without an `_off` tag, `_on` may hold whole ranges."""
    starts, ends = (re.split("[;,]", text.lower()) if text else [] for text in (on, off))
    if not ends:
        return [start.split("-") for start in starts]
    if len(starts) != len(ends):
        return [["?"]]
    return [list(pair) for pair in zip(starts, ends, strict=True)]


def _spelled(ranges: list[list[str]], *, is_time: bool = False) -> str:
    if is_time and any(len(values) != 2 for values in ranges):
        return "?"
    spell = _time if is_time else _day
    return ",".join("-".join(spell(value.strip()) for value in values) for values in ranges)


def _day(text: str) -> str:
    """A date or a weekday. Mappers put dates in day_on too."""
    if date := _DATE.fullmatch(text):
        return f"{date[1] or ''} {_MONTHS[int(date[2]) - 1]} {int(date[3]):02}".strip()
    return next((day[:2].title() for day in _DAYS if len(text) > 1 and day.startswith(text)), "?")


def _time(text: str) -> str:
    if not (time := _TIME.fullmatch(text)):
        return text
    hour = int(time[1]) % 12 + 12 * (time[3] == "p") if time[3] else int(time[1])
    return f"{hour:02}:{time[2] or '00'}"
