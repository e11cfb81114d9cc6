"""Garmin's FIT, read by fitdecode: each activity is a trip."""

from collections.abc import Iterator
from typing import Any

from nasr_jax.errors import InputError
from nasr_jax.files.extras import import_format
from nasr_jax.files.sources import Member
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.context import NO_POSITION, Reading
from nasr_jax.traces.formats.coordinates import SEMICIRCLES_PER_DEGREE
from nasr_jax.traces.formats.tracks import Track

FIT_SIGNATURE = rb"[\x0c\x0e].{7}\.FIT"

_FIELDS = ("timestamp", "position_long", "position_lat")
_EPOCH_S = 631_065_600
# Smaller times count from when the device was switched on.
_FIRST_DATE = 0x1000_0000


def read_fit(member: Member, reading: Reading) -> Iterator[Fixes]:
    """Read the records of one file, or of several that are joined end to end. Courses are plans."""
    track = Track(reading.user_of(member, "folder"))
    track.start_trip()
    is_course, number = False, 0
    for message in _messages(member):
        if message.name == "file_id":
            track.start_trip()
            is_course = message.get_value("type", fallback=None) == "course"
        elif message.name == "record":
            number += 1
            time, lon, lat = (message.get_raw_value(key, fallback=None) for key in _FIELDS)
            if is_course:
                reading.dropped["point of a planned course"] += 1
            elif not isinstance(lon, int) or not isinstance(lat, int):
                reading.dropped[NO_POSITION] += 1
            elif not isinstance(time, int) or not _FIRST_DATE <= time < 2**32:
                reading.drop_unreadable(f"{member.name}, record {number} has no date. Export it again.")
            else:
                track.add(float(_EPOCH_S + time), lon / SEMICIRCLES_PER_DEGREE, lat / SEMICIRCLES_PER_DEGREE)
                yield from track.batches(finished=False)
    yield from track.batches(finished=True)


def _messages(member: Member) -> Iterator[Any]:
    fitdecode = import_format("fitdecode", "FIT")
    frames = fitdecode.FitReader(
        member.stream,
        processor=None,
        check_crc=fitdecode.CrcCheck.RAISE,
        error_handling=fitdecode.ErrorHandling.IGNORE,
    )
    try:
        yield from (frame for frame in frames if frame.frame_type == fitdecode.FIT_FRAME_DATA)
    except InputError:
        raise
    # On damaged bytes, fitdecode raises whatever it runs into.
    except Exception as error:
        raise InputError(
            f"{member.name} is cut short, damaged, or not FIT. Copy or export it again."
        ) from error
