// The answers' charts and the timeline of polls. They share one axis of slots.

import { colourOf, svg } from "./dom.js";
import { percent, tick as tickText, timeUnit } from "./format.js";

const CHART_HEIGHT = 132;
const FEWEST_SLOTS = 24;
export const CHARACTER_WIDTH = 7;
const MARGIN = 8;
const LABEL_GAP = 64;
const NARROWEST_SLOT = 7;

/** Marks in every slot would say nothing, and hide the rest. */
const isMarked = (live, client) => live.status.clients.find(({ name }) => name === client)?.period !== 1;

/** Which frames fit into `width` pixels, and where each slot lies. */
export function slotAxis(live, width) {
  const longest = Math.max(8, ...live.devices.map((name) => name.length));
  const left = Math.min(longest * CHARACTER_WIDTH + MARGIN, width / 3);
  const right = width - MARGIN;
  const last = live.frames.at(-1)?.slot ?? 0;
  const room = Math.min(Math.floor((right - left) / NARROWEST_SLOT), live.frames.length);
  const slots = Math.max(FEWEST_SLOTS, room);
  const step = (right - left) / (slots - 0.5);
  const frames = live.frames.filter((frame) => frame.slot > last - slots);
  return { width, left, right, last, slots, step, frames, x: (slot) => right - (last - slot) * step };
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

export function valueAxis(values, leastStep = 0, height = CHART_HEIGHT) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  if (leastStep) [low, high] = [Math.floor(low), Math.max(Math.ceil(high), Math.floor(low) + leastStep)];
  if (high - low <= 1e-9 * Math.abs(high)) {
    const pad = Math.abs(high) / 100 || 1;
    [low, high] = [low - pad, high + pad];
  }
  const step = Math.max(roundStep((high - low) / 4), leastStep);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
  const y = (value) => MARGIN + ((height - 2 * MARGIN) * (high - value)) / (high - low);
  return { ticks, step, y };
}

export const label = (x, y, anchor, ...text) =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "central" }, ...text);

const upright = (x, y1, y2, attributes) => svg("line", { x1: x, x2: x, y1, y2, ...attributes });

const cursorLine = (axis, slot, height) =>
  slot === null ? [] : [upright(axis.x(slot), 0, height, { class: "cursor" })];

export function answerChart(live, index, axis, cursor) {
  const { name, query } = live.status.clients[index];
  const chart = svg("svg", { height: CHART_HEIGHT, role: "img", "aria-label": `${name} over time` });
  const points = axis.frames
    .map((frame) => ({ ...frame.points[index], x: axis.x(frame.slot), asked: isMarked(live, name) && frame.queries.includes(name) }))
    .filter((point) => [point.value, point.low, point.high].every(Number.isFinite));
  if (!points.length) return chart;

  const known = points.filter((point) => Number.isFinite(point.truth));
  const values = points.flatMap((p) => [p.low, p.high, p.value, p.truth ?? p.value]);
  const { ticks, step, y } = valueAxis(query.startsWith("chance") ? [0, 1] : values, query.startsWith("count") ? 1 : 0);
  const trace = (some, key) => some.map((point) => `${point.x},${y(point[key])}`).join(" ");
  chart.append(
    ...ticks.flatMap((tick) => [
      svg("line", { class: "grid", x1: axis.left, x2: axis.right, y1: y(tick), y2: y(tick) }),
      label(axis.left - MARGIN, y(tick), "end", tickText(tick, step, query)),
    ]),
    svg("polygon", { class: "band", points: `${trace(points, "high")} ${trace([...points].reverse(), "low")}` }),
    svg("polyline", { class: "truth", points: trace(known, "truth") }),
    svg("polyline", { class: "value", points: trace(points, "value") }),
    ...points.filter((p) => p.asked).map((p) => svg("circle", { class: "asked", cx: p.x, cy: y(p.value), r: 4 })),
    ...cursorLine(axis, cursor, CHART_HEIGHT),
  );
  return chart;
}

/** The error over round robin's, from the start of the run until now. */
export function drawErrors(chart, ratios) {
  chart.setAttribute("height", ratios.length ? CHART_HEIGHT : 0);
  if (!ratios.length) return chart.replaceChildren();
  const [left, right] = [LABEL_GAP, chart.clientWidth - MARGIN];
  const { ticks, y } = valueAxis([0, 1.2, ...ratios]);
  const x = (index) => left + ((right - left) * index) / Math.max(ratios.length - 1, 1);
  chart.replaceChildren(
    ...ticks.flatMap((tick) => [
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      label(left - MARGIN, y(tick), "end", percent(tick)),
    ]),
    svg("polyline", { class: "truth", points: `${left},${y(1)} ${right},${y(1)}` }),
    label(right, y(1) - MARGIN, "end", "round robin"),
    svg("polyline", { class: "value", style: { "--colour": "var(--c0)" }, points: ratios.map((ratio, i) => `${x(i)},${y(ratio)}`).join(" ") }),
  );
}

function shorten(name, pixels) {
  const letters = [...name];
  const most = Math.floor(pixels / CHARACTER_WIDTH + 0.01);
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : name;
}

function timeLabels(axis, slotSeconds, y) {
  const least = (slotSeconds * LABEL_GAP) / axis.step;
  const [size, unit] = timeUnit(2 * least);
  const units = roundStep(least / size);
  const slots = (units * size) / slotSeconds;
  return Array.from({ length: Math.ceil((axis.slots - 1) / slots) }, (_, i) =>
    i ? label(axis.x(axis.last - i * slots), y, "middle", `−${Number((i * units).toPrecision(3))} ${unit}`) : label(axis.width - 1, y, "end", "now"),
  );
}

export function drawTimeline(chart, live, axis, cursor) {
  const names = live.devices;
  const rowHeight = names.length > 12 ? 15 : 22;
  const top = 12;
  const bottom = top + names.length * rowHeight;
  const middle = (row) => top + (row + 0.5) * rowHeight;
  const markWidth = Math.min(axis.step - 1, 10);

  const rows = names.flatMap((name, row) => [
    ...(row % 2 ? [] : [svg("rect", { class: "stripe", x: 0, y: top + row * rowHeight, width: axis.width, height: rowHeight, rx: 3 })]),
    label(axis.left - MARGIN, middle(row), "end", shorten(name, axis.left - MARGIN), svg("title", {}, name)),
  ]);
  const queries = axis.frames.flatMap((frame) =>
    frame.queries.filter((client) => isMarked(live, client)).flatMap((client, i) => {
      const [x, style] = [axis.x(frame.slot) + 2 * i, colourOf(live, client)];
      return [upright(x, 5, bottom, { class: "query", style }), svg("circle", { class: "asked", cx: x, cy: 5, r: 4, style })];
    }),
  );
  const polls = axis.frames.flatMap((frame) =>
    frame.polls.filter((poll) => names.includes(poll.device)).map((poll) =>
      svg("rect", {
        class: poll.answered ? "poll" : "lost",
        x: axis.x(frame.slot) - markWidth / 2,
        y: middle(names.indexOf(poll.device)) - 5,
        width: markWidth,
        height: 10,
        rx: 2,
        style: colourOf(live, poll.reason),
      }),
    ),
  );
  chart.setAttribute("height", bottom + 22);
  chart.replaceChildren(
    ...rows, ...queries, ...polls,
    ...timeLabels(axis, live.status.slots.length, bottom + 12),
    ...cursorLine(axis, cursor, bottom),
  );
}
