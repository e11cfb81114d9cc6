// The address bar mirrors the form, so that a query can be shared and Back returns to the one before.

const COMPASS = ["n", "nne", "ne", "ene", "e", "ese", "se", "sse", "s", "ssw", "sw", "wsw", "w", "wnw", "nw", "nnw"];
const YES = ["", "1", "true", "yes", "on"], NO = ["0", "false", "no", "off"];

// With `amend`, the query takes the place of the last one in the history. So does any that follows half a query.
function writeAddress({ amend = false } = {}) {
  const query = new URLSearchParams(), before = new URLSearchParams(location.search);
  const values = Object.fromEntries([...PLACES, ...HEADINGS, "user"].map((id) => [id, byId(id).value]));
  for (const [id, value] of Object.entries({ ...values, ...timingIn() })) {
    if (value) query.set(id, PLACES.includes(id) ? value.replace(", ", ",") : value);
  }
  if (byId("explored").checked) query.set("explored", "1");
  const address = `?${query}`.replaceAll("%2C", ",").replaceAll("%3A", ":");
  const isNew = !amend && address !== location.search && PLACES.every((id) => before.has(id));
  history[isNew ? "pushState" : "replaceState"](null, "", address);
}

// Fill the form. Returns a sentence on each part of the address that could not be used,
// or null if the address has changed meanwhile.
async function readAddress() {
  const address = location.search, query = new URLSearchParams(address), remarks = [];
  const leaveOut = (name, remedy) => remarks.push(`The address's ${name} “${query.get(name).slice(0, 30)}” was left out. ${remedy}`);
  const time = query.get("arrive_by") ? "arrive_by" : "departure";
  const departure = await readDeparture(query.get(time) ?? "", (remedy) => leaveOut(time, remedy));
  if (location.search !== address) return null;
  setDeparture(departure.local, departure.exact);
  const isListed = ["0.5", "0.9", "0.99"].includes(query.get("confidence")), arrives = departure.exact === query.get("arrive_by");
  byId("confidence").value = !arrives ? "" : isListed ? query.get("confidence") : "0.9";
  if (query.has("confidence") && !(arrives && isListed)) leaveOut("confidence", "Give 0.5, 0.9 or 0.99, with arrive_by.");
  if (query.has("departure") && time !== "departure") leaveOut("departure", "Give it or arrive_by, not both.");
  for (const id of PLACES) byId(id).value = query.get(id) ?? "";
  for (const id of HEADINGS) {
    const degrees = degreesOf(query.get(id) ?? "");
    if (degrees === null) leaveOut(id, "Give degrees, or a word such as east.");
    byId(id).value = degrees ?? "";
  }
  setUser(query.get("user") ?? "");
  const explored = query.get("explored")?.toLowerCase() ?? "0";
  byId("explored").checked = YES.includes(explored);
  if (![...YES, ...NO].includes(explored)) leaveOut("explored", "Give 1 or 0.");
  for (const name of new Set(query.keys())) {
    if (![...FIELDS, "arrive_by", "explored"].includes(name)) remarks.push(`The page has no option “${name.slice(0, 30)}”.`);
    else if (query.getAll(name).length > 1) remarks.push(`The address repeats ${name}. The first is used.`);
  }
  return remarks;
}

// The server reads it, so that the page takes every form of a time that the API does. Without one it is now.
async function readDeparture(text, onUnreadable) {
  try {
    const { local } = await ask("map/departure", { departure: text });
    return { local, exact: text || local };
  } catch (error) {
    if (error.code !== "InvalidValue" || !text) throw error;
    onUnreadable("Write it as 2024-05-31T08:30.");
    return readDeparture("");
  }
}

// From degrees or a point of the compass. Nothing gives "", and anything else null.
function degreesOf(text) {
  const plain = text.trim().toLowerCase().replace(/°$/, "");
  const point = COMPASS.indexOf(plain.replace(/north|east|south|west/g, (word) => word[0]).replace(/[\s-]/g, ""));
  if (point >= 0) return (360 * point) / COMPASS.length;
  if (!plain) return "";
  return Number.isFinite(+plain) ? +plain : null;
}
