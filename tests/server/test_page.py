import io
import re
import shutil
from dataclasses import replace
from datetime import datetime, timedelta
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from nasr_jax import GuidedNetworkCosts
from nasr_jax.output.directions import steps_of
from nasr_jax.output.page import write_page
from nasr_jax.output.scene import Scene
from nasr_jax.roads.positions import RoadPosition, location_of
from tests.server.serving import (
    CLIENTS,
    DRIVERS,
    MORNING,
    STREET,
    longest_trips,
    lonlat,
    middle_of_a_street,
    needs_clients,
    serve,
    usual_trip,
)

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
COUNT_PIXELS = """([red, green, blue]) => {
  const canvas = document.getElementById("canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const matches = (at) => data[at] === red && data[at + 1] === green && data[at + 2] === blue;
  return data.filter((_, at) => at % 4 === 0 && matches(at)).length;
}"""
RECOMMENDED, EXPLORED, LAND = [0x17, 0x69, 0xE0], [0xE0, 0x45, 0x9B], [0xEE, 0xEC, 0xE6]
FIRST_GUESS = [0xD9, 0x73, 0x0D]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not found:
        pytest.skip("There is no Chromium on PATH.")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def page(browser):
    """A tab whose requests to the internet get a red tile instead, and are listed in `outside`."""
    page, errors, tile = browser.new_page(viewport={"width": 1000, "height": 640}), [], io.BytesIO()
    Image.new("RGB", (256, 256), "red").save(tile, "png")
    page.outside = []

    def intercept(route):
        page.outside.append(route.request.url)
        route.fulfill(
            body=tile.getvalue(), content_type="image/png", headers={"Access-Control-Allow-Origin": "*"}
        )

    page.route(lambda url: urlsplit(url).hostname not in ("127.0.0.1", None), intercept)
    page.on("pageerror", lambda error: errors.append(error))
    yield page
    page.close()
    assert errors == []


def pixels(page, colour):
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.locator("#canvas")).to_have_attribute("aria-busy", "false")
    return page.evaluate(COUNT_PIXELS, colour)


def address(client, ends, **keys):
    places = {key: f"{lat},{lon}" for key, (lon, lat) in zip(("from", "to"), ends, strict=True)}
    return f"{client.base_url.join('/')}?{urlencode(places | {'departure': MORNING} | keys)}"


def query_in(page):
    return {key: value for key, (value,) in parse_qs(urlsplit(page.url).query).items()}


def after_search(page, action):
    with page.expect_response("**/map/scene/**") as response:
        action()
    expect(page.locator("#routes")).to_have_attribute("aria-busy", "false")
    return response.value.json()


def test_clicks_and_a_drag_make_a_query_that_the_address_keeps(page, client, router):
    page.goto(str(client.base_url))
    expect(page.locator("#notice")).to_contain_text("choose a start")
    assert 0.5 < pixels(page, LAND) / (1000 * 640) < 0.99
    page.mouse.click(600, 240)
    after_search(page, lambda: page.mouse.click(800, 420))
    clicked = query_in(page)
    expect(page.locator(".route")).to_contain_text(["Recommended", "Shortest"])
    assert pixels(page, RECOMMENDED) > 500

    def drag():
        page.mouse.move(800, 398)
        page.mouse.down()
        page.mouse.move(740, 398)
        page.mouse.up()

    after_search(page, drag)
    (old_lat, old_lon), (lat, lon) = (
        map(float, query["to"].split(",")) for query in (clicked, query_in(page))
    )
    assert (lat, query_in(page)["from"]) == (pytest.approx(old_lat, abs=2e-6), clicked["from"])
    assert lon < old_lon

    after_search(page, lambda: page.select_option("#user", router.users[1]))
    scene = after_search(page, lambda: page.fill("#departure", MORNING))
    source, destination = (query_in(page)[key] for key in ("from", "to"))
    expected = router.route(source=source, destination=destination, user=router.users[1], departure=MORNING)
    assert scene["routes"][0]["probability"] == pytest.approx(expected.probability, rel=1e-3)

    assert pixels(page, EXPLORED) == 0
    page.check("#explored")
    assert pixels(page, EXPLORED) > 50
    assert after_search(page, page.reload) == scene
    expect(page.locator("#explored")).to_be_checked()
    assert page.outside == []


