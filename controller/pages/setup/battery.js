// Step 2: the battery, and what commands it.

import { look, way } from "./connect.js";
import { card, doubt, faint, field, fill, h, labelled, onward, radios, select, smallUnit, wrong } from "./parts.js";
import { answer, change, store, value, without } from "./store.js";

function make() {
  const node = card("Inverter", faint("Looking…")), { makes } = store.choices;
  const draw = (found) => {
    const chosen = value("inverter.recipe"), names = Object.entries(makes);
    const choose = (name) => {
      const entities = Object.keys(found[name] ?? {}).length ? found[name] : null;
      change({ "inverter.recipe": name || null, "inverter.entities": entities });
      draw(found);
    };
    const own = chosen && !makes[chosen] ? [[chosen, "Your own recipe"]] : [];
    fill(node, h("h2", "Inverter"),
      labelled("Make", select([["", "Another, or none yet"], ...names, ...own], chosen, choose)),
      !chosen ? faint("Shadow mode needs none. To go live, another make needs a recipe of its own: see the manual.")
        : chosen in found ? h("p.good", `${makes[chosen]}'s controls were found.`)
        : makes[chosen] && doubt(`${makes[chosen]}'s controls were not all found. Some integrations hide them until they are enabled. Shadow mode does not need them.`));
  };
  look().then((seen) => draw(seen.makes), (error) => node.append(wrong(error.message)));
  return node;
}

function command() {
  if (value("outputs")) {
    return card("Inverter", h("p", "It will be commanded on ", h("b", value("outputs").map((it) => it.topic).join(", "))));
  }
  const chosen = answer("command") ?? (value("output.topic") ? "bare" : "standard");
  const choice = (name, label, options) =>
    labelled(label, select(options, value(name) ?? options[0][0], (it) => change({ [name]: it })));
  return card("What your gateway obeys",
    radios([
      ["standard", "The standard setpoint", "JSON on bess/NAME/setpoint, with an expiry."],
      ["bare", "A bare number", "On a topic of your choice."],
    ], chosen, (it) => change(without("output."), { command: it })),
    chosen === "bare" && [
      field("output.topic", "Topic", { type: "text", required: true }),
      h(".row", choice("output.unit", "Unit", ["kW", "W", "MW"].map((it) => [it, it])),
        choice("output.positive", "Positive is", [["discharge", "Discharge"], ["charge", "Charge"]])),
    ]);
}

export function battery() {
  const { unit, per } = smallUnit(), hasSides = value("battery.charge_power_kw") && value("battery.discharge_power_kw");
  const kw = { unit: "kW", min: 0 };
  return [
    h("h2", "Battery and inverter"),
    h("p.intro", "From its label, or its data sheet."),
    card("Battery",
      h(".row", field("battery.energy_kwh", "Capacity", { unit: "kWh", min: 0.01, required: true }),
        field("battery.power_kw", "Power", { ...kw, min: 0.01, required: !hasSides })),
      field("battery.soc_min_percent", "Never go below", { unit: "%", min: 0, max: 98, hint: "No lower than the inverter's own reserve." }),
      value("grid.behind_meter") && field("grid.export_limit_kw", "Export limit", { ...kw, placeholder: "None", hint: "From your connection agreement." }),
      field("site.name", "Name of this site", { type: "text", maxlength: 100 }),
      h("details.stack", h("summary", "Losses, wear and other limits"),
        h(".row", field("battery.efficiency", "Efficiency, one way", { unit: "%", per: 100, min: 10, max: 100 }),
          field("battery.discharge_cost_per_mwh", "Wear", { unit, per: per / 1000, min: 0 })),
        faint("It trades only when the gain is more than the losses and the wear."),
        h(".row", field("grid.import_limit_kw", "Import limit", { ...kw, placeholder: "None" }),
          field("grid.inverter_limit_kw", "Shared with solar", { ...kw, placeholder: "No" })),
        field("battery.cycles_per_year", "Cycles a year that the warranty allows", { min: 1, placeholder: "No limit" }))),
    way() === "mqtt" ? command() : make(),
    onward("tariff", /^(battery|grid|inverter|output|site\.name|an input|the \w+ recipe)/),
  ];
}
