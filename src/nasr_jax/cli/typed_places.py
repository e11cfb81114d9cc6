"""Places on a command line, where the shell has cut "LAT, LON" in two."""

import re
from collections.abc import Sequence

from nasr_jax.errors import InputError
from nasr_jax.files.values import plain, shown

_LATITUDE = re.compile(r"[(\[]?[+-]?(\d*\.\d+\s*°?\s*[NS]?\s*[,;]?|\d+\s*°?\s*[NS]?\s*[,;])")
_TAIL = re.compile(r"[,;].*|°?[NSEW]?[)\]]?[,;]?")


def join_places(words: Sequence[str]) -> list[str]:
    """The words, with the parts of each coordinate put together again."""
    places: list[str] = []
    for word in filter(None, map(str.strip, words)):
        if places and (_LATITUDE.fullmatch(plain(places[-1])) or _continues(places[-1], word)):
            places[-1] += f" {word}"
        else:
            places.append(word)
    return [place.rstrip(",; ") for place in places]


def split_query(words: Sequence[str], places: int = 2) -> tuple[str, ...]:
    """One or two places, and the departure, which may be empty."""
    parts = join_places(re.sub("[\"']", " ", words[0]).split() if len(words) == 1 else words)
    if len(parts) < places:
        raise InputError(
            f"The query {shown(' '.join(words))} lacks a destination. Give SOURCE DESTINATION [DEPARTURE], "
            "each place as a node id or LAT,LON."
        )
    return (*parts[:places], " ".join(parts[places:]))


def _continues(place: str, word: str) -> bool:
    """Whether a word is only the end of a coordinate, as the W of 8.61° W is."""
    return bool(re.search(r"\d\s*°?$", place) and _TAIL.fullmatch(word))
