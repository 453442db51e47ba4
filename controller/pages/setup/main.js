// Lets the browser in, and shows the step that the address names.

import { battery } from "./battery.js";
import { connect } from "./connect.js";
import { button, card, faint, fill, h, redraw, repeat, wrong } from "./parts.js";
import { home, live, shadow } from "./running.js";
import { savings } from "./savings.js";
import { act, answer, ask, change, enter, isNew, Locked, store } from "./store.js";
import { tariff } from "./tariff.js";

const STEPS = { connect, battery, tariff, savings, shadow, live };
const NAMES = Object.keys(STEPS), MODES = { shadow: "Shadow mode", testing: "Testing", live: "Live", starting: "Starting", stopped: "Stopped" };
const FOR_A_HOME = {
  "site.name": "home", "site.price_unit": "kWh", "grid.behind_meter": true,
  "battery.efficiency": 0.95, "battery.discharge_cost_per_mwh": 30, "battery.soc_min_percent": 10,
};
const [main, byId] = [document.querySelector("main"), (id) => document.getElementById(id)];

function showMode() {
  const { mode } = store.state;
  Object.assign(byId("mode"), { hidden: isNew(), textContent: MODES[mode], className: `badge ${{ live: "ok", stopped: "lost" }[mode] ?? ""}` });
  byId("to-page").hidden = ["new", "starting", "stopped"].includes(mode);
}

function currentStep() {
  const asked = location.hash.slice(1), reached = answer("reached") ?? 0;
  if (!isNew()) return NAMES.includes(asked) ? asked : store.state.mode === "testing" ? "live" : "home";
  const index = NAMES.includes(asked) ? Math.min(NAMES.indexOf(asked), reached + 1, 4) : reached;
  if (answer("reached") === null) change(FOR_A_HOME, { reached: 0 });
  if (index > reached) change({}, { reached: index });
  return NAMES[index];
}

function draw() {
  store.listeners = new Set([showMode]);
  showMode();
  if (store.state.unreadable) {
    return fill(main, card("The settings file needs mending", wrong(store.state.unreadable), button("Read it again", () => ask("reload").then(redraw))));
  }
  const step = currentStep(), hasSteps = isNew() || (step in STEPS && NAMES.indexOf(step) > 3);
  byId("title").replaceChildren(isNew() ? "Set-up" : h("a", { href: "#home" }, step === "home" ? "Settings" : "‹ Settings"));
  fill(byId("steps"), hasSteps && NAMES.map((name, at) => h("a", {
    href: !isNew() || at <= answer("reached") ? `#${name}` : null, "aria-current": name === step && "step",
  }, name[0].toUpperCase() + name.slice(1))));
  const top = scrollY;
  fill(main, (STEPS[step] ?? home)());
  scrollTo(0, top);
}

function refuse(error) {
  store.state = null;
  fill(byId("steps"));
  fill(main, error instanceof Locked
    ? card("This needs its key", h("p", "Open the newest address that the controller has printed, in its terminal or its log."),
      faint("Each address opens once. A browser that is already in can show you a new one, under Settings."))
    : card(null, wrong(error.message), button("Try again", () => location.reload())));
}

async function open() {
  const key = location.hash.match(/^#key=(.*)/)?.[1];
  try {
    // A used key does no harm in a browser that is in already.
    if (key) await enter(key).catch((error) => { if (!(error instanceof Locked)) throw error; });
    if (key) history.replaceState(null, "", location.pathname);
    store.choices ??= await act("choices");
    draw();
    scrollTo(0, 0);
  } catch (error) {
    refuse(error);
  }
}

addEventListener("hashchange", open);
addEventListener("redraw", draw);
await open();
repeat(main, 1, async () => {
  const was = store.state?.mode;
  if (was) await act("state").catch((error) => error instanceof Locked && refuse(error));
  if (store.state && was !== store.state.mode && !isNew() && ["home", "shadow"].includes(currentStep())) draw();
});
