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

// Plotly reads tags in text.
const plainText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");

// The price axis for the times in view. A spike runs off it, with a label, and flattens nothing.
function fitPrices(traces, [from, until]) {
  const byPrice = ([a], [b]) => a - b;
  const series = traces
    .filter((trace) => trace.yaxis === "y")
    .map(({ x, y }) => y.flatMap((price, i) => (price === null || x[i] < from || x[i] > until ? [] : [[price, x[i]]])).sort(byPrice));
  const points = series.flat().sort(byPrice);
  if (!points.length) {
    const none = { text: "No prices yet", xref: "paper", yref: "paper", x: 0.3, y: 0.82, showarrow: false, font: { size: 16 } };
    return { "yaxis.range": [0, 100], annotations: [none] };
  }
  const at = (share, among = points) => among[Math.round(share * (among.length - 1))];
  const [usualLow, usualHigh] = [Math.min(at(0.15)[0], 0), Math.max(at(0.85)[0], 0)];
  // What one series holds for hours, such as a tariff's peak, is no spike.
  const lasting = Math.max(...series.map((one) => at(0.85, one)?.[0] ?? 0));
  const room = Math.max(2 * (usualHigh - usualLow), 1.5 * lasting - usualHigh) || Infinity;
  const annotations = [];
  const reach = ([price, x], usual, way) => {
    if (way * (price - usual) <= 1.25 * room) return price;
    const digits = { maximumFractionDigits: Math.abs(price) < 100 ? 2 : 0 };
    const text = `${way > 0 ? "▲" : "▼"} ${price.toLocaleString("en", digits)}`;
    annotations.push({
      text, x, y: usual + way * room, yanchor: way > 0 ? "top" : "bottom",
      showarrow: false, bgcolor: colour("card"), font: { color: colour("ink") },
    });
    return usual + way * room;
  };
  const [low, high] = [Math.min(reach(at(0), usualLow, -1), 0), Math.max(reach(at(1), usualHigh, 1), 0)];
  const margin = 0.04 * (high - low) || 1;
  return { "yaxis.range": [low - margin, high + margin], annotations };
}

// Prices are per MWh, and are shown times `price_scale`. A series that is absent is not drawn.
function drawDispatch(element, legend, data, xaxis = {}) {
  const x = data.power_kw.map((_, i) => wallTime(data, data.start + 300 * i));
  const scale = data.price_scale ?? 1;
  const line = (name, y, yaxis, tint, style = {}) => ({
    name, x, y, yaxis, mode: "lines", yhoverformat: data.rating_kw < 50 && yaxis !== "y3" ? ",.2f" : ",.1f",
    line: { color: colour(tint), width: 1.4, shape: "hv", ...style },
  });
  const area = (name, y, yaxis, tint, opacity = "") => ({
    ...line(name, y, yaxis, tint, { width: 0 }), fill: "tozeroy", fillcolor: colour(tint) + opacity,
  });
  const price = (name, y, tint, style) => ({
    ...line(name, y?.map((each) => each && each * scale), "y", tint, style), yhoverformat: scale < 1 ? ",.3f" : ",.1f",
  });
  const side = (keep) => data.power_kw.map((kw) => keep(kw ?? 0, 0));
  const isKnown = (trace) => trace.y?.some((value) => value !== null);
  const prices = [
    price("Day-ahead", data.day_ahead, "ahead"),
    price("Charge below", data.charge_below, "charge", { width: 1 }),
    price("Discharge above", data.discharge_above, "discharge", { width: 1 }),
    data.import_price ? price("Market", data.real_time, "ahead", { width: 1, dash: "dot" }) : price("Real-time", data.real_time, "ink"),
    price("Export price", data.export_price, "good"),
    price("Import price", data.import_price, "ink"),
  ].filter(isKnown);
  const meter = [
    area("Solar", data.solar_kw, "y4", "sun", "99"),
    line("Grid", data.grid_kw, "y4", "grid"),
    line("Load", data.load_kw, "y4", "bad"),
  ].filter(isKnown);
  const traces = [
    ...prices,
    ...meter,
    area("Discharge", side(Math.max), "y2", "discharge"),
    area("Charge", side(Math.min), "y2", "charge"),
    line("SoC", data.soc_percent, "y3", "soc", { shape: "linear", width: 1.8 }),
  ];
  const axis = (text, domain, more) => ({
    title: { text, standoff: 4 }, domain, fixedrange: true, gridcolor: colour("line"), zerolinecolor: colour("line"), ...more,
  });
  const rows = meter.length ? [[0.64, 1], [0.18, 0.33], [0, 0.14]] : [[0.48, 1], [0.24, 0.43], [0, 0.19]];
  const fitted = fitPrices(prices, [x[0], x.at(-1)]);
  const now = data.now && wallTime(data, data.now);
  const layout = {
    ...plainLayout(),
    height: (element.clientWidth < 600 ? 420 : 480) + (meter.length ? 160 : 0),
    margin: { l: 58, r: 12, t: 8, b: 42 },
    hovermode: "x unified",
    hoversubplots: "axis",
    xaxis: { type: "date", anchor: "y3", gridcolor: colour("line"), range: [x[0], x.at(-1)], ...xaxis },
    yaxis: axis(plainText(data.price_label ?? "$/MWh"), rows[0], { range: fitted["yaxis.range"] }),
    yaxis2: axis("Battery, kW", rows[1], { range: [-1.1 * data.rating_kw, 1.1 * data.rating_kw] }),
    yaxis3: axis("SoC, %", rows[2], { range: [-4, 104], dtick: 50 }),
    ...(meter.length && { yaxis4: axis("Site, kW", [0.37, 0.6]) }),
    shapes: now ? [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: colour("faint"), width: 1, dash: "dot" } }] : [],
    annotations: fitted.annotations,
  };
  legend.replaceChildren(...[...prices.toReversed(), ...meter.toReversed()].map((trace) => {
    const entry = document.createElement("span");
    entry.append(document.createElement("i"), trace.name);
    entry.firstChild.style.color = trace.line.color;
    if (trace.line.dash) entry.firstChild.style.borderTopStyle = "dotted";
    return entry;
  }));
  return Plotly.react(element, traces, layout, plotOptions).then(() => x);
}
