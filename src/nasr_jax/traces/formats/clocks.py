"""The times in a table's rows: from one column, or from a date and a time of day."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.times import UNIX_DAY
from nasr_jax.files.values import shown

_SAMPLE_ROWS = 100
_CLOCK = r"(?i)^\d\d?:\d\d[\d:.,]*\s*([ap]\.?m\.?|z|[+-][\d:]+)?$"
_PART_OF_DAY = r"^0[.,]\d+$"
_DAY_NUMBER = r"^[3-7]\d{4}$"
# A spreadsheet drops the leading zeros of 080000.
_BARE_CLOCK = r"^(\d{1,6}(\.0+)?|\d{6}\.\d{1,3})$"
# Columbus loggers, which write the year first, are known by this heading.
_YEAR_FIRST_HEADING = "latitude n/s"


def times_of(batch: Batch, zone: str) -> NDArray[np.float64]:
    """The time column, after the date column if it holds only the time of day."""
    if "date" not in batch or pa.types.is_timestamp(batch.stored("time").type):
        return batch.times("time", zone)
    clocks, dates = batch.strings("time"), batch.strings("date")
    if _share(clocks, _CLOCK):
        joined = pc.binary_join_element_wise(_as_dates(batch, dates), clocks, " ")
    elif _share(clocks, _PART_OF_DAY):
        joined = pc.binary_join_element_wise(_as_day_numbers(batch, dates), pc.utf8_ltrim(clocks, "0"), "")
    elif _share(clocks, _BARE_CLOCK) > 0.5 and _share(dates, r"\d.{3,}\d") and not dates.equals(clocks):
        padded = pc.utf8_lpad(pc.replace_substring_regex(clocks, r"\.0+$", ""), 6, "0")
        parted = pc.replace_substring_regex(padded, r"^(\d\d)(\d\d)", r"\1:\2:")
        joined = pc.binary_join_element_wise(_as_dates(batch, dates), parted, " ")
    else:
        return batch.times("time", zone)
    batch.reject(np.array(pc.equal(clocks, "")), lambda _: "Its time is empty. Fill it in.")
    return batch.derived({"time": joined}).times("time", zone)


def _share(texts: Any, pattern: str) -> float:
    sample = texts[:_SAMPLE_ROWS]
    return float(pc.match_substring_regex(sample, pattern).true_count / max(len(sample), 1))


def _as_dates(batch: Batch, dates: Any) -> Any:
    """Dates that a time of day can follow."""
    if _share(dates, r"^\d{6}$") > 0.5:
        if batch.heading("lat").lower() != _YEAR_FIRST_HEADING:
            raise InputError(
                f"{batch.where(0)}: The date {shown(dates[0].as_py())} may have its year or its day first. "
                "Write it as 2024-05-31."
            )
        dates = pc.binary_join_element_wise("20", dates, "")
    if _share(dates, _DAY_NUMBER) > 0.5:
        days = pc.if_else(pc.match_substring_regex(dates, _DAY_NUMBER), dates, None).cast(pa.int32())
        since_1970 = pc.subtract(days, pa.scalar(UNIX_DAY, pa.int32()))
        dates = pc.coalesce(since_1970.cast(pa.date32()).cast(pa.string()), dates)
    dates = pc.replace_substring_regex(dates, r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3")
    return pc.replace_substring_regex(dates, r"[T ]00:00:00(\.0+)?$", "")


def _as_day_numbers(batch: Batch, dates: Any) -> Any:
    """Dates that a fraction of a day can follow."""
    alone = batch.derived({"date": _as_dates(batch, dates)})
    days = np.nan_to_num(alone.times("date", "UTC")) // 86_400 + UNIX_DAY
    return pa.array(days.astype(np.int64)).cast(pa.string())
