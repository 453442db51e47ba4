"""The site's state as JSON, for the `status` topic, the page and `bess status`."""

from datetime import date
from typing import Any

from controller.daemon.reporting.health_checks import problems
from controller.explain import explain
from controller.models import forecast
from controller.pages import clock_changes
from controller.site.view import SiteView
from controller.timegrid import DAY, INTERVAL_H, INTERVAL_S, PER_DAY, PER_HOUR, day_of, iso


def status(site: SiteView) -> dict[str, Any]:
    now, zone, clock = site.now, site.settings.zone, site.settings.clock
    decision, found = site.decision, problems(site)
    plan, model, override = site.plan_in_use, site.model, site.override
    today, prices = day_of(site.interval, zone), site.prices
    is_fixed = site.strategy.terms.tariff.is_fixed
    shift = site.offer.shift if site.offer else None
    return {
        "site": site.settings.site.name,
        "time": iso(now, zone),
        "timezone": zone.key,
        "local_timezone": clock.key,
        "currency": site.settings.money.currency,
        "price_unit": site.settings.money.unit,
        "shadow": site.settings.site.shadow,
        "health": "degraded" if found else "ok",
        "problems": found,
        "power_kw": decision.power_kw,
        "measured_power_kw": None if site.settings.site.shadow else site.reported_kw,
        "mode": site.setpoint.mode,
        "min_power_kw": site.setpoint.min_power_kw,
        "max_power_kw": site.setpoint.max_power_kw,
        "reason": decision.reason,
        "limited_by": decision.limited_by,
        "explanation": explain(decision, site.settings),
        "soc_percent": decision.soc_percent,
        "price_per_mwh": site.real_time.get(site.interval) if is_fixed else site.price,
        "import_price_per_mwh": prices and prices.import_price,
        "export_price_per_mwh": prices and prices.export_price,
        "load_kw": site.flows and site.flows.load_kw,
        "solar_kw": site.flows and site.flows.solar_kw,
        "grid_kw": site.grid_kw,
        "charge_below_per_mwh": decision.charge_below,
        "discharge_above_per_mwh": decision.discharge_above,
        "correction_per_mwh": decision.correction_per_mwh,
        "correction_note": site.strategy.caveat(model, shift.completeness if shift else 1),
        "price_forecast": _price_forecast(site),
        "override": override and override.as_message(zone),
        "model": {
            "name": model.name,
            "trained_until": model.until and model.until.isoformat(),
            "days": round(model.days, 1),
        },
        "plan": plan
        and {
            "model": plan.request.model.name,
            "from": iso(plan.request.start * INTERVAL_S, zone),
            "until": iso(plan.request.end * INTERVAL_S, zone),
            "day_ahead": {day.isoformat(): source for day, source in plan.request.sources},
            "warranty_surcharge_per_mwh": plan.request.terms.surcharge_per_mwh,
        },
        "today": _totals(site, today, today),
        "last_30_days": _totals(site, today - 29 * DAY, today),
        "this_month": _totals(site, today.replace(day=1), today),
        "all_time": _totals(site, date.min, today),
        "outlook": site.outlook and outlook(site, PER_HOUR),
        "warranty_cycles_left": site.cycles_left,
        **_demand(site),
    }


def _demand(site: SiteView) -> dict[str, Any]:
    """For the month so far."""
    tariff, (own, alone, _) = site.strategy.terms.tariff, site.peaks
    today = day_of(site.interval, tariff.zone)
    levels_kw = dict(site.plan_in_use.request.levels_kw) if site.plan_in_use else {}
    charges = zip(
        tariff.on(today).demands,
        own.in_month(today),
        alone.in_month(today),
        own.defended(today, levels_kw),
        strict=True,
    )
    return {
        "demand_charge": round(own.charge(today), 2),
        "demand_charge_without_battery": round(alone.charge(today), 2),
        "demand": [
            {
                "window": str(demand.window),
                "peak_kw": round(peak_kw, 3),
                "peak_without_battery_kw": round(alone_kw, 3),
                "level_kw": round(level_kw, 3),
            }
            for demand, peak_kw, alone_kw, level_kw in charges
        ],
    }


def _price_forecast(site: SiteView) -> dict[str, Any] | None:
    plan, issue = site.plan_in_use, site.forecasts.latest(site.interval)
    if not (plan and issue and site.strategy.uses_forecasts):
        return None
    blend = plan.request.blend
    return {
        "known_from": iso(issue * INTERVAL_S, site.settings.zone),
        "trust": round(blend.trust, 2) if blend else 0.0,
        "note": forecast.caveat(site.forecasts, blend, site.interval),
    }


def outlook(site: SiteView, step: int = 1) -> dict[str, Any]:
    ahead, clock = site.outlook, site.settings.clock
    return {
        "summary": ahead and ahead.summary(site.interval, clock),
        "intervals": ahead.rows(site.interval, clock, step) if ahead else [],
    }


def _totals(site: SiteView, first: date, last: date) -> dict[str, float]:
    totals = site.totals(first, last)
    return {
        "profit": round(totals.profit, 2),
        "bill": round(totals.bill, 2),
        "bill_without_battery": round(totals.bill_without_battery, 2),
        "gain_over_self_consumption": round(totals.gain_over_self_consumption, 2),
        "hours_covered": round(totals.hours_covered, 2),
        "hours_without_price": round(totals.hours_without_price, 2),
        "hours_without_meter": round(totals.hours_without_meter, 2),
        "cycles": round(totals.discharged_kwh / site.strategy.terms.battery.energy_kwh, 3),
        "charged_kwh": round(totals.charged_kwh, 1),
        "discharged_kwh": round(totals.discharged_kwh, 1),
    }


def chart(site: SiteView) -> dict[str, Any]:
    """The past day, and the day-ahead prices of the coming half day."""
    now = site.interval
    span = range(now - PER_DAY, now + PER_DAY // 2)
    entries = [site.intervals.get(at) if at <= now else None for at in span]
    power = [entry and (entry.discharged_kwh - entry.charged_kwh) / INTERVAL_H for entry in entries]
    power[PER_DAY] = site.decision.power_kw
    terms, money = site.strategy.terms, site.settings.money
    series: dict[str, list[float | None]] = {}
    if not terms.tariff.is_market:
        series["import_price"] = [entry and entry.import_price for entry in entries]
        series["export_price"] = [entry and entry.export_price for entry in entries]
    if terms.connection.behind_meter:
        series["load_kw"] = [site.load_kw.get(at) for at in span]
        series["solar_kw"] = [site.solar_kw.get(at) for at in span]
        series["grid_kw"] = [
            it and (it.imported_kwh - it.exported_kwh) / INTERVAL_H for it in entries
        ]
        series["grid_kw"][PER_DAY] = site.grid_kw
    return series | {
        "has_market": not terms.tariff.is_fixed,
        "price_label": money.price_label,
        "price_scale": money.scale,
        "start": span.start * INTERVAL_S,
        "now": site.now,
        "offsets": clock_changes(span.start, span.stop, site.settings.clock),
        "rating_kw": site.strategy.terms.battery.rating_kw,
        "real_time": [site.real_time.get(at) if at <= now else None for at in span],
        "day_ahead": [site.day_ahead.get(at) for at in span],
        "charge_below": [entry and entry.charge_below for entry in entries],
        "discharge_above": [entry and entry.discharge_above for entry in entries],
        "power_kw": power,
        "soc_percent": [entry and entry.soc_percent for entry in entries],
    }
