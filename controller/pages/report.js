"use strict";

const report = JSON.parse(document.getElementById("data").textContent);
const chart = document.getElementById("chart");
const dollarAxis = { tickformat: "$,.0f", gridcolor: colour("line"), zerolinecolor: colour("line"), fixedrange: true, automargin: true };

Plotly.newPlot("totals", [{
  type: "bar", orientation: "h", hoverinfo: "skip", texttemplate: "%{x:$,.0f}",
  y: report.totals.map(([name]) => name),
  x: report.totals.map(([, profit]) => profit),
  marker: { color: ["line", "soc", "ahead"].map(colour) },
}], {
  ...plainLayout(), height: 110, margin: { l: 10, r: 12, t: 0, b: 4 },
  xaxis: { visible: false, fixedrange: true },
  yaxis: { autorange: "reversed", automargin: true, fixedrange: true, ticksuffix: " " },
}, plotOptions);

Plotly.newPlot("months", report.months.map(([name, months], i) => ({
  type: "bar", name, x: Object.keys(months), y: Object.values(months), marker: { color: colour(i ? "ahead" : "soc") },
})), {
  ...plainLayout(), height: 240, margin: { l: 10, r: 12, t: 0, b: 10 }, hovermode: "x unified",
  showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" },
  xaxis: { type: "category", fixedrange: true, automargin: true }, yaxis: dollarAxis,
}, plotOptions);

drawDispatch(chart, document.getElementById("legend"), report.chart).then((times) => {
  // One spike in the year must not flatten the days in view.
  function fitPrices() {
    const [from, until] = chart.layout.xaxis.range;
    let [low, high] = [0, 1];
    times.forEach((time, i) => {
      if (time < from || time > until) return;
      for (const prices of [report.chart.real_time, report.chart.day_ahead]) {
        [low, high] = [Math.min(low, prices[i]), Math.max(high, prices[i])];
      }
    });
    Plotly.relayout(chart, { "yaxis.range": [low - 0.03 * (high - low), high + 0.05 * (high - low)] });
  }
  const show = (from, until) => Plotly.relayout(chart, { "xaxis.range": [from, until] });
  const showDay = (day) => show(`${day} 00:00:00`, `${day} 23:59:59`);

  chart.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && fitPrices());
  document.getElementById("whole").onclick = () => show(times[0], times.at(-1));
  for (const button of document.querySelectorAll("[data-day]")) {
    button.onclick = () => showDay(button.dataset.day).then(() => chart.scrollIntoView({ behavior: "smooth", block: "center" }));
  }
  showDay(report.best_day);
});
