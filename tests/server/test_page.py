import io
import shutil
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from nasr_jax.output.page import write_page
from nasr_jax.output.scene import Scene
from tests.server.serving import CLIENTS, DRIVERS, MORNING, STREET, middle_of_a_street, needs_clients, serve

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
COUNT_PIXELS = """([red, green, blue]) => {
  const canvas = document.getElementById("canvas");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const matches = (at) => data[at] === red && data[at + 1] === green && data[at + 2] === blue;
  return data.filter((_, at) => at % 4 === 0 && matches(at)).length;
}"""
RECOMMENDED, EXPLORED, LAND = [0x17, 0x69, 0xE0], [0xE0, 0x45, 0x9B], [0xEE, 0xEC, 0xE6]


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
        expect(page.locator(selector)).to_be_in_viewport(ratio=1)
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
