import gzip
from dataclasses import replace

import pytest

from nasr_jax.cli import main
from nasr_jax.datasets.export import export_dataset
from nasr_jax.datasets.routes import read_routes
from nasr_jax.errors import StorageError
from nasr_jax.roads.readers import read_network
from tests.datasets.small import dataset_with_rules, small_dataset
from tests.roads.maps import assert_same, network_of


def plain_dataset():
    return replace(small_dataset(), network=network_of([(1, 2), (1, 2), (2, 1), (2, 3), (2, 12)]))


def test_everything_survives_the_round_trip(tmp_path, monkeypatch, capsys):
    dataset = small_dataset()
    dataset.save(tmp_path / "data/small")
    monkeypatch.chdir(tmp_path)
    assert main(["export", "small", "--out", "out"]) == 0
    assert "out/turn_bans.csv.gz" in capsys.readouterr().out.split()
    network, _ = read_network("out")
    users, trips, *_ = read_routes("out/routes.csv.gz", network, timezone="UTC")
    assert replace(dataset, network=network, users=users, trips=trips).fingerprint() == dataset.fingerprint()


def test_copies_hours_ferries_and_second_ids_survive_it_too(tmp_path):
    dataset = dataset_with_rules(tmp_path)
    export_dataset(dataset, tmp_path / "out")
    network = read_network(tmp_path / "out").network
    assert_same(network, dataset.network)
    assert network.point_ids.tolist() == dataset.network.point_ids.tolist() != []


def test_nodes_that_are_apart_at_one_spot_stay_apart(tmp_path):
    network = network_of([(1, 2), (2, 1), (-2, 3), (3, -2), (12, 13)])
    export_dataset(replace(small_dataset(), network=network), tmp_path)
    assert_same(read_network(tmp_path).network, network)


def test_a_plain_data_set_has_only_the_usual_columns(tmp_path):
    paths = export_dataset(plain_dataset(), tmp_path)
    assert {path.name: gzip.decompress(path.read_bytes()).decode().splitlines()[:2] for path in paths} == {
        "nodes.csv.gz": ["id,lon,lat", "1,-8.6,41.101"],
        "edges.csv.gz": [
            "u,v,length_m,highway,geometry",
            '1,2,111.2,,"LINESTRING (-8.6 41.101, -8.6 41.102)"',
        ],
        "routes.csv.gz": ["user,departure,split,nodes", "#7,2013-07-01T00:00:53Z,train,1 2 1"],
    }


def test_other_data_is_replaced_only_on_request_and_leaves_no_bans_behind(tmp_path):
    export_dataset(small_dataset(), tmp_path)
    before = {path: path.read_bytes() for path in export_dataset(small_dataset(), tmp_path)}
    with pytest.raises(StorageError, match="--overwrite"):
        export_dataset(plain_dataset(), tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    export_dataset(plain_dataset(), tmp_path, overwrite=True)
    assert len(read_network(tmp_path).network.banned_turns) == 0
