// What lies under the fleet: a grid in metres, and over it the tiles of a tile server if one is set.

import { clamp } from "./view.js";

const LEAST_CELL_PX = 64;
const TILE_PX = 256;
const DEEPEST_ZOOM = 19;
const KEPT_TILES = 400;
const LEVELS_BORROWED = 5; // while a tile is missing, a coarser one stands in

/** The smallest of 1, 2, 5, 10, 20, ... metres that is wide enough on the screen. */
export function cellOf(view) {
  const leastM = LEAST_CELL_PX * view.metresPerPixel();
  const decade = 10 ** Math.floor(Math.log10(leastM));
  const metres = [1, 2, 5, 10].map((step) => step * decade).find((step) => step >= leastM);
  return { metres: Number(metres.toPrecision(1)), pixels: metres / view.metresPerPixel() };
}

export class Ground {
  #template = null;
  #tiles = new Map();
  #corner = null; // of the grid

  constructor(onTile) {
    this.onTile = onTile;
  }

  useTiles(template) {
    this.#template = template;
    this.#tiles.clear();
  }

  draw(pen, view, colours) {
    pen.fillStyle = colours.ground;
    pen.fillRect(0, 0, view.width, view.height);
    this.#drawGrid(pen, view, colours);
    if (this.#template) this.#drawTiles(pen, view);
  }

  #drawGrid(pen, view, colours) {
    // Counted from a corner nearby, or the scale's change with latitude would make the lines crawl.
    if (!this.#corner || !view.shows(this.#corner, 10 * view.width)) this.#corner = view.centre;
    const [cornerX, cornerY] = view.toScreen(this.#corner);
    const step = cellOf(view).pixels;
    pen.fillStyle = colours.grid;
    for (let x = cornerX % step; x < view.width; x += step) pen.fillRect(Math.round(x), 0, 1, view.height);
    for (let y = cornerY % step; y < view.height; y += step) pen.fillRect(0, Math.round(y), view.width, 1);
  }

  #drawTiles(pen, view) {
    const zoom = clamp(Math.round(Math.log2(view.scale / TILE_PX)), 0, DEEPEST_ZOOM);
    const count = 2 ** zoom;
    const size = view.scale / count;
    const left = view.centre.x * view.scale - view.width / 2;
    const top = view.centre.y * view.scale - view.height / 2;
    for (let row = Math.max(0, Math.floor(top / size)); row < count && row * size < top + view.height; row++) {
      for (let column = Math.floor(left / size); column * size < left + view.width; column++) {
        const source = this.#source(zoom, ((column % count) + count) % count, row);
        const corner = [Math.floor(column * size - left), Math.floor(row * size - top)];
        if (source) pen.drawImage(...source, ...corner, Math.ceil(size), Math.ceil(size));
      }
    }
  }

  /** An image and the square of it that shows a tile. A coarser tile is fetched only if the finer does not exist. */
  #source(zoom, x, y) {
    let wanted = true;
    for (let up = 0; up <= Math.min(zoom, LEVELS_BORROWED); up++) {
      const image = this.#image(zoom - up, x >> up, y >> up, wanted);
      const side = image?.naturalWidth / 2 ** up;
      if (image?.complete && side) return [image, (x % 2 ** up) * side, (y % 2 ** up) * side, side, side];
      wanted &&= image.complete;
    }
    return null;
  }

  #image(z, x, y, wanted) {
    const address = this.#template.replace(/\{([zxy])\}/g, (_, name) => ({ z, x, y })[name]);
    if (wanted && !this.#tiles.has(address)) {
      if (this.#tiles.size >= KEPT_TILES) this.#tiles.delete(this.#tiles.keys().next().value);
      this.#tiles.set(address, Object.assign(new Image(), { onload: this.onTile, onerror: this.onTile, src: address }));
    }
    return this.#tiles.get(address);
  }
}
