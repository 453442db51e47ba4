// Draws whichever charts a report has.
"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const DAY_MS = 86_400_000;

// Each series is a name, its groups and its amounts. What is only a yardstick is grey.
function drawBars(element, series) {
  const tints = ["soc", "charge", "discharge", "grid", "sun", "bad"];
  const isRoomy = element.clientWidth / series.flatMap(([, groups]) => groups).length > 40;
  const digits = Math.max(...series.flatMap(([, , amounts]) => amounts.map(Math.abs))) < 50 ? 2 : 0;
  const traces = series.map(([name, x, y], i) => {
    const color = colour(["Self-consumption", "No model"].includes(name) ? "ahead" : tints[i % tints.length]);
    return {
      type: "bar", name, x, y, marker: { color },
      texttemplate: isRoomy ? `%{y:,.${digits}f}` : "", textposition: "outside", cliponaxis: false,
    };
  });
  plot(element, traces, {
    height: 300, margin: { l: 10, r: 8, t: 20, b: 10 }, barcornerradius: 3, bargap: 0.3,
    showlegend: true, legend: { orientation: "h", x: 0, y: 1.05, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    xaxis: { type: "category", fixedrange: true, automargin: true, showspikes: false },
    yaxis: {
      tickprefix: plainText(report.currency), tickformat: ",~f", hoverformat: ",.2f", fixedrange: true, automargin: true,
      gridcolor: colour("line"), zerolinecolor: colour("line"),
    },
  });
}

for (const name of ["months", "sizes"].filter(byId)) keepDrawn(byId(name), () => drawBars(byId(name), report[name]));

if (report.chart) {
  const chart = byId("chart");
  const moment = (wall) => Date.parse(`${wall.replace(" ", "T")}Z`);
  const wall = (ms) => new Date(ms).toISOString().slice(0, 19).replace("T", " ");
  const [first, last] = [0, report.chart.power_kw.length].map((i) => moment(wallTime(report.chart, report.chart.start + 300 * i)));
  let from = moment(`${report.best_day} 00:00`), length = DAY_MS;

  // A mouse can drag to zoom. A finger must be left to scroll, and has the buttons.
  const draw = () => drawDispatch(chart, report.chart, { range: [from, from + length].map(wall), zooms: matchMedia("(pointer: fine)").matches });
  const show = (start, span) => {
    length = Math.min(span, last - first);
    from = Math.max(first, Math.min(start, last - length));
    return draw();
  };
  keepDrawn(chart, async () => {
    await draw();
    chart.removeAllListeners("plotly_relayout");
    chart.on("plotly_relayout", () => {
      const [start, end] = chart.layout.xaxis.range.map(moment);
      show(start, end - start);
    });
  });
  byId("earlier").onclick = () => show(from - length, length);
  byId("later").onclick = () => show(from + length, length);
  for (const [name, days] of Object.entries({ day: 1, week: 7, whole: Infinity })) {
    byId(name).onclick = () => show(from - (from % DAY_MS), days * DAY_MS);
  }
  for (const button of document.querySelectorAll("[data-day]")) {
    button.onclick = () => show(moment(`${button.dataset.day} 00:00`), DAY_MS).then(() => chart.scrollIntoView({ behavior: "smooth", block: "center" }));
  }
}
