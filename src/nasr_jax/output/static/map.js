// The map: a view of the roads, with routes and two pins on it.

const REST_MS = 140;
const MIN_M_PER_PIXEL = 0.3;
const FIT_M_PER_PIXEL = 1.2;
const FIT_PADDING = 60;

class CityMap {
  view = { x: 0, y: 0, scale: 1 };
  scene = null;
  routes = [];
  // While a trip is played back: the line that has been driven, and the guesses, each with its line.
  playback = null;
  usualPlaces = [];
  explored = [];
  opened = [];
  via = [];
  pins = [null, null];
  headings = [null, null];
  selected = 0;
  resting = true;

  constructor(city, onTap = () => {}) {
    this.canvas = byId("canvas");
    this.simulated = city.simulated;
    this.pinElements = [byId("pin-a"), byId("pin-b")];
    this.projection = new Projection(city.centre);
    this.roads = new Roads(city, this.projection);
    this.tiles = new Tiles(() => this.redraw());

    onGestures(this.canvas, {
      aim: () => [byId("crosshair").offsetLeft, byId("crosshair").offsetTop],
      pan: (right, down) => this.moveTo(toWorld(this.view, [-right, -down]), this.view.scale),
      zoom: (factor, around) => this.zoom(factor, around),
      tap: (spot) => onTap(this.projection.unproject(toWorld(this.view, spot))),
    });
    byId("zoom-in").onclick = () => this.zoom(2);
    byId("zoom-out").onclick = () => this.zoom(0.5);
    byId("zoom-fit").onclick = () => this.fit();
    for (const id of ["explored", "tiles"]) byId(id).addEventListener("change", () => this.redraw());
    new ResizeObserver(() => this.moveTo([this.view.x, this.view.y], this.view.scale)).observe(this.canvas);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => {
      this.roads.forget();
      this.redraw();
    };
    this.fit();
  }

  get size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  project = (lonlat) => this.projection.project(lonlat);

  show(scene) {
    const { project } = this;
    this.scene = scene;
    this.routes = (scene?.routes ?? []).map((route) => ({ kind: kindOf(route), line: route.line.map(project) }));
    this.explored = scene ? this.projection.unpack(scene.explored) : [];
    this.opened = scene ? this.projection.unpack(scene.opened) : [];
    this.via = (scene?.via ?? []).map(project);
    this.select(0);
  }

  select(index) {
    this.selected = index;
    this.redraw();
  }

  setPins(lonlats) {
    this.pins = lonlats.map((lonlat) => lonlat && this.projection.project(lonlat));
    this.redraw();
  }

  // Where a pin would be after a move of some pixels.
  movedPin(index, right, down) {
    const [x, y] = this.pins[index], { scale } = this.view;
    return this.projection.unproject([x + right / scale, y + down / scale]);
  }

  get drawnRoutes() {
    return this.playback ? [this.routes[this.selected], ...this.playback.guesses] : this.routes;
  }

  // Frame some points, or else the city, in the part of the map that the panel and the legend leave free.
  fit(points = this.drawnRoutes.flatMap((route) => route.line)) {
    const box = points.length ? boundsOf(points) : this.roads.core();
    const [width, height] = this.size, panel = byId("panel").getBoundingClientRect();
    const covered = panel.right < width ? panel.right : 0;
    const legend = covered && byId("legend").open ? byId("legend").offsetWidth : 0;
    const scale = Math.min(
      Math.max(width - covered - legend - 2 * FIT_PADDING, FIT_PADDING) / (box.right - box.left),
      Math.max(height - 2 * FIT_PADDING, FIT_PADDING) / (box.bottom - box.top),
      this.projection.metresPerUnit / FIT_M_PER_PIXEL,
    );
    const middle = [(box.left + box.right) / 2, (box.top + box.bottom) / 2];
    this.moveTo([middle[0] - (width + covered - legend) / 2 / scale, middle[1] - height / 2 / scale], scale);
  }

  zoom(factor, around = this.size.map((length) => length / 2)) {
    const { left, right, top, bottom } = this.roads.bounds, [x, y] = toWorld(this.view, around);
    const widest = 150 / Math.max(right - left, bottom - top);
    const scale = clamp(this.view.scale * factor, widest, this.projection.metresPerUnit / MIN_M_PER_PIXEL);
    this.moveTo([x - around[0] / scale, y - around[1] / scale], scale);
  }

  moveTo([x, y], scale) {
    this.view = { x, y, scale };
    this.resting = false;
    clearTimeout(this.restTimer);
    this.redraw();
  }

