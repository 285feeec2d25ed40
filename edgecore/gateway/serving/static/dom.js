// Building elements. Strings always become text nodes, so no name is ever read as markup.

const COLOURS = 6;

export const byId = (id) => document.getElementById(id);

function fill(element, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const [name, value] of Object.entries(style)) element.style.setProperty(name, value);
  element.append(...children.filter(Boolean));
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Leaves equal text alone, so that a screen reader does not announce it again. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export const clientIndex = (live, name) => live.status.clients.findIndex((c) => c.name === name);

/** The style that gives an element the colour of a client, or grey for anything else. */
export function colourOf(live, name) {
  const index = clientIndex(live, name);
  return { "--colour": index < 0 ? "var(--other)" : `var(--c${index % COLOURS})` };
}

/** A name that may break after its dots, dashes and underscores, and nowhere else. */
export const breakable = (name) => name.split(/(?<=[._/:-])/).flatMap((part) => [part, html("wbr", {})]);
