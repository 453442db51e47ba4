// Polls the daemon. Whatever it sends is set as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const shown = { status: null, past: null, outlook: null, chartsAt: 0 };

function put(id, text) {
  byId(id).textContent = text || "";
  byId(id).hidden = !text;
}

function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

const capital = (text) => text[0].toUpperCase() + text.slice(1);
const number = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }).replace(/^-(?=[0.]+$)/, "");
const kw = (value) => (value === null ? "–" : `${number(value, Math.abs(value) < 100 ? 1 : 0)} kW`);

// The currency is any sign or code, which Intl's own currency style would refuse.
function amount({ currency }, value, digits = 2) {
  return number(value, digits).replace(/\d/, (first) => `${currency}${/\p{L}$/u.test(currency) ? " " : ""}${first}`);
}

function price(status, perMwh) {
  if (perMwh === null) return "–";
  if (status.price_unit === "MWh") return `${amount(status, perMwh, 0)}/MWh`;
  const coin = Math.abs(perMwh) < 995 && { $: "c", "€": "c", "£": "p" }[status.currency.at(-1)];
  return `${coin ? `${number(perMwh / 10, Math.abs(perMwh) < 100 ? 1 : 0)} ${coin}` : amount(status, perMwh / 1000)}/kWh`;
}

// By the owner's clock, wherever the viewer is.
function clock(status, stamp) {
  const style = { timeZone: status.local_timezone, weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  return new Date(stamp).toLocaleString("en-GB", style);
}

function showHealth(kind, text) {
  byId("health").className = `badge ${kind}`;
  put("health", text);
  document.body.classList.toggle("stale", kind === "lost");
}

function showNow(status) {
  const { soc_percent: soc, grid_kw: grid, power_kw: asked, measured_power_kw: measured, override } = status;
  const way = (power) => (Math.abs(power) < 0.05 ? "resting" : power < 0 ? "charging" : "discharging");
  const told = (power) => (way(power) === "resting" ? "0 kW" : `${kw(Math.abs(power))} ${power < 0 ? "in" : "out"}`);
  put("action", capital(way(measured ?? asked)));
  byId("now").dataset.way = way(measured ?? asked);
  put("setpoint", `Asked for ${told(asked)}`);
  put("measured", status.shadow ? "" : measured === null ? "Its power is not measured" : `Measured ${told(measured)}`);
  put("soc", soc === null ? "–" : `${number(soc, 0)}%`);
  byId("gauge").style.setProperty("--full", `${soc ?? 0}%`);
  put("explanation", `${status.explanation}.`);
  put("override", override && `Override until ${clock(status, override.until)}: ${ordered(status, override)}`);
  byId("peaks").hidden = !status.demand.length;
  put("peak", status.demand.map((charge) => kw(charge.peak_kw)).join(", "));
  put("load", kw(status.load_kw));
  put("solar", kw(status.solar_kw));
  put("grid", Math.abs(grid) < 0.05 ? kw(grid) : `${kw(Math.abs(grid))} ${grid > 0 ? "in" : "out"}`);
  put("price", price(status, status.price_per_mwh));
  put("import-price", price(status, status.import_price_per_mwh));
  put("export-price", price(status, status.export_price_per_mwh));
}

function ordered(status, { power_kw: power, soc_percent: soc, by }) {
  if (typeof soc === "number") return `a reserve of ${soc} % from ${clock(status, by)}`;
  return typeof power !== "number" ? "follow the load" : power ? `${power} kW` : "paused";
}

function showDetails(status) {
  const { plan, model, min_power_kw: least, max_power_kw: most, correction_per_mwh: moved, warranty_cycles_left: left } = status;
  const details = {
    "Charges below": price(status, status.charge_below_per_mwh),
    "Discharges above": price(status, status.discharge_above_per_mwh),
    Learning: moved ? `moved both by about ${price(status, moved)}` : status.correction_note,
    Forecast: status.price_forecast?.note,
    Mode: `${status.mode === "follow" ? "follow the load" : status.mode}${least === most ? "" : `, from ${number(least, 1)} to ${kw(most)}; positive is discharge`}`,
    Demand: status.demand.map(({ window, level_kw: level }) => `${window}: import is kept to ${kw(level)}`).join("; "),
    Plan: plan ? `until ${clock(status, plan.until)}` : "none",
    Model: `${model.name}${model.trained_until ? `, fitted on ${Math.round(model.days)} days before ${model.trained_until}` : ""}`,
    Warranty: left !== null && `${left.toFixed(1)} cycles left`,
    Clock: status.local_timezone,
  };
  byId("details").replaceChildren(...Object.entries(details).flatMap(([term, text]) => (text ? [make("dt", term), make("dd", text)] : [])));
}

// Each column is worked out from its rounded figures, so that it adds up as it is shown.
function showBooks(status, isMetered) {
  const digits = Math.abs(status.all_time.bill_without_battery) < 1e4 && Math.abs(status.all_time.profit) < 1e4 ? 2 : 0;
  const spans = [status.today, status.this_month, status.all_time].map((totals) => {
    const [alone, bill, profit, gain] = ["bill_without_battery", "bill", "profit", "gain_over_self_consumption"].map((key) => +totals[key].toFixed(digits));
    return { alone, bill, profit, gain, wear: alone - bill - profit, income: alone - bill, unaided: profit - gain };
  });
  const rows = isMetered
    ? [["Bill, no battery", "alone"], ["Bill", "bill"], ["Battery wear", "wear"], ["Saved", "profit", "sum"], ["Self-consumption would save", "unaided"], ["The controller adds", "gain", "sum"]]
    : [["Sales less purchases", "income"], ["Battery wear", "wear"], ["Profit", "profit", "sum"]];
  byId("books").replaceChildren(...rows.map(([name, key, className = ""]) => (
    Object.assign(make("tr", make("td", name), ...spans.map((span) => make("td", amount(status, span[key], digits)))), { className })
  )));
  const month = spans[1], { cycles, hours_without_meter: meter, hours_without_price: price } = status.this_month;
  const lacks = Object.entries({ meter, price }).map(([what, hours]) => (hours < 1 ? "" : `, and ${number(hours, 0)} h with no ${what}`));
  put("saved-title", isMetered ? "Saved this month" : "Earned this month");
  put("saving", amount(status, month.profit, digits));
  put("saving-note", isMetered && `${amount(status, Math.abs(month.gain), digits)} ${month.gain < 0 ? "less" : "more"} than the inverter would by itself`);
  put("books-note", `${number(cycles, 1)} cycles this month. These estimates leave out the worth of what is still stored${lacks.join("")}.`);
}

function showStatus(status, past) {
  const health = status.health === "ok" ? "Healthy" : "Degraded";
  document.title = `${status.site}: ${health}`;
  showHealth(status.health, health);
  put("lost", "");
  put("site", status.site);
  put("time", clock(status, status.time));
  byId("shadow").hidden = !status.shadow;
  const problems = Object.values(status.problems);
  byId("problems").hidden = !problems.length;
  byId("problems").replaceChildren(...problems.map((text) => make("li", text)));
  // The chart has a series for each thing that the site has, even while its value is unknown.
  for (const part of document.querySelectorAll(".metered")) part.hidden = !past.load_kw;
  for (const part of document.querySelectorAll(".tariffed")) part.hidden = !past.import_price;
  byId("market").hidden = !past.has_market;
  showNow(status);
  showDetails(status);
  const summary = status.outlook?.summary ?? "There is no outlook yet. It takes a plan, a fresh SoC and a few seconds";
  byId("outlook").replaceChildren(...summary.split("; ").map((part) => make("li", capital(part))));
  byId("key").hidden = !status.outlook;
  showBooks(status, Boolean(past.load_kw));
}

function showLost() {
  document.title = "No contact";
  showHealth("lost", "No contact");
  const since = shown.status ? ` What is below is from ${clock(shown.status, shown.status.time)}.` : "";
  put("lost", `The controller does not answer.${since} Trying again.`);
}

// A phone has room for less of the past.
function draw() {
  const { past, outlook } = shown, chart = byId("chart");
  if (!past || !window.Plotly) return;
  const ahead = outlook.intervals, hours = chart.clientWidth < 600 && ahead.length ? 10 : 24;
  const range = [past.now - 3600 * hours, past.now + 3600 * (ahead.length ? 24 : 3)].map((moment) => wallTime(past, moment));
  drawDispatch(chart, past, { ahead, range, thresholds: byId("thresholds").open });
}

// The chart library is large: the words do not wait for it, and a failed download is tried again.
function fetchPlotly() {
  const script = Object.assign(make("script"), { src: "static/plotly.js" });
  script.onload = script.onerror = () => {
    script.remove();
    if (window.Plotly) draw();
    else setTimeout(fetchPlotly, 3000);
  };
  document.head.append(script);
}

async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// The series are long, so they are asked for only when the status shows news, or after a minute.
async function refresh() {
  const gist = (status) => JSON.stringify([status?.reason, status?.price_per_mwh, status?.outlook]);
  try {
    const status = await load("status.json");
    const isDue = gist(status) !== gist(shown.status) || Date.now() - shown.chartsAt > 60_000;
    if (isDue) [shown.past, shown.outlook, shown.chartsAt] = [...await Promise.all(["chart.json", "outlook.json"].map(load)), Date.now()];
    showStatus(shown.status = status, shown.past);
    if (isDue) draw();
  } catch (error) {
    console.warn(error);
    showLost();
  }
  setTimeout(refresh, 2000);
}

keepDrawn(byId("chart"), draw);
byId("thresholds").ontoggle = draw;
refresh().then(fetchPlotly);
