// Steps 5 and 6, and the page of a site that runs: its mode, a pause, a reserve and its settings.

import { way } from "./connect.js";
import { box, button, card, doubt, faint, fill, following, go, h, labelled, option, redraw, select, wrong } from "./parts.js";
import { act, isNew, store, value } from "./store.js";
import { chosenPlan, chosenRegion } from "./tariff.js";

const PLANS = { sensor: "A sensor's price", wholesale: "Wholesale", day_ahead: "Day-ahead", fixed: "Fixed, or by time of use" };
const STAGES = { readings: "Read the battery", charge: "Charge", discharge: "Discharge", release: "Hand back to the inverter" };
const link = (href, title, text) => h("li", h("a", { href }, title, h("span.faint", text)));
const then = (action, body) => async () => { await act(action, body); redraw(); };
const parts = (...texts) => texts.filter(Boolean).join(" · ");

function summary() {
  const size = value("battery.energy_kwh") && `${value("battery.energy_kwh")} kWh, ${value("battery.power_kw") ?? value("battery.discharge_power_kw")} kW`;
  return [
    link("#connect", "Connection and readings", way() === "mqtt" ? parts("MQTT", value("mqtt.host")) : "Home Assistant"),
    link("#battery", "Battery and inverter", parts(size, store.choices.makes[value("inverter.recipe")])),
    link("#tariff", "Tariff", parts(PLANS[chosenPlan()], chosenRegion()?.name)),
  ];
}

function now() {
  const shown = () => [store.state.site?.explanation, store.state.site?.problems, store.state.trouble];
  return following(h(".stack"), shown, () => {
    const { site, trouble } = store.state;
    return [trouble && wrong(trouble), site && h("p.sentence", site.explanation), Object.values(site?.problems ?? {}).map((it) => doubt(it))];
  });
}

export function shadow() {
  const lead = h("p.intro", "It trades real prices and your real load on a simulated battery. Yours is not touched.");
  if (isNew()) {
    return [
      h("h2", "Shadow mode"), lead,
      card(null, h("ul.list", summary()), store.state.errors.map((it) => wrong(it))),
      h(".onward", h(".actions", button("Back", () => go("savings"), ".plain"), button("Start shadow mode", then("save"), ".main"))),
    ];
  }
  return [
    h("h2", store.state.mode === "shadow" ? "Shadow mode has begun" : "Shadow mode"), lead,
    card(null, now()),
    card(null, h("p", "Watch it for a week or two, and go live when you trust it."),
      h(".actions", h("a.button.main", { href: "../" }, "See the status page"), h("a.button", { href: "#live" }, "Going live"))),
  ];
}

function stage({ name, state, asked_kw, measured_kw }) {
  const kw = (it) => `${Math.abs(it).toLocaleString("en", { maximumFractionDigits: 2 })} kW${it < 0 ? " in" : it > 0 ? " out" : ""}`;
  const seen = parts(asked_kw && `Asked ${kw(asked_kw)}`, measured_kw !== null && `Measured ${kw(measured_kw)}`);
  return h(`li.${state}`, h("span", STAGES[name], h("span.faint", seen)));
}

export function live() {
  const stages = following(h("ul.list.stages"), () => store.state.test, () =>
    (store.state.test?.stages ?? Object.keys(STAGES).map((name) => ({ name, state: store.state.has_passed ? "passed" : "waiting", measured_kw: null }))).map(stage));
  const basis = () => [store.state.mode, store.state.has_passed, store.state.test?.failure, store.state.unsaved];
  const next = following(h(".stack"), basis, () => {
    const { mode, has_passed, test, unsaved, trouble } = store.state;
    if (mode === "testing") return h(".actions", button("Stop the test", () => act("test", { begin: false }), ".danger"));
    if (mode === "live") {
      return [h("p.good", "It is live, and commands your battery."), h(".actions", h("a.button.main", { href: "../" }, "See the status page"), h("a.button", { href: "#home" }, "Settings"))];
    }
    if (mode === "starting") return faint("Starting…");
    if (mode !== "shadow") return trouble ? wrong(trouble) : faint("Start shadow mode first.");
    const begin = button(test || has_passed ? "Test again" : "Start the test", () => act("test", { begin: true }), has_passed ? "" : ".main");
    begin.disabled = true;
    const ready = option("checkbox", "I am ready to watch it", "Nothing else commands the battery, such as my retailer or an automation.", false, (isOn) => (begin.disabled = !isOn));
    return [
      test?.failure && wrong(`${test.failure}.`),
      unsaved.length > 0 && doubt("Some changes are not saved. The test, and going live, use the saved settings."),
      has_passed && [h("p.good", "Your battery did as it was told."), h(".actions", button("Go live", () => act("mode", { to: "live" }), ".main"))],
      ready, h(".actions", begin),
    ];
  });
  return [
    h("h2", "Going live"),
    h("p.intro", "First it moves your real battery at low power for a minute or two. However that ends, it hands the battery back. A new connection, sensor or inverter needs the test again."),
    card("The supervised test", stages, next),
  ];
}

