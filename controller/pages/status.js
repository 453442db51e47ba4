// Polls the daemon. Whatever it sends is set as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const wall = (stamp) => stamp.slice(0, 16).replace("T", " ");
let lastTime = null;
let lastChart = "";

function put(id, text) {
  byId(id).textContent = text || "";
  byId(id).hidden = !text;
}

const number = (value, digits) =>
  value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits }).replace(/^-(?=[0.]+$)/, "");
const kw = (value) => (value === null ? "–" : `${number(value, 1)} kW`);

// The currency is any sign or code, which Intl's own currency style would refuse.
function amount({ currency }, value, digits = 2) {
  return number(value, digits).replace(/\d/, (first) => `${currency}${/\p{L}$/u.test(currency) ? " " : ""}${first}`);
}

function price(status, perMwh) {
  if (perMwh === null) return "–";
  return `${status.price_unit === "kWh" ? amount(status, perMwh / 1000, 3) : amount(status, perMwh)}/${status.price_unit}`;
}

function showHealth(kind, text) {
  byId("health").className = `badge ${kind}`;
  put("health", text);
  document.body.classList.toggle("stale", kind === "lost");
}

function showReadings(status) {
  const { soc_percent: soc, grid_kw: grid, min_power_kw: least, max_power_kw: most } = status;
  const band = least === most ? "" : `, from ${number(least, 1)} to ${kw(most)}`;
  put("now", `Mode: ${status.mode === "follow" ? "follow the load" : status.mode}${band}. Positive is discharge.`);
  put("setpoint", kw(status.power_kw));
  put("soc", soc === null ? "–" : `${number(soc, 1)} %`);
  put("load", kw(status.load_kw));
  put("solar", kw(status.solar_kw));
  put("grid", Math.abs(grid) < 0.05 ? kw(grid) : `${kw(Math.abs(grid))} ${grid > 0 ? "in" : "out"}`);
  put("price", price(status, status.price_per_mwh));
  put("import-price", price(status, status.import_price_per_mwh));
  put("export-price", price(status, status.export_price_per_mwh));
}

function showStatus(status) {
  const { override, plan, model, warranty_cycles_left: cyclesLeft } = status;
  const health = status.health === "ok" ? "Healthy" : "Degraded";
  lastTime = wall(status.time);
  document.title = `${status.site}: ${health}`;
  showHealth(status.health, health);
  put("lost", "");
  put("site", status.site);
  byId("shadow").hidden = !status.shadow;
  put("time", `${lastTime}, ${status.timezone}`);
  put("explanation", status.explanation);
  showReadings(status);
  put("override", override && `Override: ${override.power_kw} kW until ${wall(override.until)}`);
  const problems = Object.values(status.problems);
  byId("problems").hidden = !problems.length;
  byId("problems").replaceChildren(...problems.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  for (const [span, totals] of [["today", status.today], ["month", status.last_30_days]]) {
    put(`profit-${span}`, amount(status, totals.profit));
    put(`bill-${span}`, amount(status, totals.bill));
    put(`alone-${span}`, `No battery: ${amount(status, totals.bill_without_battery)}`);
    put(`cycles-${span}`, totals.cycles.toFixed(2));
  }
  put("footer", [
    `Model ${model.name}, ${model.trained_until ? `fitted on ${Math.round(model.days)} days before ${model.trained_until}` : "which needs no training"}`,
    status.correction_note,
    status.price_forecast?.note,
    plan ? `planned until ${wall(plan.until)}` : "no plan",
    cyclesLeft === null ? "" : `${cyclesLeft.toFixed(1)} warranty cycles left`,
  ].filter(Boolean).join(" · "));
}

function showLost() {
  document.title = "No contact";
  showHealth("lost", "No contact");
  put("lost", `The controller does not answer.${lastTime ? ` What is below is from ${lastTime}.` : ""} Trying again.`);
}

async function load(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function refresh() {
  setTimeout(refresh, 2000);
  const answers = await Promise.all([load("status.json"), load("chart.json")]).catch(showLost);
  if (!answers) return;
  const [status, chart] = answers;
  showStatus(status);
  // The chart has a series for each thing that the site has, even while its value is unknown.
  for (const part of document.querySelectorAll(".metered")) part.hidden = !chart.load_kw;
  for (const part of document.querySelectorAll(".tariffed")) part.hidden = !chart.import_price;
  const drawn = JSON.stringify({ ...chart, now: Math.floor(chart.now / 60) });
  await plotlyLoaded;
  if (drawn !== lastChart) {
    lastChart = drawn;
    drawDispatch(byId("chart"), chart, { thresholds: true });
  }
}

// The chart library is large, and the words need not wait for it on a slow link.
const plotlyLoaded = new Promise((resolve) => window.addEventListener("load", resolve));
refresh();
