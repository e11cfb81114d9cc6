import json
import sys

import pytest

from benchmarks.matching import benchmark_matching, format_matching, overlap, thinned
from tests.datasets.fleet import fleet
from tests.traces.town import drive, town, traces_of


def test_overlap_is_the_mean_f1_by_length():
    assert overlap(town(), [[0, 1], []], [[1, 2, 3], [4]]) == pytest.approx((0.4 + 0) / 2, abs=1e-3)


def test_without_fastmm_the_benchmark_runs_and_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "fastmm", None)
    result = json.loads(json.dumps(benchmark_matching(fleet()[0].dataset.network, drives=30)))
    assert [row["nasr"]["f1"] > 0.9 for row in result["rows"]] == [True, True]
    every_second, every_ten = result["correlated"]
    assert every_second["f1"] >= every_ten["f1"] > 0.9
    assert "fastmm is not installed" in format_matching(result)


def test_thinning_keeps_the_first_fix_of_each_interval_and_the_last():
    traces = traces_of(town(), drive([0, 50], interval_s=15), drive([0, 10], interval_s=15))
    sparse = thinned(traces, 40)
    assert (sparse.offsets.tolist(), sparse.time_s.tolist()) == ([0, 4, 6], [0, 45, 90, 100, 0, 20])
