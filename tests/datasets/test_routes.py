import random

import pytest

from nasr_jax.datasets.routes import read_routes
from nasr_jax.errors import InputError
from tests.datasets.small import NETWORK

GOOD = ["a,100,1 2", "a,200,2 3"]


@pytest.fixture
def read(tmp_path):
    def read(rows, header="user,departure,nodes"):
        (tmp_path / "routes.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_routes(tmp_path, NETWORK, timezone="Asia/Shanghai")

    return read


def listed(routes):
    trips = routes.trips
    return [
        (routes.users[trips.user[trip]], trips.departure[trip], trips.split[trip], trips.route(trip).tolist())
        for trip in range(len(trips))
    ]


def test_a_split_column_is_obeyed_and_users_stay_text(read):
    rows = ["7,1970-01-01 08:01,Test,2 3", '007,1970-01-01T00:02Z,validation,"[1, 2, 1]"']
    assert listed(read(rows, "Driver ID,Departure,Split,Route")) == [
        ("007", 120, 1, [0, 2]),
        ("7", 60, 2, [3]),
    ]


def test_without_the_column_the_split_is_in_time_whatever_the_order_and_repeats(read):
    rows = [
        f"{user},{100 * (trip // 2) + user},{('1 2', '2 3')[trip % 2]}"
        for user in (1, 2)
        for trip in range(10)
    ]
    expected = listed(read(rows))
    assert [trip[2] for trip in expected] == ([0] * 7 + [1] + [2] * 2) * 2
    routes = read(random.Random(0).sample(rows + rows[:5], 25))
    assert (listed(routes), routes.dropped) == (expected, {"repeated rows": 5})


def test_the_shortest_parallel_edge_that_is_legal_is_taken(read):
    assert [trip[3] for trip in listed(read(["a,1,1 2 1", "a,2,1 2 1 2 12"]))] == [[0, 2], [0, 2, 1, 4]]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("1 2 99", "Node 99 is not in the network"),
        ("2 3 2", "No edge leads from node 3 to node 2"),
        ("1 2 3", "The turn from node 1 through 2 to 3 is banned"),
        ("1 2 12 2", "No edge leads from node 12 to node 2"),
        ("1", "The route has fewer than two nodes"),
        ("", "The route has fewer than two nodes"),
    ],
)
def test_a_route_that_does_not_fit_is_dropped_with_its_line(read, caplog, nodes, message):
    routes = read([GOOD[0], f"b,150,{nodes}", GOOD[1]])
    assert f"routes.csv, line 3: {message}" in caplog.text
    assert (routes.users, list(routes.dropped.values())) == (("a",), [1])
    assert listed(routes) == listed(read(GOOD))


def test_names_that_differ_only_in_case_stay_apart_with_a_warning(read, caplog):
    assert read(["Ana\u00a0B,1,1 2", "ANA B,2,1 2"]).users == ("ANA B", "Ana B")
    assert "count as two users" in caplog.text


def test_an_empty_split_column_is_no_split_column(read):
    assert listed(read([f"{row}," for row in GOOD], "user,departure,nodes,split")) == listed(read(GOOD))


def test_mostly_misfits_mean_the_wrong_network(read):
    with pytest.raises(InputError, match=r"line 3: Node 8 .* 2 of 3 routes"):
        read([GOOD[0], "a,1,8 9", "a,2,8 9"])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,soon,train,1 2", "line 3: In departure"),
        ("a,1,train,1 1.1E+10", "line 3: In nodes.*rounded"),
        ("a,1,holdout,1 2", "line 3: 'holdout' is no split"),
        (",1,train,1 2", "line 3: Its user is empty"),
        ("a,100,test,1 2", "in two splits"),
    ],
)
def test_a_cell_that_cannot_be_read_is_an_error(read, row, message):
    with pytest.raises(InputError, match=message):
        read(["a,100,train,1 2", row], "user,departure,split,nodes")


def test_other_tables_in_a_folder_are_skipped_aloud(read, tmp_path, caplog):
    with pytest.raises(InputError, match="no routes"):
        read([])
    (tmp_path / "queries.csv").write_text("source,destination\n1,2\n")
    assert len(read(GOOD).trips) == 2
    assert "queries.csv has no column" in caplog.text


def test_a_user_saved_as_a_float_is_the_whole_number(read):
    written = ["8", "8.0", '"8,0"', "80", "0.0", "007", "1.50", "8.05", "v8.0"]
    routes = read([f"{user},{100 * row},1 2" for row, user in enumerate(written)])
    assert [trip[0] for trip in listed(routes)] == ["0", "007", "1.50", "8", "8", "8", "8.05", "80", "v8.0"]
