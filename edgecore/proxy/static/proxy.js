// The proxy's page: it draws /status once a second.

import { byId, html, setText } from "./dom.js";
import { count, duration, list, percent } from "./format.js";

const REFRESH_MS = 1000;
const TIMEOUT_MS = 5000;
const TABLES = { holding_register: "holding", input_register: "input", coil: "coils", discrete_input: "discrete" };
const TONES = { "read ahead": "good", refused: "bad", "no reply": "bad" };

function showState(text, tone) {
  setText("state", text);
  byId("state").className = `pill ${tone}`;
}

function drawWarnings(warnings) {
  const shown = byId("warnings");
  shown.hidden = !warnings.length;
  if (shown.textContent !== warnings.join("")) shown.replaceChildren(...warnings.map((text) => html("li", {}, text)));
}

function drawFigure(id, figure, note) {
  setText(id, figure);
  setText(`${id}-note`, note);
}

const rateOf = (block) => (block.read_every ? 1 / block.read_every : 0);

function row(block, highestRate) {
  const addresses = block.first === block.last ? `${block.first}` : `${block.first}–${block.last}`;
  const bar = html("span", { style: { width: percent(rateOf(block) / highestRate) } });
  const time = (seconds) => html("td", { class: "number" }, duration(seconds));
  const state = block.exception === null ? block.state : `exception ${block.exception}`;
  return html(
    "tr",
    {},
    html("th", { scope: "row" }, `${addresses} `, html("span", { class: "note" }, `${TABLES[block.table]}, unit\u00a0${block.unit}`)),
    time(block.asked_every),
    time(block.read_every),
    html("td", { class: "range" }, rateOf(block) && html("div", { class: "meter", "aria-hidden": "true" }, bar)),
    time(block.age),
    html("td", { class: `health ${TONES[block.state] ?? "note"}` }, state),
  );
}

function draw(status) {
  const { requests, blocks, saved, connections } = status;
  const asked = requests.client_reads;
  const clients = `${count(connections)} ${connections === 1 ? "client" : "clients"}`;
  showState(...(status.warnings.length ? ["Check", "warn"] : ["Running", "good"]));
  drawWarnings(status.warnings);
  setText("route", list(`${status.url} on ${status.listen}`, clients, `no reading older than ${duration(status.max_age)}`));
  drawFigure("saved", count(Math.max(saved, 0)), saved < 0 ? `reading ahead took ${count(-saved)} more` : `of the clients' ${count(asked)} reads`);
  drawFigure("stored", percent(requests.from_store / (asked || 1)), "with no wait for the device");
  drawFigure("reads", count(requests.device_reads), list(`${count(requests.read_ahead)} ahead`, `${count(requests.unanswered)} unanswered`));
  drawFigure("writes", status.takes_writes ? count(requests.writes) : "Off", status.takes_writes ? "sent ahead of every read" : `${count(requests.refused_writes)} refused`);
  setText("no-blocks", `No client has asked for anything lately. Point one at ${status.listen}.`);
  byId("no-blocks").hidden = blocks.length > 0;
  byId("table").hidden = !blocks.length;
  const highestRate = Math.max(...blocks.map(rateOf)) || 1;
  byId("blocks").replaceChildren(...blocks.map((block) => row(block, highestRate)));
}

function lock() {
  showState("Locked", "warn");
  drawWarnings([]);
  setText("token-problem", sessionStorage.getItem("token") ? "That token is wrong." : "");
  byId("proxy").hidden = true;
  byId("sign-in").hidden = false;
}

async function refresh() {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch("status", { headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => null);
  if (response?.status === 401) return lock();
  const body = await response?.json().catch(() => null);
  const isLive = Boolean(body && response.ok);
  byId("proxy").classList.toggle("offline", !isLive);
  if (isLive) {
    byId("proxy").hidden = false;
    draw(body);
  } else {
    showState("No connection", "bad");
    drawWarnings([`${body?.message ?? "The proxy does not answer"}. Trying again.`]);
  }
  setTimeout(refresh, REFRESH_MS);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", encodeToken(byId("token").value));
  byId("sign-in").hidden = true;
  byId("sign-in").reset();
  refresh();
});

/** What a header cannot carry makes the token wrong, and not the connection. */
const encodeToken = (text) => text.trim().replace(/[^!-~]/g, "?");

refresh();