def test_at_phone_width_the_route_and_its_figures_are_in_view(page, client, ends):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(address(client, ends))
    for selector in (".route.recommended", "#pin-a", "#pin-b"):
        expect(page.locator(selector)).to_be_in_viewport(ratio=0.999)
    top = page.locator("#panel").bounding_box()["y"]
    assert all(page.locator(pin).bounding_box()["y"] + 44 < top for pin in ("#pin-a", "#pin-b"))
    assert page.locator("#panel").evaluate("panel => panel.scrollWidth") <= 360


def test_a_place_off_the_map_is_explained(page, client, ends):
    page.goto(address(client, [ends[0], ends[1][::-1]]))
    expect(page.locator("#notice")).to_have_text("B is too far from any road. Write the latitude first.")


def test_behind_the_token_names_stay_text(page, marked_up_router, ends):
    with serve(marked_up_router, token="secret") as client:
        page.goto(address(client, ends, user=DRIVERS[0]))
        page.fill("#token", "wrong")
        page.press("#token", "Enter")
        expect(page.locator("#notice")).to_contain_text("not the server's token")
        page.fill("#token", "secret")
        assert after_search(page, lambda: page.press("#token", "Enter"))["personalized"]
        assert set(DRIVERS) < set(page.locator("option").all_text_contents())
        expect(page.locator("#steps")).to_contain_text(STREET)
        assert page.locator("#panel img, #panel script").count() == 0
        assert "secret" not in page.url


def test_a_heading_turns_the_route_and_the_pin_stays(page, client, town, ends):
    _, point, bearing = middle_of_a_street(town.network)
    after_search(page, lambda: page.goto(address(client, [point, ends[1]])))
    dropped, seconds = query_in(page)["from"], []
    for degrees in (bearing, (bearing + 180) % 360):
        page.fill("#heading", str(degrees))
        line = after_search(page, lambda: page.press("#heading", "Tab"))["routes"][0]["line"]
        assert line[0] == pytest.approx(point, abs=2e-6)
        assert (query_in(page)["from"], query_in(page)["heading"]) == (dropped, str(degrees))
        seconds.append(line[1])
    assert seconds[0] != seconds[1]
    page.fill("#heading", str((bearing + 90) % 360))
    after_search(page, lambda: page.press("#heading", "Tab"))
    expect(page.locator("#notice")).to_contain_text("No road at A leads that way")


@needs_clients
def test_leaflet_routing_machine_draws_a_route_with_its_instructions(page, client, router, ends):
    # Any page from the server's own origin will do as a canvas.
    page.goto(str(client.base_url.join("/health")))
    page.set_content('<div id="map" style="height: 600px"></div>')
    for script in ("leaflet/dist/leaflet.js", "leaflet-routing-machine/dist/leaflet-routing-machine.js"):
        page.add_script_tag(path=CLIENTS / script)
    found = page.evaluate(
        """(ends) => new Promise((resolve, reject) => {
          const router = L.Routing.osrmv1({ serviceUrl: "/route/v1", requestParameters: { departure: 0 } });
          L.Routing.control({ router, waypoints: ends.map(([lon, lat]) => L.latLng(lat, lon)) })
            .on("routesfound", ({ routes }) => resolve(routes[0].summary))
            .on("routingerror", ({ error }) => reject(new Error(error.message)))
            .addTo(L.map("map").setView([ends[0][1], ends[0][0]], 14));
        })""",
        ends,
    )
    expected = router.route(source=ends[0][::-1], destination=ends[1][::-1], departure=0)
    assert (found["totalDistance"], found["totalTime"]) == pytest.approx(
        (expected.length_m, expected.duration_s), abs=0.1
    )
    expect(page.locator(".leaflet-routing-alt").first).to_contain_text("You have arrived")