  rest() {
    this.resting = true;
    this.roads.refresh(this.view, ...this.size);
    this.redraw();
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.draw();
      // Counted from the frame's end, so that a slow frame does not pass for a pause.
      clearTimeout(this.restTimer);
      if (!this.resting) this.restTimer = setTimeout(() => this.rest(), REST_MS);
    });
  }

  draw() {
    const { canvas, view } = this, [width, height] = this.size, ratio = pixelRatio();
    const pixels = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
    if (canvas.width !== pixels.width || canvas.height !== pixels.height) Object.assign(canvas, pixels);
    const context = canvas.getContext("2d", { alpha: false });
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.fillStyle = colour("land");
    context.fillRect(0, 0, width, height);
    this.roads.draw(context, view, width, height);
    // A data set does not record where its roads came from, and most real ones are OpenStreetMap's.
    byId("credit").hidden = this.simulated && !byId("tiles").checked;
    if (byId("tiles").checked) this.tiles.draw(context, view, width, height, { request: this.resting });
    this.drawToday?.(context, "under");
    if (this.playback) this.drawPlayback(context);
    else this.drawRoutes(context);
    this.drawToday?.(context, "over");
    this.usualPlaces.forEach((place, index) => this.drawStop(context, place, 9, `${index + 1}`));
    this.drawHeadings(context);
    this.drawScale();
    this.pinElements.forEach((element, index) => {
      element.hidden = !this.pins[index];
      if (this.pins[index]) element.style.translate = toScreen(view, this.pins[index]).join("px ") + "px";
    });
    canvas.ariaBusy = !this.resting;
  }

  drawRoutes(context) {
    const { view } = this, chosen = this.routes[this.selected];
    if (!chosen) return;
    if (byId("explored").checked) {
      stroke(context, pathOf(this.opened, view), colour("explored"), 2.5);
      context.globalAlpha = 0.55;
      stroke(context, pathOf(this.explored, view), colour("explored"), 15);
      context.globalAlpha = 1;
    }
    const height = (route) => (route === chosen ? 2 : +(route.kind === "shortest"));
    for (const route of [...this.routes].reverse().sort((a, b) => height(a) - height(b))) {
      const path = pathOf([route.line], view), extra = route === chosen ? 2.5 : 0;
      const dash = route.kind === "shortest" ? [0, 8 + extra] : [], width = dash.length ? 3.5 : 4;
      stroke(context, path, colour("halo"), width + extra + (dash.length ? 2 : 3), { dash });
      stroke(context, path, colour(route.kind), width + extra, { dash });
    }
    const ends = [chosen.line[0], chosen.line.at(-1)];
    const walks = ends.map((end, index) => [end, this.pins[index] ?? end]);
    stroke(context, pathOf(walks, view), colour("faint"), 2, { dash: [1, 5] });
    for (const end of ends) this.drawStop(context, end, 4.5, "");
    this.via.forEach((stop, index) => this.drawStop(context, stop, 9, `${index + 1}`));
  }

  // A likelier destination has a wider line, and lies on top.
  drawPlayback(context) {
    const { view, playback: { driven, guesses } } = this, rising = [...guesses].reverse();
    for (const { kind, line, probability } of rising) {
      stroke(context, pathOf([line], view), colour("halo"), 6 + 7 * probability);
      stroke(context, pathOf([line], view), colour(kind), 3 + 7 * probability);
    }
    stroke(context, pathOf([this.routes[this.selected].line], view), colour("ink"), 2, { dash: [1, 6] });
    stroke(context, pathOf([driven], view), colour("ink"), 5);
    for (const { kind, line, probability } of rising) this.drawStop(context, line.at(-1), 16, percentText(probability), kind);
    this.drawStop(context, driven.at(-1), 6, "");
  }

  drawStop(context, position, radius, label, rim = "ink") {
    const dot = new Path2D(), spot = toScreen(this.view, position);
    dot.arc(...spot, radius, 0, 2 * Math.PI);
    context.fillStyle = colour("halo");
    context.fill(dot);
    stroke(context, dot, colour(rim), 2);
    Object.assign(context, { font: "bold 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    context.fillStyle = colour("ink");
    context.fillText(label, ...spot);
  }

  drawHeadings(context) {
    this.headings.forEach((degrees, index) => {
      if (degrees === null || !this.pins[index]) return;
      const arrow = new Path2D(), place = new DOMMatrix().translate(...toScreen(this.view, this.pins[index]));
      arrow.addPath(new Path2D("M0 0V-52M-7 -43L0 -52L7 -43"), place.rotate(degrees));
      stroke(context, arrow, colour("halo"), 6);
      stroke(context, arrow, colour("ink"), 2.5);
    });
  }

  drawScale() {
    const metresPerPixel = this.projection.metresPerUnit / this.view.scale, room = 120 * metresPerPixel;
    const power = 10 ** Math.floor(Math.log10(room));
    const metres = power * ([5, 2].find((step) => step * power <= room) ?? 1);
    byId("scale").textContent = distanceText(metres);
    byId("scale").style.width = `${metres / metresPerPixel}px`;
  }
}

const kindOf = (route) => route.label.toLowerCase().replace(" ", "-");
