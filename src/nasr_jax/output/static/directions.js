// A route's directions, a row for each step.

// A point of the compass is drawn as on the map, and a turn as the driver sees it.
const SIGNS = {
  "north": "↑", "northeast": "↗", "east": "→", "southeast": "↘",
  "south": "↓", "southwest": "↙", "west": "←", "northwest": "↖",
  "straight": "↑", "via": "◎", "arrive": "⚑",
  "slight left": "↖", "left": "↰", "sharp left": "↙",
  "slight right": "↗", "right": "↱", "sharp right": "↘",
};
const SIGNS_BY_DRIVING_SIDE = { right: { uturn: "↶", roundabout: "↺" }, left: { uturn: "↷", roundabout: "↻" } };

function showDirections(route, drivingSide) {
  const signs = { ...SIGNS, ...SIGNS_BY_DRIVING_SIDE[drivingSide] };
  const rows = route.steps.map((step) => {
    // The selector keeps a phone from drawing an arrow as an emoji.
    const sign = Object.assign(element("span", `${signs[step.sign]}\ufe0e`), { ariaHidden: true });
    const length = "length_m" in step ? distanceText(step.length_m) : "";
    return element("li", sign, element("span", step.instruction), element("small", length));
  });
  byId("steps").replaceChildren(...rows);
}
