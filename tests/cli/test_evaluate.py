import json
import shutil

import pytest
from matplotlib.image import imread

from nasr_jax.cli import main
from nasr_jax.evaluation.metrics import compare_routes


@pytest.fixture
def run(trained_run, tmp_path):
    return shutil.copytree(trained_run, tmp_path / "run")


def test_the_table_the_json_and_the_routes_agree(run, tmp_path, capsys):
    routes, picture = tmp_path / "routes.jsonl", tmp_path / "trip.png"
    assert (
        main(["evaluate", str(run), "--per-class", "9", "--routes-out", str(routes), "--map", str(picture)])
        == 0
    )
    printed, figures = capsys.readouterr().out, json.loads((run / "evaluation.json").read_text())
    rows = [json.loads(line) for line in routes.read_text().splitlines()]
    short = [compare_routes(row["nodes"], row["driven"]).f1 for row in rows if len(row["driven"]) <= 20]
    assert len(short) == figures["nasr"]["short"]["queries"] == 9
    assert figures["nasr"]["short"]["f1"] == pytest.approx(sum(short) / 9, abs=1e-4)
    assert figures["nasr"]["invalid"] == 0
    assert f"(simulated): {len(rows)} test trips" in printed
    assert f"{figures['shortest_path']['mean_f1']:.3f}  (95% interval" in printed
    assert "Destinations of 27 trips" in printed
    assert f"{figures['destinations']['halfway']['fleet']['among_three']:.1%}" in printed
    assert "A typical trip: " in printed
    assert min(imread(picture).shape[:2]) > 500

    keys = ("source", "destination", "departure", "user")
    lines = [keys, *([str(row[key]) for key in keys] for row in reversed(rows))]
    (tmp_path / "queries.csv").write_text("\n".join(map(",".join, lines)))
    again = tmp_path / "again.json"
    assert main(["evaluate", str(run), "--queries", str(tmp_path / "queries.csv"), "--json", str(again)]) == 0
    assert json.loads(again.read_text())["nasr"]["short"] == figures["nasr"]["short"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--map", "trip.doc"], "not a picture's name"),
        (["--routes-out", "run/run.json"], "a file that this command uses"),
        (["--queries", "q.csv", "--routes-out", "q.csv"], "a file that this command uses"),
        (["--json", "run"], "is a folder"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(run, options, message, capsys, monkeypatch):
    monkeypatch.chdir(run.parent)
    assert main(["evaluate", "run", *options]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
