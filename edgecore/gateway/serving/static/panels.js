// Draws the gateway's /live data into the page's panels.

import { answerChart, drawErrors, drawTimeline } from "./charts.js";
import { breakable, byId, clientIndex, colourOf, html, setText } from "./dom.js";
import * as format from "./format.js";

const HEALTH_TONES = { ok: "good", waiting: "note", stale: "warn", rechecking: "warn", dead: "bad" };

const deviceOf = (sensor) => sensor.device ?? sensor.name;
const lastPoll = (live) => live.frames.findLast((frame) => frame.polls.length)?.polls.at(-1);

const MEANINGS = new Map([
  ["max age", "its max_age was nearly up"],
  ["within", "it might have left its bound"],
  ["age cap", "not read for a long time"],
  ["recheck", "its last reply was doubtful"],
  ["period edge", "a counter, read for an increase"],
  ["probe", "to see whether it works"],
]);

const explained = (reason) => (MEANINGS.has(reason) ? `${reason} (${MEANINGS.get(reason)})` : reason);

function purpose(live, poll) {
  const cause = poll.reason === "within" ? "to stay within its bound" : `by ${poll.reason}`;
  const why = clientIndex(live, poll.reason) < 0 ? cause : `for ${poll.reason}`;
  return poll.answered ? why : `${why}, no reply${live.frames.at(-1).polls.includes(poll) ? " yet" : ""}`;
}

const setNotes = (id, ...notes) => byId(id).replaceChildren(...notes.map((note) => html("span", {}, note)));

function drawNotices(id, notices) {
  const list = byId(id);
  if (list.textContent !== notices.join("")) {
    list.replaceChildren(...notices.map((notice) => html("li", {}, notice)));
  }
  list.hidden = !notices.length;
}

export const drawWarnings = (warnings) => drawNotices("warnings", warnings);

export const drawAlerts = (answers) =>
  drawNotices("alerts", answers.filter((each) => each.alert).map((each) => `Alert: ${each.client} (${each.query})`));

export function drawSummary(live) {
  const { status } = live;
  const { slots } = status;
  const model = status.learning ? "learning" : status.cold ? "no fitted model yet" : status.refit_due ? "refit due" : "model fits";
  setText("policy", status.policy.split("/").at(-1));
  setNotes("policy-note", slots.effort === "full" ? "full effort" : slots.effort.replace("_", " "), model);

  const poll = lastPoll(live);
  byId("last-poll").replaceChildren(...breakable(poll?.device ?? "none"));
  setText("last-poll-note", poll ? purpose(live, poll) : "in recent slots");

  const share = slots.compute_median / slots.budget;
  setText("slot-time", format.duration(slots.compute_median));
  setNotes("slot-time-note",
    `budget ${format.duration(slots.budget)}`,
    `p99 ${format.duration(slots.compute_p99)}`,
    `worst ${format.duration(slots.compute_max)}`,
  );
  byId("budget").className = `meter ${share > 1 ? "bad" : slots.compute_p99 > slots.budget ? "warn" : "good"}`;
  byId("budget").firstElementChild.style.width = format.percent(Math.min(share, 1));

  setText("slot", format.count(Math.max(status.slot, 0)));
  setNotes("slot-note",
    `every ${format.duration(slots.length)}`,
    `${format.count(slots.missed)} missed`,
    `${format.count(slots.overruns)} over budget`,
  );
}

export function drawLinks({ status: { links, quotas } }) {
  const row = (name, load, limit) =>
    html("tr", {}, html("th", { scope: "row" }, ...breakable(name)), html("td", { class: "number" }, format.percent(load)), html("td", {}, limit));
  byId("links").hidden = !links.length && !quotas.length;
  byId("link-rows").replaceChildren(
    ...links.map((link) => row(link.name, link.busy, `a full round takes ${link.is_measured ? "" : "about "}${format.duration(link.round_seconds)}`)),
    ...quotas.map((quota) => row(quota.name, quota.spent / quota.requests, `${format.count(quota.requests)} requests in ${format.duration(quota.per)}`)),
  );
}

