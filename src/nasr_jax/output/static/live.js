// The server's page: each change of the query makes a search.

const ALTERNATIVES = 2;
const HEADING_RANGE = 45;
const DRAG_PAUSE_MS = 120;
const CITY_TIMEOUT_S = 120;

let map, dragTimer, latestSearch = 0;
// The field that a tap on the map fills: one that is empty or has no road. There is none while a route is shown.
let openPlace;

// `amend` is that of `writeAddress`, and `remarks` are those of `readAddress`.
async function search({ fit = false, amend = false, remarks = [] } = {}) {
  const places = PLACES.map(placeIn), headings = HEADINGS.map(headingIn), thisSearch = ++latestSearch;
  const bearings = headings.map((degrees) => (degrees === null ? "" : `${degrees},${HEADING_RANGE}`)).join(";");
  const options = { user: byId("user").value, ...timingIn(), alternatives: ALTERNATIVES, bearings };
  let scene = null, failure = null;
  writeAddress({ amend });
  pausePlayback();
  showUsualPlaces();
  map.headings = headings;
  map.setPins(places);
  openPlace = PLACES.find((_, at) => !places[at]);
  byId("clear").hidden = !PLACES.some((id) => byId(id).value);
  if (formProblem()) {
    failure = new Error(formProblem());
  } else if (!openPlace) {
    byId("routes").ariaBusy = true;
    notify("Searching…", { kind: "busy" });
    scene = await ask(`map/scene/${places.join(";")}`, options).catch((error) => void (failure = error));
  }
  if (thisSearch !== latestSearch) return;
  byId("routes").ariaBusy = false;
  showScene(map, scene, rewindPlayback);
  if (failure) explain(failure, remarks);
  else if (remarks.length) notify([...remarks, noticeOn(scene)].join(" "), { kind: "problem" });
  else notify(noticeOn(scene));
  if (scene && fit) map.fit();
}

function noticeOn(scene) {
  if (!scene) return `Click the map to choose ${openPlace === "to" ? "the destination" : "a start"}.`;
  const unknown = byId("user").value && !scene.personalized && "This driver is unknown, so this is the fleet's route.";
  const leave = byId("confidence").value && `Leave by ${scene.departure} on the recommended route.`;
  return [leave, unknown, scene.message].filter(Boolean).join(" ");
}

function explain(failure, remarks) {
  let { code, message } = failure;
  if (code === "NoRoute") openPlace = "to";
  if (code === "NoSegment") {
    openPlace = message.includes("coordinate 0") ? "from" : "to";
    message = offRoadText(message, openPlace === "from" ? "A" : "B");
  }
  showFailure({ code, message: [message, ...remarks].join(" ") }, () => search({ fit: true }));
}

// The server counts coordinates and speaks in lon,lat, which would confuse here.
function offRoadText(message, pin) {
  if (message.includes("has the bearing")) return `No road at ${pin} leads that way. Change or clear its heading.`;
  const remedy = message.includes("swapped") ? "Write the latitude first." : "Move it nearer to one.";
  return `${pin} is too far from any road. ${remedy}`;
}

function tap(lonlat) {
  if (tapToClose(lonlat)) return;
  if (openPlace) {
    setPlace(openPlace, lonlat);
    search();
  } else if (!byId("notice").className) {
    notify("Drag a pin to change the route, or press Clear to start again.");
  }
}

async function openAddress() {
  notify("Searching…", { kind: "busy" });
  try {
    const remarks = await readAddress();
    if (remarks) search({ fit: true, amend: true, remarks });
  } catch (error) {
    showScene(map, null, rewindPlayback);
    showFailure(error, openAddress);
  }
}

function listen() {
  for (const id of FIELDS) byId(id).onchange = () => search({ fit: PLACES.includes(id) });
  byId("explored").addEventListener("change", () => writeAddress({ amend: true }));
  byId("swap").onclick = () => {
    [byId("from").value, byId("to").value] = [byId("to").value, byId("from").value];
    for (const id of HEADINGS) byId(id).value = "";
    search();
  };
  byId("clear").onclick = () => {
    for (const id of [...PLACES, ...HEADINGS]) byId(id).value = "";
    map.canvas.focus();
    search();
  };
  map.pinElements.forEach(listenToPin);
  listenToPlayback();
  listenToToday();
  byId("usual").ontoggle = showUsualPlaces;
  addEventListener("popstate", () => {
    clearTimeout(dragTimer);
    openAddress();
  });
}

// A drag searches whenever it pauses, and is one entry in the history.
function listenToPin(pin, index) {
  let hasSearched = false;
  const pause = () => {
    search({ amend: hasSearched });
    hasSearched = true;
  };
  onDrag(pin, {
    begin: () => (hasSearched = false),
    move: (right, down) => {
      setPlace(PLACES[index], map.movedPin(index, right, down));
      map.setPins(PLACES.map(placeIn));
      clearTimeout(dragTimer);
      dragTimer = setTimeout(pause, DRAG_PAUSE_MS);
    },
  });
}

async function start() {
  notify("Loading the roads…", { kind: "busy" });
  const city = await ask("map/city", {}, { timeoutS: CITY_TIMEOUT_S }).catch((error) => showFailure(error, start));
  if (!city) return;
  showForm(city);
  showCity(city);
  map = new CityMap(city, tap);
  listen();
  openAddress();
}

start();
