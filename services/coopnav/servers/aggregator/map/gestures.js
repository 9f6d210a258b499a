// Mouse, touch and keys on the canvas, turned into `pan(dx, dy)`, `zoom(factor, x, y)`, `tap(x, y)` and `hover(x, y)`.

export const ZOOM_STEP = 1.6;
const DRAG_PX = 4; // a press that moves less is a tap
const WHEEL_PX_PER_DOUBLING = 300;
const WHEEL_LINE_PX = 33;
const KEY_STEP_PX = 80;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP };

const at = (event) => [event.offsetX, event.offsetY];
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

export function listenForGestures(canvas, { pan, zoom, tap, hover }) {
  const pointers = new Map();
  let dragging = false;

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, at(event));
    dragging = pointers.size > 1;
  });

  canvas.addEventListener("pointermove", (event) => {
    const [before, now] = [pointers.get(event.pointerId), at(event)];
    if (!before) return hover(...now);
    dragging ||= distance(before, now) > DRAG_PX;
    if (!dragging) return;
    const other = [...pointers.values()].find((place) => place !== before);
    pointers.set(event.pointerId, now);
    if (other) zoom((distance(now, other) || 1) / (distance(before, other) || 1), ...other);
    else pan(now[0] - before[0], now[1] - before[1]);
  });

  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && !dragging) tap(...at(event));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("dblclick", (event) => zoom(ZOOM_STEP, ...at(event)));

  const onWheel = (event) => {
    event.preventDefault();
    zoom(2 ** ((-event.deltaY * (event.deltaMode ? WHEEL_LINE_PX : 1)) / WHEEL_PX_PER_DOUBLING), ...at(event));
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) pan(...ARROWS[event.key].map((step) => step * KEY_STEP_PX));
    else if (event.key in ZOOM_KEYS) zoom(ZOOM_KEYS[event.key]);
  });
}