def test_a_saved_page_needs_no_server_and_asks_for_tiles_only_when_told(
    page, marked_up_router, ends, tmp_path
):
    router, file = marked_up_router, tmp_path / "route.html"
    route = router.route(source=ends[0][::-1], destination=ends[1][::-1], user=DRIVERS[0], departure=0)
    shortest = router.cheapest_route({"source": ends[0][::-1], "destination": ends[1][::-1]})
    write_page(Scene.of(router.dataset, route, shortest, DRIVERS[0], 0), file)
    page.goto(file.as_uri())
    expect(page.locator("#name")).to_have_text(STREET)
    expect(page.locator("#subtitle")).to_have_text(f"{DRIVERS[0]}, Thu 1970-01-01 00:00, simulated")
    assert pixels(page, RECOMMENDED) > 500
    assert page.outside == []

    # A simulated city hides the switch.
    expect(page.locator("#tiles")).to_be_hidden()
    with page.expect_response("https://tile.openstreetmap.org/*/*/*.png"):
        page.locator("#tiles").dispatch_event("click")
    expect(page.locator("#credit")).to_be_visible()
    page.evaluate("new Promise(resolve => setTimeout(() => requestAnimationFrame(resolve), 500))")
    assert Image.open(io.BytesIO(page.screenshot())).getpixel((700, 5))[:3] == (255, 0, 0)


def opened(page, url):
    return after_search(page, lambda: page.goto(url))


def open_saved(page, folder, dataset, route):
    write_page(Scene.of(dataset, route, route, None, 0), folder / "route.html")
    page.goto((folder / "route.html").as_uri())


def test_each_route_shows_its_range_of_arrival_times(page, client, ends):
    routes = opened(page, address(client, ends))["routes"]
    for card, route in zip(page.locator(".route").all(), routes, strict=True):
        early, late = (datetime.fromisoformat(MORNING) + timedelta(seconds=s) for s in route["range_s"])
        assert f"Arrive {early:%H:%M} to {late:%H:%M}" in card.inner_text()


def test_the_shortest_route_has_the_same_ends_and_is_never_longer(page, client, router):
    network, rng, moved = router.dataset.network, np.random.default_rng(0), []
    for _ in range(60):
        # Near a corner, where either of two roads may be meant.
        on_roads = [
            location_of(network, RoadPosition(edge, 0.1)) for edge in rng.choice(network.edge_count, 2)
        ]
        points = (on_roads + rng.normal(0, 1e-4, (2, 2))).round(6).tolist()
        scene = client.get(
            "/map/scene/{},{};{},{}".format(*points[0], *points[1]), params={"departure": MORNING}
        )
        best, shortest = scene.json()["routes"]
        # A point within a metre of a junction is that junction.
        np.testing.assert_allclose(*(np.array(route["line"])[[0, -1]] for route in (best, shortest)), 0, 1e-5)
        assert shortest["length_m"] <= best["length_m"]
        unpinned = router.cheapest_route({"source": points[0][::-1], "destination": points[1][::-1]})
        if not np.allclose(unpinned.line[[0, -1]], np.array(best["line"])[[0, -1]], 0, 2e-5):
            moved.append((best["length_m"] - shortest["length_m"], points))
    saved_m, points = max(moved)
    opened(page, address(client, points))
    assert 1 < saved_m < 999
    expect(page.locator(".route.shortest")).to_contain_text(f"{saved_m:.0f} m shorter")


def test_alternatives_come_with_the_reason_why_the_recommended_route_is_first(page, client, ends):
    assert len(opened(page, address(client, ends))["routes"]) > 2
    expect(page.get_by_text("chosen to share the most road")).to_be_visible()


def test_routes_without_a_probability_get_no_false_remark(page, router, ends, tmp_path):
    route = router.route(source=ends[0][::-1], destination=ends[1][::-1], departure=0, alternatives=1)
    unscored = replace(route, cost=None, alternatives=(replace(route.alternatives[0], cost=None),))
    open_saved(page, tmp_path, router.dataset, unscored)
    for card in (".route.recommended", ".route.alternative-1"):
        expect(page.locator(card)).not_to_contain_text(re.compile("As long as|shorter|Probability"))


