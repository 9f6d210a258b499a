// The panel of the chosen vehicle.

import { ellipseOf } from "./fleet.js";
import { offsetPlot, skyPlot, strengthPlot } from "./plots.js";
import { ageText, byId, html, lengthText, setText, UNKNOWN } from "./text.js";

const WARNINGS_SHOWN = 5;

/** `detail` is the vehicle's document, or null while that is on its way. */
export function showDetails(vehicle, detail) {
  byId("details").hidden = !vehicle;
  if (!vehicle) return;
  const { fix, state } = vehicle;
  const signals = detail?.signals ?? [];
  setText(byId("name"), vehicle.id);
  setText(byId("state"), state === "waiting" ? "no fix yet" : state);
  byId("state").className = `badge ${state}`;
  const figures = fix ? figuresOf(vehicle) : [];
  fill(
    byId("figures"),
    figures.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );
  showSection("uwb", fix?.uwb_offset_s != null && [html("p", {}, ...offsetWords(fix)), offsetPlot(vehicle.trail)]);
  showSection("sky", signals.length && [skyPlot(signals)]);
  showSection("strength", signals.some((signal) => signal.cn0_dbhz != null) && [strengthPlot(signals)]);
  showSection("excluded", signals.length && excludedOf(signals));
  showSection("neighbours", vehicle.baselines.length && [html("table", {}, ...neighbourRows(vehicle.baselines))]);
  showSection("warnings", detail?.warnings.length && detail.warnings.slice(-WARNINGS_SHOWN).reverse().map(warningLine));
}

function showSection(id, children) {
  byId(id).hidden = !children;
  fill(byId(id).lastChild, children || []);
}

/** What is unchanged is left in place, and so is text that the user has selected to copy. */
function fill(element, children) {
  const fresh = element.cloneNode();
  fresh.append(...children);
  const selection = getSelection();
  const isHeld = !selection.isCollapsed && element.contains(selection.anchorNode);
  if (!isHeld && !fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

function figuresOf({ fix, ageS }) {
  const ellipse = ellipseOf(fix);
  return [
    ["Position", `${fix.lat_deg.toFixed(7)}, ${fix.lon_deg.toFixed(7)}`],
    ["Ellipsoidal height", `${fix.height_m.toFixed(1)} m`],
    ["Motion", motionText(fix)],
    ["95 % half-axes", ellipse ? `${lengthText(ellipse.majorM)} × ${lengthText(ellipse.minorM)}` : UNKNOWN],
    ["Protection level", lengthText(fix.hpl_m)],
    ["Satellites", `${fix.satellites}${fix.hdop == null ? "" : `, HDOP ${fix.hdop.toFixed(1)}`}`],
    ["UTC", fix.utc.replace("T", " ").replace("Z", "")],
    ["Arrived", ageS < 1.5 ? "just now" : ageText(ageS)],
  ];
}

function motionText({ vel_east_mps: east, vel_north_mps: north }) {
  if (east == null || north == null) return UNKNOWN;
  const speedKmh = Math.round(3.6 * Math.hypot(east, north));
  const headingDeg = Math.round((Math.atan2(east, north) * 180) / Math.PI + 360) % 360;
  return speedKmh > 1 ? `${speedKmh} km/h, heading ${headingDeg}°` : "standing";
}

function offsetWords({ uwb_offset_s: offsetS, uwb_offset_sigma_s: sigmaS, uwb_offset_observable: observable }) {
  const value = `${(1000 * offsetS).toFixed(0)}${sigmaS == null ? "" : ` ± ${(1000 * sigmaS).toFixed(0)}`} ms`;
  const meaning = observable === false ? "not yet observable" : `the stamps are ${offsetS < 0 ? "early" : "late"}`;
  return [html("b", {}, value), html("span", { class: "faint" }, ` · ${meaning}`)];
}

function excludedOf(signals) {
  const chip = ({ satellite, signal, residual_m: residual }) =>
    html("span", { class: "chip" }, `${satellite} ${signal}${residual == null ? "" : ` · ${residual.toFixed(0)} m`}`);
  const chips = signals.filter((signal) => !signal.used).map(chip);
  return chips.length ? chips : [html("span", { class: "faint" }, "None")];
}

function neighbourRows(baselines) {
  const row = ({ peer, range_m: range, sigma_range_m: sigma, status }) => {
    const length = `${lengthText(range)} ± ${lengthText(sigma)}`;
    return html("tr", {}, html("td", {}, peer), html("td", {}, length), html("td", { class: "faint" }, status));
  };
  return [...baselines].sort((a, b) => a.range_m - b.range_m).map(row);
}

const warningLine = ({ utc, text }) => html("p", {}, html("span", { class: "faint" }, `${utc.slice(11, 19)} `), text);
