"""The protocol for costs, with the manual's example."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from nasr_jax import Costs, GuideCosts, InputError, NetworkCosts, Router, Status, evaluate
from nasr_jax.cli import main
from tests.routing.asking import held_out
from tests.server.serving import serve

EXAMPLE = re.search(
    r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/own-costs.md").read_text(), re.S
)[1]
exec(EXAMPLE, MINE := {})


@pytest.fixture(scope="module")
def queries(town):
    return held_out(town, 15)[1]


def on_roads(router, queries):
    lines = [route.line for route in router.route_many(queries)]
    return [
        {"source": tuple(line[:2].mean(0)[::-1]), "destination": tuple(line[-2:].mean(0)[::-1])}
        for line in lines
    ]


def test_own_costs_in_metres_give_the_shortest_route_and_leave_main_roads_in_the_rush(trained_run, queries):
    own = Router.load(trained_run, costs=MINE["QuietStreets"])
    noon, rush = (
        [query | {"departure": f"2024-03-05T{hour}:00"} for query in queries] for hour in ("12", "08")
    )
    for query, route in zip(noon, own.route_many(noon), strict=True):
        assert route.cost == pytest.approx(own.cheapest_route(query).length_m)
    for query in on_roads(own, queries):
        asked = query | {"departure": noon[0]["departure"]}
        assert own.route(**asked).length_m == pytest.approx(own.cheapest_route(asked).length_m, rel=0.05)
    assert [route.nodes for route in own.route_many(rush)] != [route.nodes for route in own.route_many(noon)]
    others = [other for query in noon for other in own.route(**query, alternatives=2).alternatives]
    assert [other.cost for other in others] == pytest.approx([other.length_m for other in others])
    assert others
    assert own.engine.calls == 0


def test_another_h_over_the_learned_g_is_batched_like_the_runs_own(trained_run, queries):
    own, plain = Router.load(trained_run, MINE["WithoutH"]), Router.load(trained_run, heuristic_weight=0)
    routes = own.route_many(queries)
    assert [route.nodes for route in routes] == [route.nodes for route in plain.route_many(queries)]
    assert own.engine.calls < sum(route.expansions for route in routes) / 3


def test_searching_the_guides_costs_finds_its_known_route(trained_run, router, queries):
    class Searched(GuideCosts):
        pass

    asked = queries + [query | {"departure": 0} for query in on_roads(router, queries)]
    searched, known = (Router.load(trained_run, costs).route_many(asked) for costs in (Searched, GuideCosts))
    assert [route.nodes for route in searched] == [route.nodes for route in known]
    assert min(route.expansions for route in searched) > max(route.expansions for route in known)


def test_costs_for_another_kind_of_run_are_refused(trained_run, queries):
    with pytest.raises(InputError, match="Derive it from GuidedNetworkCosts"):
        Router.load(trained_run, NetworkCosts).route(**queries[0])


def test_an_empty_frontier_is_no_spent_budget(trained_run, queries):
    class Stuck(Costs):
        def steps(self, label):
            return []

    route = Router.load(trained_run, Stuck).route(**queries[0])
    assert (route.status, route.message, route.found) == (Status.OK, "", True)
    assert (
        Router.load(trained_run, expansion_budget=1).route(**queries[0] | {"user": None}).status
        == Status.BUDGET_SPENT
    )


def test_own_costs_reach_the_commands_the_evaluation_and_the_server(
    trained_run, queries, tmp_path, monkeypatch, capsys
):
    (tmp_path / "mine.py").write_text(EXAMPLE)
    monkeypatch.chdir(tmp_path)
    own, query = Router.load(trained_run, MINE["QuietStreets"]), queries[0] | {"departure": 0}
    expected, ends = own.route(**query), [str(query["source"]), str(query["destination"])]
    asked = ["search", "--run", str(trained_run), "--format", "json", "--query", *ends, "0", "--costs"]
    assert main([*asked, "mine:QuietStreets"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(expected.cost)
    with pytest.raises(SystemExit, match="2"):
        main([*asked, "mine:Missing"])
    assert "pass mine:Mine" in capsys.readouterr().err

    scoring = ["evaluate", str(trained_run), "--per-class", "5", "--junctions-only", "--json", "own.json"]
    assert main([*scoring, "--costs", "mine:QuietStreets"]) == 0
    figures = evaluate(own, per_class=5, junctions_only=True)
    assert json.loads((tmp_path / "own.json").read_text()) == figures
    assert figures != evaluate(trained_run, per_class=5, junctions_only=True)
    with serve(own) as client:
        places = ";".join(f"{lon},{lat}" for lon, lat in expected.line[[0, -1]])
        answer = client.get(f"/route/v1/driving/{places}", params={"departure": "0"}).json()
    assert np.isclose(answer["routes"][0]["distance"], expected.length_m, atol=0.1)
