// The chart of one point or answer over the last hour, day or week.

import { CHARACTER_WIDTH, label, valueAxis } from "./charts.js";
import { byId, html, setText, svg } from "./dom.js";
import * as format from "./format.js";

const HEIGHT = 190; // of the plot; the times come below it
const FOOT = 20;
const MARGIN = 8;
const TIME_LABEL_GAP = 72;
const LONGEST_GAP = 2.5; // of the usual one; over a longer one no line is drawn
const TICK_MINUTES = [5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880];
const DAY_MINUTES = 1440;

/** What can be charted, as the text of an option: "point:north" or "answer:hottest". */
export const seriesKey = (kind, name) => `${kind}:${name}`;
export const seriesOf = (key) => [key.slice(0, key.indexOf(":")), key.slice(key.indexOf(":") + 1)];

/** Offers the answers and the listed points, and returns the one that is chosen, if any. */
export function offerSeries(live, chosen) {
  const groups = {
    answer: live.answers.filter((each) => !Array.isArray(each.value)).map((each) => each.client),
    point: live.status.sensors.map((each) => each.name).sort(new Intl.Collator("en", { numeric: true }).compare),
  };
  const [kind, name] = seriesOf(chosen ?? "");
  if (kind === "point" && !groups.point.includes(name)) groups.point.unshift(name);
  const keys = Object.entries(groups).flatMap(([own, names]) => names.map((each) => seriesKey(own, each)));
  const select = byId("series");
  // An open list would close if its options were replaced.
  if (JSON.stringify([...select.options].map((each) => each.value)) !== JSON.stringify(keys) && !(select.options.length && document.activeElement === select)) {
    select.replaceChildren(
      ...Object.entries(groups).filter(([, names]) => names.length).map(([own, names]) =>
        html("optgroup", { label: own === "point" ? "Points" : "Answers" }, ...names.map((each) => html("option", { value: seriesKey(own, each) }, each))),
      ),
    );
  }
  const [first] = live.status.sensors;
  const key = keys.includes(chosen) ? chosen : (groups.answer.length ? keys[0] : first && seriesKey("point", first.name)) ?? null;
  if (select.value !== key) select.value = key;
  return key;
}

const rowsOf = (chart) => chart.rows.map(([time, value, low, high, least, most]) => ({ time, value, low, high, least, most }));

/** The runs of rows that have an estimate and no pause between them. */
function unbroken(rows, gap) {
  const runs = [];
  let last = null;
  for (const row of rows) {
    const isKnown = [row.value, row.low, row.high].every(Number.isFinite);
    if (isKnown && (!last || row.time - last.time > LONGEST_GAP * gap)) runs.push([]);
    if (isKnown) runs.at(-1).push(row);
    last = isKnown ? row : null;
  }
  return runs;
}

/** Round times of the local clock. */
function timeTicks({ start, end }, pixels) {
  const minutes = TICK_MINUTES.find((each) => (60 * each * pixels) / (end - start) >= TIME_LABEL_GAP) ?? TICK_MINUTES.at(-1);
  const first = new Date(1000 * start);
  const ticks = [];
  for (let count = 0; ; count += minutes) {
    const date = new Date(first.getFullYear(), first.getMonth(), first.getDate(), 0, count);
    if (date / 1000 > end) return ticks;
    const options = count % DAY_MINUTES ? { hour: "2-digit", minute: "2-digit", hourCycle: "h23" } : { month: "short", day: "numeric" };
    if (date >= first) ticks.push([date / 1000, date.toLocaleString(undefined, options)]);
  }
}

function describe(row, chart) {
  const estimate = { ...row, query: chart.query };
  const when = new Date(1000 * row.time).toLocaleString(undefined, { weekday: "short", hour: "2-digit", minute: "2-digit", second: "2-digit", hourCycle: "h23" });
  const read = row.least !== null && [...new Set([row.least, row.most])].map(format.exact).join(" to ");
  const range = row.low < row.high ? format.interval(estimate) : "";
  return format.list(when,
    row.value === null ? "no estimate" : `${chart.query ? "answer" : "estimate"} ${format.withUnit(format.estimate(estimate), chart.unit)}${range && ` (${range})`}`,
    !chart.query && (read ? `read ${format.withUnit(read, chart.unit)}` : "not read"),
  );
}

export function drawNoHistory(reason) {
  byId("past").replaceChildren();
  setText("past-readout", reason);
}

/** `pointer` is the pixel whose row is read out, or null for the newest. */
export function drawHistory(chart, pointer) {
  const [picture, rows] = [byId("past"), rowsOf(chart)];
  picture.setAttribute("height", HEIGHT + FOOT);
  picture.setAttribute("aria-label", `${chart.name} over time`);
  byId("readings-key").hidden = Boolean(chart.query);
  const numbers = rows.flatMap((row) => [row.value, row.low, row.high, row.least, row.most]).filter(Number.isFinite);
  if (!numbers.length) return drawNoHistory("Nothing is known of it in this time.");

  const { ticks, step, y } = valueAxis(chart.query.startsWith("chance") ? [0, 1] : numbers, chart.query.startsWith("count") ? 1 : 0, HEIGHT);
  const texts = ticks.map((tick) => format.tick(tick, step, chart.query));
  const left = CHARACTER_WIDTH * Math.max(3, ...texts.map((text) => text.length)) + MARGIN;
  const right = picture.clientWidth - MARGIN;
  const x = (time) => left + ((right - left) * (time - chart.start)) / (chart.end - chart.start);
  const trace = (run, key) => run.map((row) => `${x(row.time)},${y(row[key])}`).join(" ");
  const nearest = rows.reduce((best, row) => (pointer === null || Math.abs(x(row.time) - pointer) < Math.abs(x(best.time) - pointer) ? row : best));
  const thickness = Math.min(Math.max(0.6 * (x(chart.start + chart.gap) - left), 1.5), 4);

  picture.replaceChildren(
    ...ticks.flatMap((tick, index) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      label(left - MARGIN, y(tick), "end", texts[index]),
    ]),
    ...timeTicks(chart, right - left).flatMap(([time, text]) => [
      svg("line", { class: "grid", x1: x(time), x2: x(time), y1: 0, y2: HEIGHT }),
      ...(x(time) < right - 2 * MARGIN ? [label(x(time), HEIGHT + FOOT / 2, "middle", text)] : []),
    ]),
    ...unbroken(rows, chart.gap).flatMap((run) => [
      svg("polygon", { class: "band", points: `${trace(run, "high")} ${trace([...run].reverse(), "low")}` }),
      svg("polyline", { class: "value", points: trace(run.length > 1 ? run : [...run, ...run], "value") }),
    ]),
    ...rows.filter((row) => row.least !== null).map((row) =>
      svg("line", { class: "reading", x1: x(row.time), x2: x(row.time), y1: y(row.least), y2: y(row.most), "stroke-width": row.least === row.most ? thickness + 1 : thickness / 2 }),
    ),
    ...(pointer === null ? [] : [svg("line", { class: "cursor", x1: x(nearest.time), x2: x(nearest.time), y1: 0, y2: HEIGHT })]),
  );
  setText("past-readout", describe(nearest, chart));
}
