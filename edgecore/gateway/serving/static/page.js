// Fetches the gateway's data, and handles what the visitor does.

import { slotAxis } from "./charts.js";
import { byId, setText } from "./dom.js";
import { drawHistory, drawNoHistory, offerSeries, seriesKey, seriesOf } from "./history.js";
import * as panels from "./panels.js";

const TIMEOUT_MS = 10_000;
const RETRY_MS = 2000;
const TYPING_MS = 150;
const HISTORY_MS = 5000;
const FIRST_ROWS = 40; // of sensors
const MOST_ROWS = 1000;

let live = null; // what is drawn
let axis = null;
let cursor = null; // the slot being inspected; null follows the newest
let paused = false;
let timer = null;
let rows = FIRST_ROWS;
let charted = null; // the key of the point or answer in the history
let past = { path: null, askedAt: 0, chart: null };
let pointer = null; // the pixel of the history that is read out
let pressed = null; // the point whose row is being pressed

async function get(path) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(path, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.message), { status: response.status });
  return body;
}

function showState(text, tone) {
  setText("state", text);
  byId("state").className = `pill ${tone}`;
  byId("site").classList.toggle("offline", tone === "bad");
  document.title = tone === "good" ? "edgecore" : `${text} · edgecore`;
}

function draw() {
  if (!live || byId("site").hidden || !byId("answers").clientWidth) return;
  axis = slotAxis(live, byId("answers").clientWidth);
  panels.drawSummary(live);
  panels.drawLearning(live);
  panels.drawAnswers(live, axis, cursor);
  panels.drawPolls(live, axis, cursor);
  charted = offerSeries(live, charted);
  const [kind, name] = seriesOf(charted ?? "");
  panels.drawSensors(live, { isGrouped: !byId("sort").value, charted: kind === "point" && name });
  byId("more").hidden = live.status.sensors.length < rows || rows >= Math.min(MOST_ROWS, panels.sensorCount(live.status));
  refreshHistory();
}

async function refreshHistory() {
  if (!charted) return drawNoHistory("");
  const [kind, name] = seriesOf(charted);
  const path = `history?${new URLSearchParams({ [kind]: name, span: document.querySelector("#spans :checked").value })}`;
  if (path === past.path && performance.now() < past.askedAt + (past.chart ? HISTORY_MS : RETRY_MS)) return;
  const asked = (past = { path, askedAt: performance.now(), chart: path === past.path ? past.chart : null });
  try {
    asked.chart = await get(path);
    if (asked === past) drawHistory(past.chart, pointer);
  } catch (error) {
    if (asked === past && !past.chart) drawNoHistory(error.status ? error.message : "The gateway does not answer.");
  }
}

function pointAt(x) {
  pointer = x;
  if (past.chart) drawHistory(past.chart, pointer);
}

function listing() {
  const order = byId("sort").value;
  return new URLSearchParams({ find: byId("find").value, sort: order.replace("-", ""), reverse: order.startsWith("-"), most: rows });
}

function show(latest) {
  const held = paused || cursor !== null;
  if (!held) live = latest;
  byId("sign-in").hidden = true;
  byId("site").hidden = byId("pause").hidden = false;
  if (held) showState("Paused", "note");
  else if (latest.status.status === "ok") showState("Live", "good");
  else showState("Degraded", "warn");
  panels.drawAlerts(latest.answers);
  panels.drawWarnings(latest.status.warnings);
  if (!held) draw();
}

function askForToken() {
  showState("Locked", "warn");
  setText("token-problem", sessionStorage.getItem("token") ? "That token is wrong." : "");
  sessionStorage.removeItem("token");
  panels.drawAlerts([]);
  panels.drawWarnings([]);
  byId("site").hidden = byId("pause").hidden = true;
  byId("sign-in").hidden = false;
  byId("token").focus();
}

function refreshIn(milliseconds) {
  clearTimeout(timer);
  if (!document.hidden) timer = setTimeout(refresh, milliseconds);
}

async function refresh() {
  let latest;
  try {
    latest = await get(`live?${listing()}`);
  } catch (error) {
    if (error.status === 401) return askForToken();
    showState("No connection", "bad");
    const cause = error.status ? error.message : "The gateway does not answer";
    panels.drawWarnings([`${cause}. ${live ? "What is shown is old. " : ""}Trying again.`]);
    return refreshIn(RETRY_MS);
  }
  refreshIn(Math.min(Math.max(1000 * latest.status.slots.length, 400), RETRY_MS));
  show(latest);
}

/** Holds the page still on `slot`; the newest slot, or null, lets it run again. */
function inspect(slot) {
  const next = slot === null || slot >= axis.last ? null : Math.max(slot, axis.last - axis.slots + 1);
  if (next === cursor) return;
  cursor = next;
  setText("pause", paused || cursor !== null ? "Resume" : "Pause");
  draw();
}

byId("pause").addEventListener("click", () => {
  paused = !paused && cursor === null;
  inspect(null);
  setText("pause", paused ? "Resume" : "Pause");
  refreshIn(0);
});

byId("cursor").addEventListener("input", (event) => inspect(event.target.valueAsNumber));
byId("cursor").addEventListener("keydown", (event) => event.key === "Escape" && inspect(null));

byId("find").addEventListener("input", () => refreshIn(TYPING_MS));
byId("sort").addEventListener("change", () => refreshIn(0));
byId("more").addEventListener("click", () => {
  rows = Math.min(5 * rows, MOST_ROWS);
  refreshIn(0);
});

byId("spans").addEventListener("change", refreshHistory);
byId("series").addEventListener("change", (event) => {
  charted = event.target.value;
  draw();
});
for (const kind of ["pointermove", "pointerdown"]) {
  byId("past").addEventListener(kind, (event) => pointAt(event.clientX - byId("past").getBoundingClientRect().left));
}
byId("past").addEventListener("pointerleave", (event) => event.pointerType === "mouse" && pointAt(null));

// Rows are drawn anew with each refresh, and no click comes from one that was replaced meanwhile.
const pointUnder = (event) => document.elementFromPoint(event.clientX, event.clientY)?.closest("[data-point]")?.dataset.point;
byId("sensors").addEventListener("pointerdown", (event) => (pressed = event.button ? null : pointUnder(event)));
byId("sensors").addEventListener("pointerup", (event) => {
  if (!pressed || pressed !== pointUnder(event)) return;
  charted = seriesKey("point", pressed);
  byId("series").blur();
  draw();
  byId("history").scrollIntoView({ block: "nearest" });
});

byId("timeline").addEventListener("click", (event) => {
  const x = event.clientX - byId("timeline").getBoundingClientRect().left;
  inspect(axis.last - Math.round((axis.right - x) / axis.step));
});

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  // Escaping what a header cannot carry makes such a token wrong, not a failure to connect.
  sessionStorage.setItem("token", byId("token").value.trim().replace(/[^!-~]/g, "?"));
  byId("token").value = "";
  refreshIn(0);
});

byId("one-off").addEventListener("submit", async (event) => {
  event.preventDefault();
  const output = byId("one-off-answer");
  try {
    const answer = await get(`query?${new URLSearchParams({ q: byId("query").value })}`);
    Object.assign(output, { className: "", textContent: panels.describeOneOff(answer) });
  } catch (error) {
    const text = error.status ? error.message : "The gateway does not answer.";
    Object.assign(output, { className: "bad", textContent: text });
  }
});

addEventListener("resize", () => {
  draw();
  pointAt(null);
});
document.addEventListener("visibilitychange", () => refreshIn(0));
refresh();
