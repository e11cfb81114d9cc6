import pytest

from tests.traces.formats.drives import DRIVES, FIXES, Read, save, table
from tests.traces.formats.samples import nmea

DAY_S = 86_400
ROLLOVER_S = 1024 * 7 * DAY_S


def shifted(fixes, by_s):
    return [(t + by_s, x, y) for t, x, y in fixes]


def read(folder, fixes):
    return Read(save(folder, table("user,time,lon,lat", lambda t, x, y: f"van,{t},{x},{y}", fixes)))


@pytest.mark.parametrize("rollovers", [-1, -2, 1])
def test_other_trips_show_the_true_date(tmp_path, rollovers):
    found = read(tmp_path, [*shifted(DRIVES[0], rollovers * ROLLOVER_S), *DRIVES[1]]).gives()
    assert "21 fixes" in found.notes
    assert "van.csv" in found.notes
    assert f"moved by {1024 * abs(rollovers):,} weeks, so the first is on 2024-05-22" in found.notes


def test_a_receiver_that_stays_wrong_is_corrected_by_another_file(tmp_path):
    later = [fix for days in (30, 200, 400) for fix in shifted(DRIVES[1], days * DAY_S)]
    save(tmp_path, nmea("RMC", shifted(later, -ROLLOVER_S)), "a.nmea")
    save(tmp_path, nmea("RMC", DRIVES[0]), "b.nmea")
    assert Read(tmp_path).gives([*DRIVES[0], *later]).users == ["a", "b"]


@pytest.mark.parametrize(
    "fixes",
    [
        shifted(FIXES, -ROLLOVER_S),
        [*shifted(DRIVES[0], -ROLLOVER_S - 900 * DAY_S), *DRIVES[1]],
        [*shifted(DRIVES[0], 60 - DRIVES[0][0][0] + 10**6), *DRIVES[1]],
        [*DRIVES[0], *shifted(DRIVES[1], 30_000 * DAY_S)],
    ],
    ids=["all early", "no trips at the true date", "1970", "future"],
)
def test_implausible_dates_that_nothing_explains_stay_with_a_warning(tmp_path, fixes):
    assert "Check the receiver's clock" in read(tmp_path, fixes).gives(fixes).notes


def test_a_record_that_runs_through_twenty_years_is_left_alone(tmp_path):
    fixes = [fix for days in range(-7168, 1, 256) for fix in shifted(DRIVES[0], days * DAY_S)]
    assert read(tmp_path, fixes).gives(fixes).notes == ""
