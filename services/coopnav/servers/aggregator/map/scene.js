// One frame of the fleet on the canvas.

import { ellipseOf } from "./fleet.js";
import { ageText, lengthText } from "./text.js";

const TRAIL_S = 30; // of the vehicles that are not chosen
const TRAIL_SHADES = 6;
const OUTAGE_S = 5; // a trail is broken where a step is longer than this, and than five of the steps before it
const MOVING_MPS = 0.5; // a slower vehicle has no heading to show
const MARGIN_PX = 300; // how far off the canvas a vehicle's trail and baselines are still drawn
export const MOST_IN_DETAIL = 500; // with more on the canvas, trails and baselines would only be a smear
const MOST_LABELS = 150;
const MOST_NAMED_LANDMARKS = 12; // of one kind in view; more names would drown those of the vehicles
const ARROW = [
  [7, 0],
  [-5, 5],
  [-2.5, 0],
  [-5, -5],
];
const DIAMOND = [
  [0, -5],
  [5, 0],
  [0, 5],
  [-5, 0],
];
const TRIANGLE = [
  [0, -8],
  [8, 6],
  [-8, 6],
];

export class Scene {
  #labels = [];

  constructor(pen, view, colours) {
    Object.assign(this, { pen, view, colours });
  }

  draw(fleet, chosen, layers) {
    const stations = new Set(layers.stations ? fleet.stations.map((station) => station.id) : []);
    const near = fleet.placed.filter((vehicle) => vehicle === chosen || this.view.shows(vehicle.place, MARGIN_PX));
    const rank = (vehicle) => (vehicle === chosen ? 2 : vehicle.state === "stale" ? 0 : 1);
    near.sort((a, b) => rank(a) - rank(b));
    const detailed = near.length > MOST_IN_DETAIL ? near.filter((vehicle) => vehicle === chosen) : near;

    this.pen.lineJoin = "round";
    if (layers.baselines) for (const vehicle of detailed) this.#baselines(vehicle, vehicle === chosen, fleet);
    if (layers.trails) for (const vehicle of detailed) this.#trail(vehicle, vehicle === chosen);
    if (layers.ellipses) for (const vehicle of near) this.#ellipse(vehicle);
    if (layers.anchors) this.#landmarks(fleet.anchors, DIAMOND, this.colours.anchor);
    if (layers.stations) this.#landmarks(fleet.stations, TRIANGLE, this.colours.station);
    for (const vehicle of near) if (!stations.has(vehicle.id)) this.#marker(vehicle, vehicle === chosen);
    this.#drawLabels();
  }

