// Prices, power and SoC on one time axis. The status page and the report both draw it.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const plotOptions = { displayModeBar: false, responsive: true, showTips: false };

function plainLayout() {
  return {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("faint"), family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
    showlegend: false,
  };
}

// Plotly knows no time zones, so it is given the site's wall-clock time as text.
function wallTime(data, moment) {
  const [, offset] = data.offsets.findLast(([from]) => from <= moment) ?? data.offsets[0];
  return new Date((moment + offset) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

function drawDispatch(element, legend, data, xaxis = {}) {
  const x = data.real_time.map((_, i) => wallTime(data, data.start + 300 * i));
  const line = (name, y, yaxis, tint, style = {}, fill = "none") => ({
    name, x, y, yaxis, fill, mode: "lines", yhoverformat: ",.1f",
    line: { color: colour(tint), width: 1.4, shape: "hv", ...style },
  });
  const side = (keep) => data.power_kw.map((kw) => keep(kw ?? 0, 0));
  const prices = [
    line("Day-ahead", data.day_ahead, "y", "ahead"),
    line("Charge below", data.charge_below, "y", "charge", { width: 1 }),
    line("Discharge above", data.discharge_above, "y", "discharge", { width: 1 }),
    line("Real-time", data.real_time, "y", "ink"),
  ].filter((trace) => trace.y);
  const traces = [
    ...prices,
    { ...line("Discharge", side(Math.max), "y2", "discharge", { width: 0 }, "tozeroy"), fillcolor: colour("discharge") },
    { ...line("Charge", side(Math.min), "y2", "charge", { width: 0 }, "tozeroy"), fillcolor: colour("charge") },
    line("SoC", data.soc_percent, "y3", "soc", { shape: "linear", width: 1.8 }),
  ];
  const axis = (text, domain, more) => ({
    title: { text, standoff: 4 }, domain, fixedrange: true, gridcolor: colour("line"), zerolinecolor: colour("line"), ...more,
  });
  const known = prices.some((trace) => trace.y.some((price) => price !== null));
  const now = data.now && wallTime(data, data.now);
  const layout = {
    ...plainLayout(),
    height: element.clientWidth < 600 ? 420 : 480,
    margin: { l: 54, r: 12, t: 8, b: 42 },
    hovermode: "x unified",
    hoversubplots: "axis",
    xaxis: { type: "date", anchor: "y3", gridcolor: colour("line"), range: [x[0], x.at(-1)], ...xaxis },
    yaxis: axis("$/MWh", [0.48, 1], known ? {} : { range: [0, 100] }),
    yaxis2: axis("kW", [0.24, 0.43], { range: [-1.1 * data.rating_kw, 1.1 * data.rating_kw] }),
    yaxis3: axis("SoC, %", [0, 0.19], { range: [-4, 104], dtick: 50 }),
    shapes: now ? [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: colour("faint"), width: 1, dash: "dot" } }] : [],
    annotations: known ? [] : [{ text: "No prices yet", xref: "paper", yref: "paper", x: 0.3, y: 0.78, showarrow: false, font: { size: 16 } }],
  };
  legend.replaceChildren(...prices.toReversed().map((trace) => {
    const entry = document.createElement("span");
    entry.append(document.createElement("i"), trace.name);
    entry.firstChild.style.color = trace.line.color;
    return entry;
  }));
  return Plotly.react(element, traces, layout, plotOptions).then(() => x);
}
