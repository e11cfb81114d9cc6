// Positions are Web Mercator with the world one unit wide. A view is the position of the canvas's top left
// corner and a scale, in pixels to the unit.

const EQUATOR_M = 40075017;
const RADIANS = Math.PI / 180;

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const toScreen = (view, [x, y]) => [(x - view.x) * view.scale, (y - view.y) * view.scale];
const toWorld = (view, [x, y]) => [view.x + x / view.scale, view.y + y / view.scale];
const wrapDegrees = (degrees) => ((degrees + 540) % 360) - 180;

// Longitudes are counted from the city's centre, so that a city on the antimeridian stays in one piece.
class Projection {
  constructor([lon, lat]) {
    this.lon = lon;
    this.metresPerUnit = EQUATOR_M * Math.cos(lat * RADIANS);
  }

  project([lon, lat]) {
    const north = Math.asinh(Math.tan(clamp(lat, -85, 85) * RADIANS));
    return [0.5 + (this.lon + wrapDegrees(lon - this.lon)) / 360, 0.5 - north / (2 * Math.PI)];
  }

  unproject([x, y]) {
    return [wrapDegrees((x - 0.5) * 360), Math.atan(Math.sinh((0.5 - y) * 2 * Math.PI)) / RADIANS];
  }

  // Lines come as their sizes, and as steps in microdegrees from each point to the next.
  unpack({ sizes, steps }) {
    let lon = 0, lat = 0, at = 0;
    const next = () => this.project([(lon += steps[at++]) / 1e6, (lat += steps[at++]) / 1e6]);
    return sizes.map((size) => Array.from({ length: size }, next));
  }
}

function boundsOf(points) {
  let left = Infinity, top = Infinity, right = -Infinity, bottom = -Infinity;
  for (const [x, y] of points) {
    left = Math.min(left, x);
    right = Math.max(right, x);
    top = Math.min(top, y);
    bottom = Math.max(bottom, y);
  }
  return { left, top, right, bottom };
}

// Points within a pixel or so of the last one drawn are left out.
function pathOf(lines, { x: left, y: top, scale }) {
  const path = new Path2D();
  for (const line of lines) {
    let lastX = (line[0][0] - left) * scale, lastY = (line[0][1] - top) * scale;
    path.moveTo(lastX, lastY);
    for (let at = 1; at < line.length; at++) {
      const x = (line[at][0] - left) * scale, y = (line[at][1] - top) * scale;
      if (at === line.length - 1 || Math.abs(x - lastX) + Math.abs(y - lastY) > 1.5) {
        path.lineTo((lastX = x), (lastY = y));
      }
    }
  }
  return path;
}

function stroke(context, path, style, width, { dash = [] } = {}) {
  Object.assign(context, { strokeStyle: style, lineWidth: width, lineCap: "round", lineJoin: "round" });
  context.setLineDash(dash);
  context.stroke(path);
}
