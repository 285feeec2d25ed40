// Draws the gateway's /live data into the page's panels.

import { answerChart, deviceOf, drawErrors, drawTimeline, isUnanswered } from "./charts.js";
import { breakable, byId, clientIndex, colourOf, html, setText } from "./dom.js";
import * as format from "./format.js";

const HEALTH_TONES = { ok: "good", waiting: "note", stale: "warn", rechecking: "warn", dead: "bad" };

const lastPoll = (live) => live.frames.findLast((frame) => frame.polls.length)?.polls.at(-1);

const MEANINGS = new Map([
  ["max age", "its max_age was nearly up"],
  ["within", "it might have left its bound"],
  ["age cap", "not read for a long time"],
  ["recheck", "its last reply was doubtful"],
  ["probe", "to see whether it works"],
]);

const explained = (reason) => (MEANINGS.has(reason) ? `${reason} (${MEANINGS.get(reason)})` : reason);

function purpose(live, poll) {
  const cause = poll.reason === "within" ? "to stay within its bound" : `by ${poll.reason}`;
  const why = clientIndex(live, poll.reason) < 0 ? cause : `for ${poll.reason}`;
  return isUnanswered(poll) ? `${why}, no reply` : why;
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
  byId("last-poll").replaceChildren(...breakable(poll?.sensor ?? "none"));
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

export function drawLearning({ status, error_ratios: ratios }) {
  byId("learning").hidden = !status.learning;
  setText("learned", status.learning?.summary ?? "");
  drawErrors(byId("errors"), ratios);
  const now = ratios.length && `The answers' squared error is now ${format.percent(ratios.at(-1))} of round robin's.`;
  setText("errors-note", now || "");
}

// The points of `each` may be in any units, and then their average means nothing.
const hasChart = (answer) => !/^each\b/.test(answer.query) || Boolean(answer.unit);

function headline(answer, unit) {
  const [figure, note] = Array.isArray(answer.value)
    ? [`${answer.value.length} values`, hasChart(answer) ? "the chart shows their average" : "each is in the table of sensors"]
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
        answer.suspects.length > 0 && html("span", { class: "pill warn" }, `suspect: ${format.some(answer.suspects, 3)}`),
        html("span", { class: "note about" }, about),
        ...headline(answer, live.units[index]),
      ),
      hasChart(answer) && answerChart(live, index, axis, cursor),
    );
  });
  byId("answers").replaceChildren(...clients);
  byId("no-clients").hidden = clients.length > 0;
  byId("truth-key").hidden = !axis.frames.some((f) => f.points.some((p) => Number.isFinite(p?.truth)));
}

function describeSlot(live, frame) {
  const polls = frame.polls.map((poll) => `${poll.sensor} ${purpose(live, poll)}`);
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
    ...live.status.clients.map(({ name }) => key("", `for ${name}`, colourOf(live, name))),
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

function drawSensorCounts({ sensors, sensor_health: health, suspects }) {
  const counts = Object.entries({ ...health, suspect: suspects.length }).filter(([, count]) => count);
  const all = Object.values(health).reduce((sum, count) => sum + count, 0);
  byId("search").hidden = all === sensors.length && !byId("find").value;
  const shown = `showing ${sensors.length} of ${format.count(all)}`;
  const summary = format.list(...counts.map(([name, count]) => `${format.count(count)} ${name}`), shown);
  setText("sensors-note", byId("search").hidden ? "" : summary);
}

/** The ends of the sensors' intervals, and one precision that keeps their points in line. */
function scaleOf(sensors) {
  const ends = sensors.flatMap((sensor) => [sensor.low, sensor.high]).filter(Number.isFinite);
  const spread = sensors.map((s) => s.high - s.low).sort((a, b) => a - b)[(sensors.length - 1) >> 1];
  return { least: Math.min(...ends), most: Math.max(...ends), spread };
}

function sensorRows(live, sensor, { least, most, spread }) {
  const fault = live.status.suspects.find((each) => each.sensor === sensor.name)?.kind;
  const poll = lastPoll(live);
  const isPolled = sensor.name === poll?.sensor;
  const isPart = isQuantity(sensor);
  return [
    html("tr", { class: `${isPart ? "quantity" : ""} ${isPolled ? "polled" : ""}`, style: isPolled ? colourOf(live, poll.reason) : {} },
      html("th", { scope: "row", title: sensor.name }, ...breakable(sensor.name.slice(isPart ? sensor.device.length + 1 : 0))),
      html("td", { class: "number" }, format.withUnit(format.number(sensor.estimate ?? sensor.last_value, spread), sensor.unit)),
      html("td", { class: "range" }, intervalBar(sensor, least, most)),
      html("td", { class: "number" }, sensor.age === null ? "never" : format.duration(sensor.age * live.status.slots.length)),
      html("td", { class: "number loss" }, sensor.push_only ? "pushes" : format.percent(sensor.loss)),
      html("td", { class: `health ${fault ? "warn" : HEALTH_TONES[sensor.health]}` }, fault ?? sensor.health),
    ),
    ...(sensor.problem && sensor.health !== "ok"
      ? [html("tr", { class: "problem" }, html("td", { class: "note", colspan: 6 }, sensor.problem))]
      : []),
  ];
}

const isQuantity = (sensor) => sensor.name.startsWith(`${sensor.device}.`);

function grouped(sensors, keyOf) {
  const groups = new Map();
  for (const sensor of sensors) groups.set(keyOf(sensor), [...(groups.get(keyOf(sensor)) ?? []), sensor]);
  return [...groups];
}

export function drawSensors(live) {
  const { sensors } = live.status;
  drawSensorCounts(live.status);
  const scales = new Map(grouped(sensors, (sensor) => sensor.unit).map(([unit, alike]) => [unit, scaleOf(alike)]));
  const rows = grouped(sensors, deviceOf).flatMap(([device, own]) => [
    ...(own.some(isQuantity) ? [html("tr", { class: "device" }, html("th", { scope: "colgroup", colspan: 6 }, ...breakable(device)))] : []),
    ...own.flatMap((sensor) => sensorRows(live, sensor, scales.get(sensor.unit))),
  ]);
  byId("sensors").replaceChildren(...rows);
}

export function describeOneOff(answer) {
  const one = (part) => format.withUnit(format.estimate(part), answer.unit) + (format.interval(part) && ` (${format.interval(part)})`);
  const parts = Array.isArray(answer.value)
    ? answer.value.map((value, i) => `${answer.quantities[i]} ${one({ value, low: answer.low[i], high: answer.high[i] })}`)
    : [one(answer)];
  return format.list(...parts, format.likeliest(answer),
    answer.stale && `stale: ${format.some(answer.stale_sensors)}`,
    answer.suspects.length && `suspect: ${format.some(answer.suspects)}`,
  );
}
