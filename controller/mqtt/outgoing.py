"""The setpoint, as it goes out: in the standard JSON, and in each gateway's own terms."""

import json
from typing import Any

from controller.policy.decide import Decision
from controller.settings.site import Settings
from controller.settings.template import fill
from controller.site.seam import IN_COMMAND
from controller.timegrid import INTERVAL_S, interval_at, iso


def setpoints(decision: Decision, settings: Settings) -> dict[str, str]:
    """The payload for each topic that carries one. The standard topic comes first."""
    body = _body(decision, settings)
    payloads = {settings.own_topic("setpoint"): json.dumps(body)}
    if settings.site.shadow or not (outputs := settings.all_outputs):
        return payloads
    power_kw = decision.power_kw
    values = body | {
        "abs_power_kw": abs(power_kw),
        "charge_kw": max(-power_kw, 0),
        "discharge_kw": max(power_kw, 0),
        "full_charge": int(decision.max_power_kw <= -settings.battery.build().charge_power_kw),
    }
    for output in outputs:
        if output.release is not None and decision.reason not in IN_COMMAND:
            payloads[output.topic] = output.release
        else:
            payloads[output.topic] = fill(output.payload[decision.mode], values, output.step)
    return payloads


def _body(decision: Decision, settings: Settings) -> dict[str, Any]:
    zone, choice = settings.zone, decision.choice
    interval = interval_at(decision.at)
    return {
        "interval_start": iso(interval * INTERVAL_S, zone),
        "power_kw": decision.power_kw,
        "valid_until": iso(decision.valid_until, zone, "milliseconds"),
        "reason": decision.reason,
        "time": iso(decision.at, zone, "milliseconds"),
        "price_per_mwh": choice.price if choice and choice.interval == interval else None,
        "soc_percent": decision.soc_percent,
        "limited_by": decision.limited_by,
        "mode": decision.mode,
        "min_power_kw": decision.min_power_kw,
        "max_power_kw": decision.max_power_kw,
        "grid_kw": decision.grid_kw,
        "export_limit_kw": decision.export_limit_kw,
        "solar_limit_kw": decision.solar_limit_kw,
    }
