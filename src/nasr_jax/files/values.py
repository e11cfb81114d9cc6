"""Ids, numbers and names as people type them. Imports nothing heavy."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from nasr_jax.errors import InputError
from nasr_jax.progress import log

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "-"})
"""What programs write for no value, in lower case."""
PADDING = " \t\n\r\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"

_EXACT_FLOAT = 2**53
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ,.'’])\d{3}(\1\d{3})*", re.ASCII)


def clean_text(text: str) -> str:
    """A name without padding, and with its accents composed, so that equal names compare equal."""
    return unicodedata.normalize("NFC", text.strip(PADDING).replace("\u00a0", " "))


def warn_of_lookalikes(users: Iterable[str]) -> None:
    """Point out two names that may be one user's, typed in two ways. They stay two users."""
    seen: dict[str, str] = {}
    for user in users:
        if (other := seen.setdefault(plain(user).casefold().rstrip("."), user)) != user:
            log.warning(
                "%s and %s count as two users. If they are one, spell them alike.", shown(other), shown(user)
            )
            return


def plain(text: str) -> str:
    """A typed value with full-width digits, odd spaces and typographic minus signs made ASCII."""
    text = unicodedata.normalize("NFKC", text).strip(PADDING).replace("\u2212", "-").replace("–", "-")
    # Two ways of making a spreadsheet keep digits as text.
    return re.sub(r"^(?:'(.*)|=\"(.*)\")$", r"\1\2", text)


def shown(text: object) -> str:
    """A user's value, quoted and short enough for a one-line message."""
    whole = str(text)
    return repr(whole if len(whole) <= 40 else whole[:37] + "...")


def parse_id(text: str) -> int:
    """A 64-bit id. One that has been through a float is taken only if it can have lost no digit."""
    digits = plain(text)
    if (grouped := _GROUPED.fullmatch(digits)) and (grouped[2] or grouped[1] != "."):
        digits = digits.replace(grouped[1], "")
    if re.fullmatch(r"[+-]?[0-9]{1,30}", digits):
        if not -(2**63) <= int(digits) < 2**63:
            raise InputError(f"{shown(text)} does not fit in a 64-bit id. Renumber the nodes.")
        return int(digits)
    digits = digits.replace(",", ".")
    if not _NUMBER.fullmatch(digits) or (number := Decimal(digits)) != number.to_integral_value():
        raise InputError(f"{shown(text)} is not an id. Write a whole number.")
    if is_rounded(digits) or abs(number) >= _EXACT_FLOAT:
        raise InputError(
            f"{shown(text)} is an id that a spreadsheet or a float has rounded. Export the column again as "
            "text or whole numbers."
        )
    return int(number)


def is_rounded(number: str) -> bool:
    """Whether a number in exponent form stops short of its units digit, as 1.1E+10 does."""
    return int(Decimal(number).as_tuple().exponent) > 0


def decimal_mark_of(texts: Iterable[str]) -> str | None:
    """The decimal mark of a column, if its values show one. 1,234 shows none; 1,23 and 1.234,5 do."""
    marks = set()
    for text in map(plain, texts):
        if (last := re.search(r"([.,])\d+$", text)) and not _GROUPED.fullmatch(text):
            marks.add(last[1])
    return marks.pop() if len(marks) == 1 else None


def parse_number(text: str, *, decimal_mark: str | None = None) -> float:
    """A finite number, with a decimal point or comma. Only 1,234 and 1.234 depend on `decimal_mark`."""
    digits = re.sub(r"\s*(°|m|km/h|kph)$", "", plain(text))
    if grouped := _GROUPED.fullmatch(digits):
        if not grouped[2] and grouped[1] == "," and not decimal_mark:
            raise InputError(f"The comma in {shown(text)} may mark decimals or thousands. Use a point.")
        if grouped[2] or grouped[1] != (decimal_mark or "."):
            digits = digits.replace(grouped[1], "")
    elif (grouped := _GROUPED.match(digits)) and re.fullmatch(r"[.,]\d+", digits[grouped.end() :]):
        digits = grouped[0].replace(grouped[1], "") + digits[grouped.end() :]
    digits = digits.replace(",", ".")
    if not _NUMBER.fullmatch(digits) or not math.isfinite(float(digits)):
        raise InputError(f"{shown(text)} is not a number. Write one such as 41.15.")
    return float(digits)


def user_name(text: str) -> str:
    """A user's id in a table. pandas saves 8 as 8.0 if the column has a gap, but never as 007 or 1.50."""
    return re.sub(r"^(0|-?[1-9][0-9]*)[.,]0$", r"\1", clean_text(text))