function overrides() {
  const time = (it) => new Date(it).toLocaleString([], { weekday: "short", hour: "numeric", minute: "2-digit" });
  const spans = (hours) => hours.map((it) => [it, it < 24 ? `${it} hour${it > 1 ? "s" : ""}` : `${it / 24} day${it > 24 ? "s" : ""}`]);
  const asked = { hours: 2, soc_percent: 90, by: 6, kept: 12 };
  const span = (label, key, hours) => labelled(label, select(spans(hours), asked[key], (it) => (asked[key] = Number(it))));
  const standing = following(h("section.card"), () => store.state.site?.override, () => {
    const it = store.state.site?.override;
    const what = it?.soc_percent ? `Keeping ${it.soc_percent} % from ${time(it.by)}` : it?.power_kw ? `Held at ${it.power_kw} kW` : "Paused";
    return it && [h("p.sentence", `${what} until ${time(it.until)}.`), h(".actions", button("Back to trading", () => act("resume"), ".main"))];
  });
  const order = (action, body) => async () => { await act(action, body()); standing.scrollIntoView({ block: "nearest" }); };
  const pause = (how) => order("pause", () => ({ how, hours: asked.hours }));
  const reserve = order("reserve", () => ({ soc_percent: asked.soc_percent, by_hours: asked.by, hours: asked.by + asked.kept }));
  return [
    standing,
    card("Pause", span("For", "hours", [1, 2, 4, 8, 12, 24]),
      h(".actions", value("grid.behind_meter") && button("Only serve the home", pause("follow")), button("Hold it still", pause("hold")))),
    card("Reserve", faint("For a storm or a planned outage. It charges as cheaply as it can."),
      h(".row", labelled("Reach", box(asked.soc_percent, (it) => (asked.soc_percent = it), { type: "number", min: 1, max: 100, unit: "%" })),
        span("Within", "by", [1, 2, 4, 6, 12, 24, 48]), span("And keep it for", "kept", [2, 6, 12, 24, 48, 72])),
      h(".actions", button("Set the reserve", reserve))),
  ];
}

function browsers() {
  const said = h(".stack");
  const invite = async () => fill(said, h("p", `${location.href.split("#")[0]}#key=${await act("invite")}`), faint("It opens once. Whoever has it can command the battery."));
  const shutOut = async () => { await act("shut_out_others"); fill(said, h("p.good", "Only this browser has access now.")); };
  return card("Access", said, h(".actions", button("Let another browser in", invite), button("Shut out all others", shutOut, ".plain")));
}

export function home() {
  const { mode, unsaved, is_app } = store.state;
  const save = async () => ((await act("save")).is_demoted ? go("live") : redraw());
  return [
    unsaved.length > 0 && card("Changes that are not saved", faint(unsaved.join(", ")),
      h(".actions", button("Save", save, ".main"), button("Discard", then("discard"), ".plain"))),
    card(null, now(), h(".actions", mode === "live" ? button("Back to shadow mode", then("mode", { to: "shadow" }))
      : mode === "stopped" ? button("Try again", then("reload")) : h("a.button", { href: "#live" }, "Going live"))),
    ["live", "shadow"].includes(mode) && overrides(),
    card("Settings", h("ul.list", summary(), link("#savings", "What it would have saved", "A backtest on your own past")),
      faint("The rest are in the settings file, which keeps your comments."), h(".actions", button("Read the file again", then("reload"), ".plain"))),
    !is_app && browsers(),
  ];
}
