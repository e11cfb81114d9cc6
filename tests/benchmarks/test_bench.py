"""That the benchmarks measure what they say. How fast anything is, is no matter for a test."""

import itertools
import json
import sys
from types import SimpleNamespace

import pytest

from benchmarks import queries as query_benchmark
from benchmarks.__main__ import main
from benchmarks.predictions import benchmark_predictions, format_predictions
from benchmarks.processes import measure_command
from nasr_jax import NasrError


def test_the_report_has_every_contender_and_the_machine(trained_run, tmp_path, capsys, monkeypatch):
    sample = query_benchmark.sample_queries
    monkeypatch.setattr("benchmarks.__main__.sample_queries", lambda data, _, *kind: sample(data, 15, *kind))
    assert main(["--run", str(trained_run), "--only", "queries", "--out", str(tmp_path / "bench.json")]) == 0
    report = json.loads((tmp_path / "bench.json").read_text())
    queries = report["queries"]
    assert list(queries["ms"]) == [
        "networkx",
        "scipy (to every node)",
        "route",
        "route, networks=false",
        "route, coordinates",
        "route_many",
        "route_many, coordinates",
        "route_many, networks=false",
    ]
    assert list(queries["time_shares"]) == ["guide", "features", "jitted calls", "A* and the rest"]
    assert (
        queries["jitted_calls"]["route_many"] < 1 <= queries["jitted_calls"]["route"] < queries["expansions"]
    )
    assert "jax" in report["machine"]["versions"]
    assert "demo (simulated)" in capsys.readouterr().out


def test_predictions_are_timed_for_drivers_with_as_many_trips_as_is_said(router, monkeypatch):
    predict, histories = type(router).predict, set()

    def counted(self, **query):
        histories.add(len(self._memory.driver(query["user"]).trips))
        return predict(self, **query)

    monkeypatch.setattr(type(router), "predict", counted)
    result = benchmark_predictions(router, 1, rounds=1)
    assert histories > {50, 5000}
    assert result["routes_per_prediction"] == 3
    assert "with_history, one more than 5,000" in format_predictions(result)


def test_routers_take_turns_so_that_a_slowing_machine_hardly_moves_their_ratio(monkeypatch):
    clock, slowness = SimpleNamespace(now=0.0), itertools.count(1, 0.01)
    monkeypatch.setattr(query_benchmark, "time", SimpleNamespace(perf_counter=lambda: clock.now))

    def router(seconds):
        def route():
            clock.now += seconds * next(slowness)

        return SimpleNamespace(route=route)

    work = {"quick": (router(0.001), [{}] * 2), "slow": (router(0.003), [{}] * 4)}
    quick, slow = query_benchmark.time_in_turns(work).values()
    assert quick == pytest.approx(1.33, rel=0.05)
    assert slow / quick == pytest.approx(3, rel=0.05)


def test_a_command_that_fails_gives_no_figure():
    with pytest.raises(NasrError, match="out of fuel"):
        measure_command([sys.executable, "-c", "raise SystemExit('out of' + ' fuel')"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_command_that_needs_more_than_its_cap_on_memory_fails():
    with pytest.raises(NasrError, match="MemoryError"):
        measure_command([sys.executable, "-c", "import time; time.sleep(0.2); bytes(2**31)"], cap_gb=1)


def test_a_missing_run_is_a_mistake(tmp_path):
    assert main(["--run", str(tmp_path / "none")]) == 2
