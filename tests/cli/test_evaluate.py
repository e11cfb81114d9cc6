import json
import shutil
from dataclasses import replace

import pytest
from matplotlib.image import imread

from nasr_jax.cli import main
from nasr_jax.datasets.trips import Split
from nasr_jax.evaluation.metrics import compare_routes
from nasr_jax.evaluation.protocol import held_out_trips
from nasr_jax.evaluation.query_file import trips_named_in, write_queries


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


def test_a_rivals_routes_are_scored_as_the_runs_own_and_a_missing_one_as_empty(run, tmp_path, capsys):
    command = ["evaluate", str(run), "--per-class", "5", "--junctions-only"]
    queries, routes, rival = (tmp_path / name for name in ("queries.csv", "routes.jsonl", "rival.csv"))
    assert main([*command, "--queries-out", str(queries)]) == 0
    assert not (run / "evaluation.json").exists()
    assert main([*command, "--routes-out", str(routes)]) == 0
    assert main([*command, "--rival", str(routes)]) == 0
    figures = json.loads((run / "evaluation.json").read_text())
    assert figures["rival"]["short"] == figures["nasr"]["short"]

    header, *asked = queries.read_text().splitlines()
    driven = [" ".join(map(str, json.loads(line)["driven"])) for line in routes.read_text().splitlines()]
    driven[0] = driven[0].replace(" ", " 987654321 ", 1)
    rows = [f"{query},{nodes}" for query, nodes in zip(asked[:-1], driven, strict=False)]
    rival.write_text("\n".join([f"{header},nodes", *reversed(rows)]))
    capsys.readouterr()
    assert main([*command, "--rival", str(rival)]) == 0
    figures, printed = json.loads((run / "evaluation.json").read_text()), capsys.readouterr()
    assert figures["rival"]["mean_f1"] == pytest.approx(1 - 2 / len(asked), abs=1e-4)
    assert "The rival: 2 invalid routes" in printed.out
    assert f"line {len(asked)}: Node 987654321 is not in the network" in printed.err

    for lines, message in (([], "answers none of the"), ([rows[1]] * 2, "line 3 answers a query again")):
        rival.write_text("\n".join([f"{header},nodes", *lines]))
        assert main([*command, "--rival", str(rival)]) == 2
        assert message in capsys.readouterr().err


def test_a_name_like_a_formula_is_written_as_text_and_read_back(town, tmp_path):
    dataset = replace(town, users=tuple(f"=1+{name}" for name in town.users))
    trips = held_out_trips(dataset, Split.TEST, per_class=2)
    write_queries(tmp_path / "queries.csv", dataset, trips)
    assert (tmp_path / "queries.csv").read_text().count(",'=1+") == len(trips)
    assert (
        trips_named_in(tmp_path / "queries.csv", dataset, Split.TEST).edges.tolist() == trips.edges.tolist()
    )
