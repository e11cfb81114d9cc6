// The panel's heading, its list of routes, and what their figures mean.

const WHY_FIRST = {
  byOverlap:
    "The recommended route is chosen to share the most road with the trip that the driver is likely to make. " +
    "A probability counts one exact route only. An alternative can have a higher one, while the " +
    "recommended route and its small variations are likelier together.",
  bySearch:
    "The recommended route is the one that the search found. The search does not try every route, " +
    "so an alternative can have a higher probability.",
};

function showCity(city) {
  byId("name").textContent = city.name;
  document.title = `${city.name} · nasr-jax`;
  byId("simulated").hidden = !city.simulated;
  byId("tiles-row").hidden = city.simulated;
  byId("switches").hidden = false;
}

// With null, the routes are taken away.
function showScene(map, scene) {
  const routes = scene?.routes ?? [];
  const cards = routes.map((route) => cardOf(route, routes[0]));
  const select = (index) => {
    cards.forEach((card, at) => (card.ariaPressed = at === index));
    showDirections(routes[index], scene.driving_side);
    map.select(index);
  };
  cards.forEach((card, index) => (card.onclick = () => select(index)));
  byId("routes").replaceChildren(...cards);
  byId("explanation").replaceChildren(...(scene ? explanationsOf(scene) : []).map((text) => element("p", text)));
  byId("directions").hidden = !scene;
  byId("expansions").textContent = scene ? `${scene.expansions.toLocaleString("en")} expansions` : "";
  byId("explored").onchange = () => showLegend(map, scene);
  showLegend(map, scene);
  map.show(scene);
  if (scene) select(0);
}

function cardOf(route, best) {
  const card = element(
    "button",
    routeSwatch(route),
    element("b", route.label),
    element("b", durationText(route.duration_s)),
    element("small", remarkOn(route, best)),
    element("small", distanceText(route.length_m)),
    Object.assign(element("span", arrivalText(route)), { className: "arrival" }),
  );
  card.className = `route ${kindOf(route)}`;
  card.style.setProperty("--colour", `var(--${kindOf(route)})`);
  return card;
}

function arrivalText({ arrival, range_s }) {
  if (!range_s) return `Arrive about ${arrival[0]}`;
  return `Arrive ${[...new Set(arrival)].join(" to ")} (${range_s.map(durationText).join(" to ")})`;
}

function remarkOn(route, best) {
  if (kindOf(route) === "shortest") {
    const saved = best.length_m - route.length_m;
    return saved < 0.5 ? "As long as the recommended" : `${distanceText(saved)} shorter`;
  }
  if (route.probability === null) return "";
  const percent = 100 * route.probability;
  return `Probability ${percent < 0.01 ? "below 0.01" : +percent.toPrecision(2)}%`;
}

function explanationsOf({ routes: [best, ...others], by_overlap }) {
  const texts = [];
  if (others.some((route) => route.probability !== null)) texts.push(WHY_FIRST[by_overlap ? "byOverlap" : "bySearch"]);
  if (best.range_s) texts.push("About eight trips in ten arrive within the range shown.");
  return texts;
}
