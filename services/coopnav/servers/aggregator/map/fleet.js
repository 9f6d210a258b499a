// What the page knows of the fleet.

import { project } from "./view.js";

const STALE_S = 5;
export const KEPT_FIXES = 1000; // of the chosen vehicle's trail
export const KEPT_FIXES_OF_OTHERS = 200;
const HOLE_S = 3; // a longer step between fixes may hide some that the stream left out
const CHI_95 = Math.sqrt(-2 * Math.log(0.05)); // sigmas that hold 95 % of a normal error in two dimensions
const WEEK_S = 604_800;

const nowS = () => performance.now() / 1000;
const placeOf = (item) => project(item.lat_deg, item.lon_deg);

const trailPoint = (fix) => ({
  ...placeOf(fix),
  timeS: fix.gps_week * WEEK_S + fix.gps_tow_s,
  offsetS: fix.uwb_offset_s,
  offsetSigmaS: fix.uwb_offset_sigma_s,
});

/** The half-axes of a fix's 95 % ellipse, and the major axis's angle from east towards north. Null if unknown. */
export function ellipseOf(fix) {
  if (fix.sigma_east_m == null || fix.sigma_north_m == null) return null;
  const east = fix.sigma_east_m ** 2;
  const north = fix.sigma_north_m ** 2;
  const cross = (fix.corr_east_north ?? 0) * fix.sigma_east_m * fix.sigma_north_m;
  const spread = Math.hypot((east - north) / 2, cross);
  return {
    majorM: CHI_95 * Math.sqrt((east + north) / 2 + spread),
    minorM: CHI_95 * Math.sqrt(Math.max(0, (east + north) / 2 - spread)),
    angle: Math.atan2(2 * cross, east - north) / 2,
  };
}

class Vehicle {
  fix = null;
  baselines = [];
  trail = [];
  trailHasHoles = true;
  keptFixes = KEPT_FIXES_OF_OTHERS;
  heardS = nowS(); // when the page last heard of it
  #arrivedS = 0;

  constructor(id, fleet) {
    Object.assign(this, { id, fleet });
  }

  get place() {
    return this.trail.at(-1);
  }

  get ageS() {
    return nowS() - this.#arrivedS;
  }

  /** "waiting" for its first fix, "stale", or the status of its fix. */
  get state() {
    return !this.fix ? "waiting" : this.ageS > STALE_S + this.fleet.intervalS ? "stale" : this.fix.status;
  }

  take(fix, baselines) {
    this.heardS = nowS();
    const point = trailPoint(fix);
    const stepS = point.timeS - (this.place?.timeS ?? -Infinity);
    const arrivedS = nowS() - fix.age_s;
    if (stepS < 0 && arrivedS > this.#arrivedS + 1)
      this.trail = []; // it was deleted, and is sending an older log
    else if (stepS <= 0) return;
    Object.assign(this, { fix, baselines });
    this.#arrivedS = arrivedS;
    this.trailHasHoles ||= Math.abs(stepS) > HOLE_S;
    this.trail.push(point);
    this.trail.splice(0, this.trail.length - this.keptFixes);
  }

  /** Stored fixes replace the trail's past. Its last point stays that of the fix shown. */
  takeTrack(fixes) {
    const past = fixes.map(trailPoint).filter((point) => point.timeS < this.place.timeS);
    const untilS = past.at(-1)?.timeS ?? -Infinity;
    this.trail = [...past, ...this.trail.filter((point) => point.timeS > untilS)];
  }
}

export class Fleet {
  vehicles = new Map();
  anchors = [];
  stations = [];
  intervalS = 0; // to which the stream is thinned, so that a vehicle may seem silent for as long
  complete = true; // false if the service has more vehicles than the page has listed

  vehicle(id) {
    if (!this.vehicles.has(id)) this.vehicles.set(id, new Vehicle(id, this));
    return this.vehicles.get(id);
  }

  get placed() {
    return [...this.vehicles.values()].filter((vehicle) => vehicle.fix);
  }

  /** `ask` fetches the list. A vehicle that is not in it, and was not heard of meanwhile, has been deleted. */
  async takeList(ask) {
    const askedS = nowS();
    const { items, complete } = await ask();
    this.complete = complete;
    for (const { id, pvt, baselines } of items) {
      this.vehicle(id).heardS = nowS();
      if (pvt) this.vehicle(id).take(pvt, baselines);
    }
    for (const [id, vehicle] of this.vehicles) if (complete && vehicle.heardS < askedS) this.vehicles.delete(id);
  }

  takeLandmarks(kind, items) {
    this[kind] = items.map((item) => ({ id: item.anchor_id ?? item.id, ...placeOf(item) }));
  }

  clear() {
    Object.assign(this, new Fleet());
  }
}