@pytest.mark.parametrize(
    ("departure", "shown"),
    [
        ("2024-05-31T08:30:00Z", "2024-05-31T08:30"),
        ("2024-05-31T10:30+02:00", "2024-05-31T08:30"),
        ("1717144230", "2024-05-31T08:30"),
        ("2024-05-31", "2024-05-31T00:00"),
    ],
)
def test_the_address_takes_any_form_of_departure(page, client, router, ends, departure, shown):
    scene = opened(page, address(client, ends, departure=departure).replace("%2B", "+"))
    expect(page.locator("#departure")).to_have_value(shown)
    expected = router.route(source=ends[0][::-1], destination=ends[1][::-1], departure=departure)
    assert scene["routes"][0]["duration_s"] == pytest.approx(expected.duration_s)


def test_the_address_takes_words_for_headings_and_switches(page, client, ends):
    opened(page, address(client, ends, heading="east", arrival_heading="North-West", explored="0"))
    assert (page.input_value("#heading"), page.input_value("#arrival_heading")) == ("90", "315")
    expect(page.locator("#explored")).not_to_be_checked()


def test_what_the_address_cannot_give_is_named(page, client, ends):
    opened(page, address(client, ends, departure="soon", heading="up", explored="maybe", colour="red"))
    for words in ("departure “soon”", "heading “up”", "explored “maybe”", "no option “colour”"):
        expect(page.locator("#notice")).to_contain_text(words)
    expect(page.locator(".route.recommended")).to_be_visible()


def test_back_and_forward_step_through_the_queries_and_a_drag_is_one(page, client, router, ends):
    first = opened(page, address(client, ends))
    second = after_search(page, lambda: page.select_option("#user", router.users[1]))
    page.hover("#pin-b")
    page.mouse.down()
    box = page.locator("#pin-b").bounding_box()
    for step in (30, 40):
        third = after_search(page, lambda step=step: page.mouse.move(box["x"] + step, box["y"] + step))
    page.mouse.up()
    assert first != second != third
    assert after_search(page, page.go_back) == second
    assert after_search(page, page.go_back) == first
    expect(page.locator("#user")).to_have_value("")
    assert after_search(page, page.go_forward) == second


def test_clicks_leave_a_route_alone_and_a_button_clears_it(page, client, ends):
    opened(page, address(client, ends))
    pixels(page, LAND)
    destination, scale = page.input_value("#to"), page.inner_text("#scale")
    page.mouse.click(700, 30)
    # One doubling of the zoom may leave the scale's round number as it was.
    page.mouse.dblclick(650, 30)
    page.mouse.dblclick(600, 30)
    assert page.input_value("#to") == destination
    expect(page.locator("#scale")).not_to_have_text(scale)
    expect(page.locator(".route.recommended")).to_be_visible()

    page.get_by_role("button", name="Clear").click()
    expect(page.locator(".route")).to_have_count(0)
    assert pixels(page, RECOMMENDED) == 0
    page.mouse.dblclick(700, 300)
    assert (bool(page.input_value("#from")), page.input_value("#to")) == (True, "")


def test_a_server_that_comes_back_with_a_token_gets_a_form_for_it(page, router, ends):
    with serve(router) as client:
        opened(page, address(client, ends))
    with serve(router, token="secret", port=client.base_url.port):
        page.select_option("#user", router.users[1])
        expect(page.locator("#token")).to_be_focused()
        page.fill("#token", "secret")
        assert after_search(page, lambda: page.press("#token", "Enter"))["personalized"]


def test_a_stalled_server_gets_a_busy_sign_then_a_timeout_and_another_try(page, client, ends):
    page.clock.install()
    stalled = []
    page.route("**/map/scene/**", lambda route: stalled.append(route), times=1)
    with page.expect_request("**/map/scene/**"):
        page.goto(address(client, ends))
    expect(page.locator("#notice.busy")).to_have_text("Searching…")
    page.clock.fast_forward(21_000)
    expect(page.locator("#notice")).to_have_text("The server has not answered in 20 seconds.")
    after_search(page, page.get_by_role("button", name="Try again").click)
    expect(page.locator(".route.recommended")).to_be_visible()


