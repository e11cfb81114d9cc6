// The legend. It lists only what the map is drawing.

const ROADS_BY_RANK = [[0, "Street", "street"], [2, "Main road", "main"], [3, "Motorway or trunk road", "motorway"]];
const TODAY = [
  ["closed", "Closed", "closed"],
  ["planned", "Closed at another time", "closed", "dotted"],
  ["slow", "Slower than usual", "slow"],
  ["crawling", "Much slower than usual", "crawling"],
  ["vehicles", "Vehicle", "vehicle", "arrow"],
];

// `shape` is one or more of the style sheet's kinds of swatch.
function swatch(colourName, shape = "") {
  const made = Object.assign(element("i"), { className: `swatch ${shape}` });
  made.style.setProperty("--colour", `var(--${colourName})`);
  return made;
}

const routeSwatch = (route) => swatch(kindOf(route), kindOf(route) === "shortest" ? "dotted" : "");

function showLegend(map) {
  const entries = [], { scene, playback } = map;
  const add = (text, sample) => entries.push(element("li", sample, text));
  if (map.usualPlaces.length) add("Usual place", swatch("ink", "stop"));
  if (playback) {
    add("Driven so far", swatch("ink"));
    add("Still to be driven", swatch("ink", "dotted thin"));
    for (const { kind, street } of playback.guesses) add(`To ${street}`, swatch(kind));
  } else if (scene) {
    for (const route of scene.routes) add(route.label, routeSwatch(route));
    add(scene.via.length ? "Start, via point or end" : "Start or end", swatch("ink", "stop"));
    add("From a pin to its road", swatch("faint", "dotted thin"));
    if (byId("explored").checked) {
      add("Explored by A*", swatch("explored", "band"));
      add("Seen, but not explored", swatch("explored", "thin"));
    }
  }
  for (const [kind, text, colourName, shape] of TODAY) {
    if (map.today?.[kind].length) add(text, swatch(colourName, shape));
  }
  for (const [rank, text, colourName] of ROADS_BY_RANK) {
    if (map.roads.ranks.has(rank)) add(text, swatch(colourName, "road"));
  }
  byId("legend-entries").replaceChildren(...entries);
}

// On a small screen it would hide the routes.
byId("legend").open = matchMedia("(min-width: 1100px)").matches;
