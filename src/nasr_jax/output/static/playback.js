// Plays the chosen route back. At each step the server gets the trip so far as GPS fixes, and never its end.

const FIXES_PER_STEP = 10;
const STEP_MS = 600;

let isPlaying = false, stepTimer, latestStep = 0;

// Points at equal distances along a line, from its first to its last.
function pointsAlong(line, count) {
  const reached = [0];
  line.slice(1).forEach(([x, y], at) => reached.push(reached[at] + Math.hypot(x - line[at][0], y - line[at][1])));
  let end = 1;
  return Array.from({ length: count }, (_, number) => {
    const wanted = (reached.at(-1) * number) / (count - 1);
    while (end < line.length - 1 && reached[end] < wanted) end++;
    const share = (wanted - reached[end - 1]) / (reached[end] - reached[end - 1] || 1);
    return line[end - 1].map((from, axis) => from + share * (line[end][axis] - from));
  });
}

async function showStep({ fit = false } = {}) {
  const slider = byId("progress"), thisStep = ++latestStep, { scene, selected } = map;
  const fixes = slider.max * FIXES_PER_STEP, secondsApart = scene.routes[selected].duration_s / fixes;
  const driven = pointsAlong(map.routes[selected].line, fixes + 1).slice(0, slider.value * FIXES_PER_STEP + 1);
  const body = {
    coordinates: driven.map((point) => map.projection.unproject(point)),
    timestamps: driven.map((_, at) => scene.departure_s + at * secondsApart),
    user: byId("user").value,
  };
  clearTimeout(stepTimer);
  slider.ariaValueText = byId("driven").textContent = `${Math.round((100 * slider.value) / slider.max)}% driven`;
  byId("guesses").ariaBusy = true;
  const answer = await ask("predict/v1/driving", { geometries: "geojson", overview: "full" }, { body }).catch((error) => error);
  if (thisStep !== latestStep) return;
  showGuesses(answer instanceof Error ? null : answer, driven);
  if (answer instanceof Error) {
    pausePlayback();
    return showFailure(answer, () => search());
  }
  if (fit) {
    map.fit();
    byId("playback").scrollIntoView({ block: "nearest" });
  }
  if (slider.value === slider.max) pausePlayback();
  if (isPlaying) stepTimer = setTimeout(() => (slider.stepUp(), showStep()), STEP_MS);
}

// With null, the map shows the routes again.
function showGuesses(answer, driven) {
  const guesses = (answer?.predictions ?? []).map((guess, at) => ({
    ...guess,
    kind: `guess-${at + 1}`,
    street: guess.street || "an unnamed road",
    line: guess.route.geometry.coordinates.map(map.project),
  }));
  const rows = guesses.map(({ kind, street, probability, arrival, arrival_range }) => {
    const times = new Set((arrival_range ?? [arrival]).map((time) => time.slice(11, 16)));
    const when = element("small", `Arrive ${times.size > 1 ? "" : "about "}${[...times].join(" to ")}`);
    return element("li", swatch(kind), element("span", `To ${street}`, when), element("b", percentText(probability)));
  });
  if (answer) rows.push(element("li", element("i"), element("span", "Somewhere else"), element("b", percentText(answer.elsewhere))));
  byId("guesses").replaceChildren(...rows);
  byId("guesses").ariaBusy = false;
  map.playback = answer && { driven, guesses };
  map.redraw();
  showLegend(map);
}

function pausePlayback() {
  clearTimeout(stepTimer);
  isPlaying = false;
  byId("play").textContent = "Play";
}

// Back to the start of whichever route is now chosen.
function rewindPlayback({ fit = false } = {}) {
  pausePlayback();
  latestStep++;
  byId("progress").value = 0;
  byId("playback").hidden = !map.scene?.routes[map.selected].length_m;
  showGuesses(null);
  if (byId("playback").open && !byId("playback").hidden) showStep({ fit });
}

function listenToPlayback() {
  const slider = byId("progress");
  byId("playback").ontoggle = () => rewindPlayback({ fit: true });
  slider.oninput = () => {
    pausePlayback();
    showStep();
  };
  byId("play").onclick = () => {
    if (isPlaying) return pausePlayback();
    isPlaying = true;
    byId("play").textContent = "Pause";
    if (slider.value === slider.max) slider.value = 0;
    showStep();
  };
}
