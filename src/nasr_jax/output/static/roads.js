// The road network. Drawing a city takes several frames, so it is drawn into a picture when the view
// rests, and that picture is moved and stretched while the view changes.

// For each rank of road: its colours, and its width in metres and at least in pixels.
const ROAD_STYLES = [
  { fill: "street", casing: "casing", far: "far-street", metres: 8, pixels: 0.6 },
  { fill: "street", casing: "casing", far: "far-street", metres: 12, pixels: 1 },
  { fill: "main", casing: "main-casing", far: "main-casing", metres: 16, pixels: 1.4 },
  { fill: "motorway", casing: "motorway-casing", far: "motorway-casing", metres: 20, pixels: 2 },
];
const CASED_BELOW_M_PER_PIXEL = 6;
const LABELS_BELOW_M_PER_PIXEL = 5;
const PICTURE_MARGIN = 160;
const OVERVIEW_SIZE = 1400;
const LINES_PER_PATH = 8;

class Roads {
  constructor(city, projection) {
    this.projection = projection;
    this.roads = projection.unpack(city.roads).map((line, at) => ({
      line,
      box: boundsOf(line),
      rank: city.roads.ranks[at],
      street: city.streets[city.roads.streets[at]],
    }));
    this.bounds = boundsOf(this.roads.map((road) => road.line[0]));
    this.ranks = new Set(city.roads.ranks);
  }

  // The box that holds the network without its outliers.
  core() {
    const [xs, ys] = [0, 1].map((axis) => Float64Array.from(this.roads, (road) => road.line[0][axis]).sort());
    const low = Math.floor(xs.length * 0.002), high = xs.length - 1 - low;
    return { left: xs[low], right: xs[high], top: ys[low], bottom: ys[high] };
  }

  forget() {
    this.picture = this.overview = null;
  }

  refresh(view, width, height) {
    const [x, y] = toWorld(view, [-PICTURE_MARGIN, -PICTURE_MARGIN]);
    const size = [width + 2 * PICTURE_MARGIN, height + 2 * PICTURE_MARGIN];
    this.picture = this.paint({ x, y, scale: view.scale }, ...size, pixelRatio());
    if (!this.overview) {
      const { left, top, right, bottom } = this.bounds;
      const scale = OVERVIEW_SIZE / Math.max(right - left, bottom - top, 1e-6);
      this.overview = this.paint({ x: left, y: top, scale }, OVERVIEW_SIZE, OVERVIEW_SIZE, 1);
    }
  }

  draw(context, view, width, height) {
    if (!this.picture) this.refresh(view, width, height);
    const place = (picture) => {
      const stretch = view.scale / picture.view.scale;
      const corner = toScreen(view, [picture.view.x, picture.view.y]);
      return [...corner.map(Math.round), picture.width * stretch, picture.height * stretch];
    };
    const [x, y, across, down] = place(this.picture);
    if (x > 0 || y > 0 || x + across < width || y + down < height) {
      context.drawImage(this.overview.canvas, ...place(this.overview));
    }
    context.drawImage(this.picture.canvas, x, y, across, down);
  }

  paint(view, width, height, ratio) {
    const canvas = Object.assign(document.createElement("canvas"), { width: width * ratio, height: height * ratio });
    const context = canvas.getContext("2d", { alpha: false });
    context.scale(ratio, ratio);
    context.fillStyle = colour("land");
    context.fillRect(0, 0, width, height);

    const [right, bottom] = toWorld(view, [width, height]);
    const seen = this.roads.filter(
      ({ box }) => box.right > view.x && box.left < right && box.bottom > view.y && box.top < bottom,
    );
    const metresPerPixel = this.projection.metresPerUnit / view.scale;
    const isNear = metresPerPixel < CASED_BELOW_M_PER_PIXEL;
    const paths = ROAD_STYLES.map((_, rank) => pathsOf(seen.filter((road) => road.rank === rank), view));
    Object.assign(context, { lineCap: isNear ? "round" : "butt", lineJoin: isNear ? "round" : "bevel" });
    for (const layer of isNear ? ["casing", "fill"] : ["far"]) {
      ROAD_STYLES.forEach((style, rank) => {
        const pixels = Math.max(style.pixels, style.metres / metresPerPixel ** 0.75 / (isNear ? 1.2 : 2.6));
        context.strokeStyle = colour(style[layer]);
        context.lineWidth = pixels + (layer === "casing" ? 1.6 : 0);
        for (const path of paths[rank]) context.stroke(path);
      });
    }
    if (metresPerPixel < LABELS_BELOW_M_PER_PIXEL) drawStreetNames(context, seen, view);
    return { canvas, view, width, height };
  }
}

const pixelRatio = () => Math.min(devicePixelRatio, 2);

function pathsOf(roads, view) {
  const paths = [];
  for (let at = 0; at < roads.length; at += LINES_PER_PATH) {
    paths.push(pathOf(roads.slice(at, at + LINES_PER_PATH).map((road) => road.line), view));
  }
  return paths;
}

// Each name goes along the middle of a road that has room for it, the main roads first.
function drawStreetNames(context, roads, view) {
  Object.assign(context, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { fillStyle: colour("label"), strokeStyle: colour("halo"), lineWidth: 3 });
  const placed = [];
  for (const { line, street } of roads.filter((road) => road.street).sort((a, b) => b.rank - a.rank)) {
    const middle = line.length >> 1;
    const [a, b, first, last] = [line[middle - 1], line[middle], line[0], line.at(-1)].map((p) => toScreen(view, p));
    const room = Math.hypot(last[0] - first[0], last[1] - first[1]);
    if (room < 3 * street.length) continue;
    const x = (a[0] + b[0]) / 2, y = (a[1] + b[1]) / 2, reach = context.measureText(street).width / 2 + 14;
    const clashes = (other) =>
      Math.hypot(other.x - x, other.y - y) < (other.street === street ? 420 : other.reach + reach);
    if (placed.some(clashes)) continue;
    placed.push({ x, y, reach, street });
    context.save();
    context.translate(x, y);
    context.rotate(Math.atan((b[1] - a[1]) / (b[0] - a[0])) || 0);
    context.strokeText(street, 0, 0);
    context.fillText(street, 0, 0);
    context.restore();
  }
}
