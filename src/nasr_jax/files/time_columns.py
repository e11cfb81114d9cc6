"""A column of times to Unix seconds: what `parse_time` does, at millions of rows a second."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files import times
from nasr_jax.files.options import DateOrder

_SECONDS = r"(?P<minute>\d:\d\d):(?P<second>[0-5]\d(?:\.\d+)?)"
_NUMBER = r"^(\d{1,19}(\.\d*)?|\d{5},\d+)$"
_ISO = r"^(19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?"
_QUARTER_HOUR_S = 900
_MOSTLY = 0.9


class TimeReader:
    """Reads one table's times. It remembers the order of day and month from one batch to the next."""

    def __init__(self, date_order: DateOrder | None) -> None:
        self.date_order = date_order
        self._day_decimals = 0

    def seconds(self, column: Any, zone: str) -> NDArray[np.float64]:
        """Unix seconds for an Arrow array of strings or timestamps. NaN where `parse_time` must decide."""
        if pa.types.is_timestamp(column.type):
            seconds = _from_timestamps(column, zone)
        else:
            seconds = self._from_strings(column, zone)
        return np.where((seconds >= times.EARLIEST_S) & (seconds < times.LATEST_S), seconds, np.nan)

    def _from_strings(self, texts: Any, zone: str) -> NDArray[np.float64]:
        # A failed cast is slow, so the first value chooses which one to try.
        if _matches(texts[:1], _ISO).any():
            has_offset = not _matches(texts[:1], _ISO + "$").any()
            with suppress(pa.ArrowInvalid):
                return _from_timestamps(texts.cast(pa.timestamp("ns", "UTC" if has_offset else None)), zone)
        seconds = np.full(len(texts), np.nan)
        is_number = _matches(texts, _NUMBER)
        if is_number.any():
            seconds[is_number] = self._from_numbers(texts.filter(is_number), zone)
        if not is_number.all():
            seconds[~is_number] = self._from_written(texts.filter(~is_number), zone)
        return seconds

    def _from_numbers(self, texts: Any, zone: str) -> NDArray[np.float64]:
        texts = pc.replace_substring(texts, ",", ".")
        numbers = texts.cast(pa.float64()).to_numpy()
        is_day = (times.SPREADSHEET_DAYS[0] <= numbers) & (numbers < times.SPREADSHEET_DAYS[1])
        if is_day.mean() >= _MOSTLY:
            return np.where(is_day, self._from_days(texts, numbers * is_day, zone), np.nan)
        bounds, units = np.array(times.UNIX_UNITS).T
        seconds = numbers / units[np.searchsorted(bounds, numbers, side="right")]
        return np.where(_matches(texts, f"^{times.COMPACT_DATE}$"), np.nan, seconds)

    def _from_days(self, texts: Any, days: NDArray[np.float64], zone: str) -> NDArray[np.float64]:
        # Noon is written 45434.5, so only the longest value shows how many digits were kept.
        decimals = pc.max(pc.utf8_length(pc.replace_substring_regex(texts, r"^\d+\.?", ""))).as_py()
        self._day_decimals = max(self._day_decimals, decimals)
        if self._day_decimals < times.DAY_DECIMALS:
            return np.full(len(days), np.nan)
        clock_s = (days - times.UNIX_DAY) * 86_400
        is_whole = np.abs(clock_s - clock_s.round()) <= times.day_slack_s(self._day_decimals)
        clock_ms = (1000 * np.where(is_whole, clock_s.round(), clock_s)).round().astype(np.int64)
        return _from_timestamps(pa.array(clock_ms, pa.timestamp("ms")), zone)

    def _from_written(self, texts: Any, zone: str) -> NDArray[np.float64]:
        # Without their seconds the values are few enough to parse one by one.
        minutes = pc.replace_substring_regex(texts, _SECONDS, r"\1", max_replacements=1).dictionary_encode()
        past_minute_s = pc.struct_field(pc.extract_regex(texts, _SECONDS), "second").cast(pa.float64())
        distinct = minutes.dictionary.to_pylist()
        self.date_order = self.date_order or times.date_order_of(distinct)
        minute_s = np.full(len(distinct), np.nan)
        for position, text in enumerate(distinct):
            with suppress(InputError):
                minute_s[position] = times.parse_time(text, zone, date_order=self.date_order)
        return np.asarray(minute_s[minutes.indices.to_numpy()] + past_minute_s.fill_null(0).to_numpy())


def _matches(texts: Any, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False))


def _from_timestamps(stamps: Any, zone: str) -> NDArray[np.float64]:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[stamps.type.unit]
    whole, part = np.divmod(stamps.cast(pa.int64()).fill_null(-(2**62)).to_numpy(), per_second)
    whole = np.clip(whole, 2 * times.EARLIEST_S, 2 * times.LATEST_S)
    if stamps.type.tz is None:
        # Clocks change on a quarter hour.
        quarters = pa.array(whole // _QUARTER_HOUR_S).dictionary_encode()
        starts = quarters.dictionary.to_numpy() * _QUARTER_HOUR_S
        local = times.zone_of(zone)
        shifts = [
            datetime.fromtimestamp(at, UTC).replace(tzinfo=local).timestamp() - at for at in starts.tolist()
        ]
        whole = whole + np.array(shifts)[quarters.indices.to_numpy()]
    return np.where(stamps.is_null().to_numpy(zero_copy_only=False), np.nan, whole + part / per_second)
