import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from nasr_jax.errors import InputError
from nasr_jax.files.columns import Column
from nasr_jax.files.tables import batch_of
from nasr_jax.files.time_columns import TimeReader
from nasr_jax.files.times import check_zone, parse_time

ZONE = "Europe/Lisbon"
MOMENT = datetime(2013, 7, 25, 14, 4, 5, tzinfo=UTC).timestamp()


def column(texts, zone=ZONE):
    return batch_of("t", pa.table({"time": texts}), [Column("time")]).times("time", zone).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1374761045", "1374761045.0", "1374761045000", "1374761045000000000", "1,374,761,045",
        "1.374761045E9",
        "2013-07-25T14:04:05Z", "2013-07-25T22:04:05+08:00", "2013-07-25 07:04:05 -0700",
        "2013-07-25 15:04:05+01", "2013-07-25T15:04:05", "2013-07-25 15:04:05.000", "2013-07-25t14:04:05z",
        "2013-07-25 14:04:05 UTC", "20130725T140405Z", "20130725150405", "2013/7/25 15:04:05",
        "25/07/2013 15:04:05", "25.07.2013, 15:04:05", "7/25/13 3:04:05 PM", "25-Jul-2013 15:04:05",
        "July 25th, 2013 at 3:04:05 p.m.", "Thu, 25 Jul 2013 14:04:05 GMT", "Thu Jul 25 15:04:05 2013",
        "2013年7月25日 下午3:04:05", "２０１３-07-25 15:04:05",
        "41480.627835648", "41480.62784", "41480,6278356",
        "2013-07-25T16:04:05.000+02:00[Europe/Rome]", "2013-07-25T16:04:05[Europe/Rome][u-ca=iso8601]",
        "2013-07-25T14:04:05Z[UTC]", "Thu Jul 25 2013 16:04:05 GMT+0200 (Central European Summer Time)",
    ],
)  # fmt: skip
def test_every_spelling_is_the_same_moment_alone_and_in_a_column(text):
    assert parse_time(text, ZONE) == MOMENT
    assert column([text]) == [MOMENT]
    if not text.startswith("41480"):
        assert column(["2013-07-25T14:04:06Z", text, "1374761047"]) == [MOMENT + 1, MOMENT, MOMENT + 2]


def test_a_short_day_number_is_exact_beside_long_ones():
    assert column(["41480.5", "41480.62783565"]) == [parse_time("2013-07-25T12:00", ZONE), MOMENT]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("01/02/2013 08:00", "--date-order dmy or --date-order mdy"),
        ("1.37476E+09", "rounded"),
        ("41480.6", "day number"),
        ("2013-02-30 08:00", "not a date"),
        ("2013-07-25 25:00", "not a date"),
        ("2013-07-25 08:00 CST", "not a date"),
        ("2013-07-25T08:00[Mars/Olympus]", "not a time zone"),
        ("08:00", "not a date"),
        ("nan", "not a date"),
        ("1913-07-25 08:00", "between 1970"),
        ("9" * 30, "between 1970"),
    ],
)
def test_a_doubtful_time_is_refused_alone_and_in_a_column(text, message):
    with pytest.raises(InputError, match=message):
        parse_time(text, ZONE)
    with pytest.raises(InputError, match=f"row 1.*{message}"):
        column([text])


def test_the_option_or_another_row_settles_day_and_month():
    february, january = parse_time("2013-02-01", ZONE), parse_time("2013-01-02", ZONE)
    assert parse_time("01/02/2013", ZONE, date_order="dmy") == february
    assert parse_time("01/02/2013", ZONE, date_order="mdy") == january
    assert column(["01/02/2013", "13/02/2013"])[0] == february
    assert column(["01/02/2013", "02/13/2013"])[0] == january
    with pytest.raises(InputError, match="in the order mdy"):
        parse_time("13/02/2013", ZONE, date_order="mdy")


def test_a_column_in_both_orders_is_refused():
    with pytest.raises(InputError, match=r"row 2.*in the order dmy"):
        column(["13/02/2013", "02/13/2013"])


def test_the_order_carries_over_to_later_batches():
    reader = TimeReader(None)
    reader.seconds(pa.array(["13/02/2013"]), "UTC")
    assert reader.seconds(pa.array(["01/02/2013"]), "UTC")[0] == parse_time("2013-02-01", "UTC")


@pytest.mark.parametrize("zone", [ZONE, "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_columns_agree_with_single_times_while_the_clocks_change(zone):
    days = np.array(["2013-03-31", "2013-04-07", "2013-10-06", "2013-10-27"], "datetime64[s]")
    texts = np.datetime_as_string((days[:, None] + np.arange(0, 4 * 3600, 421)).ravel()).tolist()
    expected = [parse_time(text, zone) for text in texts]
    assert column(texts, zone) == expected
    assert column([text.replace("-", "/") for text in texts], zone) == expected


def test_a_repeated_local_time_is_its_first_showing():
    assert parse_time("2013-10-27 01:30", ZONE) == parse_time("2013-10-27T00:30Z", ZONE)


def test_numbers_and_datetimes_are_taken_as_they_are():
    naive = datetime.fromisoformat("2013-07-25T15:04:05")
    assert [parse_time(value, ZONE) for value in (MOMENT, np.int64(MOMENT), naive)] == [MOMENT] * 3


def test_a_zone_is_corrected_or_explained():
    assert check_zone("europe/lisbon") == ZONE
    with pytest.raises(InputError, match="Did you mean Europe/Lisbon"):
        check_zone("Lisbon")
    for name in ("", "../x", "UTC+8", "Europe"):
        with pytest.raises(InputError, match="not a time zone"):
            check_zone(name)


def test_parsing_one_time_imports_no_heavy_library():
    code = "import sys, nasr_jax.files.times; print(sorted({'pyarrow', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
