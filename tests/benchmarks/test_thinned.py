import json
import sys

import numpy as np

from benchmarks.thinned import benchmark_thinned, format_thinned
from nasr_jax.datasets.trips import Split
from nasr_jax.runs.run import Run
from tests.datasets.fleet import table_of


def test_only_held_out_trips_are_scored_and_sparser_fixes_score_lower(trained_run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastmm", None)
    run = Run.load(trained_run)
    network, trips = run.dataset.network, run.dataset.trips.take(np.arange(0, 1200, 6))
    rows = [
        (
            run.dataset.users[trips.user[trip]],
            trip,
            trips.departure[trip] + 30 * step,
            network.lon[node],
            network.lat[node],
        )
        for trip in range(len(trips))
        for step, node in enumerate(network.nodes_along(trips.route(trip)))
    ]
    (tmp_path / "gps.csv").write_text(table_of(rows))
    result = json.loads(json.dumps(benchmark_thinned(run, tmp_path / "gps.csv")))
    assert result["trips"] == (trips.split == Split.TEST).sum()
    f1 = [row["f1"] for row in result["rows"] if row["matcher"] == "run"]
    assert 1 >= f1[0] > f1[-1] > 0.5
    assert "100.0% in one piece" in format_thinned(result)