def test_at_phone_width_an_error_and_all_the_fields_are_in_view(page, client, ends):
    page.set_viewport_size({"width": 360, "height": 640})
    opened(page, address(client, ends))
    page.fill("#to", "{}, {}".format(*ends[1]))
    after_search(page, lambda: page.press("#to", "Tab"))
    expect(page.locator("#notice")).to_contain_text("too far from any road")
    for shown in page.locator("#notice, #query input, #query select").all():
        expect(shown).to_be_in_viewport(ratio=0.999)
    for field in ("#departure", "#user"):
        width = page.locator(field).bounding_box()["width"]
        needed = page.locator(field).evaluate("""field => {
            const free = document.body.appendChild(field.cloneNode(true));
            const { font, padding } = getComputedStyle(field);
            Object.assign(free.style, { font, padding, border: 0, position: "absolute" });
            if (free.options) free.length = 1;
            const { width } = free.getBoundingClientRect();
            free.remove();
            return width;
        }""")
        assert width >= needed - 1, field


def test_the_keyboard_sets_a_point_at_a_crosshair_and_its_focus_shows(page, client):
    page.goto(str(client.base_url))
    expect(page.locator("#notice")).to_contain_text("choose a start")
    expect(page.locator("#crosshair")).to_be_hidden()
    page.keyboard.press("Tab")
    expect(page.locator("#crosshair")).to_be_visible()
    page.keyboard.press("Enter")
    expect(page.locator("#pin-a")).to_be_visible()
    cross, pin = (page.locator(selector).bounding_box() for selector in ("#crosshair", "#pin-a"))
    assert (pin["x"] + 22, pin["y"] + 44) == pytest.approx((cross["x"] + 20, cross["y"] + 20), abs=1)
    page.keyboard.press("ArrowRight")
    after_search(page, lambda: page.keyboard.press("Enter"))
    outlines = {}
    while "explored" not in outlines:
        page.keyboard.press("Tab")
        name, outline = page.evaluate(
            "[document.activeElement.id, getComputedStyle(document.activeElement).outline]"
        )
        outlines[name] = outline
    assert {"pin-b", "clear", "from", "departure"} < outlines.keys()
    assert all("solid" in outline and "3px" in outline for outline in outlines.values()), outlines


def test_directions_have_via_points_an_arrival_true_arrows_and_a_roundabout_once(page, router, tmp_path):
    network = router.dataset.network
    source, via, destination = (
        point[::-1] for point in lonlat(network, *longest_trips(router.dataset)[0][[0, 8, -1]])
    )
    route = router.route(source=source, via=[via], destination=destination, departure=0)
    ring = replace(network, roundabout=np.isin(np.arange(network.edge_count), route.legs[0].path.edges[2:4]))
    assert "exit roundabout" in [step.kind for step in steps_of(ring, route.legs[0].path)]
    open_saved(page, tmp_path, replace(router.dataset, network=ring), route)
    page.click("#directions summary")
    rows = [
        (row.locator("span").first.inner_text()[0], row.locator("span").last.inner_text())
        for row in page.locator("#steps li").all()
    ]
    assert [sign for sign, words in rows if "roundabout" in words] == ["↺"]
    assert [words for _, words in rows if "via" in words] == ["Pass via point 1"]
    assert rows[-1][1] == "Arrive at B"
    compass = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
    arrows = {f"Head {point} ": arrow for point, arrow in zip(compass, "↑↗→↘↓↙←↖", strict=True)}
    arrows |= {"Turn left": "↰", "Turn right": "↱", "Continue": "↑", "Bear left": "↖", "Bear right": "↗"}
    drawn = [
        (sign, arrow) for sign, words in rows for start, arrow in arrows.items() if words.startswith(start)
    ]
    assert len(set(drawn)) >= 3
    assert all(sign == arrow for sign, arrow in drawn), rows


def test_the_legend_names_what_is_drawn(page, client, ends):
    labels = [route["label"] for route in opened(page, address(client, ends))["routes"]]
    page.get_by_text("Legend").click()
    expect(page.locator("#legend li:visible")).to_contain_text([*labels, "Street"])
    expect(page.locator("#legend")).not_to_contain_text("Explored")
    page.check("#explored")
    expect(page.locator("#legend")).to_contain_text("Explored")