export function drawLearning({ status, error_ratios: ratios }) {
  byId("learning").hidden = !status.learning;
  setText("learned", status.learning?.summary ?? "");
  drawErrors(byId("errors"), ratios);
  const now = ratios.length && `The answers' squared error is now ${format.percent(ratios.at(-1))} of round robin's.`;
  setText("errors-note", now || "");
}

// The points of a list may be unlike, and then their average means nothing.
const hasChart = (answer) => !Array.isArray(answer.value);

const isIncrease = ({ query }) => query.split(" ")[0] === "increase";
const MOST_INCREASES = 200;

/** Each counter's rise, which the table of sensors does not show. */
function increases(live, answer) {
  const units = new Map(live.status.sensors.map(({ name, unit }) => [name, unit]));
  // Counters in one unit share a precision, with three digits for the largest.
  const unitOf = (name) => answer.unit ?? units.get(name);
  const largest = new Map();
  answer.quantities.forEach((name, i) => largest.set(unitOf(name), Math.max(largest.get(unitOf(name)) ?? 0, Math.abs(answer.value[i]))));
  const items = answer.quantities.slice(0, MOST_INCREASES).map((name, i) => {
    const part = { value: answer.value[i], low: answer.low[i], high: answer.high[i] };
    return html("li", { title: format.interval(part) },
      html("span", { class: "note" }, ...breakable(name)),
      html("span", {}, part.value === null ? format.estimate(part) : format.withUnit(format.number(part.value, largest.get(unitOf(name)) / 10), unitOf(name))),
    );
  });
  const more = answer.quantities.length - items.length;
  return html("ul", { class: "increases" }, ...items, more > 0 && html("li", { class: "note" }, `and ${format.count(more)} more`));
}

function headline(answer, unit) {
  if (isIncrease(answer)) return [html("span", { class: "note spread" }, format.period(answer) || "no whole period yet")];
  const [figure, note] = Array.isArray(answer.value)
    ? [`${answer.value.length} values`, "see Sensors"]
    : [format.withUnit(format.estimate(answer), unit), format.interval(answer)];
  return [html("span", { class: "note spread" }, note), html("span", { class: "figure" }, figure)];
}

export function drawAnswers(live, axis, cursor) {
  const clients = live.status.clients.map((client, index) => {
    const answer = live.answers[index];
    const query = client.query !== client.name && client.query;
    const about = format.list(query, format.timing(client, live.status.slots.length), format.likeliest(answer));
    return html("div", { class: "client", style: colourOf(live, client.name) },
      html("div", { class: "client-heading" },
        html("h3", {}, ...breakable(client.name)),
        answer.alert && html("span", { class: "pill bad" }, "alert"),
        answer.alert === false && !answer.stale && html("span", { class: "pill good" }, "no alert"),
        answer.stale && html("span", { class: "pill warn", title: format.some(answer.stale_sensors) }, "stale"),
        answer.suspects.length > 0 && html("span", { class: "pill warn", title: format.some(answer.suspects) }, `suspect: ${format.some(answer.suspects, 1)}`),
        html("span", { class: "note about" }, about),
        ...headline(answer, live.units[index]),
      ),
      hasChart(answer) && answerChart(live, index, axis, cursor),
      answer.period_end !== null && increases(live, answer),
    );
  });
  byId("answers").replaceChildren(...clients);
  byId("answers-legend").hidden = !live.answers.some(hasChart);
  byId("no-clients").hidden = clients.length > 0;
  byId("truth-key").hidden = !axis.frames.some((f) => f.points.some((p) => Number.isFinite(p?.truth)));
}

