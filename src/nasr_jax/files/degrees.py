"""A latitude or longitude as loggers and people write it."""

import re
from typing import Literal

from nasr_jax.errors import InputError
from nasr_jax.files.values import parse_number, plain, shown

Axis = Literal["lat", "lon"]

HEMISPHERES = {"lat": ("N", "S"), "lon": ("E", "W")}
"""The positive one first."""

_PART = r"\d{1,3}(?:[.,]\d+)?"
_SEXAGESIMAL = re.compile(
    rf"(?P<degrees>\d{{1,3}})(?:\s*[°OD:]\s*|\s+)(?P<minutes>{_PART})"
    rf"(?:(?:\s*['\u2032’M:]\s*|\s+)(?P<seconds>{_PART})\s*(?:[\"”]|['\u2032’]{{2}})?|\s*['\u2032’])?"
)
_PACKED = re.compile(r"(?P<degrees>\d{2,3})(?P<minutes>\d\d[.,]\d+)(?P<seconds>)")


def parse_degrees(text: str, axis: Axis, *, decimal_mark: str | None = None) -> float:
    """Degrees from 45.5, 45.5N, N 45°30', 45°30'00"N or, with its letter, NMEA's 4530.00N."""
    typed = plain(text).upper()
    letter = next((end for end in (typed[-1:], typed[:1]) if end and end in "NSEW"), "")
    rest = (typed.removesuffix(letter) if typed.endswith(letter) else typed[1:]).strip()
    unsigned = rest.lstrip("+-")
    parts = _SEXAGESIMAL.fullmatch(unsigned) or (_PACKED.fullmatch(unsigned) if letter else None)
    if not letter and not (parts and re.search(r"[^\d\s.,]", unsigned)):
        return parse_number(text, decimal_mark=decimal_mark)
    if parts:
        minutes, seconds = (float((parts[key] or "0").replace(",", ".")) for key in ("minutes", "seconds"))
        value = int(parts["degrees"]) + minutes / 60 + seconds / 3600
        is_valid = max(minutes, seconds) <= 60
    else:
        number = unsigned.rstrip("°O ")
        is_valid = re.fullmatch(_PART, number) is not None
        value = float(number.replace(",", ".")) if is_valid else 0.0
    positive, negative = HEMISPHERES[axis]
    is_minus = rest.startswith("-")
    if not is_valid or letter not in ("", positive, negative) or (is_minus and letter == positive):
        name = "latitude" if axis == "lat" else "longitude"
        raise InputError(f"{shown(text)} is not a {name}. Write one such as -8.61 or 8.61{negative}.")
    return -value if is_minus or letter == negative else value
