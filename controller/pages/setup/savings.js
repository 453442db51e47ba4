// Step 4: a backtest on the site's own past.

import { button, card, doubt, faint, fill, go, h, legend, money, plot, redraw, repeat, smallUnit, updated, wrong } from "./parts.js";
import { act, isNew, Lost, value } from "./store.js";

function byMonth(months, isMetered) {
  const kinds = isMetered ? ["unaided", "ours"] : ["ours"], saved = (month, kind) => month.without - month[kind];
  const { node, x, y, mark } = plot("The saving in each month", months.flatMap((it) => kinds.map((kind) => saved(it, kind))), String);
  const slot = 1 / months.length, width = Math.min((x(slot) - x(0)) * 0.75 / kinds.length, 36);
  months.forEach((month, index) => {
    const name = new Date(month.day).toLocaleString("en", { month: "short", timeZone: "UTC" }), middle = (index + 0.5) * slot;
    kinds.forEach((kind, at) => {
      const ends = [y(0), y(saved(month, kind))];
      node.append(h(`rect.${kind}`, { x: x(middle) + (at - kinds.length / 2) * width, y: Math.min(...ends), width, height: Math.abs(ends[0] - ends[1]), rx: 2 }));
    });
    mark(middle, x(slot) - x(0) > 32 ? name : name[0]);
  });
  return card("Off each month's bill", faint(`In ${smallUnit().currency}, against no battery, and before wear.`),
    isMetered && legend([["ours", "This controller"], ["unaided", "The inverter by itself"]]), node);
}

function outcome(result) {
  const isMetered = value("grid.behind_meter"), digits = Math.abs(result.saving) < 100 ? 2 : 0;
  const [offBill, wear, unaided] = [result.saving + result.wear, result.wear, result.unaided_saving].map((it) => Number(it.toFixed(digits)));
  const gain = offBill - wear - unaided;
  const line = (text, amount, kind = "") => h(`tr${kind}`, h("td", text), h("td", money(amount, digits)));
  return [
    card(null,
      h("p.figure.large", money(Math.abs(gain), digits)),
      h("p", isMetered ? `${gain < 0 ? "less" : "more"} than the inverter would save by itself` : `of ${gain < 0 ? "loss" : "profit"}, after wear`),
      faint(`${result.period}. It knew only what could be known at each moment. Other years will differ.`),
      h("table", h("tbody", line("Off the bill, against no battery", offBill), line("Wear", -wear),
        isMetered && line("The inverter by itself, after its wear", -unaided), line(isMetered ? "What this adds" : "Profit", gain, ".sum"))),
      result.notes.map((it) => doubt(it))),
    byMonth(result.months, isMetered),
  ];
}

export function savings() {
  const [shown, files, bar, doing] = [h(""), h(""), h("progress", { max: 1, "aria-label": "Progress" }), h("p")];
  const again = async (body) => { await act("savings", { begin: true, ...body }); redraw(); };
  const picker = h("input", { type: "file", multiple: true, hidden: true }), said = wrong();
  picker.onchange = async () => {
    try {
      for (const file of picker.files) await act(`upload?name=${encodeURIComponent(file.name)}`, file);
      await again();
    } catch (error) {
      said.textContent = error.message;
    }
  };
  const main = button(isNew() ? "Skip" : "Done", () => go(isNew() ? "shadow" : "home"), ".main");
  repeat(shown, 0.7, async () => {
    try {
      let news = await act("savings");
      if (!news.basis) news = await act("savings", { begin: true });
      updated(files, news.files, () => news.files.length > 0 && [faint(news.files.join(", ")),
        button("Remove them", () => again({ remove_files: true }), ".plain")]);
      [bar.value, doing.textContent] = [news.share ?? 0, `${news.doing}…`];
      updated(shown, Boolean(news.doing), () => (news.doing ? card(null, doing, bar, faint("It takes a minute or a few. You may close this page meanwhile."))
        : news.result ? outcome(news.result) : card(null, doubt(news.error), h(".actions", button("Try again", again)))));
      if (news.result && isNew()) main.textContent = "Continue";
      return Boolean(news.doing);
    } catch (error) {
      if (error instanceof Lost) return true;
      fill(shown, card(null, wrong(error.message)));
      return false;
    }
  });
  return [
    h("h2", "What it would have saved"),
    h("p.intro", "Your own past, traded again with these settings."),
    shown,
    card("More history", faint("A meter file from your retailer or inverter, such as NEM12, or a file of past prices."), files, said, picker,
      h(".actions", button("Add files", () => picker.click()), button("Run again", again, ".plain"))),
    h(".onward", h(".actions", isNew() && button("Back", () => go("tariff"), ".plain"), main)),
  ];
}
