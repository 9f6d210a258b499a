// Keeps the page in step with the service: the stream for fixes, and polls for what the stream does not say.

import { get, getItems, hasToken, Refusal, setToken, streamFixes, vehiclePath } from "./api.js";
import { Chart } from "./chart.js";
import { showDetails } from "./details.js";
import { Fleet, KEPT_FIXES, KEPT_FIXES_OF_OTHERS } from "./fleet.js";
import { showCounts, showRoster } from "./roster.js";
import { MOST_IN_DETAIL } from "./scene.js";
import { byId, setText } from "./text.js";

const MOST_LISTED = 10_000;
const FIXES_PER_S = 2500; // the stream is thinned so as to bring no more than about this
const LIST_EVERY_MS = 3000; // and a millisecond more for each thing listed
const DETAIL_EVERY_MS = 1000;
const PANELS_EVERY_MS = 500;
const RETRY_MS = 1500;
const TRAILS_EVERY_MS = 100;

const fleet = new Fleet();
const chart = new Chart(fleet, { onChoose: choose, onMove: rememberSoon });
const dialog = byId("token-dialog");
let connection = new AbortController();
let isLive = false;
let detail = null;
let remembering = 0;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const chosenVehicle = () => fleet.vehicles.get(chart.chosen);
const streamIntervalS = () => 2 ** Math.ceil(Math.log2(Math.max(0.05, fleet.vehicles.size / FIXES_PER_S)));

function choose(id) {
  if (chosenVehicle()) chosenVehicle().keptFixes = KEPT_FIXES_OF_OTHERS;
  if (id === null && chart.mode === "follow") chart.mode = "free";
  chart.chosen = id;
  detail = null;
  getSelection().removeAllRanges();
  showAll();
  rememberSoon();
  fetchDetail().catch(() => {});
}

/** The address holds the choice and the view, so that it can be bookmarked or sent. */
function rememberSoon() {
  clearTimeout(remembering);
  remembering = setTimeout(() => {
    const parts = [
      chart.chosen && `vehicle=${encodeURIComponent(chart.chosen)}`,
      chart.mode === "free" && `at=${chart.view.toText()}`,
    ];
    history.replaceState(null, "", `#${parts.filter(Boolean).join("&")}`);
  }, 300);
}

function recall() {
  const saved = new URLSearchParams(location.hash.slice(1));
  chart.mode = chart.view.fromText(saved.get("at") ?? "") ? "free" : "fit";
  choose(saved.get("vehicle"));
}

function showAll() {
  showCounts(fleet);
  showRoster(fleet, chart.chosen);
  showDetails(chosenVehicle(), detail);
  byId("empty").hidden = !isLive || fleet.placed.length + fleet.anchors.length + fleet.stations.length > 0;
  chart.redraw();
}

function showLink(state, text) {
  isLive = state === "live";
  byId("link").dataset.state = state;
  setText(byId("link"), text);
  showAll();
}

async function fetchLists() {
  await fleet.takeList(() => getItems("v1/vehicles", MOST_LISTED));
  const fetchLandmarks = async (kind) => fleet.takeLandmarks(kind, (await getItems(`v1/${kind}`, MOST_LISTED)).items);
  await Promise.allSettled(["anchors", "stations"].map(fetchLandmarks));
}

async function fetchDetail() {
  const vehicle = chosenVehicle();
  if (!vehicle) return;
  const document = await get(vehiclePath(vehicle.id));
  if (vehicle !== chosenVehicle()) return;
  detail = document;
  if (document.pvt) vehicle.take(document.pvt, document.baselines);
  showDetails(vehicle, detail);
}

/** Of one vehicle in view whose trail is not whole, the chosen one first. */
async function fetchTrail() {
  const chosen = chosenVehicle();
  if (chosen && chosen.keptFixes < KEPT_FIXES) Object.assign(chosen, { keptFixes: KEPT_FIXES, trailHasHoles: true });
  const inView = fleet.placed.filter((vehicle) => chart.view.shows(vehicle.place));
  const drawn = [chosen, ...(inView.length > MOST_IN_DETAIL ? [] : inView)];
  const vehicle = drawn.find((each) => each?.fix && each.trailHasHoles);
  if (!vehicle) return;
  vehicle.trailHasHoles = false;
  vehicle.takeTrack((await get(`${vehiclePath(vehicle.id)}/track?last=${vehicle.keptFixes}`)).items);
  chart.redraw();
}

/** A poll that fails is simply made again: it is the stream that tells of a lost service or token. */
async function poll(task, pauseMs) {
  for (;;) {
    if (isLive && !document.hidden) await task().catch(() => {});
    await sleep(pauseMs());
  }
}

async function listen() {
  const { tiles, attribution } = await get("v1/map");
  chart.ground.useTiles(tiles);
  setText(byId("attribution"), tiles ? attribution : "");
  await fetchLists();
  const intervalS = (fleet.intervalS = streamIntervalS());
  await streamFixes(
    intervalS,
    connection.signal,
    () => showLink("live", "Live"),
    (fix) => {
      fleet.vehicle(fix.id).take(fix, fix.baselines);
      if (streamIntervalS() > 2 * intervalS) connection.abort();
      chart.redraw();
    },
  );
}

function askForToken(problem) {
  setText(byId("token-problem"), problem);
  dialog.returnValue = "";
  if (!dialog.open) dialog.showModal();
}

async function stayConnected() {
  for (;;) {
    connection = new AbortController();
    const aborted = new Promise((resolve) => connection.signal.addEventListener("abort", resolve));
    try {
      await listen();
      showLink("waiting", "Connecting");
    } catch (error) {
      if (error instanceof Refusal && error.needsToken) {
        fleet.clear();
        showLink("lost", "A token is needed");
        askForToken(hasToken() ? `Refused: ${error.message}` : "");
        await aborted;
      } else if (!connection.signal.aborted) {
        showLink("lost", `Not connected: ${error instanceof Refusal ? error.message : "the service does not answer."}`);
      }
    }
    await Promise.race([sleep(RETRY_MS), aborted]);
  }
}

dialog.addEventListener("close", () => {
  if (!dialog.returnValue) return;
  setToken(dialog.returnValue === "use" ? byId("token").value.trim() : "");
  byId("token").value = "";
  connection.abort();
});
byId("token-button").onclick = () => askForToken("");
byId("close").onclick = () => choose(null);
byId("search").oninput = showAll;
byId("roster").onclick = ({ target }) => {
  const id = target.closest("button")?.value;
  if (!id) return;
  choose(id);
  const { place } = chosenVehicle() ?? {};
  if (place && (chart.mode === "follow" || !chart.view.shows(place) || chart.view.metresPerPixel() > 5)) chart.follow();
};
addEventListener("keydown", ({ key }) => key === "Escape" && !dialog.open && choose(null));
addEventListener("hashchange", recall);

recall();
setInterval(showAll, PANELS_EVERY_MS);
stayConnected();
poll(fetchLists, () => LIST_EVERY_MS + fleet.vehicles.size + fleet.anchors.length);
poll(fetchDetail, () => DETAIL_EVERY_MS);
poll(fetchTrail, () => TRAILS_EVERY_MS);
