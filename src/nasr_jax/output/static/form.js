// The form's fields, which hold the query.

const PLACES = ["from", "to"];
const HEADINGS = ["heading", "arrival_heading"];
const FIELDS = [...PLACES, ...HEADINGS, "user", "departure", "confidence"];

// The field shows local minutes, which cannot tell seconds, nor an hour that the clocks show twice.
// So until the field is edited, a departure from the address is passed on as it was written.
let givenDeparture = { shown: "", exact: "" };

function showForm(city) {
  byId("query").hidden = false;
  byId("query").onsubmit = (event) => event.preventDefault();
  Object.assign(byId("zone"), { textContent: city.timezone.split("/").at(-1).replaceAll("_", " "), title: city.timezone });
  const inOrder = new Intl.Collator(undefined, { numeric: true }).compare;
  for (const name of city.drivers.sort(inOrder)) byId("user").add(new Option(name, name));
}

// A field holds "lat, lon", as people copy it from a map. Everything else here is [lon, lat].
function placeIn(id) {
  const parts = byId(id).value.replaceAll("−", "-").replace(/[()°]/g, "").trim().split(/\s*[,;\s]\s*/);
  const [lat, lon] = parts.map(parseFloat);
  return parts.length === 2 && !parts.some(isNaN) && Math.abs(lat) <= 90 && Math.abs(lon) <= 180 ? [lon, lat] : null;
}

function setPlace(id, [lon, lat]) {
  byId(id).value = `${lat.toFixed(6)}, ${lon.toFixed(6)}`;
}

function headingIn(id) {
  const degrees = byId(id).valueAsNumber;
  return isNaN(degrees) ? null : ((degrees % 360) + 360) % 360;
}

function departureIn() {
  const { value } = byId("departure");
  return value === givenDeparture.shown ? givenDeparture.exact : value;
}

// With a confidence, the form's time is one to arrive by.
function timingIn() {
  const confidence = byId("confidence").value;
  return confidence ? { arrive_by: departureIn(), confidence } : { departure: departureIn() };
}

function setDeparture(shown, exact) {
  givenDeparture = { shown, exact };
  byId("departure").value = shown;
}

function setUser(name) {
  const isListed = [...byId("user").options].some((option) => option.value === name);
  if (!isListed) byId("user").appendChild(new Option(`${name} (unknown)`, name)).dataset.unknown = true;
  byId("user").value = name;
}

// What must be put right before a search, or "".
function formProblem() {
  if (PLACES.some((id) => byId(id).value.trim() && !placeIn(id))) return "Write a place as latitude, longitude, or click the map.";
  if (HEADINGS.some((id) => byId(id).validity.badInput)) return "Write a heading in degrees, such as 90 for east.";
  return byId("departure").validity.badInput || timingIn().arrive_by === "" ? "Complete the date and the time." : "";
}
