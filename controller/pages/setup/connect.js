// Step 1: the connection, and the sensors with their live values.

import { box, button, card, doubt, faint, fill, h, labelled, onward, option, radios, redraw, repeat, round, select, updated, wrong } from "./parts.js";
import { act, answer, change, flush, isNew, Lost, store, value, without } from "./store.js";

const ROLES = {
  soc: ["Battery level"],
  power: ["Battery power", "discharging", "charging"],
  grid: ["Grid power", "importing", "exporting"],
  solar: ["Solar power"],
  load: ["Load"],
};
const usesEntities = () => Object.keys(ROLES).some((role) => value(`inputs.${role}.entity`));
const isChosen = (role) => value(`inputs.${role}.entity`) ?? value(`inputs.${role}.topic`);

export function way() {
  const isAssistant = usesEntities() || value("home_assistant.url") || (store.state.is_app && !value("mqtt.host"));
  return answer("way") ?? (isAssistant ? "home_assistant" : isNew() && !value("mqtt.host") ? null : "mqtt");
}

// A new site takes up each suggestion once, so that what the owner changes stays changed.
export async function look() {
  const seen = await act("look", { at: way() });
  for (const [group, changes] of Object.entries(isNew() ? seen.suggested : {})) {
    const isUnread = ["grid", "solar", "load"].includes(group) && !value("grid.behind_meter");
    if (!isUnread && !(answer("taken") ?? []).includes(group)) take(group, changes);
  }
  return seen;
}

function take(group, changes) {
  const replaced = group === "victron" ? without("inputs.") : {};
  change({ ...replaced, ...changes }, { taken: [...(answer("taken") ?? []), group] });
}

function chooseWay(chosen) {
  const theirs = ["inputs.", "inverter.", "output", "keepalives", "mqtt.", "home_assistant."];
  change(isNew() ? Object.assign({}, ...theirs.map(without)) : {}, { way: chosen, connected: false, taken: [] });
}

// The address becomes a setting only at Connect, since the secret is sent to whatever it names.
function login() {
  const isBroker = way() === "mqtt", kind = isBroker ? "password" : "token";
  const typed = (name) => { const it = answer(`typed ${name}`); return it ? it[0] : value(name); };
  const retype = (name) => (it) => change({}, { [`typed ${name}`]: [it] });
  const entry = (name, label, more, hint) => labelled(label, box(typed(name), retype(name), more), hint);
  const names = isBroker ? ["host", "port", "username", "tls", "fingerprint"].map((it) => `mqtt.${it}`) : ["home_assistant.url"];
  const placeholder = store.state.secrets.includes(kind) ? "Saved: type only to replace it" : null;
  const secret = box(null, () => {}, { type: "password", placeholder });
  const connect = async () => {
    const changes = Object.fromEntries(names.map((name) => [name, typed(name)])), text = secret.firstChild.value;
    if (!changes[names[0]]) throw new Error("Give its address.");
    if (!isBroker && !changes[names[0]].includes("://")) changes[names[0]] = `http://${changes[names[0]]}`;
    change(changes, { connected: false });
    await flush(text ? { [kind]: isBroker ? text : text.trim() } : {});
    if (!isBroker && !store.state.secrets.includes(kind)) throw new Error("Paste a token. A saved one is not sent to a new address.");
    await look();
    change({}, { connected: true });
    redraw();
  };
  return card(null, isBroker ? [
    h(".row", entry("mqtt.host", "Address", { placeholder: "192.168.1.20", inputmode: "url" }),
      entry("mqtt.port", "Port", { type: "number", min: 1, max: 65535, placeholder: "1883" })),
    h(".row", entry("mqtt.username", "User name"), labelled("Password", secret)),
    h("details.stack", { open: typed("mqtt.tls") }, h("summary", "Encryption"),
      option("checkbox", "Use TLS", null, typed("mqtt.tls"), (isOn) => retype("mqtt.tls")(isOn || null)),
      entry("mqtt.fingerprint", "Certificate's fingerprint", {}, "Only for one that is self-signed, as a Victron GX's is.")),
  ] : [
    entry("home_assistant.url", "Address", { placeholder: "http://homeassistant.local:8123", inputmode: "url" }),
    labelled("Access token", secret, "In Home Assistant, as an administrator: your profile, Security, Long-lived access tokens."),
  ], h(".actions", button("Connect", connect, ".main")));
}

function inWords(role, reading) {
  if (role === "soc") return `${round(Number(reading.toFixed(1)))} %`;
  const [, positive, negative] = ROLES[role], size = Math.abs(reading);
  const kw = (it) => `${it.toLocaleString("en", { maximumSignificantDigits: size < 1 ? 2 : 3 })} kW`;
  return positive && size ? `${kw(size)} ${reading > 0 ? positive : negative}` : kw(reading || 0);
}

