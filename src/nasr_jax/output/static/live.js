// The server's page. The form is the query, and the address bar mirrors it.

const PLACES = ["from", "to"];
const HEADINGS = ["heading", "arrival_heading"];
const FIELDS = [...PLACES, ...HEADINGS, "user", "departure"];
const ALTERNATIVES = 2;
const HEADING_RANGE = 45;
const DRAG_PAUSE_MS = 120;

let map, dragTimer, latestSearch = 0;

async function ask(path) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  let response, answer;
  try {
    response = await fetch(path, { headers });
    answer = await response.json();
  } catch {
    throw new Error("The server does not answer. Is nasr serve still running?");
  }
  if (!response.ok) throw Object.assign(new Error(answer.message), { code: answer.code });
  return answer;
}

// A field holds "lat, lon", as people copy it from a map. Everything else here is [lon, lat].
function placeIn(id) {
  const parts = byId(id).value.replaceAll("−", "-").replace(/[()°]/g, "").trim().split(/\s*[,;\s]\s*/);
  const [lat, lon] = parts.map(parseFloat);
  return parts.length === 2 && !parts.some(isNaN) && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? [lon, lat] : null;
}

function headingIn(id) {
  const degrees = byId(id).valueAsNumber;
  return isNaN(degrees) ? null : ((degrees % 360) + 360) % 360;
}

function setPlace(id, [lon, lat]) {
  byId(id).value = `${lat.toFixed(6)}, ${lon.toFixed(6)}`;
  map.setPins(PLACES.map(placeIn));
}

function writeAddress() {
  const query = new URLSearchParams();
  for (const id of FIELDS) {
    const { value } = byId(id);
    if (value) query.set(id, PLACES.includes(id) ? value.replace(", ", ",") : value);
  }
  if (byId("explored").checked) query.set("explored", "1");
  history.replaceState(null, "", `?${query}`.replaceAll("%2C", ",").replaceAll("%3A", ":"));
}

function readAddress(city) {
  const query = new URLSearchParams(location.search), user = query.get("user");
  if (user && !city.drivers.includes(user)) byId("user").add(new Option(`${user} (unknown)`, user));
  for (const id of FIELDS) byId(id).value = query.get(id) ?? "";
  byId("departure").value ||= new Date().toLocaleString("sv", { timeZone: city.timezone }).slice(0, 16).replace(" ", "T");
  byId("explored").checked = query.has("explored");
}

async function search({ fit = false } = {}) {
  const places = PLACES.map(placeIn), thisSearch = ++latestSearch;
  const options = { user: byId("user").value, departure: byId("departure").value, alternatives: ALTERNATIVES };
  const headings = HEADINGS.map(headingIn);
  options.bearings = headings.map((degrees) => (degrees === null ? "" : `${degrees},${HEADING_RANGE}`)).join(";");
  map.headings = headings;
  let scene = null, problem = "";
  writeAddress();
  map.setPins(places);
  if (PLACES.some((id, at) => byId(id).value.trim() && !places[at])) {
    problem = "Write a place as latitude, longitude, or click the map.";
  } else if (places.every(Boolean)) {
    byId("routes").ariaBusy = true;
    try {
      scene = await ask(`map/scene/${places.join(";")}?${new URLSearchParams(options)}`);
    } catch (error) {
      problem = error.code === "NoSegment" ? offRoadText(error.message) : error.message;
    }
  }
  if (thisSearch !== latestSearch) return;
  byId("routes").ariaBusy = false;
  showScene(map, scene);
  if (problem) notify(problem, { problem: true });
  else if (!scene) notify(`Click the map to choose ${places[0] ? "the destination" : "a start"}.`);
  else notify(options.user && !scene.personalized ? "This driver is unknown, so this is the fleet's route." : scene.message);
  if (scene && fit) map.fit();
}

// The server counts coordinates and speaks in lon,lat, which would confuse here.
function offRoadText(message) {
  const pin = message.includes("coordinate 0") ? "A" : "B";
  if (message.includes("has the bearing")) return `No road at ${pin} leads that way. Change or clear its heading.`;
  const remedy = message.includes("swapped") ? "Write the latitude first." : "Move it nearer to one.";
  return `${pin} is too far from any road. ${remedy}`;
}

function listen() {
  byId("query").onsubmit = (event) => event.preventDefault();
  for (const id of FIELDS) byId(id).onchange = () => search({ fit: PLACES.includes(id) });
  byId("explored").addEventListener("change", writeAddress);
  byId("swap").onclick = () => {
    [byId("from").value, byId("to").value] = [byId("to").value, byId("from").value];
    for (const id of HEADINGS) byId(id).value = "";
    search();
  };
  map.pinElements.forEach((pin, index) =>
    onDrag(pin, (right, down) => {
      setPlace(PLACES[index], map.movedPin(index, right, down));
      clearTimeout(dragTimer);
      dragTimer = setTimeout(search, DRAG_PAUSE_MS);
    }),
  );
}

async function start() {
  let city;
  notify("Loading the roads…");
  try {
    city = await ask("map/city");
  } catch (error) {
    const isLocked = error.code === "Unauthorized", tried = sessionStorage.getItem("token");
    byId("login").hidden = !isLocked;
    if (isLocked && !tried) notify("This server asks for its token.");
    else notify(isLocked ? "That is not the server's token." : error.message, { problem: true });
    return;
  }
  byId("query").hidden = false;
  byId("zone").textContent = city.timezone;
  const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;
  for (const name of city.drivers.sort(inOrder)) byId("user").add(new Option(name, name));
  showCity(city);
  map = new CityMap(city, (lonlat) => {
    setPlace(placeIn("from") ? "to" : "from", lonlat);
    search();
  });
  readAddress(city);
  listen();
  search({ fit: true });
}

byId("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", byId("token").value);
  byId("login").hidden = true;
  start();
};
start();
