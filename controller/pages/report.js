"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const chart = document.getElementById("chart");
const moneyAxis = {
  tickprefix: plainText(report.currency), hoverformat: ",.2f",
  gridcolor: colour("line"), zerolinecolor: colour("line"), fixedrange: true, automargin: true,
};

Plotly.newPlot("totals", [{
  type: "bar", orientation: "h", hoverinfo: "skip",
  y: report.totals.map(([name]) => name),
  x: report.totals.map(([, profit]) => profit),
  text: report.totals.map(([, , shown]) => plainText(shown)),
  marker: { color: ["line", "soc", "ahead", "warn"].map(colour) },
}], {
  ...plainLayout(), height: 36 * report.totals.length, margin: { l: 10, r: 12, t: 0, b: 4 },
  xaxis: { visible: false, fixedrange: true },
  yaxis: { autorange: "reversed", automargin: true, fixedrange: true, ticksuffix: " " },
}, plotOptions);

Plotly.newPlot("months", report.months.map(([name, months], i) => ({
  type: "bar", name, x: Object.keys(months), y: Object.values(months), marker: { color: colour(i ? "ahead" : "soc") },
})), {
  ...plainLayout(), height: 240, margin: { l: 10, r: 12, t: 0, b: 10 }, hovermode: "x unified",
  showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" },
  xaxis: { type: "category", fixedrange: true, automargin: true }, yaxis: moneyAxis,
}, plotOptions);

drawDispatch(chart, document.getElementById("legend"), report.chart).then((times) => {
  const show = (from, until) => Plotly.relayout(chart, { "xaxis.range": [from, until] });
  const showDay = (day) => show(`${day} 00:00:00`, `${day} 23:59:59`);

  chart.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && Plotly.relayout(chart, fitPrices(chart.data, chart.layout.xaxis.range)));
  document.getElementById("whole").onclick = () => show(times[0], times.at(-1));
  for (const button of document.querySelectorAll("[data-day]")) {
    button.onclick = () => showDay(button.dataset.day).then(() => chart.scrollIntoView({ behavior: "smooth", block: "center" }));
  }
  showDay(report.best_day);
});
