// The map itself: its canvas, its buttons, and what moves the view.

import { listenForGestures, ZOOM_STEP } from "./gestures.js";
import { cellOf, Ground } from "./ground.js";
import { Scene } from "./scene.js";
import { byId, setText } from "./text.js";
import { View } from "./view.js";

const COLOURS = "panel ground grid text faint measured coasted suspect stale baseline anchor station".split(" ");
const REACH_PX = 18; // of a tap
const EDGE_PX = 24; // a fitted view is fitted again when a vehicle comes this near its edge
const CLOSE_M_PER_PX = 1; // following a vehicle zooms in at least this far
const FRAME_MS = 40;
const FRAME_MS_PER_VEHICLE = 0.05; // a large fleet is drawn less often, which leaves time for the user

export class Chart {
  view = new View();
  chosen = null; // an id
  mode = "fit"; // or "follow", or "free" once the user has moved the view
  #canvas = byId("map");
  #fitted = 0; // how many places the view was fitted to
  #due = false;

  constructor(fleet, { onChoose, onMove }) {
    Object.assign(this, { fleet, onMove, ground: new Ground(() => this.redraw()) });
    listenForGestures(this.#canvas, {
      pan: (right, down) => this.#move("free", () => this.view.pan(right, down)),
      zoom: (...how) => this.#zoom(...how),
      tap: (x, y) => onChoose(this.#vehicleAt(x, y)?.id ?? null),
      hover: (x, y) => this.#canvas.classList.toggle("pointing", Boolean(this.#vehicleAt(x, y))),
    });
    byId("zoom-in").onclick = () => this.#zoom(ZOOM_STEP);
    byId("zoom-out").onclick = () => this.#zoom(1 / ZOOM_STEP);
    byId("fit").onclick = () => this.#move("fit", () => (this.#fitted = 0));
    byId("follow").onclick = () => (this.mode === "follow" ? this.#move("free") : this.follow());
    byId("legend").onchange = () => this.redraw();
    new ResizeObserver(() => this.#resize()).observe(this.#canvas);
  }

  follow() {
    this.#move("follow", () => {
      const place = this.fleet.vehicles.get(this.chosen)?.place;
      if (place) this.view.zoom(Math.max(1, this.view.metresPerPixel(place) / CLOSE_M_PER_PX));
    });
  }

  /** Soon, and once for any number of calls. */
  redraw() {
    if (this.#due) return;
    this.#due = true;
    const pauseMs = FRAME_MS + FRAME_MS_PER_VEHICLE * this.fleet.vehicles.size;
    setTimeout(() => requestAnimationFrame(() => this.#draw()), pauseMs);
  }

  #move(mode, change) {
    this.mode = mode;
    change?.();
    requestAnimationFrame(() => this.#due && this.#draw());
    this.redraw();
    this.onMove();
  }

  #zoom(...how) {
    this.#move(this.mode === "follow" ? "follow" : "free", () => this.view.zoom(...how));
  }

  #resize() {
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    Object.assign(this.view, { width: width || 1, height: height || 1 });
    Object.assign(this.#canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    this.#fitted = 0;
    this.#draw();
  }

  #vehicleAt(x, y) {
    let [nearest, leastPx] = [null, REACH_PX];
    for (const vehicle of this.fleet.placed) {
      const [vehicleX, vehicleY] = this.view.toScreen(vehicle.place);
      const distancePx = Math.hypot(vehicleX - x, vehicleY - y);
      if (distancePx < leastPx) [nearest, leastPx] = [vehicle, distancePx];
    }
    return nearest;
  }

  /** To the live vehicles; failing those, to the stale ones; failing those, to the anchors and stations. */
  #keepFitted() {
    const { placed, anchors, stations } = this.fleet;
    const live = placed.filter((vehicle) => vehicle.state !== "stale");
    const vehicles = live.length ? live : placed;
    const places = vehicles.length ? vehicles.map((vehicle) => vehicle.place) : [...anchors, ...stations];
    const allInView = places.every((place) => this.view.shows(place, -EDGE_PX));
    if (places.length && (places.length !== this.#fitted || !allInView)) {
      this.view.fit([...places, ...vehicles.map((vehicle) => vehicle.trail[0])]);
    }
    this.#fitted = places.length;
  }

  #draw() {
    this.#due = false;
    const chosen = this.fleet.vehicles.get(this.chosen);
    if (this.mode === "fit") this.#keepFitted();
    if (this.mode === "follow" && chosen?.fix) this.view.centreOn(chosen.place);

    const style = getComputedStyle(this.#canvas);
    const colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
    const layers = Object.fromEntries(
      [...byId("legend").querySelectorAll("input")].map((box) => [box.name, box.checked]),
    );
    const pen = this.#canvas.getContext("2d");
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.ground.draw(pen, this.view, colours);
    new Scene(pen, this.view, colours).draw(this.fleet, chosen, layers);

    const { metres, pixels } = cellOf(this.view);
    byId("scale").style.width = `${pixels}px`;
    setText(byId("scale"), metres < 1000 ? `${metres} m` : `${metres / 1000} km`);
    for (const mode of ["fit", "follow"]) byId(mode).setAttribute("aria-pressed", this.mode === mode);
  }
}
