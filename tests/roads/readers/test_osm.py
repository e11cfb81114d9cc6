import bz2
import gzip
import sys
from pathlib import Path

import numpy as np
import osmium
import pytest

from nasr_jax.errors import InputError
from nasr_jax.roads.network import NO_EDGE
from nasr_jax.roads.readers import read_network
from nasr_jax.roads.readers.tags import speed_kph
from nasr_jax.roads.skipped import with_skipped_junctions
from tests.roads.maps import assert_same, bans, osm_xml, pairs, place

PORTO = Path(__file__).parents[4] / "shared/data/porto"
CROSS = [([1, 11], {}), ([11, 21], {}), ([11, 12], {"name": "Praça <b>"}), ([11, 10], {})]
BOTH, ALONG, AGAINST, NEITHER = [(1, 2), (2, 1)], [(1, 2)], [(2, 1)], []


@pytest.mark.parametrize(
    ("tags", "car", "bicycle"),
    [
        ("", BOTH, BOTH),
        ("oneway=yes", ALONG, ALONG),
        ("oneway=-1", AGAINST, AGAINST),
        ("oneway=reversible", NEITHER, NEITHER),
        ("junction=roundabout", ALONG, ALONG),
        ("junction=roundabout oneway=no", BOTH, BOTH),
        ("highway=motorway", ALONG, NEITHER),
        ("highway=motorway oneway=no", BOTH, NEITHER),
        ("highway=trunk motorroad=yes", BOTH, NEITHER),
        ("oneway=yes oneway:bicycle=no", ALONG, BOTH),
        ("oneway:bicycle=yes", BOTH, ALONG),
        ("oneway=yes cycleway=opposite_lane", ALONG, BOTH),
        ("oneway=yes cycleway:left:oneway=-1", ALONG, BOTH),
        ("oneway=yes cycleway:right:oneway=yes", ALONG, ALONG),
        ("access=no bicycle=yes", NEITHER, BOTH),
        ("vehicle=no motorcar=yes", BOTH, NEITHER),
        ("motor_vehicle=agricultural;forestry", NEITHER, BOTH),
        ("motor_vehicle:backward=no", ALONG, BOTH),
        ("highway=cycleway", NEITHER, BOTH),
        ("highway=footway", NEITHER, NEITHER),
        ("highway=footway bicycle=designated", NEITHER, BOTH),
        ("highway=construction", NEITHER, NEITHER),
        ("area=yes", NEITHER, NEITHER),
    ],
)
def test_tags_decide_who_may_go_which_way(osm, tags, car, bicycle):
    ways = [([1, 2], dict(tag.split("=") for tag in tags.split())), ([8, 9], {"oneway": "yes"})]
    for profile, expected in (("car", car), ("bicycle", bicycle)):
        network, dropped = osm(ways, profile=profile)
        assert pairs(network) == [*expected, (8, 9)]
        assert sum(dropped.values()) == (not expected)


@pytest.mark.parametrize(
    ("text", "kph"),
    [
        ("50", 50), ("50 km/h", 50), ("30 mph", 48.28), ("30mph", 48.28), ("10 knots", 18.52), ("7,5", 7.5),
        ("PT:urban", 50), ("DE:zone30", 30), ("DE:zone:30", 30), ("walk", 6), ("30;50", 40),
        ("['30', '50']", 40), ("none", 0), ("signals", 0), ("-5", 0), ("", 0),
    ],
)  # fmt: skip
def test_maxspeed_is_read_in_its_spellings(text, kph):
    assert speed_kph(text) == pytest.approx(kph, abs=0.01)


def test_ways_merge_between_junctions_and_keep_their_shape(osm):
    long = {"name": "Long", "highway": "primary", "maxspeed": "50", "maxspeed:backward": "30"}
    network, _ = osm([([1, 2, 13, 14], long), ([15, 14], {"name": "Short"})])
    assert pairs(network) == [(1, 15), (15, 1)]
    np.testing.assert_allclose(network.shape_of([0]), [place(node) for node in (1, 2, 13, 14, 15)])
    assert (network.street_name(0), network.labels[network.highway_label[0]]) == ("Long", "primary")
    assert network.maxspeed_kph.tolist() == [50, 30]
    assert network.length_m[0] == pytest.approx(3 * 111.06 + np.hypot(111.06, 84.0), abs=0.03)


def test_a_change_of_direction_and_a_crossing_are_junctions(osm):
    one_way = {"oneway": "yes"}
    network, _ = osm([([1, 11, 21], one_way), ([10, 11, 12], one_way), ([21, 31], {})])
    assert pairs(network) == [(1, 11), (10, 11), (11, 12), (11, 21), (21, 31), (31, 21)]


