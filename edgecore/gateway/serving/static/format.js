// Numbers, times and answers as text.

const MISSING = "–";
const UNKNOWN = "unknown";
const TIME_UNITS = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];

/** `value` with as many decimals as an uncertainty of `spread` makes meaningful. */
export function number(value, spread = 0) {
  if (!Number.isFinite(value)) return MISSING;
  if (!(spread > 0)) return exact(value);
  const decimals = Math.max(0, 1 - Math.floor(Math.log10(Math.max(spread, Math.abs(value) / 1000))));
  const extreme = Math.abs(value) >= 1e10 || (decimals > 5 && Math.abs(value) < 1e-3);
  const text = extreme ? value.toExponential(2) : value.toFixed(Math.min(decimals, 5));
  return Number(text) === 0 && text.startsWith("-") ? text.slice(1) : text.replace(/^-/, "−");
}

/** The largest unit that fits into `seconds`, as its size and its symbol. */
export const timeUnit = (seconds) => TIME_UNITS.find(([size]) => seconds >= size) ?? [1, "s"];

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return MISSING;
  const [size, unit] = timeUnit(seconds);
  const count = seconds / size;
  return `${Number(count.toFixed(count < 10 ? 1 : 0))}\u00a0${unit}`;
}

export const percent = (share) => `${Math.round(100 * share)}%`;
export const count = (whole) => whole.toLocaleString("en");
export const clock = (unixSeconds) => new Date(1000 * unixSeconds).toLocaleTimeString();

/** What an increase covers. */
export function period({ period_start: start, period_end: end }) {
  if (!Number.isFinite(end)) return "";
  const style = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: start % 60 || end % 60 ? "medium" : "short" });
  return style.formatRange(1000 * start, 1000 * end);
}

const kindOf = (query = "") => query.split(" ")[0];

/** `value` as suits the query: a count to a tenth, and a chance in percent. */
export function amount(value, spread, query) {
  if (kindOf(query) === "chance") return percent(value);
  return kindOf(query) === "count" ? String(Number(value.toFixed(1))) : number(value, spread);
}

/** A reading as its device gave it, less the noise that 32 bits leave in the last digits. */
export const exact = (value) => String(Number.isInteger(value) ? value : Number(value.toPrecision(Math.fround(value) === value ? 7 : 11))).replace(/^-/, "−");

/** A mark on an axis, with the digits that tell it from the next. */
export const tick = (value, step, query) =>
  kindOf(query) === "chance" ? percent(value) : exact(Number(value.toFixed(Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 100))));

export const estimate = ({ value, low, high, query }) => (value === null ? UNKNOWN : amount(value, high - low, query));

export function interval({ low, high, query }) {
  return low === null || kindOf(query) === "chance" ? "" : [low, high].map((end) => amount(end, high - low, query)).join(" to ");
}

export const withUnit = (text, unit) => (unit && text !== UNKNOWN ? `${text}\u00a0${unit}` : text);

export function likeliest(answer) {
  return answer.likeliest ? `likeliest: ${answer.likeliest} (${percent(answer.likeliest_chance)})` : "";
}

export function timing(client, slotSeconds) {
  if (client.timing === "quiet") return "not asking";
  if (!client.period) return "timing not yet known";
  const every = client.timing === "periodic" ? "every" : "about every";
  return `${every} ${duration(client.period * slotSeconds)}`;
}

export const list = (...parts) => parts.filter(Boolean).join(" · ");

/** The first few of `names`, and how many more there are. */
export function some(names, most = 20, separator = ", ") {
  const more = names.length > most ? ` and ${count(names.length - most)} more` : "";
  return names.slice(0, most).join(separator) + more;
}
