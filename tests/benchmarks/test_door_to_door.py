"""That the comparison with other engines scores what it says."""

import numpy as np
import pytest

from benchmarks.door_to_door import RawTrip, compare, f1_near, raw_trips
from benchmarks.peers import PYTHON_VARIABLE, Answer, PeerMissingError, started
from nasr_jax.datasets.trips import Split
from nasr_jax.roads.geometry import LocalPlane

PLANE = LocalPlane(8.0, 50.0)


def line(*points_m):
    return np.stack(PLANE.unproject(np.array(points_m, float)), 1)


def test_f1_is_by_the_length_that_lies_within_40_m():
    driven = line((0, 0), (1000, 0))
    assert f1_near(PLANE, line((0, 39), (1000, 39)), driven) == 1
    assert f1_near(PLANE, line((0, 41), (1000, 41)), driven) == 0
    assert f1_near(PLANE, line((0, 0), (460, 0)), driven) == pytest.approx(2 / 3, abs=0.01)
    assert f1_near(PLANE, np.empty((0, 2)), driven) == 0


def test_the_bias_is_fitted_on_other_trips_and_no_route_scores_nothing():
    driven = line((0, 0), (1000, 0))

    def engine(queries):
        return [Answer(driven[: 2 * (query["s"] > 0)], query["s"] or np.nan, 0.002) for query in queries]

    scored = [RawTrip({"s": seconds}, driven, 100) for seconds in (40, 40, 40, 0)]
    figures = compare({"one": engine}, PLANE, scored, [RawTrip({"s": 50}, driven, 100)])["one"]
    expected = {"f1": 0.75, "no_route": 1, "time_error": 0.6, "unbiased_time_error": 0.2, "cpu_ms": 2}
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


def test_a_raw_trip_has_the_split_of_its_route(town, tmp_path):
    dataset, rows = town, ["user,time,lat,lon"]
    own = dataset.trips.take(np.flatnonzero(dataset.trips.user == 0))
    for departure in own.departure:
        rows += [f"{dataset.users[0]},{departure + 10 * fix},{50 + fix / 1000},8" for fix in range(5)]
    (tmp_path / "fixes.csv").write_text("\n".join(rows))
    found = raw_trips(dataset, [tmp_path / "fixes.csv"])
    for split in Split:
        assert [trip.query["departure"] for trip in found[split]] == sorted(own.of_split(split).departure)
        assert found[split][0].duration_s == 40


def test_a_peer_that_is_missing_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv(PYTHON_VARIABLE, str(tmp_path / "python"))
    with pytest.raises(PeerMissingError, match="Install osrm-bindings"), started("osrm", tmp_path / "a.osm"):
        pass
