import json

import pytest

from nasr_jax import prepare
from nasr_jax.roads.readers import read_network
from tests.roads.maps import pairs, place


@pytest.fixture
def read(tmp_path):
    """Edges are (u, v) or (u, v, bridge). The nodes 11, 111, 211 and 311 are at one spot."""

    def read(edges):
        rows = ["u,v,oneway,bridge,geometry"]
        for u, v, *bridge in edges:
            line = ", ".join("{} {}".format(*place(node % 100)) for node in (u, v))
            rows.append(f'{u},{v},no,{"".join(bridge)},"LINESTRING ({line})"')
        (tmp_path / "edges.csv").write_text("\n".join(rows))
        return read_network(tmp_path / "edges.csv")

    return read


@pytest.mark.parametrize(
    ("edges", "joined"),
    [
        ([(1, 11), (111, 21)], {111: 11}),
        ([(1, 11), (111, 21, "yes")], {111: 11}),
        ([(1, 11), (10, 11), (12, 11), (111, 21)], {111: 11}),
        ([(1, 11), (111, 21), (10, 211), (311, 12)], {111: 11, 211: 11, 311: 11}),
        ([(1, 11), (11, 21), (10, 111), (111, 12)], {}),
        ([(1, 11, "yes"), (11, 21, "yes"), (10, 111)], {}),
        ([(1, 11), (111, 21), (10, 211, "yes"), (311, 12, "yes")], {111: 11, 311: 211}),
    ],
)
def test_ids_at_one_spot_are_joined_where_roads_end_but_not_where_they_cross(read, edges, joined):
    network, dropped = read(edges)
    steps = [(joined.get(u, u), joined.get(v, v)) for u, v, *_ in edges]
    assert pairs(network) == sorted(steps + [step[::-1] for step in steps])
    assert network.node_ids[network.find_nodes(list(joined))].tolist() == list(joined.values())
    assert sum(dropped.values()) == len(joined)


def test_a_network_in_pieces_draws_a_warning(read, caplog):
    read([(1, 2), (2, 3)])
    assert "can all be reached" not in caplog.text
    read([(1, 2), (3, 4)])
    assert "only 50% of the junctions can all be reached" in caplog.text


def test_the_report_says_what_was_joined_and_a_route_may_use_either_id(read, tmp_path):
    read([(1, 11), (111, 21)])
    (tmp_path / "routes.csv").write_text("user,departure,nodes\nvan,2024-05-22T12:00,1 111 21\n")
    out = prepare(network=tmp_path / "edges.csv", routes=tmp_path / "routes.csv", out=tmp_path / "out")
    report = json.loads((out / "report.json").read_text())
    assert (report["network"]["joined_ids"], report["dataset"]["routes"]) == ([[111, 11]], 1)
    assert "111 joined to 11" in " ".join((out / "report.txt").read_text().split())
