import random
from itertools import pairwise
from urllib.parse import quote

import numpy as np
import pytest
from routingpy import OSRM
from routingpy.exceptions import RouterApiError
from routingpy.utils import decode_polyline5

from nasr_jax import Route, Status
from nasr_jax.output import polyline
from nasr_jax.roads.geometry import haversine_m
from nasr_jax.roads.positions import RoadPosition, location_of
from tests.server.serving import MORNING, longest_trips, lonlat, middle_of_a_street, path_of, serve

FULL = {
    "steps": "true",
    "annotations": "true",
    "overview": "full",
    "geometries": "geojson",
    "departure": MORNING,
}


def expected_route(router, ends, **keys):
    return router.route(source=ends[0][::-1], destination=ends[-1][::-1], departure=MORNING, **keys)


@pytest.mark.parametrize(("geometries", "degrees"), [(None, 6e-6), ("polyline6", 6e-7), ("geojson", 6e-7)])
def test_routingpy_gets_the_routers_route(client, router, ends, geometries, degrees):
    user = router.users[0]
    osrm, expected = OSRM(str(client.base_url).rstrip("/")), expected_route(router, ends, user=user)
    got = osrm.directions(ends, geometries=geometries, overview="full", user=user, departure=MORNING)
    np.testing.assert_allclose(got.geometry, router.dataset.network.shape_of(expected.edges), 0, degrees)
    assert (got.distance, got.duration) == pytest.approx((expected.length_m, expected.duration_s), abs=1.1)
    assert got.raw["routes"][0]["personalized"] is True


def test_swapped_coordinates_get_no_segment(client, ends):
    with pytest.raises(RouterApiError, match=r"400.*NoSegment.*swapped"):
        OSRM(str(client.base_url).rstrip("/")).directions([point[::-1] for point in ends])


def test_steps_and_annotations_add_up_to_each_leg(client, router, town):
    nodes = longest_trips(town)[0]
    points = lonlat(town.network, nodes[0], nodes[7], nodes[-1])
    answer = client.get(path_of(points), params=FULL).json()
    (route,), expected = answer["routes"], expected_route(router, points, via=[points[1][::-1]])
    np.testing.assert_allclose([stop["location"] for stop in answer["waypoints"]], points, 0, 1e-6)
    first, second = (leg["annotation"] for leg in route["legs"])
    assert first["nodes"] + second["nodes"][1:] == expected.nodes
    assert len(first["distance"] + second["distance"]) == len(route["geometry"]["coordinates"]) - 1
    at_nodes = np.array(route["geometry"]["coordinates"])[first["node_indices"]]
    np.testing.assert_allclose(
        at_nodes, lonlat(town.network, *town.network.find_nodes(first["nodes"])), 0, 1e-6
    )
    for leg in route["legs"]:
        steps = leg["steps"]
        assert (steps[0]["maneuver"]["type"], steps[-1]["maneuver"]["type"]) == ("depart", "arrive")
        assert set(leg["summary"].split(", ")) <= {step["name"] for step in steps}
        for figure in ("distance", "duration"):
            assert sum(step[figure] for step in steps) == pytest.approx(leg[figure], abs=1)
            assert sum(leg["annotation"][figure]) == pytest.approx(leg[figure], abs=0.2)
        for step, following in pairwise(steps):
            assert step["geometry"]["coordinates"][-1] == following["maneuver"]["location"]
            junction = step["intersections"][0]
            assert junction["bearings"][junction["out"]] == step["maneuver"]["bearing_after"]
            assert junction["entry"][junction["out"]]

    merged = client.get(path_of(points), params=FULL | {"waypoints": "0;2"}).json()
    assert len(merged["waypoints"]) == 2
    assert [leg["annotation"]["nodes"] for leg in merged["routes"][0]["legs"]] == [expected.nodes]


def test_a_route_to_the_same_place_departs_and_arrives(client, ends):
    (route,) = client.get(path_of([ends[0]] * 2), params=FULL).json()["routes"]
    assert route["distance"] == 0
    assert [step["maneuver"]["type"] for step in route["legs"][0]["steps"]] == ["depart", "arrive"]
    assert len(route["geometry"]["coordinates"]) == 2


