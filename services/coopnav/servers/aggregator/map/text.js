// Making elements and wording numbers. Text only ever enters the page as text nodes, so it cannot become markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves equal text alone, so that what the user has selected stays selected. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const UNKNOWN = "–";

export function lengthText(metres) {
  if (metres == null) return UNKNOWN;
  if (metres >= 10_000) return `${(metres / 1000).toFixed(0)} km`;
  return `${metres.toFixed(metres < 10 ? 2 : metres < 100 ? 1 : 0)} m`;
}

export function ageText(seconds) {
  const [size, unit] = [
    [86_400, "d"],
    [3600, "h"],
    [60, "min"],
  ].find(([size]) => seconds >= size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

export const countText = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
