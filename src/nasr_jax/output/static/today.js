// Today's closures, slow roads and vehicles, and the form by which an admin closes a road.

const REFRESH_MS = 5000;
const CRAWLING = 0.4;
const MOST_NAMED_VEHICLES = 40;

// `picked` is the road that is about to be closed, or "waiting" until the map has been clicked.
let picked = null, closuresShown = "", refreshTimer;

async function refreshToday() {
  clearTimeout(refreshTimer);
  const answer = document.hidden ? null : await ask("map/live").catch(() => null);
  clearTimeout(refreshTimer);
  refreshTimer = setTimeout(refreshToday, REFRESH_MS);
  if (!answer) return;
  const { closures, slow, vehicles, takes_changes } = answer, unpack = (lines) => map.projection.unpack(lines);
  const linesOf = (isActive) => closures.filter((each) => each.active === isActive).flatMap((each) => unpack(each.lines));
  const slowLines = unpack(slow);
  map.today = {
    closed: linesOf(true),
    planned: linesOf(false),
    slow: slowLines.filter((_, at) => slow.factors[at] > CRAWLING),
    crawling: slowLines.filter((_, at) => slow.factors[at] <= CRAWLING),
    vehicles: vehicles.map((each) => ({ ...each, position: map.project(each.location ?? each.reported) })),
  };
  map.redraw();
  showLegend(map);
  byId("closures").hidden = !takes_changes && !closures.length;
  byId("closing").hidden = !takes_changes;
  const listed = JSON.stringify(closures.map(({ id, active }) => [id, active]));
  if (listed === closuresShown) return;
  byId("closure-list").replaceChildren(...closures.map((closure) => closureRow(closure, takes_changes)));
  // The route on the map was found under other closures.
  if (closuresShown && !openPlace) search({ amend: true });
  closuresShown = listed;
}

function closureRow(closure, mayReopen) {
  const clock = (time) => time.slice(0, 16).replace("T", " ");
  const when = [closure.start && `from ${clock(closure.start)}`, closure.end && `until ${clock(closure.end)}`];
  const about = [closure.direction !== "both" && "one way", ...when, !closure.roads && "not on this map"];
  const name = element("button", closure.street ?? (closure.polygon ? "An area" : `Part of ${closure.name || "a road"}`));
  name.append(element("small", about.filter(Boolean).join(", ") || "until it is reopened"));
  name.onclick = () => map.fit(map.projection.unpack(closure.lines).flat());
  const reopen = Object.assign(element("button", "Reopen"), { className: "plain", hidden: !mayReopen });
  reopen.onclick = () => changeClosures(`closures/${closure.id}`, { method: "DELETE" });
  return element("li", name, reopen);
}

async function changeClosures(path, request) {
  if (!byId("admin-token").reportValidity()) return;
  try {
    await ask(path, {}, { ...request, token: byId("admin-token").value });
  } catch (error) {
    const isToken = error.code === "Unauthorized";
    return notify(isToken ? "That is not the server's admin token." : error.message, { kind: "problem" });
  }
  pickRoad(null);
  notify("");
  refreshToday();
}

function pickRoad(road) {
  picked = road;
  map.picked = road?.location && map.project(road.location);
  map.redraw();
  byId("pick").textContent = road ? "Cancel" : "Close a road";
  byId("close-options").hidden = !road?.nodes;
  byId("picked").textContent = road === "waiting" ? "Click the road on the map." : road?.name ?? "";
  byId("whole-street").disabled = !road?.name;
  byId("whole-street").checked = false;
}

// Whether the tap was for a road to close.
function tapToClose(lonlat) {
  if (picked) {
    ask(`nearest/v1/driving/${lonlat}`).then(
      ({ waypoints }) => picked && pickRoad(waypoints[0]),
      () => (byId("picked").textContent = "There is no road there. Click nearer to one."),
    );
  }
  return Boolean(picked);
}

function listenToToday() {
  byId("pick").onclick = () => pickRoad(picked ? null : "waiting");
  byId("closing").onsubmit = (event) => {
    event.preventDefault();
    if (!picked?.nodes) return;
    const road = byId("whole-street").checked ? { street: picked.name } : { edge: picked.nodes };
    changeClosures("closures", { body: { ...road, end: byId("closed-until").value || null } });
  };
  document.addEventListener("visibilitychange", refreshToday);
  map.drawToday = drawToday;
  refreshToday();
}

// Roads go under the routes, and vehicles over them.
function drawToday(context, layer) {
  const { view, today } = map;
  if (!today) return;
  if (layer === "under") {
    for (const kind of ["slow", "crawling"]) stroke(context, pathOf(today[kind], view), colour(kind), 3.5);
    stroke(context, pathOf(today.planned, view), colour("closed"), 3, { dash: [1, 6] });
    stroke(context, pathOf(today.closed, view), colour("closed"), 7);
    stroke(context, pathOf(today.closed, view), colour("halo"), 2, { dash: [2, 7] });
    return;
  }
  const [width, height] = map.size, spots = today.vehicles.map((each) => [each, ...toScreen(view, each.position)]);
  const seen = spots.filter(([, x, y]) => x > 0 && y > 0 && x < width && y < height);
  Object.assign(context, { font: "11px system-ui, sans-serif", textAlign: "left", textBaseline: "middle" });
  for (const [{ user, bearing }, x, y] of seen) {
    const mark = new Path2D(), shape = bearing === null ? "M-4 -4h8v8h-8Z" : "M0 -8L6 6L0 3L-6 6Z";
    mark.addPath(new Path2D(shape), new DOMMatrix().translate(x, y).rotate(bearing ?? 0));
    stroke(context, mark, colour("halo"), 3);
    context.fillStyle = colour("vehicle");
    context.fill(mark);
    if (seen.length > MOST_NAMED_VEHICLES) continue;
    context.strokeText(user, x + 10, y);
    context.fillText(user, x + 10, y);
  }
  if (map.picked) map.drawStop(context, map.picked, 8, "", "closed");
}
