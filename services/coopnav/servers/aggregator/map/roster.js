// The list of vehicles, and the counts above it.

import { ellipseOf } from "./fleet.js";
import { ageText, byId, countText, html, lengthText, setText } from "./text.js";

const MOST_ROWS = 200;
const byName = new Intl.Collator("en", { numeric: true }).compare;

function noteOn(vehicle) {
  if (vehicle.state === "waiting") return "no fix yet";
  if (vehicle.state === "stale") return ageText(vehicle.ageS);
  const ellipse = ellipseOf(vehicle.fix);
  const error = ellipse ? `± ${lengthText(ellipse.majorM)}` : "";
  return vehicle.state === "measured" ? error : `${vehicle.state} ${error}`;
}

const newRow = () =>
  html(
    "li",
    {},
    html(
      "button",
      { type: "button" },
      html("i", { class: "key" }),
      html("span", { class: "id" }),
      html("span", { class: "faint" }),
    ),
  );

/** Rows are kept and changed in place, so that a click or the focus is not lost to a refresh. */
export function showRoster(fleet, chosen) {
  const wanted = byId("search").value.trim().toLowerCase();
  const ids = [...fleet.vehicles.keys()].filter((id) => id.toLowerCase().includes(wanted)).sort(byName);
  const list = byId("roster");
  const rows = Math.min(ids.length, MOST_ROWS);
  while (list.children.length > rows) list.lastChild.remove();
  while (list.children.length < rows) list.append(newRow());
  [...list.querySelectorAll("button")].forEach((button, row) => {
    const vehicle = fleet.vehicles.get(ids[row]);
    Object.assign(button, { className: vehicle.state, value: vehicle.id, title: vehicle.id });
    button.setAttribute("aria-pressed", vehicle.id === chosen);
    setText(button.children[1], vehicle.id);
    setText(button.children[2], noteOn(vehicle));
  });
  const nothing = wanted && !ids.length ? "No vehicle has such a name." : "";
  setText(byId("more"), ids.length > rows ? `${ids.length - rows} more: search to find them.` : nothing);
}

export function showCounts(fleet) {
  const stale = fleet.placed.filter((vehicle) => vehicle.state === "stale").length;
  const parts = [
    countText(fleet.vehicles.size, "vehicle") + (fleet.complete ? "" : " of more"),
    stale && `${stale} stale`,
    fleet.anchors.length && countText(fleet.anchors.length, "anchor"),
    fleet.stations.length && countText(fleet.stations.length, "station"),
  ];
  setText(byId("counts"), parts.filter(Boolean).join(" · "));
}
