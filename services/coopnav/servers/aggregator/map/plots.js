// The chosen vehicle's plots, as SVG.

import { svg, UNKNOWN } from "./text.js";
import { clamp, extent } from "./view.js";

const WIDTH = 298;
const SKY_RADIUS = 92;
const [WEAKEST_DBHZ, STRONGEST_DBHZ] = [10, 55];
const RADIANS = Math.PI / 180;

const classOf = (satellite, used) => `signal ${satellite[0]}${used ? "" : " excluded"}`;
const figure = (label, viewBox, children) => svg("svg", { viewBox, role: "img", "aria-label": label }, ...children);

function tooltip(signals) {
  const line = ({ satellite, signal, cn0_dbhz: cn0, residual_m: residual, used }) =>
    `${satellite} ${signal}: ${cn0 ?? UNKNOWN} dB-Hz, residual ${residual ?? UNKNOWN} m${used ? "" : ", excluded"}`;
  return svg("title", {}, signals.map(line).join("\n"));
}

function bySatellite(signals) {
  const groups = new Map();
  for (const signal of signals) groups.set(signal.satellite, [...(groups.get(signal.satellite) ?? []), signal]);
  return [...groups].sort(([a], [b]) => a.localeCompare(b));
}

/** North is up and the zenith in the middle. A satellite is hollow if none of its signals is used. */
export function skyPlot(signals) {
  const at = (azimuthDeg, radius) => [
    radius * Math.sin(azimuthDeg * RADIANS),
    -radius * Math.cos(azimuthDeg * RADIANS),
  ];
  const frame = [
    svg("circle", { r: SKY_RADIUS, class: "disc" }),
    ...[1, 2].map((thirds) => svg("circle", { r: (SKY_RADIUS * thirds) / 3, class: "rule" })),
    svg("path", { d: `M${-SKY_RADIUS} 0H${SKY_RADIUS}M0 ${-SKY_RADIUS}V${SKY_RADIUS}`, class: "rule" }),
    ...[..."NESW"].map((name, quarter) => {
      const [x, y] = at(90 * quarter, SKY_RADIUS + 8);
      return svg("text", { x, y: y + 3 }, name);
    }),
    ...[30, 60].map((degrees) => svg("text", { x: 10, y: SKY_RADIUS * (1 - degrees / 90) - 2 }, `${degrees}°`)),
  ];
  const placed = signals.filter((signal) => signal.azimuth_deg != null && signal.elevation_deg != null);
  const marks = bySatellite(placed).map(([satellite, own]) => {
    const [x, y] = at(own[0].azimuth_deg, SKY_RADIUS * (1 - Math.max(0, own[0].elevation_deg) / 90));
    const used = own.some((signal) => signal.used);
    const attributes = {
      class: classOf(satellite, used),
      transform: `translate(${x} ${y})`,
      "data-satellite": satellite,
    };
    return svg("g", attributes, tooltip(own), svg("circle", { r: 9.5 }), svg("text", { y: 2.7 }, satellite));
  });
  return figure("Sky plot", "-105 -105 210 210", [...frame, ...marks]);
}

/** A bar for each signal, those of one satellite side by side. */
export function strengthPlot(signals) {
  const [left, floor] = [18, 66];
  const heightOf = (dbhz) => (floor - 4) * clamp((dbhz - WEAKEST_DBHZ) / (STRONGEST_DBHZ - WEAKEST_DBHZ), 0.02, 1);
  const rules = [20, 30, 40, 50].flatMap((dbhz) => [
    svg("path", { d: `M${left} ${floor - heightOf(dbhz)}H${WIDTH}`, class: "rule" }),
    svg("text", { x: left - 4, y: floor - heightOf(dbhz) + 3, class: "end" }, `${dbhz}`),
  ]);
  const satellites = bySatellite(signals.filter((signal) => signal.cn0_dbhz != null));
  const slot = Math.min(26, (WIDTH - left) / satellites.length);
  const bars = satellites.flatMap(([satellite, own], index) => {
    const [start, width] = [left + slot * (index + 0.12), (slot * 0.76) / own.length];
    const label = { transform: `translate(${start + slot * 0.38 + 3} ${floor + 3}) rotate(-90)`, class: "end" };
    const bar = (signal, place) => {
      const height = heightOf(signal.cn0_dbhz);
      const box = { x: start + place * width, y: floor - height, width: width * 0.92, height, rx: 1 };
      return svg("rect", { ...box, class: classOf(satellite, signal.used) }, tooltip([signal]));
    };
    return [...own.map(bar), svg("text", { ...label, "font-size": Math.min(9, slot) }, satellite)];
  });
  return figure("Signal strengths", `0 0 ${WIDTH} 90`, [...rules, ...bars]);
}

/** The offset along the trail in milliseconds, in a band of one sigma that may run off the plot. */
export function offsetPlot(trail) {
  const points = trail.filter((point) => point.offsetS != null);
  if (points.length < 2) return "";
  const [left, height] = [28, 44];
  const [leastMs, mostMs] = extent(points.map((point) => 1000 * point.offsetS));
  const [lowMs, highMs] = [10 * Math.floor(leastMs / 10 - 1), 10 * Math.ceil(mostMs / 10 + 1)];
  const spanS = points.at(-1).timeS - points[0].timeS;
  const line = (sigmas) =>
    points.map((point) => {
      const valueMs = 1000 * (point.offsetS + sigmas * point.offsetSigmaS);
      const y = height - (height - 4) * clamp((valueMs - lowMs) / (highMs - lowMs), 0, 1);
      return `${left + ((WIDTH - left) * (point.timeS - points[0].timeS)) / spanS},${y}`;
    });
  return figure("The offset over time", `0 0 ${WIDTH} ${height + 12}`, [
    svg("polygon", { points: [...line(1), ...line(-1).reverse()].join(" "), class: "band" }),
    svg("polyline", { points: line(0).join(" "), class: "curve" }),
    svg("text", { x: left - 4, y: 9, class: "end" }, `${highMs}`),
    svg("text", { x: left - 4, y: height, class: "end" }, `${lowMs}`),
    svg("text", { x: WIDTH, y: height + 11, class: "end" }, `ms, over the last ${Math.round(spanS)} s`),
  ]);
}
