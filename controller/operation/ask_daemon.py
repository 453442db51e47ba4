"""Asks a running daemon for its status."""

import json
import urllib.request
from http.client import HTTPException
from typing import Any

from controller.errors import UserError
from controller.money import Money
from controller.settings.site import Settings

_FLOWS = ("load", "solar", "grid")


def fetch_status(settings: Settings) -> dict[str, Any]:
    url = settings.http.url
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"{url}status.json", timeout=5) as response:
            state: dict[str, Any] = json.load(response)
        name = state["site"]
    except (OSError, HTTPException, ValueError, KeyError, TypeError) as error:
        cause = getattr(error, "reason", error)
        raise UserError(f"no daemon answers at {url} ({cause}): is it running?") from None
    if name != settings.site.name:
        raise UserError(
            f"the daemon at {url} is {name!r}, not {settings.site.name!r}: see http.port"
        )
    return state


def _order(override: dict[str, Any]) -> str:
    if "soc_percent" in override:
        return f"a reserve of {override['soc_percent']:g} % from {override['by']}"
    return "self-consumption" if "mode" in override else f"{override['power_kw']:,g} kW"


def summarise(state: dict[str, Any]) -> str:
    soc, plan, override = state["soc_percent"], state["plan"], state["override"]
    cycles_left, money = state["warranty_cycles_left"], Money(state.get("currency", "$"))
    measured_kw, outlook = state.get("measured_power_kw"), state.get("outlook")
    flows = [
        f"{it} {state[f'{it}_kw']:z,.2f} kW" for it in _FLOWS if state.get(f"{it}_kw") is not None
    ]
    rows = {
        "Setpoint": f"{state['power_kw']:,.1f} kW ({state['reason']})",
        "Measured": measured_kw is not None and f"{measured_kw:z,.1f} kW",
        "SoC": "unknown" if soc is None else f"{soc:.1f} %",
        "Meter": ", ".join(flows),
        "Outlook": outlook and outlook["summary"],
        "Override": override and f"{_order(override)} until {override['until']}",
        "Demand": "; ".join(
            f"{it['window']}: {it['peak_kw']:,.1f} kW this month, kept to {it['level_kw']:,.1f}"
            for it in state.get("demand", ())
        ),
        "Plan": f"{plan['model']}, until {plan['until']}" if plan else "none",
        "Model": state.get("correction_note"),
        "Forecast": (state.get("price_forecast") or {}).get("note"),
        "Today": _totals(state["today"], money),
        "30 days": _totals(state["last_30_days"], money),
        "In all": "all_time" in state and _totals(state["all_time"], money),
        "Warranty": cycles_left is not None and f"{cycles_left:,.1f} cycles left",
    }
    return "\n".join(
        [
            f"{state['site']}{' (shadow mode)' if state['shadow'] else ''}: {state['health']}",
            state["explanation"],
            *(f"  {name:<9} {text}" for name, text in rows.items() if text),
            *(f"  Problem   {text}" for text in state["problems"].values()),
        ]
    )


def _totals(totals: dict[str, float], money: Money) -> str:
    return f"{money.amount(totals['profit'], 2)}, {totals['cycles']:.2f} cycles"