def test_rings_become_self_loops(osm):
    network, _ = osm([([1, 2, 12, 1], {"junction": "roundabout"}), ([5, 6, 16], {}), ([16, 15, 5], {})])
    assert pairs(network) == [(1, 1), (5, 5), (5, 5)]


def test_a_way_is_not_joined_across_nodes_beyond_the_extract(osm):
    network, dropped = osm([([1, 2, 3, 4, 5, 6], {"oneway": "yes"})], missing=[3, 6])
    assert pairs(network) == [(1, 2), (4, 5)]
    assert dropped == {"parts of ways beyond the file's edge": 1}


def test_nodes_drawn_in_an_editor_have_negative_ids(osm):
    assert pairs(osm([([1, -2], {"oneway": "yes"})]).network) == [(1, -2)]


@pytest.mark.parametrize(
    ("onward", "tags", "car", "bicycle"),
    [
        (3, {"restriction": "no_left_turn"}, [12], [12]),
        (2, {"restriction": "only_straight_on"}, [1, 10, 12], [1, 10, 12]),
        (1, {"restriction": "no_u_turn"}, [1], [1]),
        (3, {"restriction": "no_left_turn", "except": "psv;bicycle"}, [12], []),
        (3, {"restriction:bicycle": "no_left_turn"}, [], [12]),
        (99, {"restriction": "only_left_turn"}, [], []),
    ],
)
def test_restrictions_become_bans_or_are_counted(osm, onward, tags, car, bicycle):
    for profile, expected in (("car", car), ("bicycle", bicycle)):
        network, dropped = osm(CROSS, [(1, 11, onward, tags)], profile=profile)
        assert bans(network) == [(1, 11, node) for node in expected]
        assert sum(dropped.values()) == (not expected)


def test_a_ban_holds_for_its_own_parallel_edge_only(osm):
    network, _ = osm(
        [*CROSS, ([11, 22, 12], {}), ([12, 13], {})], [(1, 11, 5, {"restriction": "no_left_turn"})]
    )
    ((_, onward),) = network.banned_turns
    assert len(network.shape_of([onward])) == 3


def test_every_form_of_a_map_gives_the_same_network(osm, tmp_path):
    expected, _ = osm(CROSS, [(1, 11, 3, {"restriction": "no_left_turn"})])
    xml = (tmp_path / "map.osm").read_text(encoding="utf-8")
    lines = xml.splitlines()
    with osmium.SimpleWriter(str(tmp_path / "map.osm.pbf")) as writer:
        for element in osmium.FileProcessor(str(tmp_path / "map.osm")):
            writer.add(element)
    forms = {
        "map.osm.gz": gzip.compress(xml.encode()),
        "map.osm.bz2": bz2.compress(xml.encode()),
        "interpreter": xml.encode(),
        "western.osm": xml.replace("UTF-8", "windows-1252").encode("cp1252"),
        "wide.xml": xml.encode("utf-16"),
        "unsorted.osm": "".join([*lines[:2], *lines[-2:1:-1], lines[-1]]).encode(),
    }
    for name, content in forms.items():
        (tmp_path / name).write_bytes(content)
    for name in [*forms, "map.osm.pbf"]:
        assert_same(read_network(tmp_path / name).network, expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.osm", osm_xml(CROSS)[:-30], "truncated"),
        ("a.osm", "<html></html>", "not OpenStreetMap data"),
        ("a.osm", osm_xml(CROSS).replace('lat="41.1010000"', 'lat="north"'), "not OpenStreetMap data"),
        ("a.osm.pbf", "no map", "not OpenStreetMap data"),
        ("a.osm", osm_xml([([1, 2], {"highway": "steps"})]), "has no roads"),
    ],
)
def test_a_file_without_a_map_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_network(tmp_path / name)


def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch):
    (tmp_path / "map.osm.pbf").write_text("a map")
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        read_network(tmp_path / "map.osm.pbf")


@pytest.mark.skipif(not PORTO.exists(), reason="needs the Porto data in ../shared")
def test_porto_agrees_with_a_graph_made_by_other_software():
    ours, theirs = (read_network(PORTO / path).network for path in ("raw/porto.osm.gz", "network"))
    ids = np.ravel(pairs(theirs))
    offsets, ids = with_skipped_junctions(ours, np.arange(0, len(ids) + 1, 2), ids)
    steps = ours.find_edges(ours.find_nodes(ids[offsets[:-1]]), ours.find_nodes(ids[offsets[:-1] + 1]))
    assert np.mean(steps != NO_EDGE) > 0.98