function describeSlot(live, frame) {
  const polls = frame.polls.map((poll) => `${poll.device} ${purpose(live, poll)}`);
  const answers = live.status.clients.map(({ name, query }, index) => {
    const point = hasChart(live.answers[index]) && frame.points[index] && { ...frame.points[index], query };
    const asked = frame.queries.includes(name) ? " asked" : "";
    const truth = Number.isFinite(point?.truth) ? `, truth ${format.amount(point.truth, point.high - point.low, query)}` : "";
    return point ? `${name}${asked}: ${format.estimate(point)}${truth}` : asked && name + asked;
  });
  const polled = polls.length ? `polled ${format.some(polls, 12, "; ")}` : "no poll";
  return format.list(`Slot ${format.count(frame.slot)}`, format.clock(frame.time), polled, ...answers);
}

export function drawPolls(live, axis, cursor) {
  const key = (kind, text, style = {}) => html("li", {}, html("span", { class: `key ${kind}`, style }), text);
  const others = new Set(axis.frames.flatMap((f) => f.polls.map((p) => p.reason)).filter((r) => clientIndex(live, r) < 0));
  byId("poll-legend").replaceChildren(
    ...live.status.clients.filter((client) => !isIncrease(client)).map(({ name }) => key("", `for ${name}`, colourOf(live, name))),
    ...(others.size ? [key("", [...others].sort().map(explained).join(", "))] : []),
    key("hollow", "no reply"),
    key("rule", "query"),
  );
  drawTimeline(byId("timeline"), live, axis, cursor);

  const frame = axis.frames.findLast(({ slot }) => slot <= (cursor ?? axis.last));
  const text = frame ? describeSlot(live, frame) : "No slot has run here.";
  const slider = byId("cursor");
  Object.assign(slider, { min: axis.last - axis.slots + 1, max: axis.last, value: cursor ?? axis.last });
  slider.parentElement.style.setProperty("--gutter", `${axis.left}px`);
  slider.setAttribute("aria-valuetext", text);
  setText("readout", text);
}

function intervalBar(sensor, least, most) {
  if (sensor.estimate === null) return null;
  const across = (span) => `${(100 * span) / (most - least || 1)}%`;
  return html("div", { class: "track", role: "img", "aria-label": format.interval(sensor), title: format.interval(sensor) },
    html("span", { style: { left: across(sensor.low - least), width: across(sensor.high - sensor.low) } }),
    html("span", { class: "mark", style: { left: across(sensor.estimate - least) } }),
  );
}

export const sensorCount = (status) => Object.values(status.sensor_health).reduce((sum, count) => sum + count, 0);

function drawSensorCounts(status) {
  const { sensors, sensor_health: health, suspects } = status;
  const counts = Object.entries({ ...health, suspect: suspects.length }).filter(([, count]) => count);
  const all = sensorCount(status);
  const shown = `showing ${sensors.length} of ${format.count(all)}`;
  const summary = format.list(...counts.map(([name, count]) => `${format.count(count)} ${name}`), shown);
  setText("sensors-note", all === sensors.length ? "" : summary);
}

/** Like sensors share a scale: one quantity of several devices, or lone sensors in one unit. */
const kindOf = (sensor) => JSON.stringify([sensor.unit, isQuantity(sensor) && quantityOf(sensor)]);

/** The ends of like sensors' intervals, and one precision that keeps their points in line. */
function scaleOf(sensors) {
  const ends = sensors.flatMap((sensor) => [sensor.low, sensor.high]).filter(Number.isFinite);
  const spreads = sensors.map((s) => s.high - s.low).filter((each) => each > 0).sort((a, b) => a - b);
  return { least: Math.min(...ends), most: Math.max(...ends), spread: spreads[(spreads.length - 1) >> 1], isAlone: sensors.length < 2 };
}

/** A counter or a state stands at its last reading, and is shown with all its digits. */
function shownValue(sensor, { spread, isAlone }) {
  const value = sensor.estimate ?? sensor.last_value;
  const isExact = value === sensor.last_value && (isAlone || sensor.nature === "counter" || sensor.nature === "state");
  return format.withUnit(format.number(value, isExact ? 0 : spread), sensor.unit);
}

