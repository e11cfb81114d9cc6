// Mouse, touch and keyboard, as pans, zooms and taps in pixels.

const TAP_PIXELS = 6;
const PAN_PIXELS = 80, PIN_PIXELS = 16, FINE_PIXELS = 4;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// The move that an arrow key asks for. With Shift it is a small one.
const keyStep = ({ key, shiftKey }, pixels) => ARROWS[key].map((sign) => sign * (shiftKey ? FINE_PIXELS : pixels));
// With these held, a key is the browser's: Alt and Left is Back.
const isShortcut = (event) => event.altKey || event.ctrlKey || event.metaKey;

// `aim` gives the spot that the keyboard taps and zooms around.
function onGestures(canvas, { aim, pan, zoom, tap }) {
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
  canvas.addEventListener("pointerup", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("click", (event) => {
    if (travelled >= TAP_PIXELS) return;
    if (event.detail > 1) zoom(2, spot(event));
    else tap(spot(event));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    // A pinch on a touchpad arrives as small turns of the wheel with Ctrl held.
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 4 : 1);
    zoom(2 ** clamp(-pixels / 240, -1, 1), spot(event));
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const { key } = event;
    if (isShortcut(event)) return;
    if (key in ARROWS) pan(...keyStep(event, PAN_PIXELS).map((pixels) => -pixels));
    else if (key === "+" || key === "=") zoom(2, aim());
    else if (key === "-") zoom(0.5, aim());
    else if (key === "Enter") tap(aim());
  });
}

// A drag begins with a press of the pointer, or when the keyboard comes to the element.
function onDrag(element, { begin, move }) {
  let last = null;
  element.addEventListener("focus", begin);
  element.addEventListener("pointerdown", (event) => {
    element.setPointerCapture(event.pointerId);
    last = event;
    begin();
  });
  element.addEventListener("pointermove", (event) => {
    if (!last) return;
    move(event.clientX - last.clientX, event.clientY - last.clientY);
    last = event;
  });
  element.addEventListener("lostpointercapture", () => (last = null));
  element.addEventListener("keydown", (event) => {
    if (event.key in ARROWS && !isShortcut(event)) move(...keyStep(event, PIN_PIXELS));
  });
}
