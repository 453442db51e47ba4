// Prices, power and SoC on one time axis. The status page and the report both draw it.
"use strict";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

// Plotly is given sizes and colours as they stand, so `draw` is called again when they change.
function keepDrawn(element, draw) {
  let width = 0;
  new ResizeObserver(() => width !== element.clientWidth && (width = element.clientWidth) && draw()).observe(element);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
}

// Nothing is dragged unless the layout says so, which leaves a swipe to scroll the page.
function plot(element, traces, layout) {
  return Plotly.react(element, traces, {
    width: element.clientWidth,
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("faint"), family: "system-ui, sans-serif", size: 12 },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") }, namelength: -1 },
    hovermode: "x unified",
    showlegend: false,
    dragmode: false,
    ...layout,
  }, { displayModeBar: false, showTips: false, doubleClick: false });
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
  const series = traces.map(({ x, y }) => y.flatMap((price, i) => (price === null || x[i] < from || x[i] > until ? [] : [[price, x[i]]])).sort(byPrice));
  const points = series.flat().sort(byPrice);
  if (!points.length) {
    const none = { text: "No prices yet", xref: "paper", yref: "y domain", x: 0.5, y: 0.5, showarrow: false };
    return { range: [0, 100], annotations: [none] };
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
  return { range: [low - margin, high + margin], annotations };
}

