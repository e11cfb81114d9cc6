import numpy as np
import pytest

from benchmarks.seattle import INTERVALS_S, benchmark_drive, format_drive, read_drive, route_error
from nasr_jax.errors import InputError
from tests.traces.town import PLANE, drive


@pytest.fixture
def folder(tmp_path):
    """A simulated drive west along four roads of 200 m. No two of them share a junction's id."""
    lon, lat = PLANE.unproject(np.array([[200.0 * node, 0] for node in range(5)]))
    lines = [f"LINESTRING({lon[at]} {lat[at]}, {lon[at + 1]} {lat[at + 1]})" for at in range(4)]
    fixes = np.transpose(PLANE.unproject(drive([(780, 0), (20, 0)], interval_s=1)[:, 1:]))
    files = {
        "road_network.txt": [f"{at}\t{2 * at}\t{2 * at + 1}\t1\t11.1\t2\t{lines[at]}" for at in range(4)],
        "ground_truth_route.txt": [f"{at}\t0" for at in (3, 2, 1, 0)],
        "gps_data.txt": [
            f"17-Jan-2009\t20:{second // 60:02}:{second % 60:02}\t{lat}\t{lon}\t\t"
            for second, (lon, lat) in enumerate(fixes)
        ],
    }
    for name, rows in files.items():
        (tmp_path / name).write_text("\n".join(["header", *rows, "", ""]), newline="\r\n")
    return tmp_path


def test_a_clean_drive_has_no_error_at_any_interval_or_phase(folder):
    rows = benchmark_drive(read_drive(folder))
    assert [row["worst"] for row in rows] == [0] * len(INTERVALS_S)
    assert format_drive(rows).splitlines()[-1].split() == ["120", "s", "30", "0.00%", "0.00%"]


def test_the_error_is_the_length_added_and_missed_over_the_true_length(folder):
    known = read_drive(folder)
    assert route_error(known, [*known.truth[1:], known.truth[-1]]) == pytest.approx(0.5, abs=1e-3)


def test_a_bad_line_and_a_missing_file_are_named(folder):
    (folder / "ground_truth_route.txt").write_text("header\n3\t0\n77\t1\n")
    with pytest.raises(InputError, match=r"ground_truth_route\.txt, line 3"):
        read_drive(folder)
    with pytest.raises(InputError, match=r"road_network\.txt cannot be read"):
        read_drive(folder / "absent")