def test_alternatives_and_overviews(client, router, ends):
    expected = expected_route(router, ends, alternatives=2)
    routes = client.get(path_of(ends), params={"alternatives": 2, "departure": MORNING}).json()["routes"]
    probabilities = [route.probability for route in (expected, *expected.alternatives)]
    assert [route["probability"] for route in routes] == pytest.approx(probabilities, rel=1e-3)
    assert len(routes) > 1
    assert (
        2
        < len(decode_polyline5(routes[0]["geometry"]))
        < len(router.dataset.network.shape_of(expected.edges))
    )
    bare = client.get(path_of(ends), params={"overview": "false", "skip_waypoints": "true"}).json()
    assert "geometry" not in bare["routes"][0]
    assert "waypoints" not in bare


def test_other_spellings_of_a_request_get_the_same_route(client, ends):
    def cost(path, query=f"departure={MORNING}"):
        return client.get(f"{path}?{query}").json()["routes"][0]["cost"]

    plain, encoded = path_of(ends), quote(polyline.encode(np.array(ends), 6))
    assert cost(plain) == cost(f"{plain}.json") == cost(f"/route/v1/car/polyline6({encoded})")
    assert (
        cost(plain)
        == cost(plain, "departure=2024-05-31T13:30+05:00")
        != cost(plain, "departure=2024-05-31T13:30")
    )


def test_a_request_as_leaflet_routing_machine_sends_it(client, town):
    path = path_of(lonlat(town.network, *longest_trips(town)[0][[0, 5, -1]]))
    hints = ";".join(stop["hint"] for stop in client.get(path).json()["waypoints"])
    response = client.get(f"{path}?overview=false&alternatives=true&steps=true&hints={hints}")
    assert [len(route["legs"]) for route in response.json()["routes"]] == [2]
    assert "hint" not in client.get(f"{path}?generate_hints=false").json()["waypoints"][0]


def test_a_radius_is_the_distance_to_the_road(client, town, ends):
    network = town.network
    on_road = network.shape_of([network.length_m.argmax()])[:2].mean(0).tolist()
    far = [float(network.lon.max()) + 0.02, ends[0][1]]

    def code(point, radius):
        return client.get(path_of([point, ends[1]]), params={"radiuses": f"{radius};"}).json()["code"]

    assert code(on_road, 0.5) == code(far, 5000) == code(far, "unlimited") == "Ok"
    assert code(far, "") == code(far, 100) == "NoSegment"


def test_nearest_lists_points_on_roads_by_distance(client, ends):
    point = [ends[0][0] + 2e-4, ends[0][1] + 1e-4]
    found = client.get(path_of([point], "nearest"), params={"number": 4}).json()["waypoints"]
    distances_m = [each["distance"] for each in found]
    assert distances_m == sorted(distances_m)
    assert distances_m == pytest.approx(
        [float(haversine_m(*point, *each["location"])) for each in found], abs=0.2
    )
    assert len({frozenset(each["nodes"]) for each in found}) == 4