/** A bar shows where a sensor stands among its like. One that has none gets a number. */
function shownInterval(sensor, { least, most, isAlone }) {
  if (!isAlone) return intervalBar(sensor, least, most);
  const width = sensor.high - sensor.low;
  const [sign, reach] = sensor.estimate === sensor.low ? ["+", width] : sensor.estimate === sensor.high ? ["−", width] : ["±", width / 2];
  return width > 0 && html("span", { class: "note", title: format.interval(sensor) }, sign + format.exact(Number(reach.toPrecision(2))));
}

function sensorRows(live, sensor, scale, hasHeading, charted) {
  const fault = live.status.suspects.find((each) => each.sensor === sensor.name)?.kind;
  const poll = lastPoll(live);
  const isPolled = live.devices.length > 1 && deviceOf(sensor) === poll?.device;
  const isPart = hasHeading && isQuantity(sensor);
  return [
    html("tr", { class: `${isPart ? "quantity" : ""} ${isPolled ? "polled" : ""} ${sensor.name === charted ? "charted" : ""}`, "data-point": sensor.name, style: isPolled ? colourOf(live, poll.reason) : {} },
      html("th", { scope: "row", title: sensor.name }, ...breakable(isPart ? quantityOf(sensor) : sensor.name)),
      html("td", { class: "number" }, shownValue(sensor, scale)),
      html("td", { class: "range" }, shownInterval(sensor, scale)),
      html("td", { class: "number" }, sensor.age === null ? "never" : format.duration(sensor.age * live.status.slots.length)),
      html("td", { class: "number loss" }, sensor.push_only ? "pushes" : format.percent(sensor.loss)),
      html("td", { class: `health ${fault ? "warn" : HEALTH_TONES[sensor.health]}`, title: fault ?? sensor.health }, fault ?? sensor.health),
    ),
    ...(sensor.problem && sensor.health !== "ok"
      ? [html("tr", { class: "problem" }, html("td", { class: "note", colspan: 6 }, sensor.problem))]
      : []),
  ];
}

const isQuantity = (sensor) => sensor.name.startsWith(`${sensor.device}.`);
const quantityOf = (sensor) => sensor.name.slice(sensor.device.length + 1);

function grouped(sensors, keyOf) {
  const groups = new Map();
  for (const sensor of sensors) groups.set(keyOf(sensor), [...(groups.get(keyOf(sensor)) ?? []), sensor]);
  return [...groups];
}

/** Unless `isGrouped` by device they come as the gateway has sorted them. `charted` is marked. */
export function drawSensors(live, view) {
  const { sensors } = live.status;
  drawSensorCounts(live.status);
  const scales = new Map(grouped(sensors, kindOf).map(([kind, alike]) => [kind, scaleOf(alike)]));
  const hasHeadings = view.isGrouped || new Set(sensors.map(deviceOf)).size === 1;
  const rows = (hasHeadings ? grouped(sensors, deviceOf) : [[null, sensors]]).flatMap(([device, own]) => [
    ...(hasHeadings && own.some(isQuantity) ? [html("tr", { class: "device" }, html("th", { scope: "colgroup", colspan: 6 }, ...breakable(device)))] : []),
    ...own.flatMap((sensor) => sensorRows(live, sensor, scales.get(kindOf(sensor)), hasHeadings, view.charted)),
  ]);
  byId("sensors").replaceChildren(...rows);
  byId("table").style.setProperty("--rows", rows.length + 1);
}

export function describeOneOff(answer) {
  const one = (part) => format.withUnit(format.estimate(part), answer.unit) + (format.interval(part) && ` (${format.interval(part)})`);
  const parts = Array.isArray(answer.value)
    ? answer.value.map((value, i) => `${answer.quantities[i]} ${one({ value, low: answer.low[i], high: answer.high[i] })}`)
    : [one(answer)];
  return format.list(...parts, format.likeliest(answer), format.period(answer),
    answer.stale && `stale: ${format.some(answer.stale_sensors)}`,
    answer.suspects.length && `suspect: ${format.some(answer.suspects)}`,
  );
}
