"""The values of OpenStreetMap tags, as mappers and OSMnx write them."""

import ast
import math
import re
from contextlib import suppress

from nasr_jax.files.values import MISSING, plain

_KPH_PER_UNIT = {"mph": 1.609344, "knots": 1.852}
# Limits that a tag such as PT:urban implies. They differ by country; these are the commonest.
_IMPLIED_KPH = {
    "walk": 6.0,
    "living_street": 20.0,
    "bicycle_road": 30.0,
    "urban": 50.0,
    "rural": 90.0,
    "nsl_single": 60 * _KPH_PER_UNIT["mph"],
    "nsl_dual": 70 * _KPH_PER_UNIT["mph"],
    "trunk": 100.0,
    "motorway": 120.0,
}
_MAX_KPH = 300.0
_DIRECTIONS = {
    **dict.fromkeys(("yes", "true", "1", "1.0", "y", "ft"), 1),
    **dict.fromkeys(("-1", "-1.0", "reverse", "tf"), -1),
    **dict.fromkeys(("no", "false", "0", "0.0", "n", "b", "alternating"), 0),
}


def speed_kph(maxspeed: str, unit: str = "kph") -> float:
    """The limit that a `maxspeed` value states, the mean if it lists several, or 0 if it states none."""
    text = re.sub(r"(?<=\d),(?=\d(?!\d)|\d{3})", ".", plain(maxspeed).lower())
    speeds = []
    for part in re.split(r"[;|,]", text):
        if number := re.search(r"(?<![\d.-])(\d+(?:\.\d+)?)\s*(mph|knots|km|kph)?", part):
            speeds.append(float(number[1]) * _KPH_PER_UNIT.get(number[2] or unit, 1.0))
        elif word := re.search(r"([a-z_]+)\W*$", part):
            speeds.append(_IMPLIED_KPH.get(word[1], 0.0))
    stated = [speed for speed in speeds if 0 < speed <= _MAX_KPH]
    return sum(stated) / len(stated) if stated else 0.0


def duration_s(duration: str) -> float:
    """What a `duration` states as mm, hh:mm, hh:mm:ss, 1 h 5 min or ISO 8601, or else 0."""
    text = duration.strip().lower()
    number = r"(\d+(?:\.\d+)?)"
    if re.fullmatch(number, text):
        return 60 * float(text)
    clock = r"(\d+):(\d\d?)(?::(\d\d?))?"
    units = rf"p?(?:{number}d)?t?(?:{number}h[a-z]*)?(?:{number}m[a-z]*)?(?:{number}s[a-z]*)?"
    found = re.fullmatch(clock, text) or re.fullmatch(units, text.replace(" ", ""))
    parts = reversed(found.groups(0)) if found else ()
    return sum(float(part) * seconds for part, seconds in zip(parts, (1, 60, 3600, 86400), strict=False))


def size_limit(limit: str) -> float:
    """The metres or tonnes that a value of `maxwidth` and the like states. Infinite if it states none."""
    if feet := re.fullmatch(r"(\d+)' ?(?:(\d+)\")?", limit):
        return 0.3048 * int(feet[1]) + 0.0254 * int(feet[2] or 0)
    metric = re.fullmatch(r"(\d+(?:\.\d+)?) ?[mt]?", limit.replace(",", "."))
    return (float(metric[1]) if metric else 0.0) or math.inf


def direction_of(oneway: str) -> int | None:
    """1 along the road only, -1 against it only, 0 both ways, or None if the value does not say."""
    return _DIRECTIONS.get(plain(oneway).lower())


def street_name(name: str) -> str:
    """A name, or the first of the list that OSMnx writes for a road merged from several."""
    if re.fullmatch(r"\[['\"].*['\"]\]", name):
        with suppress(SyntaxError, ValueError, LookupError):
            return str(ast.literal_eval(name)[0])
    return "" if name.lower() in MISSING else name


def is_roundabout(junction: str) -> bool:
    """From the tag `junction`, or a list of its values."""
    return "roundabout" in junction.lower() or "circular" in junction.lower()