function sensorRow(role, again) {
  const name = (key) => `inputs.${role}.${key}`, scale = () => value(name("scale")) ?? 1;
  const [reading, chooser, tuning, said] = [h("output"), h(""), h(".actions"), h(".stack")];
  const set = (changes) => { take(role, changes); again(); };
  const rescale = (it) => set({ [name("scale")]: round(it) === 1 ? null : round(it) });
  const where = () => {
    const [entity, topic, field] = ["entity", "topic", "field"].map((key) => value(name(key)));
    return entity ? JSON.stringify({ entity }) : topic ? JSON.stringify({ topic, field: field ?? "" }) : "";
  };
  const choose = (key) => set({
    ...without(name("")),
    ...Object.fromEntries(Object.entries(JSON.parse(key || "{}")).map(([part, it]) => [name(part), it])),
  });
  const asIs = way() === "mqtt" ? "In kW" : "In its own unit";
  const units = role === "soc" ? [[1, "In percent"], [100, "A fraction of 1"]]
    : [[1, asIs], [0.001, way() === "mqtt" ? "In W" : "W, called kW"], [1000, way() === "mqtt" ? "In MW" : "kW, called W"]];

  const node = h(".sensor", { "data-role": role }, h(".head", h("span", ROLES[role][0]), reading), chooser, tuning, said);
  node.show = (seen) => {
    const fitting = seen.sensors.filter((it) => !it.unit || (it.unit === "%") === (role === "soc"));
    const options = fitting.map((it) => [JSON.stringify(it.where), `${it.name} (${it.value ?? "no value"} ${it.unit})`.replace(" )", ")")]);
    if (where() && !options.some(([key]) => key === where())) options.unshift([where(), isChosen(role)]);
    if (!chooser.contains(document.activeElement)) {
      updated(chooser, [options, where()], () => select([["", "None"], ...options], where(), choose, { "aria-label": ROLES[role][0] }));
    }
    reading.textContent = role in seen.readings ? inWords(role, seen.readings[role]) : "";
    const size = Math.abs(scale()), sizes = units.some(([it]) => it === size) ? units : [...units, [size, `× ${size}`]];
    updated(tuning, [where(), scale()], () => where() && [
      select(sizes, size, (it) => rescale(it * Math.sign(scale())), { "aria-label": `${ROLES[role][0]}'s unit` }),
      role !== "soc" && option("checkbox", "Reversed", null, scale() < 0, () => rescale(-scale())),
    ]);
    const found = seen.findings.filter((it) => it.input === role), fault = seen.faults[role];
    const mend = (it) => it.factor && button(it.factor < 0 ? "Reverse it" : "Correct the unit", () => rescale(scale() * it.factor));
    updated(said, [found, fault], () => [fault && doubt(fault), found.map((it) => doubt(it.text, mend(it)))]);
  };
  return node;
}

function sensors() {
  let latest, asked = 0;
  const again = async () => {
    const number = ++asked;
    try {
      const seen = await look();
      if (number !== asked) return;
      latest = seen;
      fill(notes, seen.gateway && h("p.good", `It is a ${seen.gateway}.`), (seen.notes ?? []).map((it) => doubt(it)),
        !seen.sensors.length && faint("Nothing has been heard yet. It goes on listening."));
      rows.forEach((row) => row.show(seen));
      const doubted = Object.keys(ROLES).filter((it) => it in seen.faults || seen.findings.some(({ input }) => input === it));
      const isDoubted = doubted.length > 0;
      heed.textContent = isDoubted ? `Look again at: ${doubted.map((it) => ROLES[it][0]).join(", ")}` : "";
      foot.querySelector(".main").textContent = `${isNew() ? "Continue" : "Save"}${isDoubted ? " anyway" : ""}`;
    } catch (error) {
      if (error instanceof Lost) return;
      // It is not tried again unasked: Home Assistant bans an address that keeps failing to log in.
      fill(notes, wrong(error.message), button("Try again", redraw));
      return false;
    }
  };
  const isMetered = value("grid.behind_meter");
  const meter = (isOn) => {
    const unread = ["grid", "solar", "load", "forecast"].map((role) => (isOn ? {} : without(`inputs.${role}.`)));
    const taken = (answer("taken") ?? []).filter((it) => !["grid", "solar", "load"].includes(it));
    change(Object.assign({ "grid.behind_meter": isOn }, ...unread), { taken });
    redraw();
  };
  const check = () => {
    if (!isNew()) return;
    if (!latest) throw new Error("Wait for the connection.");
    if (way() === "mqtt" && !Object.keys(ROLES).some(isChosen)) return; // the standard topics
    if (isMetered && !isChosen("load") && !(isChosen("grid") && isChosen("power"))) {
      throw new Error("Choose the load, or else both the grid's power and the battery's.");
    }
    if (!Object.keys(ROLES).some(isChosen)) throw new Error("Choose the battery's level.");
  };
  const notes = h(".stack", faint("Looking…"));
  const rows = Object.keys(ROLES).slice(0, isMetered ? 5 : 2).map((role) => sensorRow(role, again));
  const foot = onward("battery", /^(inputs|\[inputs|mqtt|home_assistant)/, check), heed = h("p.faint");
  foot.prepend(heed);
  repeat(notes, 1.5, again);
  return [
    card("Readings", faint("Hold each against your inverter's own app. With the grid and the battery, the load may be left out."), notes, rows),
    card(null, option("checkbox", "A home or business shares its meter", "Untick it for a battery alone on its connection.", isMetered, meter)),
    foot,
  ];
}

export function connect() {
  const needsLogin = way() === "mqtt" || !store.state.is_app;
  const isConnected = way() && (!needsLogin || (answer("connected") ?? !isNew()));
  const address = way() === "mqtt" ? value("mqtt.host") ?? "the broker" : value("home_assistant.url");
  const reopen = () => { change({}, { connected: false }); redraw(); };
  return [
    h("h2", "Connect"),
    h("p.intro", "It only reads. Nothing is commanded until you go live."),
    isConnected && needsLogin
      ? card(null, h("p", "Connected to ", h("b", address)), h(".actions", button("Change the connection", reopen)))
      : card(null, radios([
        ["home_assistant", "Home Assistant", "Sensors come from its Energy dashboard."],
        ["mqtt", "An MQTT broker", "A Victron GX, or a gateway of your own."],
      ], way(), chooseWay)),
    isConnected ? sensors() : way() && login(),
  ];
}
