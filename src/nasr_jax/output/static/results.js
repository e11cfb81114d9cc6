// The panel's heading, its list of routes, and what their figures mean.

const WHY_FIRST = {
  ownWay: "the way that this driver usually takes between these places, so it comes first even if another is likelier.",
  byOverlap:
    "chosen to share the most road with the trip that the driver is likely to make. " +
    "A probability counts one exact route only. An alternative can have a higher one, while the " +
    "recommended route and its small variations are likelier together.",
  bySearch:
    "the one that the search found. The search does not try every route, " +
    "so an alternative can have a higher probability.",
};

function showCity(city) {
  byId("name").textContent = city.name;
  document.title = `${city.name} · nasr-jax`;
  byId("simulated").hidden = !city.simulated;
  byId("tiles-row").hidden = city.simulated;
  byId("switches").hidden = false;
}

// With null, the routes are taken away. `onSelect` is called whenever another route, or none, is chosen.
function showScene(map, scene, onSelect = () => {}) {
  const routes = scene?.routes ?? [];
  const cards = routes.map((route) => cardOf(route, routes[0]));
  const select = (index) => {
    cards.forEach((card, at) => (card.ariaPressed = at === index));
    showDirections(routes[index], scene.driving_side);
    map.select(index);
    onSelect();
  };
  cards.forEach((card, index) => (card.onclick = () => select(index)));
  byId("routes").replaceChildren(...cards);
  byId("explanation").replaceChildren(...(scene ? explanationsOf(scene) : []));
  byId("directions").hidden = !scene;
  byId("expansions").textContent = scene ? `${scene.expansions.toLocaleString("en")} expansions` : "";
  byId("explored").onchange = () => showLegend(map);
  map.show(scene);
  showLegend(map);
  if (scene) select(0);
  else onSelect();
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

function explanationsOf({ routes: [best, ...others], by_overlap, own_way, reasons }) {
  const texts = [], why = element("ul", ...reasons.map((reason) => element("li", reason)));
  if (others.some((route) => route.probability !== null)) {
    texts.push(`The recommended route is ${WHY_FIRST[own_way ? "ownWay" : by_overlap ? "byOverlap" : "bySearch"]}`);
  }
  if (best.range_s) texts.push("About eight trips in ten arrive within the range shown.");
  const heading = element("h2", "Why the recommended route");
  return [...(reasons.length ? [heading, why] : []), ...texts.map((text) => element("p", text))];
}
