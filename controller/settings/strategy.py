"""Turns the settings into the plain values that the policy works with."""

from dataclasses import replace
from datetime import tzinfo

from controller.models.names import LEARNED
from controller.models.training import Fitting
from controller.policy.bids import Bidding
from controller.policy.decide import Hardware
from controller.policy.strategy import Strategy
from controller.policy.warranty import Warranty
from controller.settings.site import Settings
from controller.valuation.plan import Terms


def strategy_of(settings: Settings, zone: tzinfo | None = None) -> Strategy:
    battery, model, planning = settings.battery.build(), settings.model, settings.planning
    tariff = settings.tariff.build(settings.site.timezone or str(zone or settings.zone))
    warranty = None
    if cycles := settings.battery.cycles_per_year:
        month, day = map(int, settings.battery.warranty_year_starts.split("-"))
        warranty = Warranty(cycles * battery.energy_kwh, (month, day))
    return Strategy(
        zone or settings.zone,
        Terms(
            battery,
            planning.soc_segments,
            planning.method,
            planning.final_soc_percent,
            settings.market.late_prices and not tariff.is_fixed,
            tariff=tariff,
            connection=replace(settings.grid.build(), curtail_to_import=not tariff.has_demand),
            settles_day_ahead=settings.market.settles_on == "day_ahead",
            discharge_at_negative_price=settings.market.discharge_at_negative_price,
        ),
        Fitting(
            model.name or LEARNED,
            model.node_width,
            model.summer_days,
            model.training_days,
            model.refit_days,
        ),
        Bidding(
            settings.bids.segments, settings.bids.lead_minutes // 5, settings.limits.price_per_mwh
        ),
        warranty,
        settings.market.day_ahead,
        Hardware(settings.battery.min_power_kw, settings.battery.top_up),
        uses_forecasts=settings.market.price_forecasts,
    )
