// Which part of the world is on the canvas. Places are in Web Mercator, with the world from 0 to 1 each way.

const EQUATOR_M = 40_075_017;
const MOST_LATITUDE_DEG = 89.9; // the projection has no poles
const LEAST_SCALE = 256; // pixels around the equator
const LEAST_M_PER_PX = 0.002;
const LEAST_SPAN_M = 60; // of a fitted view
const FILLED = 0.78; // the share of the canvas that a fitted view uses
const RADIANS = Math.PI / 180;

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const wrapped = (x) => x - Math.round(x);

export function project(latDeg, lonDeg) {
  const latitude = clamp(latDeg, -MOST_LATITUDE_DEG, MOST_LATITUDE_DEG) * RADIANS;
  return { x: lonDeg / 360 + 0.5, y: 0.5 - Math.asinh(Math.tan(latitude)) / (2 * Math.PI) };
}

/** The length of the parallel through a place: what one unit of x, or of y, is on the ground there. */
const unitM = (place) => EQUATOR_M / Math.cosh((0.5 - place.y) * 2 * Math.PI);

export class View {
  centre = { x: 0.5, y: 0.5 };
  scale = 1024;
  width = 1;
  height = 1;

  metresPerPixel(place = this.centre) {
    return unitM(place) / this.scale;
  }

  toScreen(place) {
    return [
      this.width / 2 + wrapped(place.x - this.centre.x) * this.scale,
      this.height / 2 + (place.y - this.centre.y) * this.scale,
    ];
  }

  /** A negative margin asks whether it is well inside. */
  shows(place, marginPx = 0) {
    const [x, y] = this.toScreen(place);
    return x > -marginPx && y > -marginPx && x < this.width + marginPx && y < this.height + marginPx;
  }

  centreOn({ x, y }) {
    this.centre = { x: x - Math.floor(x), y: clamp(y, project(90, 0).y, project(-90, 0).y) };
  }

  pan(rightPx, downPx) {
    this.centreOn({ x: this.centre.x - rightPx / this.scale, y: this.centre.y - downPx / this.scale });
  }

  /** The place under the pixel (x, y) stays there. */
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    this.pan(this.width / 2 - x, this.height / 2 - y);
    this.#setScale(this.scale * factor);
    this.pan(x - this.width / 2, y - this.height / 2);
  }

  fit(places) {
    const [west, east] = extent(places.map((place) => wrapped(place.x - places[0].x)));
    const [north, south] = extent(places.map((place) => place.y));
    this.centreOn({ x: places[0].x + (west + east) / 2, y: (north + south) / 2 });
    const span = Math.max((east - west) / this.width, (south - north) / this.height);
    const leastSpan = LEAST_SPAN_M / unitM(this.centre) / Math.min(this.width, this.height);
    this.#setScale(FILLED / Math.max(span, leastSpan));
  }

  /** As LAT,LON,METRES_PER_PIXEL, for the page's address. */
  toText() {
    const latDeg = Math.atan(Math.sinh((0.5 - this.centre.y) * 2 * Math.PI)) / RADIANS;
    return `${latDeg.toFixed(7)},${((this.centre.x - 0.5) * 360).toFixed(7)},${this.metresPerPixel().toPrecision(3)}`;
  }

  /** False if the text is no view. */
  fromText(text) {
    const [latDeg, lonDeg, metresPerPixel] = text.split(",").map(Number);
    if (!(Math.abs(latDeg) <= 90 && Math.abs(lonDeg) <= 360 && metresPerPixel > 0)) return false;
    this.centreOn(project(latDeg, lonDeg));
    this.#setScale(unitM(this.centre) / metresPerPixel);
    return true;
  }

  #setScale(scale) {
    this.scale = clamp(scale, LEAST_SCALE, unitM(this.centre) / LEAST_M_PER_PX);
  }
}

export const extent = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