// `data` is the past, and `ahead` the outlook's intervals. Prices are per MWh, and are shown times
// `price_scale`. A series that is absent is not drawn, and where a value is unknown none is shown.
function drawDispatch(element, data, { ahead = [], range, thresholds = false, zooms = false } = {}) {
  const past = data.power_kw.map((_, i) => wallTime(data, data.start + 300 * i));
  const future = ahead.map((each) => wallTime(data, Date.parse(each.interval_start) / 1000));
  const next = (key) => ahead.map((each) => each[key] ?? null);
  const scale = data.price_scale, kw = data.rating_kw < 50 ? ",.2f" : ",.0f";
  const formats = { y: scale < 1 ? ",.3f" : ",.1f", y2: kw, y3: ".0f", y4: kw };
  const line = (name, x, y, yaxis, tint, style = {}) => ({
    name, x, y, yaxis, mode: "lines", yhoverformat: formats[yaxis],
    line: { color: colour(tint), width: 1.5, shape: "hv", ...style },
  });
  const area = (name, x, y, yaxis, tint, opacity) => ({
    ...line(name, x, y?.map((value) => value ?? 0), yaxis, tint, { width: 0 }), fill: "tozeroy", fillcolor: colour(tint) + opacity, hoverinfo: "skip",
  });
  const unseen = (...series) => ({ ...line(...series, { width: 0 }), isUnseen: true });
  const price = (name, x, y, tint, style) => line(name, x, y?.map((each) => each && each * scale), "y", tint, style);
  const isKnown = (trace) => trace.y?.some((value) => value !== null);
  const expected = { dash: "dot" }, isBilled = Boolean(data.import_price);
  const prices = [
    ...(isBilled ? [
      price("Import", past, data.import_price, "ink"),
      price("Export", past, data.export_price, "good"),
      price("Likely import", future, next("import_price_per_mwh"), "ink", expected),
      price("Likely export", future, next("export_price_per_mwh"), "good", expected),
    ] : [
      price("Price", past, data.real_time, "ink"),
      price("Day-ahead", past, data.day_ahead, "ahead"),
      price("Likely price", future, next("price_per_mwh"), "ink", expected),
    ]),
    price("Buy below", past, thresholds ? data.charge_below : [], "charge", { width: 1 }),
    price("Sell above", past, thresholds ? data.discharge_above : [], "discharge", { width: 1 }),
  ].filter(isKnown);
  const meter = [[past, (key) => data[key], "", "88"], [future, next, "Likely ", "44"]].flatMap(([x, get, likely, opacity]) => {
    const named = (name) => (likely ? likely + name.toLowerCase() : name);
    return isKnown({ y: get("load_kw") }) ? [
      ...(get("solar_kw").some(Boolean) ? [
        area("Solar", x, get("solar_kw"), "y4", "sun", opacity),
        unseen(named("Solar"), x, get("solar_kw"), "y4", "sun"),
      ] : []),
      line(named("Load"), x, get("load_kw"), "y4", "grid", likely ? expected : {}),
      line("Grid", x, likely ? [] : get("grid_kw"), "y4", "ahead", { width: 1 }),
    ] : [];
  });
  const power = [[past, data.power_kw, "Battery power", ""], [future, next("power_kw"), "Likely power", "77"]].flatMap(([x, y, name, opacity]) => [
    area("Charging", x, y.map((each) => Math.min(each, 0)), "y2", "charge", opacity),
    area("Discharging", x, y.map((each) => Math.max(each, 0)), "y2", "discharge", opacity),
    unseen(name, x, y, "y2", "ahead"),
  ]);
  const smooth = { shape: "linear", width: 2.2 };
  const soc = [
    line("At least", future, next("soc_low_percent"), "y3", "soc", { ...smooth, width: 0 }),
    { ...line("At most", future, next("soc_high_percent"), "y3", "soc", { ...smooth, width: 0 }), fill: "tonexty", fillcolor: `${colour("soc")}30` },
    line("Likely charge", future, next("soc_percent"), "y3", "soc", { ...smooth, ...expected }),
    line("Charge", past, data.soc_percent, "y3", "soc", smooth),
  ];

  const traces = [...soc, ...power, ...prices, ...meter].filter(isKnown);
  // Each panel's title is its legend too.
  const key = (axis) => traces
    .filter((it) => it.yaxis === `y${axis}` && it.x === past && axis !== "3" && !it.isUnseen)
    .map((it) => `  <span style="color:${it.line.color}">●</span> ${it.name}`).join("");

  range ??= [past[0], future.at(-1) ?? past.at(-1)];
  const fitted = fitPrices(prices, range);
  const panels = [
    ["3", "Charge, %", 110, { range: [-4, 104], dtick: 50 }],
    ["2", "Battery, kW", 80, { range: [-1.1 * data.rating_kw, 1.1 * data.rating_kw] }],
    ["", plainText(data.price_label), 120, { range: fitted.range }],
    ...(meter.length ? [["4", "Site, kW", 90, { rangemode: "tozero" }]] : []),
  ];
  const gap = 28, tall = element.clientWidth < 600 ? 1 : 1.2;
  const height = panels.reduce((sum, panel) => sum + gap + tall * panel[2], 0);
  const now = data.now && wallTime(data, data.now);
  const layout = {
    height: height + 40,
    margin: { l: 44, r: 8, t: 0, b: 40 },
    hoversubplots: "axis",
    dragmode: zooms && "zoom",
    xaxis: {
      type: "date", anchor: `y${panels.at(-1)[0]}`, range, fixedrange: !zooms, gridcolor: colour("line"), tickangle: 0,
      nticks: Math.round(element.clientWidth / 60), hoverformat: "%a %-d %b, %H:%M", spikecolor: colour("faint"), spikethickness: 1,
      tickformatstops: [{ dtickrange: [null, 86399999], value: "%H:%M\n%a %-d" }, { dtickrange: [86400000, null], value: "%-d %b\n%Y" }],
    },
    shapes: now ? [{ type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1 - gap / height, line: { color: colour("faint"), width: 1 } }] : [],
    annotations: fitted.annotations,
  };
  if (now) layout.annotations.push({ text: "Now", x: now, yref: "paper", y: 1 - gap / height, yanchor: "bottom", showarrow: false });
  let top = 1;
  for (const [axis, text, size, more] of panels) {
    const domain = [Math.max(top - (gap + tall * size) / height, 0), top - gap / height];
    // Plotly rounds its step up, so with fewer ticks zero could be the only one.
    layout[`yaxis${axis}`] = { domain, nticks: 5, fixedrange: true, gridcolor: colour("line"), zerolinecolor: colour("line"), ...more };
    layout.annotations.push({
      text: `<b>${text}</b>${key(axis)}`, xref: "paper", yref: "paper", x: 0, y: domain[1], xanchor: "left", yanchor: "bottom", xshift: -38, yshift: 3,
      showarrow: false, font: { size: element.clientWidth < 600 ? 11 : 12 },
    });
    top = domain[0];
  }
  // An axis with nothing on it would not be drawn.
  const frames = panels.map(([axis]) => ({ x: [], y: [], yaxis: `y${axis}` }));
  return plot(element, [...frames, ...traces], layout);
}
