"""The setpoint, as it goes out."""

import json

from controller.policy.decide import Decision, Reason
from controller.settings.site import Settings
from controller.timegrid import INTERVAL_S, interval_at, iso

_PER_KW = {"W": 1000, "kW": 1, "MW": 0.001}


def setpoints(decision: Decision, settings: Settings) -> dict[str, str]:
    """The payload for each topic that carries one."""
    zone, choice = settings.zone, decision.choice
    interval = interval_at(decision.at)
    body = {
        "interval_start": iso(interval * INTERVAL_S, zone),
        "power_kw": decision.power_kw,
        "valid_until": iso(decision.valid_until, zone, "milliseconds"),
        "reason": decision.reason,
        "time": iso(decision.at, zone, "milliseconds"),
        "price_per_mwh": choice.price if choice and choice.interval == interval else None,
        "soc_percent": decision.soc_percent,
        "limited_by": decision.limited_by,
    }
    payloads = {settings.own_topic("setpoint"): json.dumps(body)}
    if (output := settings.output).topic and not settings.site.shadow:
        sign = 1 if output.positive == "discharge" else -1
        number = f"{decision.power_kw * sign * _PER_KW[output.unit] + 0.0:f}"
        payloads[output.topic] = number.rstrip("0").rstrip(".")
    return payloads


def offline(settings: Settings, now: float) -> Decision:
    return Decision(now, 0.0, Reason.OFFLINE, now + settings.control.setpoint_valid_s)
