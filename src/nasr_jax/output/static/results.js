// The panel's list of routes and their directions. Names only ever enter the page as text nodes.

const TURN_SIGNS = {
  "left": "↰", "sharp left": "↰", "slight left": "↖",
  "right": "↱", "sharp right": "↱", "slight right": "↗",
  "uturn": "↶",
};

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function notify(text, { problem = false } = {}) {
  byId("notice").textContent = text;
  byId("notice").classList.toggle("problem", problem);
}

function showCity(city) {
  byId("name").textContent = city.name;
  document.title = `${city.name} · nasr-jax`;
  byId("simulated").hidden = !city.simulated;
  byId("tiles-row").hidden = city.simulated;
  byId("switches").hidden = false;
}

function showScene(map, scene) {
  const routes = scene?.routes ?? [];
  const cards = routes.map((route) => cardOf(route, routes[0]));
  const select = (index) => {
    cards.forEach((card, at) => (card.ariaPressed = at === index));
    byId("steps").replaceChildren(...routes[index].steps.map(rowOf));
    map.select(index);
  };
  cards.forEach((card, index) => (card.onclick = () => select(index)));
  byId("routes").replaceChildren(...cards);
  byId("directions").hidden = !routes[0]?.steps.length;
  byId("expansions").textContent = scene ? `${scene.expansions.toLocaleString("en")} expansions` : "";
  map.show(scene);
  if (scene) select(0);
}

function cardOf(route, best) {
  const card = element(
    "button",
    element("i"),
    element("b", route.label),
    element("b", durationText(route.duration_s)),
    element("small", remarkOn(route, best)),
    element("small", distanceText(route.length_m)),
  );
  if (route.range_s) card.title = `Eight trips in ten take ${route.range_s.map(durationText).join(" to ")}`;
  card.className = `route ${kindOf(route)}`;
  card.style.setProperty("--colour", `var(--${kindOf(route)})`);
  return card;
}

function remarkOn(route, best) {
  if (route.probability === null) {
    const saved = best.length_m - route.length_m;
    return saved < 0.5 ? "As long as the recommended" : `${distanceText(saved)} shorter`;
  }
  const percent = 100 * route.probability;
  return `Probability ${percent < 0.01 ? "below 0.01" : +percent.toPrecision(2)}%`;
}

function rowOf(step) {
  // The selector keeps a phone from drawing an arrow as an emoji.
  const sign = element("span", `${TURN_SIGNS[step.direction] ?? "↑"}\ufe0e`);
  return element("li", sign, element("span", step.instruction), element("small", distanceText(step.length_m)));
}

function durationText(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 597) return `${(seconds / 60).toFixed(1)} min`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