@pytest.mark.parametrize(
    ("path", "code", "named"),
    [
        ("{route}?exclude=toll", "InvalidQuery", "exclude"),
        ("{route}?bearings=0,200;", "InvalidOptions", "bearings"),
        ("{route}?bearings=north;", "InvalidQuery", "bearings"),
        ("{route}?approaches=curb;left", "InvalidQuery", "approaches"),
        ("{route}?hints=abc;", "InvalidOptions", "hints"),
        ("{route}.flatbuffers", "InvalidOptions", "flatbuffers"),
        ("{route}?steps=yes", "InvalidQuery", "steps"),
        ("{route}?steps=true&steps=false", "InvalidQuery", "repeated"),
        ("{route}?annotations=colour", "InvalidQuery", "annotations"),
        ("{route}?radiuses=5", "InvalidOptions", "radiuses"),
        ("{route}?radiuses=nan;-1", "InvalidQuery", "radiuses"),
        ("{route}?waypoints=1", "InvalidValue", "waypoints"),
        ("{route}?departure=soon", "InvalidValue", "departure"),
        ("{route}?alternatives=6", "TooBig", "alternatives"),
        pytest.param("{route}" + ";{a}" * 499, "TooBig", "501", id="501 coordinates"),
        ("/route/v1/driving/{a}", "InvalidOptions", "two"),
        ("/route/v1/driving/{a};nan,inf", "InvalidQuery", "nan"),
        ("/route/v1/driving/{a};1e999,0", "InvalidValue", "range"),
        ("/route/v1/driving/{a};0,91", "InvalidValue", "range"),
        ("/route/v1/driving/polyline(_)", "InvalidQuery", "polyline"),
        ("/nearest/v1/driving/{a};{a}", "InvalidOptions", "one"),
        ("/nearest/v1/driving/{a}?number=101", "TooBig", "number"),
        ("/nearest/v1/driving/0,0", "NoSegment", "around"),
        ("/trip/v1/driving/{a};{a}", "InvalidService", "VROOM"),
        ("/table/v1/driving/{a};{a}?sources=2", "InvalidOptions", "0 to 1"),
        ("/table/v1/driving/{a};{a}?sources=-1", "InvalidQuery", "sources"),
        ("/table/v1/driving/{a};{a}?annotations=speed", "InvalidQuery", "annotations"),
        ("/table/v1/driving/{a};{a}?fallback_speed=nan", "InvalidQuery", "fallback_speed"),
        ("/table/v1/driving/{a};0,0", "NoSegment", "coordinate 1"),
        ("/table/v1/driving/{a}" + ";{a}" * 200, "TooBig", "201 by 201"),
        ("/route/v2/driving/{a};{a}", "InvalidVersion", "v2"),
        ("/route/v1/driving", "InvalidUrl", "form"),
    ],
)
def test_a_mistake_gets_osrms_code_and_is_named(client, ends, path, code, named):
    response = client.get(path.format(route=path_of(ends), a="{},{}".format(*ends[0])))
    assert (response.status_code, response.json()["code"]) == (400, code)
    assert named in response.json()["message"]


def test_no_route_is_a_400_with_the_routers_message(client, router, ends, monkeypatch):
    cut_off = Route(Status.NO_ROUTE, message="No legal route.")
    monkeypatch.setattr(router, "route_many", lambda queries: [cut_off] * len(queries))
    response = client.get(path_of(ends))
    assert (response.status_code, response.json()) == (400, {"code": "NoRoute", "message": "No legal route."})


def test_a_bearing_sets_the_way_in_which_a_route_leaves_its_point(client, town, ends):
    edge, point, bearing = middle_of_a_street(town.network)
    nodes = town.network.node_ids[town.network.nodes_along([edge])].tolist()
    for degrees, expected in ((bearing, nodes), ((bearing + 180) % 360, nodes[::-1])):
        answer = client.get(path_of([point, ends[1]]), params=FULL | {"bearings": f"{degrees},20;"}).json()
        (leg,) = answer["routes"][0]["legs"]
        assert leg["annotation"]["nodes"][:2] == expected
        assert leg["steps"][0]["maneuver"]["bearing_after"] == pytest.approx(degrees, abs=1)
        assert leg["steps"][0]["maneuver"]["location"] == pytest.approx(point, abs=1e-6)
        assert answer["waypoints"][0]["distance"] < 0.05
        assert sum(leg["annotation"]["distance"]) == pytest.approx(leg["distance"], abs=0.2)
    across = client.get(path_of([point, ends[1]]), params={"bearings": f"{(bearing + 90) % 360},5;"}).json()
    assert (across["code"], "bearing" in across["message"]) == ("NoSegment", True)


def test_the_curb_is_on_the_driving_side(client, town, ends):
    network = town.network
    edge, point, bearing = middle_of_a_street(network)
    right = np.radians(bearing + 90)
    door = network.plane.unproject(
        network.plane.project(*point) + 6 * np.array([np.sin(right), np.cos(right)])
    )
    nodes = network.node_ids[network.nodes_along([edge])].tolist()
    for approach, expected in (("curb", nodes), ("opposite", nodes[::-1])):
        answer = client.get(path_of([ends[0], door]), params=FULL | {"approaches": f";{approach}"}).json()
        assert answer["routes"][0]["legs"][0]["annotation"]["nodes"][-2:] == expected


