import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyogrio.raw
import pytest
import shapely

from nasr_jax import Dataset, Route, Status
from nasr_jax.datasets.travel_times import TravelTimes
from nasr_jax.output.directions import steps_of
from nasr_jax.output.formats import FORMATS, as_gpx, as_text
from nasr_jax.roads.positions import RoadPath
from nasr_jax.routing import measuring
from tests.output.test_directions import roundabout  # noqa: F401
from tests.roads.maps import network_of, place

ODD = "<script>=1+1 & São\x00\x1b\ufffe路"
# North along High Street, right at a fork, round a bend with no choice, and on under another name.
ROADS = {(11, 12): "High Street", (12, 13): "High Street", (13, 14): "High Street", (13, 23): "Mill Lane"}
ROADS |= {(23, 24): "Mill Lane", (24, 25): ODD, (25, 24): ODD, (24, 23): "Mill Lane"}
NETWORK = network_of(list(ROADS), name=list(ROADS.values()), length_m=[100] * len(ROADS))
CITY = Dataset("test", NETWORK, None, (), "UTC", TravelTimes(np.full(len(ROADS), 18.0), np.ones(24)))


def route_along(*nodes, start=0.0, end=1.0):
    positions = NETWORK.find_nodes(nodes)
    path = RoadPath.along(NETWORK.find_edges(positions[:-1], positions[1:]), start, end)
    return measuring.route_along(
        [measuring.measured_leg(CITY, path, positions[0], 0)], cost=np.log(4), expansions=7
    )


ROUTE = route_along(11, 12, 13, 23, 24, 25)


@pytest.mark.parametrize("write", [as_text, as_gpx])
def test_a_roundabout_is_given_once(roundabout, write):  # noqa: F811
    nodes = roundabout.find_nodes([41, 43, 54, 55, 45, 47])
    times = TravelTimes(np.full(roundabout.edge_count, 18.0), np.ones(24))
    city = Dataset("test", roundabout, None, (), "UTC", times)
    path = RoadPath.along(roundabout.find_edges(nodes[:-1], nodes[1:]))
    route = measuring.route_along([measuring.measured_leg(city, path, nodes[0], 0)], cost=1, expansions=1)
    assert write(roundabout, route).count("roundabout") == 1


def test_text_reads_as_streets_and_drops_control_characters():
    assert as_text(NETWORK, ROUTE).splitlines() == [
        "Recommended: 500 m, 1.5 min, probability 25%",
        "    200 m  Head north on High Street",
        "    200 m  Turn right onto Mill Lane",
        "    100 m  Continue onto <script>=1+1 & São   路",
        "           Arrive at node 25",
        "nodes: 11 12 13 23 24 25",
        "",
        "status: ok",
        "cost: 1.386",
        "expansions: 7",
        "personalized: false",
    ]


def test_directions_and_lines_cover_only_what_is_driven():
    route = route_along(11, 12, 13, 23, start=0.25, end=0.5)
    lon, lat = np.mean([place(13), place(23)], 0)
    assert as_text(NETWORK, route).splitlines()[:4] == [
        "Recommended: 225 m, 0.7 min, probability 25%",
        "    175 m  Head north on High Street",
        "     50 m  Turn right onto Mill Lane",
        f"           Arrive at {lat:.6f},{lon:.6f}",
    ]
    (feature,) = json.loads(FORMATS["geojson"](NETWORK, route))["features"]
    first = np.average([place(11), place(12)], 0, [3, 1])
    np.testing.assert_allclose(
        feature["geometry"]["coordinates"], [first, place(12), place(13), [lon, lat]], 0, 1e-7
    )


def test_turning_around_is_a_step():
    steps = steps_of(NETWORK, route_along(23, 24, 23).path)
    assert [(step.kind, step.direction) for step in steps] == [("depart", "north"), ("continue", "uturn")]


def test_a_road_without_a_name_goes_by_its_class():
    network = network_of([(11, 21)], highway=["primary"])
    assert steps_of(network, RoadPath.along([0]))[0].instruction == "Head east on a primary road"


@pytest.mark.parametrize(("name", "layer"), [("geojson", None), ("gpx", "tracks")])
def test_gdal_opens_the_routes(tmp_path, name, layer):
    path = tmp_path / f"route.{name}"
    path.write_text(FORMATS[name](NETWORK, replace(ROUTE, alternatives=(route_along(11, 12),))), "ascii")
    _, _, lines, (names,) = pyogrio.raw.read(path, layer=layer, columns=["name"])
    assert names.tolist() == ["Recommended", "Alternative 1"]
    points = shapely.get_coordinates(shapely.from_wkb(lines[0]))
    np.testing.assert_allclose(points, [place(node) for node in ROUTE.nodes], 0, 1e-7)


def test_names_stay_text_in_gpx():
    names = ElementTree.fromstring(as_gpx(NETWORK, ROUTE)).findall(".//{*}rtept/{*}name")
    assert [name.text for name in names] == ["High Street", "Mill Lane", "<script>=1+1 & São   路"]


def test_a_route_of_one_node_and_no_route_are_still_valid_documents():
    for route, lines in ((route_along(11), [[list(place(11))] * 2]), (Route(Status.NO_ROUTE), [])):
        features = json.loads(FORMATS["geojson"](NETWORK, route))["features"]
        assert [feature["geometry"]["coordinates"] for feature in features] == lines
        assert len(ElementTree.fromstring(as_gpx(NETWORK, route)).findall("{*}trk")) == len(lines)
        assert f"status: {route.status}" in as_text(NETWORK, route)


@pytest.mark.parametrize("name", FORMATS)
def test_a_route_found_without_the_networks_has_no_cost_to_print(name):
    written = FORMATS[name](NETWORK, replace(ROUTE, cost=None, expansions=0))
    assert "Mill Lane" in written or json.loads(written)["cost"] is None
    assert "cost: " not in written
