// Polls the daemon. Whatever it sends is set as text, never as markup.
"use strict";

const byId = (id) => document.getElementById(id);
const dollars = new Intl.NumberFormat("en-US", { style: "currency", currency: "USD" });
const wall = (stamp) => stamp.slice(0, 16).replace("T", " ");
let lastTime = null;
let lastChart = "";

function put(id, text) {
  byId(id).textContent = text || "";
  byId(id).hidden = !text;
}

function showHealth(kind, text) {
  byId("health").className = `badge ${kind}`;
  put("health", text);
  document.body.classList.toggle("stale", kind === "lost");
}

function showStatus(status) {
  const { soc_percent: soc, override, plan, model, warranty_cycles_left: cyclesLeft } = status;
  const health = status.health === "ok" ? "Healthy" : "Degraded";
  lastTime = wall(status.time);
  document.title = `${status.site}: ${health}`;
  showHealth(status.health, health);
  put("lost", "");
  put("site", status.site);
  byId("shadow").hidden = !status.shadow;
  put("time", `${lastTime}, ${status.timezone}`);
  put("explanation", status.explanation);
  put("now", `Setpoint ${status.power_kw.toFixed(1)} kW (positive is discharge) · SoC ${soc === null ? "unknown" : `${soc.toFixed(1)} %`}`);
  put("override", override && `Override: ${override.power_kw} kW until ${wall(override.until)}`);
  const problems = Object.values(status.problems);
  byId("problems").hidden = !problems.length;
  byId("problems").replaceChildren(...problems.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  for (const [span, totals] of [["today", status.today], ["month", status.last_30_days]]) {
    put(`profit-${span}`, dollars.format(totals.profit));
    put(`cycles-${span}`, totals.cycles.toFixed(2));
  }
  put("footer", [
    `Model ${model.name}, ${model.trained_until ? `fitted on ${Math.round(model.days)} days before ${model.trained_until}` : "which needs no training"}`,
    status.correction_note,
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
  const drawn = JSON.stringify({ ...chart, now: Math.floor(chart.now / 60) });
  await plotlyLoaded;
  if (drawn !== lastChart) {
    lastChart = drawn;
    drawDispatch(byId("chart"), byId("legend"), chart, { fixedrange: true });
  }
}

// The chart library is large, and the words need not wait for it on a slow link.
const plotlyLoaded = new Promise((resolve) => window.addEventListener("load", resolve));
refresh();
