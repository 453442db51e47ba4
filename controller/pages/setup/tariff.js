// Step 3: where the prices come from, what is added to them, and a day of the result.

import { look, way } from "./connect.js";
import { box, button, card, doubt, faint, field, fill, h, labelled, legend, onward, option, plot, radios, redraw, round, select, smallUnit, wrong } from "./parts.js";
import { act, answer, change, isNew, store, value, without } from "./store.js";

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAYS = [["", "Every day"], ["mon,tue,wed,thu,fri", "Weekdays"], ["sat,sun", "Weekends"]];
const EVENING = { from: "15:00", until: "21:00" };
// Only their hours: a rate that is out of date would look as good as a true one.
const NETWORK_TARIFFS = {
  "One rate all day": {},
  "An evening peak": { periods: [EVENING] },
  "An evening peak, and cheap nights": { periods: [EVENING, { from: "22:00", until: "06:00" }] },
  "An evening peak, and a cheap midday": { periods: [EVENING, { from: "10:00", until: "15:00" }] },
  "Two-way: export has periods too": { periods: [EVENING], exports: [{ from: "10:00", until: "15:00" }, { from: "16:00", until: "21:00" }] },
  "A demand charge": { demand: [{ ...EVENING, days: DAYS[1][0].split(",") }] },
};
let found; // what Home Assistant has

const priceEntity = () => value("inputs.real_time_price.entity") ?? value("inputs.day_ahead_prices.entity");
const ownZone = () => value("tariff.timezone") ?? value("site.timezone") ?? found?.zone ?? Intl.DateTimeFormat().resolvedOptions().timeZone;

export function chosenRegion() {
  const { regions } = store.choices, name = answer("region");
  if (name !== null) return regions.find((it) => it.name === name);
  const location = value("market.location");
  return regions.find((it) => (location ? it.location === location : it.feed === "aemo" && it.zone === ownZone()));
}

export function chosenPlan() {
  if (answer("plan") || (isNew() && !value("site.timezone"))) return answer("plan");
  if (priceEntity()) return "sensor";
  if (value("tariff.import.factor") === 0 && value("tariff.export.factor") === 0) return "fixed";
  return value("market.settles_on") === "day_ahead" ? "day_ahead" : "wholesale";
}

const chosenSensor = () => found?.prices.find((it) => it.entity === priceEntity());

// The settings that follow from the choices. The market keeps its own clock, and the tariff the owner's.
function settle({ plan = chosenPlan(), zone = ownZone(), sensor = chosenSensor() ?? found?.prices[0] } = {}) {
  const region = chosenRegion(), priced = plan === "sensor" ? sensor : null;
  const isDayAhead = plan === "day_ahead" || priced?.is_day_ahead;
  const market = plan !== "fixed" && !priced?.is_day_ahead ? region : null;
  const changes = {
    "site.timezone": market?.market_zone ?? region?.zone ?? zone,
    "tariff.timezone": region?.zone ?? zone,
    "market.feed": market?.feed ?? null,
    "market.location": market?.location ?? null,
    "market.settles_on": isDayAhead ? "day_ahead" : null,
    "market.day_ahead": priced && !isDayAhead && !market ? false : null,
    "inputs.real_time_price.entity": priced && !isDayAhead ? priced.entity : null,
    "inputs.day_ahead_prices.entity": priced && isDayAhead ? priced.entity : null,
  };
  if (priced?.is_retail) Object.assign(changes, without("tariff.import."), without("tariff.export."));
  else if ((plan === "fixed") !== (value("tariff.import.factor") === 0)) {
    changes["tariff.import.factor"] = changes["tariff.export.factor"] = plan === "fixed" ? 0 : null;
  }
  if (plan) change(changes, { plan });
}

// The rate of a side or of a period, which the file may give per MWh.
function rateBox(perKwh, perMwh, set, more) {
  const { unit, per } = smallUnit(), rate = perKwh ?? (perMwh === null || perMwh === undefined ? null : perMwh / 1000);
  return box(rate === null ? null : round(rate * per), (it) => set(it === null ? null : round(it / per)), { type: "number", unit, ...more });
}