  #colourOf(vehicle) {
    return this.colours[vehicle.state] ?? this.colours.measured;
  }

  #path(points) {
    this.pen.beginPath();
    for (const point of points) this.pen.lineTo(...point);
  }

  #stroke(colour, width, alpha = 1, dashes = []) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, globalAlpha: alpha });
    this.pen.setLineDash(dashes);
    this.pen.stroke();
  }

  #fill(colour, alpha = 1) {
    Object.assign(this.pen, { fillStyle: colour, globalAlpha: alpha });
    this.pen.fill();
  }

  #circle(x, y, radius) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
  }

  #shape(x, y, corners, angle = 0) {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    this.#path(corners.map(([u, v]) => [x + u * cos - v * sin, y + u * sin + v * cos]));
    this.pen.closePath();
  }

  #baselines(vehicle, isChosen, fleet) {
    if (vehicle.state === "stale") return;
    const [x, y] = this.view.toScreen(vehicle.place);
    const pixelM = this.view.metresPerPixel(vehicle.place);
    for (const baseline of vehicle.baselines) {
      const peer = fleet.vehicles.get(baseline.peer);
      const isShown = peer?.fix && peer.state !== "stale";
      const end = isShown
        ? this.view.toScreen(peer.place)
        : [x + baseline.east_m / pixelM, y - baseline.north_m / pixelM];
      const colour = baseline.status === "excluded" ? this.colours.suspect : this.colours.baseline;
      const dashes = ["excluded", "coasted"].includes(baseline.status) ? [4, 4] : [];
      this.#path([[x, y], end]);
      this.#stroke(colour, isChosen ? 1.5 : 1, isChosen ? 0.9 : 0.16, dashes);
      if (!isShown) {
        this.#circle(...end, 2.5);
        this.#fill(colour);
      }
      const middle = { x: (x + end[0]) / 2, y: (y + end[1]) / 2 };
      if (isChosen) this.#labels.push({ ...middle, text: lengthText(baseline.range_m), colour, centred: true });
    }
  }

  /** It fades towards its oldest end. */
  #trail(vehicle, isChosen) {
    const points = vehicle.trail.filter((point) => isChosen || point.timeS > vehicle.place.timeS - TRAIL_S);
    const stepS = (index) => (index > 0 ? points[index].timeS - points[index - 1].timeS : Infinity);
    const run = Math.ceil(points.length / TRAIL_SHADES);
    for (let first = 0; first < points.length - 1; first += run) {
      const last = Math.min(first + run, points.length - 1);
      this.pen.beginPath();
      for (let index = first; index <= last; index++) {
        const broken = index > 0 && stepS(index) > Math.max(OUTAGE_S, 5 * stepS(index - 1));
        this.pen[broken ? "moveTo" : "lineTo"](...this.view.toScreen(points[index]));
      }
      const recency = last / (points.length - 1);
      this.#stroke(this.#colourOf(vehicle), isChosen ? 3 : 2, isChosen ? 0.3 + 0.6 * recency : 0.08 + 0.5 * recency);
    }
  }

  #ellipse(vehicle) {
    const ellipse = ellipseOf(vehicle.fix);
    const pixelM = this.view.metresPerPixel(vehicle.place);
    if (!ellipse || ellipse.majorM < 2 * pixelM) return;
    const radii = [ellipse.majorM / pixelM, ellipse.minorM / pixelM];
    this.pen.beginPath();
    this.pen.ellipse(...this.view.toScreen(vehicle.place), ...radii, -ellipse.angle, 0, 2 * Math.PI);
    if (vehicle.state !== "stale") this.#fill(this.#colourOf(vehicle), 0.16);
    this.#stroke(this.#colourOf(vehicle), 1, 0.7, vehicle.state === "stale" ? [3, 3] : []);
  }

  #landmarks(landmarks, corners, colour) {
    const shown = landmarks.filter((landmark) => this.view.shows(landmark, 10));
    for (const landmark of shown) {
      const [x, y] = this.view.toScreen(landmark);
      this.#shape(x, y, corners);
      this.#stroke(this.colours.panel, 3);
      this.#fill(colour);
      if (shown.length <= MOST_NAMED_LANDMARKS) this.#labels.push({ x, y, text: landmark.id, colour });
    }
  }

  #marker(vehicle, isChosen) {
    const [x, y] = this.view.toScreen(vehicle.place);
    const { vel_east_mps: east, vel_north_mps: north } = vehicle.fix;
    const isStale = vehicle.state === "stale";
    if (!isStale && Math.hypot(east, north) > MOVING_MPS) this.#shape(x, y, ARROW, Math.atan2(-north, east));
    else this.#circle(x, y, 4.5);
    this.#stroke(isStale ? this.colours.stale : this.colours.panel, isStale ? 4 : 2);
    this.#fill(isStale ? this.colours.panel : this.#colourOf(vehicle));
    const text = isStale ? `${vehicle.id} · ${ageText(vehicle.ageS)}` : vehicle.id;
    const colour = isChosen ? this.colours.panel : isStale ? this.colours.faint : this.colours.text;
    this.#labels.push({ x, y, text, colour, plate: isChosen && this.#colourOf(vehicle) });
  }

  /** What was drawn last matters most. A label tries each side of its mark, and is left out if none is free. */
  #drawLabels() {
    const { pen } = this;
    const labels = this.#labels.slice(-MOST_LABELS).reverse();
    const taken = labels.filter((label) => !label.centred).map(({ x, y }) => ({ left: x - 9, right: x + 9, y }));
    const isFree = (box) =>
      box.left > 0 &&
      box.right < this.view.width &&
      taken.every((other) => Math.abs(other.y - box.y) > 15 || other.left > box.right || other.right < box.left);
    Object.assign(pen, { font: "600 11px system-ui, sans-serif", textBaseline: "middle" });
    for (const { x, y, text, colour, plate, centred } of labels) {
      const width = pen.measureText(text).width;
      const shifts = centred
        ? [[-width / 2, 0]]
        : [
            [16, 0],
            [-16 - width, 0],
            [-width / 2, -20],
            [-width / 2, 20],
          ];
      const box = shifts
        .map(([right, down]) => ({ left: x + right, right: x + right + width + 6, y: y + down }))
        .find(isFree);
      if (!box) continue;
      taken.push(box);
      pen.beginPath();
      pen.roundRect(box.left - 4, box.y - 8, width + 8, 16, 4);
      this.#fill(plate || this.colours.ground, plate ? 1 : 0.8);
      Object.assign(pen, { fillStyle: colour, globalAlpha: 1 });
      pen.fillText(text, box.left, box.y + 0.5);
    }
    pen.globalAlpha = 1;
  }
}
