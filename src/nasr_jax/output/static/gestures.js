// Mouse, touch and keyboard, as pans, zooms and taps in pixels.

const TAP_PIXELS = 6;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function onGestures(canvas, { pan, zoom, tap }) {
  const pointers = new Map();
  const spot = (event) => [event.offsetX, event.offsetY];
  let travelled = 0;

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, spot(event));
    travelled = pointers.size > 1 ? Infinity : 0;
  });
  canvas.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId), now = spot(event);
    if (!before) return;
    const other = [...pointers.values()].find((pointer) => pointer !== before);
    const gap = (from, to) => Math.hypot(from[0] - to[0], from[1] - to[1]);
    pointers.set(event.pointerId, now);
    travelled += gap(before, now);
    pan((now[0] - before[0]) / pointers.size, (now[1] - before[1]) / pointers.size);
    if (other) {
      const between = [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2];
      zoom((gap(now, other) + 1) / (gap(before, other) + 1), between);
    }
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < TAP_PIXELS) tap(spot(event));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    // A pinch on a touchpad arrives as small turns of the wheel with Ctrl held.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    zoom(2 ** clamp(-pixels / 240, -1, 1), spot(event));
  }, { passive: false });
  canvas.addEventListener("keydown", ({ key }) => {
    if (key in ARROWS) pan(...ARROWS[key].map((sign) => -80 * sign));
    else if (key === "+" || key === "=") zoom(2);
    else if (key === "-") zoom(0.5);
    else if (key === "Enter") tap([canvas.clientWidth / 2, canvas.clientHeight / 2]);
  });
}

function onDrag(element, move) {
  let last = null;
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    last = event;
  });
  element.addEventListener("pointermove", (event) => {
    if (!last) return;
    move(event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
  });
  element.addEventListener("lostpointercapture", () => (last = null));
  element.addEventListener("keydown", ({ key }) => key in ARROWS && move(...ARROWS[key].map((sign) => 16 * sign)));
}