// A list of periods or of demand charges.
function windows(name, addLabel, priceOf) {
  const list = structuredClone(value(name) ?? []);
  const keep = () => change({ [name]: list.length ? structuredClone(list) : null });
  const rows = list.map((entry, index) => {
    const set = (keys) => {
      for (const [key, it] of Object.entries(keys)) if (it === null) delete entry[key]; else entry[key] = it;
      keep();
    };
    const time = (key, label) => labelled(label, box(String(entry[key] ?? "00:00").padStart(5, "0").slice(0, 5).replace("24:00", "00:00"),
      (it) => set({ [key]: key === "until" && it === "00:00" ? null : it }), { type: "time", step: 300 }));
    const days = entry.days?.join(",") ?? "", months = () => entry.months ?? MONTHS.map((_, at) => at + 1);
    const toggle = (month) => (isOn) => {
      const chosen = MONTHS.map((_, at) => at + 1).filter((it) => (it === month ? isOn : months().includes(it)));
      set({ months: chosen.length < 12 ? chosen : null });
    };
    return h(".period", h(".row", time("from", "From"), time("until", "Until")),
      h(".row", labelled("On", select(DAYS.some(([it]) => it === days) ? DAYS : [...DAYS, [days, days]], days, (it) => set({ days: it ? it.split(",") : null }))),
        priceOf(entry, set)),
      h("details", { open: Boolean(entry.months) }, h("summary", "Only in some months"),
        h(".months", MONTHS.map((text, at) => option("checkbox", text, null, months().includes(at + 1), toggle(at + 1))))),
      button("Remove", () => { list.splice(index, 1); keep(); redraw(); }, ".plain"));
  });
  return [rows, h(".actions", button(addLabel, () => { list.push({ ...EVENING }); keep(); redraw(); }))];
}

function side(key, title) {
  const name = (it) => `tariff.${key}.${it}`, isFixed = chosenPlan() === "fixed", what = isFixed ? "Price" : "Plus";
  const usual = rateBox(value(name("add_per_kwh")), value(name("add_per_mwh")),
    (it) => change({ [name("add_per_kwh")]: it, [name("add_per_mwh")]: null }),
    { name: name("add_per_kwh"), required: key === "import" && value("grid.behind_meter") === true && isNew(), placeholder: "0" });
  return card(title,
    faint(isFixed ? "With tax, as on your bill." : key === "import"
      ? "The market's price, times losses and tax, plus the network's and the retailer's charges."
      : "The market's price, times losses, plus any reward. A charge for export is below zero."),
    h(".row", !isFixed && field(name("factor"), "Market price times", { min: 0, max: 100, placeholder: "1" }), labelled(`${what}, outside any period`, usual)),
    windows(name("periods"), "Add a period", (entry, set) => labelled(what,
      rateBox(entry.add_per_kwh, entry.add_per_mwh, (it) => set({ add_per_kwh: it, add_per_mwh: null }), { required: !("factor" in entry) }))));
}

function otherCharges() {
  const { currency } = smallUnit();
  const rate = (entry, set) => {
    const key = "per_kw_month" in entry ? "per_kw_month" : "per_kw_day";
    return labelled("For each kW of the peak", box(entry[key], (it) => set({ [key]: it }),
      { type: "number", min: 0, required: true, unit: `${currency} a ${key.slice(7)}` }));
  };
  return card("Other charges",
    field("tariff.daily_charge", "Supply charge", { unit: `${currency} a day`, min: 0, placeholder: "0" }),
    windows("tariff.demand", "Add a demand charge", rate));
}

function networkTariff() {
  const choose = (name) => {
    const { periods = null, exports = null, demand = null } = NETWORK_TARIFFS[name] ?? {};
    if (name) change({ "tariff.import.periods": periods, "tariff.export.periods": exports, "tariff.demand": demand }, { shape: name });
    redraw();
  };
  const options = [["", "By hand"], ...Object.keys(NETWORK_TARIFFS).map((it) => [it, it])];
  return labelled("Network tariff", select(options, answer("shape"), choose), "Then correct its hours, and fill in its rates, from your bill.");
}