@pytest.mark.parametrize("simulated", [False, True])
def test_real_roads_are_credited_without_tiles(page, router, ends, tmp_path, simulated):
    page.set_viewport_size({"width": 360, "height": 640})
    route = router.route(source=ends[0][::-1], destination=ends[1][::-1], departure=0)
    open_saved(page, tmp_path, replace(router.dataset, simulated=simulated), route)
    assert pixels(page, RECOMMENDED) > 100
    assert page.get_by_text("© OpenStreetMap contributors").is_visible() != simulated
    assert page.outside == []


def after_guess(page, action):
    with page.expect_response("**/predict/v1/**") as response:
        action()
    expect(page.locator("#guesses")).to_have_attribute("aria-busy", "false")
    return response.value.request.post_data_json, response.value.json()


def test_the_keyboard_plays_a_trip_back_at_phone_width(page, client, router):
    page.set_viewport_size({"width": 360, "height": 640})
    user, points = usual_trip(router)
    route = opened(page, address(client, points, user=user))["routes"][0]
    sent, _ = after_guess(page, lambda: page.press("#playback summary", "Enter"))
    np.testing.assert_allclose(sent["coordinates"], route["line"][:1], 0, 1e-6)
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    sent, answer = after_guess(page, lambda: page.keyboard.press("ArrowRight"))
    assert (sent["user"], page.inner_text("#driven")) == (user, "5% driven")
    assert np.ptp(sent["timestamps"]) == pytest.approx(route["duration_s"] / 20, abs=0.01)
    *rows, elsewhere = page.locator("#guesses li").all()
    for row, guess in zip(rows, answer["predictions"], strict=True):
        shown = (
            guess["street"],
            f"{guess['probability']:.0%}",
            *(at[11:16] for at in guess["arrival_range"]),
        )
        assert all(text in row.inner_text().replace("<1%", "0%").replace(">99%", "100%") for text in shown)
    assert elsewhere.text_content().replace("<1%", "0%") == f"Somewhere else{answer['elsewhere']:.0%}"
    for part in (page.locator("#play"), page.locator("#progress"), *rows, elsewhere):
        expect(part).to_be_in_viewport(ratio=0.98)
    assert page.locator("#panel").evaluate("panel => panel.scrollWidth") <= 360
    assert pixels(page, FIRST_GUESS) > 50
    assert pixels(page, RECOMMENDED) == 0

    sent, _ = after_guess(page, lambda: page.keyboard.press("End"))
    assert sent["coordinates"][-1] == pytest.approx(route["line"][-1], abs=1e-6)
    page.press("#playback summary", "Enter")
    expect(page.locator("#guesses li")).to_have_count(0)
    assert pixels(page, RECOMMENDED) > 100


def test_playing_pauses_stops_at_the_end_and_follows_the_chosen_route(page, client, ends):
    page.clock.install()
    routes = opened(page, address(client, ends))["routes"]
    after_guess(page, lambda: page.click("#playback summary"))
    page.press("#play", "Space")
    expect(page.locator("#progress")).not_to_have_value("0")
    page.get_by_role("button", name="Pause").press("Space")
    paused_at = page.input_value("#progress")
    expect(page.locator("#guesses")).to_have_attribute("aria-busy", "false")
    page.clock.fast_forward(5000)
    assert page.input_value("#progress") == paused_at

    after_guess(page, lambda: page.click(".route.alternative-1"))
    expect(page.locator("#progress")).to_have_value("0")
    sent, _ = after_guess(page, lambda: page.fill("#progress", "19"))
    assert np.ptp(sent["timestamps"]) == pytest.approx(0.95 * routes[1]["duration_s"], abs=0.01)
    page.click("#play")
    expect(page.locator("#progress")).to_have_value("20")
    expect(page.locator("#play")).to_have_text("Play")


def test_a_refused_prediction_stops_the_playback_and_says_why(page, client, ends):
    opened(page, address(client, ends))
    after_guess(page, lambda: page.click("#playback summary"))
    refusal = {"code": "Overloaded", "message": "Too many."}
    page.route("**/predict/v1/**", lambda route: route.fulfill(status=503, json=refusal), times=1)
    page.click("#play")
    expect(page.locator("#notice")).to_have_text("Too many.")
    expect(page.locator("#play")).to_have_text("Play")
    assert after_guess(page, page.get_by_role("button", name="Try again").click)[1]["predictions"]
    expect(page.locator("#notice")).to_be_empty()


