import pytest

from nasr_jax.errors import InputError
from nasr_jax.traces.formats import nmea as nmea_reader
from tests.traces.formats.drives import DRIVES, FIXES, Read, save
from tests.traces.formats.samples import fit, nmea, sentence, tcx


@pytest.mark.parametrize("kinds", ["RMC", "GGA GSV RMC GLL", "RMC GGA", "GGA ZDA", "ZDA GLL"])
@pytest.mark.parametrize("block_bytes", [50, 1 << 20])
def test_nmea_gives_one_fix_for_each_moment(tmp_path, monkeypatch, kinds, block_bytes):
    monkeypatch.setattr(nmea_reader, "_BLOCK_BYTES", block_bytes)
    assert Read(save(tmp_path, nmea(kinds), "van.txt")).gives().dropped == {}


@pytest.mark.parametrize("dated", [0, 5, len(FIXES) - 1])
def test_one_date_serves_a_log_that_runs_over_midnight(tmp_path, dated):
    text = nmea("GGA", FIXES[:dated]) + nmea("RMC", FIXES[dated:][:1]) + nmea("GGA", FIXES[dated + 1 :])
    Read(save(tmp_path, text, "van.nmea")).gives()


def test_nmea_is_found_among_a_loggers_text_and_binary_messages(tmp_path):
    data = nmea("RMC").encode().replace(b"$", b"\xb5b\x00\x01 NMEA,$").replace(b"\r", b",1716364800000\r")
    Read(save(tmp_path, data, "van.log")).gives()
    Read(save(tmp_path, nmea("RMC").encode("utf-16"), "van.log")).gives()


def test_void_and_garbled_sentences_are_counted(tmp_path):
    first = nmea("RMC", FIXES[:1])
    void = (
        sentence("GPRMC,120000,V,3400.0,S,05800.0,W,,,220524,,,N") + "\n" + sentence("GPGGA,,,,,,0,,,,,,,,")
    )
    found = Read(save(tmp_path, f"{void}\n{first.replace('34', '35')}{nmea('RMC')}{first[:40]}", "van.nmea"))
    assert found.gives().dropped == {"no position": 2, "unreadable": 2}
    assert "line 3" in found.notes


def test_fit_activities_are_trips_and_courses_are_not(tmp_path):
    found = Read(
        save(tmp_path, fit(DRIVES[0]) + fit(DRIVES[1]) + fit(FIXES[:2], kind=6), "ana/ride.bin")
    ).gives()
    assert (found.users, len(found.trips)) == (["ana"], 2)
    assert found.dropped == {"no position": 2, "point of a planned course": 3}


def test_tcx_activities_are_trips_and_courses_are_not(tmp_path):
    found = Read(save(tmp_path, tcx(), "ana/ride.xml")).gives()
    assert (found.users, found.trips) == (["ana"], ["ride 0", "ride 1"])
    assert found.dropped == {"no position": 2, "point of a planned course": 1}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.nmea", nmea("GGA"), "no date. Record RMC"),
        ("a.fit", fit(FIXES)[:-9], "cut short, damaged"),
        ("a.tcx", tcx()[:-9], "cut short"),
        ("a.tcx", "<a>" * 99, "nested over 64"),
    ],
    ids=["undated", "short FIT", "short TCX", "deep"],
)
def test_a_log_that_cannot_be_used_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, content, name))