def test_a_route_turns_around_at_a_via_point_only_if_it_may(client, town):
    edge, via, bearing = middle_of_a_street(town.network)
    home = location_of(town.network, RoadPosition(edge, 0.25))

    def route(**options):
        params = FULL | {"bearings": f"{bearing},45;;"} | options
        return client.get(path_of([home, via, home]), params=params).json()["routes"][0]

    turned = route(continue_straight="false", waypoints="0;2")
    assert turned["distance"] == pytest.approx(town.network.length_m[edge] / 2, abs=0.2)
    assert [step["maneuver"].get("modifier") for step in turned["legs"][0]["steps"]] == [None, "uturn", None]
    assert route()["distance"] == route(continue_straight="true")["distance"] > turned["distance"] + 20


def test_no_parameter_causes_a_500(client, ends):
    values = [
        "",
        "nan",
        "-inf",
        "1e999",
        "-1",
        "0",
        "9" * 5000,
        "1e-999",
        "%00",
        "%ff%fe",
        "%0a",
        "٣",
        "²",
        ";",
    ]
    values += [
        "true",
        "1;1",
        "1e308;1e308",
        "unlimited;unlimited",
        "0001-01-01T00:00%2B23:59",
        "9999-12-31T23:59",
    ]
    values += [
        "180,90",
        "-180,-90",
        "polyline()",
        "polyline(~~~~~~~~~~~~)",
        "polyline(%3F)",
        "x" * 20_000,
        "1/2/3",
    ]
    schema = client.get("/openapi.json").json()["paths"]
    names = sorted(
        {each["name"] for path in schema.values() for each in path.get("get", {}).get("parameters", ())}
    )
    here, rng = "{},{}".format(*ends[0]), random.Random(0)
    paths = [f"{path_of(ends)}?{name}={value}" for name in names for value in values]
    paths += [f"/nearest/v1/car/{here}?{name}={value}" for name in ("number", "radiuses") for value in values]
    for start in ("/route/v1/car/", "/nearest/v1/car/", "/map/scene/"):
        for value in values:
            paths.append(f"{start}{value}?radiuses=unlimited")
            paths.append(f"{start}{here};{value},{rng.choice(values)}")
            paths.append(f"{start}{here};{value}?radiuses=;unlimited&steps=true&annotations=true")
    for path in paths:
        response = client.get(path)
        assert response.status_code in (200, 400), path[:200]


def test_health_and_documentation(client, router):
    health = client.get("/health").json()
    assert 0 <= health.pop("run_age_s") < 10**5
    assert health == {"status": "ok", "load": 0, "run": router.run.identity}
    assert "/route/v1/{profile}/{coordinates}" in client.get("/openapi.json").json()["paths"]
    assert "<td>geometries<td>polyline, polyline6, geojson" in client.get("/docs").text


def test_without_a_token_only_this_machines_pages_are_answered(client, ends):
    def allowed(origin):
        return "access-control-allow-origin" in client.get(path_of(ends), headers={"Origin": origin}).headers

    assert allowed("http://localhost:3000")
    assert not allowed("https://localhost.example.org")
    assert client.get("/map/city", headers={"Host": "example.org"}).status_code == 403


def test_a_token_guards_routes_roads_and_names(router, ends):
    coordinates = path_of(ends).rpartition("/")[2]
    with serve(router, token="secret") as client:
        for path in (path_of(ends), path_of(ends[:1], "nearest"), "/map/city", f"/map/scene/{coordinates}"):
            assert client.get(path).status_code == client.get(path, params={"token": "é"}).status_code == 401
            assert client.get(path, params={"token": "secret"}).status_code == 200
            assert client.get(path, headers={"Authorization": "Bearer secret"}).status_code == 200
        for path in ("/", "/health", "/docs", "/openapi.json"):
            assert router.users[0] not in client.get(path).raise_for_status().text


def test_the_city_is_served_without_its_trips(client, router):
    city = client.get("/map/city").json()
    assert set(city) == {"name", "simulated", "timezone", "centre", "streets", "roads", "drivers"}
    assert city["drivers"] == sorted(router.users)