function dayChart() {
  const drawn = h(".stack"), { unit, per } = smallUnit(), now = new Date();
  let [month, weekday, basis] = [now.getMonth(), 3, null];
  const draw = async () => {
    const day = new Date(Date.UTC(now.getFullYear() + (month < now.getMonth()), month, 15));
    day.setUTCDate(15 + weekday - day.getUTCDay());
    const wanted = (basis = JSON.stringify([store.state.values, day]));
    try {
      const prices = await act("prices", { day: day.toISOString().slice(0, 10) }), shown = (it) => it * per / 1000;
      if (wanted !== basis) return;
      const { node, x, y, mark } = plot("A day's import and export prices", [...prices.import, ...prices.export].map(shown), String);
      for (const key of ["export", "import"]) {
        const steps = prices[key].map((it, at) => `${x(prices.slots[at] / 288)},${y(shown(it))} ${x((prices.slots[at] + 1) / 288)},${y(shown(it))}`);
        node.append(h(`path.${key}`, { d: `M${steps.join(" ")}` }));
      }
      [3, 9, 15, 21].forEach((hour) => mark(hour / 24, `${String(hour).padStart(2, "0")}:00`));
      const range = (key) => [...new Set([Math.min, Math.max].map((end) => Number(shown(end(...prices[key])).toPrecision(3))))].join(" to ");
      fill(drawn, legend([["import", `Import: ${range("import")} ${unit}`], ["export", `Export: ${range("export")} ${unit}`]]), node,
        prices.market && faint(`If the market stood at ${shown(prices.market)} ${unit} all day.`), store.state.doubts.map((it) => doubt(it)));
    } catch (error) {
      const isUnfinished = /needs (a price|one rate)/.test(error.message);
      if (wanted === basis) fill(drawn, isUnfinished ? faint("Fill in each period's rate, to see the day.") : wrong(error.message));
    }
  };
  let values = JSON.stringify(store.state.values);
  store.listeners.add(() => values !== (values = JSON.stringify(store.state.values)) && draw());
  draw();
  return card("A day's prices", faint("Hold it against your bill."),
    h(".row", select([[3, "A weekday"], [0, "A Sunday"]], weekday, (it) => { weekday = Number(it); draw(); }, { "aria-label": "Day" }),
      select(MONTHS.map((it, at) => [at, `in ${it}`]), month, (it) => { month = Number(it); draw(); }, { "aria-label": "Month" })),
    drawn);
}

export function tariff() {
  if (way() !== "mqtt" && !found) {
    look().then((seen) => (found = seen), () => (found = { prices: [] })).then(redraw);
    return [h("h2", "Tariff"), h("p.intro", "Looking…")];
  }
  const region = chosenRegion(), plan = chosenPlan(), hasBroker = way() === "mqtt", sensors = hasBroker ? [] : found.prices;
  const regions = [["", "Elsewhere"], ...store.choices.regions.map((it) => [it.name, it.name])];
  const source = region ? `It is downloaded from ${region.feed.toUpperCase()}.` : "You send it to the broker.";
  const plans = [
    sensors.length && ["sensor", "The price of a sensor", "Amber, Nord Pool, Octopus, Tibber and the like."],
    (region || hasBroker) && ["wholesale", "The five-minute wholesale price", source],
    (region ? region.feed !== "aemo" : hasBroker) && ["day_ahead", "The day-ahead price", source],
    ["fixed", "Fixed, or by time of use", "The rates are all on your bill."],
  ].filter(Boolean);
  const isOffered = plans.some(([key]) => key === plan), isLearned = plan === "sensor" && chosenSensor()?.is_retail;
  const again = (choices) => { settle(choices); redraw(); };
  const check = () => { if (!isOffered && isNew()) throw new Error("Choose your kind of plan."); };
  return [
    h("h2", "Tariff"),
    h("p.intro", "What you pay, and what you are paid."),
    card(null,
      labelled("Region", select(regions, region?.name, (it) => { change({}, { region: it }); again(); })),
      !region && labelled("Time zone", select([...new Set([ownZone(), ...store.choices.zones])].map((it) => [it, it]), ownZone(), (zone) => {
        change({ "tariff.timezone": zone });
        again({ zone });
      })),
      radios(plans, plan, (it) => settle({ plan: it })),
      plan === "sensor" && labelled("Price sensor", select(sensors.map((it) => [it.entity, it.name]), priceEntity(),
        (entity) => again({ sensor: sensors.find((it) => it.entity === entity) })), isLearned && "Your rates are worked out from its prices."),
      isOffered && !isLearned && networkTariff()),
    isOffered && [!isLearned && [side("import", "Import"), side("export", "Export")], otherCharges(), dayChart()],
    onward("savings", /^(tariff|market|site\.timezone|inputs\.\w+_price)/, check),
  ];
}
