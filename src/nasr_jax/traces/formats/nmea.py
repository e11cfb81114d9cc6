"""A receiver's NMEA 0183, read by pynmea2. RMC, GGA and GLL give fixes; RMC and ZDA give the date."""

import re
from collections import deque
from collections.abc import Iterator
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.sources import Member
from nasr_jax.files.times import LATEST_S
from nasr_jax.files.values import shown
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.context import NO_POSITION, Reading
from nasr_jax.traces.formats.tracks import Track

_BLOCK_BYTES = 1 << 20
# Loggers put their own text before and after a sentence, and receivers put binary messages between them.
_SENTENCE = re.compile(rb"\$(?!P)[A-Z]{2}(?:RMC|GGA|GLL|ZDA),[\w.,+-]{0,200}(?:\*[0-9A-Fa-f]{2})?|\r\n?|\n")
_MAX_SENTENCE_BYTES = 256
_DAY_S = 86_400
# Sentences this close in time belong together, in whichever order they were sent.
_NEAR_S = 60
_MAX_UNDATED = 100_000


class _Sentence(NamedTuple):
    kind: str
    clock_s: float | None
    day_s: float | None
    lonlat: tuple[float, float] | None


def read_nmea(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read one fix for each moment, in UTC."""
    track = Track(reading.sole_user(member))
    last_s, last_kinds = 0.0, set[str]()
    for time_s, sentence in _dated(member.name, _sentences(member, reading)):
        # A receiver tells each moment in several sentences.
        is_told = time_s == last_s and sentence.kind not in last_kinds
        last_kinds = last_kinds | {sentence.kind} if is_told else {sentence.kind}
        last_s = time_s
        if sentence.lonlat and not is_told:
            track.add(time_s, *sentence.lonlat)
            yield from track.batches(finished=False)
    yield from track.batches(finished=True)


def _texts(member: Member) -> Iterator[tuple[int, str]]:
    """Each sentence of use, with its line. Without its zero bytes, UTF-16 reads as ASCII."""
    line, pending = 1, b""
    while True:
        block = member.stream.read(_BLOCK_BYTES)
        text = pending + block.replace(b"\x00", b"")
        cut = text.rfind(b"$", max(len(text) - _MAX_SENTENCE_BYTES, 0))
        cut = len(text) if cut < 0 or not block else cut
        for found in _SENTENCE.findall(text, 0, cut):
            if found.startswith(b"$"):
                yield line, found.decode()
            else:
                line += 1
        if not block:
            return
        pending = text[cut:]


def _sentences(member: Member, reading: Reading) -> Iterator[_Sentence]:
    pynmea2 = import_format("pynmea2", "NMEA")
    for line, text in _texts(member):
        try:
            sentence = _understood(pynmea2.parse(text))
        except (ValueError, TypeError, OverflowError):
            reading.drop_unreadable(
                f"{member.name}, line {line}: {shown(text)} is cut short, or fails its checksum. Remove it."
            )
            continue
        if sentence.lonlat is None and sentence.kind != "ZDA":
            reading.dropped[NO_POSITION] += 1
        elif sentence.clock_s is not None:
            yield sentence


def _understood(parsed: Any) -> _Sentence:
    kind = parsed.sentence_type
    if kind == "ZDA":
        if not parsed.year:
            return _Sentence(kind, None, None, None)
        return _Sentence(kind, _clock_s(parsed), _day_s(date(parsed.year, parsed.month, parsed.day)), None)
    is_void = parsed.gps_qual == 0 if kind == "GGA" else parsed.status == "V"
    if is_void or (not parsed.lat and len(parsed.data) > 5):
        return _Sentence(kind, None, None, None)
    if parsed.lat_dir not in ("N", "S") or parsed.lon_dir not in ("E", "W") or not parsed.lon:
        raise ValueError(parsed)
    if kind == "RMC" and len(parsed.data[8] if len(parsed.data) > 8 else "") != len("ddmmyy"):
        raise ValueError(parsed)
    day_s = _day_s(parsed.datestamp) if kind == "RMC" else None
    return _Sentence(kind, _clock_s(parsed), day_s, (parsed.longitude, parsed.latitude))


def _clock_s(parsed: Any) -> float:
    # pynmea2 hands back the text of a field that it cannot read.
    if not isinstance(clock := parsed.timestamp, time):
        raise ValueError(parsed)
    return 3600 * clock.hour + 60 * clock.minute + clock.second + round(clock.microsecond / 1e6, 3)


def _day_s(day: date) -> float:
    if not 0 <= (day_s := datetime.combine(day, time(), UTC).timestamp()) < LATEST_S:
        raise ValueError(day)
    return day_s


def _dated(name: str, sentences: Iterator[_Sentence]) -> Iterator[tuple[float, _Sentence]]:
    """Give each fix a date: that of a sentence just after it, or else of the last before it."""
    waiting: deque[_Sentence] = deque()
    last_s: float | None = None
    for sentence in sentences:
        if sentence.day_s is None:
            waiting.append(sentence)
            if len(waiting) > _MAX_UNDATED:
                last_s = _after(name, last_s, waiting[0])
                yield last_s, waiting.popleft()
            continue
        now_s = sentence.day_s + (sentence.clock_s or 0)
        while waiting:
            before_s = _after(name, now_s - _DAY_S + 2 * _NEAR_S, waiting[0])
            is_near = last_s is None or abs(now_s - before_s) <= _NEAR_S
            time_s = before_s if is_near else _after(name, last_s, waiting[0])
            if last_s is not None:
                last_s = time_s
            yield time_s, waiting.popleft()
        last_s = now_s
        if sentence.lonlat:
            yield now_s, sentence
    for sentence in waiting:
        last_s = _after(name, last_s, sentence)
        yield last_s, sentence


def _after(name: str, last_s: float | None, sentence: _Sentence) -> float:
    """The first moment since about `last_s` at which the clock shows a sentence's time."""
    if last_s is None:
        raise InputError(f"{name} has times but no date. Record RMC or ZDA sentences too, which carry it.")
    time_s = (last_s - _NEAR_S) // _DAY_S * _DAY_S + (sentence.clock_s or 0)
    return time_s if time_s >= last_s - _NEAR_S else time_s + _DAY_S
