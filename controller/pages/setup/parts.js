// The pieces that the steps are made of. Text is only ever set as text.

import { act, change, flush, isNew, Locked, store, value } from "./store.js";

export function h(selector, ...parts) {
  const [tag, ...classes] = selector.split(".");
  const isDrawn = ["svg", "path", "line", "text", "rect"].includes(tag);
  const node = document.createElementNS(`http://www.w3.org/${isDrawn ? "2000/svg" : "1999/xhtml"}`, tag || "div");
  if (classes.length) node.classList.add(...classes);
  for (const part of parts.flat(3)) {
    if (part?.constructor !== Object) {
      if (part) node.append(part);
      continue;
    }
    for (const [name, it] of Object.entries(part)) {
      if (name.startsWith("on")) node[name] = it;
      else if (it !== null && it !== undefined && it !== false) node.setAttribute(name, it);
    }
  }
  return node;
}

export const fill = (node, ...parts) => node.replaceChildren(...h("", ...parts).childNodes);
export const card = (title, ...parts) => h("section.card", title && h("h2", title), ...parts);
export const faint = (text) => h("p.faint", text);
export const doubt = (text, ...more) => h("p.doubt", { role: "status" }, text, ...more);
export const wrong = (text) => h("p.wrong", { role: "alert" }, text);
export const redraw = () => dispatchEvent(new Event("redraw"));
export const go = (step) => (location.hash = step);
export const round = (number) => Number(number.toPrecision(10));

// Drawn again only when what it shows has changed, so that a tap is never lost to a redraw.
export function updated(node, basis, draw) {
  const shown = JSON.stringify(basis);
  if (node.shown !== shown) fill(node, draw());
  node.shown = shown;
  return node;
}

export function following(node, basis, draw) {
  store.listeners.add(() => updated(node, basis(), draw));
  return updated(node, basis(), draw);
}

// For as long as the node is on the page, or until the work returns false.
export async function repeat(node, seconds, work) {
  await null;
  while (node.isConnected && (document.hidden || (await work()) !== false)) {
    await new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
  }
}

// What goes wrong is shown above the button's row.
export function button(label, work, kind = "") {
  const node = h(`button${kind}`, { type: "button" }, label), said = wrong();
  node.onclick = async () => {
    node.disabled = true;
    said.remove();
    try {
      await work();
    } catch (error) {
      if (error instanceof Locked) location.reload();
      said.textContent = error.message;
      (node.closest(".actions") ?? node).before(said);
    }
    node.disabled = false;
  };
  return node;
}

export const labelled = (label, control, hint) =>
  h("label.field", h("span.label", label), control, hint && h("span.faint", hint));

export function box(shown, oninput, { unit, ...attributes } = {}) {
  const isNumber = attributes.type === "number";
  const input = h("input", { value: shown, autocomplete: "off", autocapitalize: "off", spellcheck: "false" },
    isNumber ? { step: "any", inputmode: attributes.min >= 0 ? "decimal" : null } : {}, attributes);
  input.oninput = () => oninput(input.value.trim() === "" ? null : isNumber ? input.valueAsNumber : input.value.trim());
  return h("span.box", input, unit && h("span", unit));
}

// A setting. What is shown is `per` times what is stored.
export function field(name, label, { hint, per = 1, ...attributes } = {}) {
  const stored = value(name), isNumber = attributes.type !== "text";
  if (stored && typeof stored === "object") return labelled(label, faint("It is a curve, set in the file."));
  const shown = isNumber && typeof stored === "number" ? round(stored * per) : stored;
  const take = (it) => change({ [name]: isNumber && it !== null ? round(it / per) : it });
  return labelled(label, box(shown, take, { type: "number", name, ...attributes }), hint);
}

export function select(options, chosen, onchange, attributes = {}) {
  const node = h("select", attributes, options.map(([key, text]) => h("option", { value: key }, text)));
  node.value = chosen ?? "";
  node.onchange = () => onchange(node.value);
  return node;
}

export function option(type, label, hint, isOn, onchange) {
  const input = h("input", { type, checked: isOn, onchange: () => onchange(input.checked) });
  return h("label.option", input, h("span", label, hint && h("span.faint", hint)));
}

export const radios = (options, chosen, onchange) =>
  options.filter(Boolean).map(([key, label, hint]) =>
    option("radio", label, hint, key === chosen, () => { onchange(key); redraw(); }));

// Cents where the currency has them.
export function smallUnit() {
  const currency = value("site.currency") ?? "$", small = { $: "c", "€": "c", "£": "p" }[currency];
  return { unit: `${small ?? currency}/kWh`, per: small ? 100 : 1, currency };
}

export function money(amount, digits) {
  const { currency } = smallUnit();
  const size = Math.abs(amount).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${amount <= -0.005 ? "−" : ""}${currency}${currency.length > 1 ? " " : ""}${size}`;
}

// Axes for values from `low` to `high`, with the function that places a value.
export function plot(label, values, format) {
  const width = Math.min(innerWidth, 680) - 56, height = 190, left = 44;
  const [low, high] = [Math.min(0, ...values), Math.max(0.01, ...values)];
  const rough = (high - low) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((it) => it * power >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const y = (it) => 10 + (height - 34) * (last - it / step) / (last - first);
  const x = (share) => left + (width - left - 6) * share;
  const node = h("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label });
  for (let tick = first; tick <= last; tick++) {
    const at = y(tick * step);
    node.append(h("line", { x1: left, x2: x(1), y1: at, y2: at }),
      h("text", { x: left - 6, y: at + 4, "text-anchor": "end" }, format(round(tick * step))));
  }
  const mark = (share, text) => node.append(h("text", { x: x(share), y: height - 4, "text-anchor": "middle" }, text));
  return { node, x, y, mark };
}

export const legend = (entries) =>
  h(".legend.faint", entries.map(([kind, text]) => h("span", h(`i.${kind}`), text)));

// The foot of a step. `owns` matches the settings' errors that can be mended on it.
export function onward(next, owns, check = () => {}) {
  const proceed = async () => {
    if (![...document.querySelectorAll("main input, main select")].every((it) => it.reportValidity())) return;
    await flush();
    const error = store.state.errors.find((it) => owns.test(it));
    if (error) throw new Error(error);
    check();
    if (isNew()) return go(next);
    const { is_demoted } = await act("save");
    go(is_demoted ? "live" : "home");
  };
  const back = button("Back", () => go(isNew() ? { tariff: "connect", savings: "battery" }[next] : "home"), ".plain");
  const main = button(isNew() ? "Continue" : "Save", proceed, ".main");
  return h(".onward", h(".actions", (!isNew() || next !== "battery") && back, main));
}