def test_a_usual_route_is_one_click_away_with_its_reasons_and_names_stay_text(page, marked_up_router):
    user, _ = usual_trip(marked_up_router)
    places = marked_up_router.usual_places(user)[:10]
    with serve(marked_up_router) as client:
        page.goto(f"{client.base_url.join('/')}?{urlencode({'user': user, 'departure': MORNING})}")
        page.click("#usual summary")
        expect(page.locator("#usual li")).to_contain_text(
            [f"{STREET}{each.visits} visits" for each in places]
        )
        scene = after_search(page, page.locator("#usual button").first.click)
        start = next(place for place in places if any(route.to < 10 for route in place.routes))
        assert query_in(page)["from"] == "{:.6f},{:.6f}".format(*start.location)
        assert scene["reasons"]
        expect(page.locator("#explanation li")).to_have_text(scene["reasons"])
        after_guess(page, lambda: page.click("#playback summary"))
        expect(page.locator("#guesses")).to_contain_text(STREET)
        assert page.locator("body img, #panel script, #legend script").count() == 0
        after_search(page, lambda: page.select_option("#user", ""))
        expect(page.locator("#usual")).to_be_hidden()
        expect(page.locator("#legend")).not_to_contain_text("Usual place")


def test_arrive_by_says_when_to_leave_and_the_address_keeps_it(page, client, router, ends):
    opened(page, address(client, ends))
    scene = after_search(page, lambda: page.select_option("#confidence", "0.99"))
    route = router.route(source=ends[0][::-1], destination=ends[1][::-1], arrive_by=MORNING, confidence=0.99)
    expect(page.locator("#notice")).to_contain_text(f"Leave by {route.departure:%H:%M}")
    assert [query_in(page).get(key) for key in ("departure", "arrive_by")] == [None, MORNING]
    assert after_search(page, page.reload) == scene
    after_search(page, page.go_back)
    expect(page.locator("#confidence")).to_have_value("")

    opened(page, address(client, ends, arrive_by=MORNING, confidence="high"))
    for words in ("confidence “high”", "departure “2024", "Leave by"):
        expect(page.locator("#notice")).to_contain_text(words)


def test_a_known_drivers_own_way_is_named_as_a_reason_to_come_first(page, client, ends, monkeypatch):
    monkeypatch.setattr(GuidedNetworkCosts, "revised", lambda _, edges: tuple(edges))
    assert len(opened(page, address(client, ends))["routes"]) > 2
    expect(page.locator("#explanation")).to_contain_text("usually takes")
    monkeypatch.undo()
    opened(page, address(client, ends))
    expect(page.locator("#explanation")).not_to_contain_text("usually takes")


def test_an_admin_closes_a_road_on_the_page_which_also_shows_vehicles(page, marked_up_router, town):
    _, middle, _ = middle_of_a_street(town.network)
    admin = {"Authorization": "Bearer admin"}
    with serve(marked_up_router, admin_token="admin") as client:
        fix = {"user": DRIVERS[0], "lon": middle[0], "lat": middle[1], "time": MORNING}
        client.post("/positions", json=[fix], headers=admin)
        page.goto(str(client.base_url))
        page.click("#closures summary")
        page.click("#pick")
        page.locator("#canvas").press("Enter")
        expect(page.locator("#picked")).to_have_text(STREET)
        for token, notice in (("wrong", "not the server's admin token"), ("admin", "")):
            page.fill("#admin-token", token)
            page.click("text=Close it")
            expect(page.locator("#notice")).to_contain_text(notice)
        expect(page.locator("#closure-list li")).to_contain_text(STREET)
        expect(page.locator("#legend-entries")).to_contain_text("ClosedVehicle")
        page.wait_for_function(COUNT_PIXELS, arg=[0xD1, 0x1F, 0x2F])
        assert client.get("/closures").json()["closures"][0]["roads"] >= 1
        page.get_by_role("button", name="Reopen", exact=True).click()
        expect(page.locator("#closure-list li")).to_have_count(0)
        assert page.evaluate("[window.ran, sessionStorage.length]") == [None, 0]
