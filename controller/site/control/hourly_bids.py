"""Fixes each hour's bid when it falls due, and never changes it after."""

from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np

from controller.policy.bids import at_market_prices
from controller.policy.strategy import Strategy
from controller.policy.thresholds import Thresholds
from controller.site.books.ledger import Ledger
from controller.site.books.notes import Notes
from controller.site.inputs.prices import RecentPrices
from controller.timegrid import INTERVAL_S, PER_HOUR, day_of, interval_at, interval_on, iso
from controller.valuation.plan import Plan


class HourlyBids:
    def __init__(
        self, strategy: Strategy, notes: Notes, prices: RecentPrices, ledger: Ledger
    ) -> None:
        self._strategy, self._notes, self._prices, self._ledger = strategy, notes, prices, ledger
        self._hours: dict[int, dict[str, Any]] = {}
        match notes.kept("bids"):
            case {"hours": list(hours)}:
                for hour in hours:
                    start = datetime.fromisoformat(hour["hour_start"]).timestamp()
                    self._hours[interval_at(start)] = hour

    @property
    def hours(self) -> list[dict[str, Any]]:
        return [self._hours[start] for start in sorted(self._hours)]

    def update(self, plan: Plan | None, moment: float) -> None:
        """A bid whose moment was missed is fixed late, and shows it."""
        strategy, now = self._strategy, interval_at(moment)
        into_hour = (now - interval_on(day_of(now, strategy.zone), strategy.zone)) % PER_HOUR
        starts = range(now - into_hour, now + strategy.bidding.lead + 1, PER_HOUR)
        hours = {start: self._hours[start] for start in starts if start in self._hours}
        for start in starts[1:]:
            if start not in hours and plan and plan.covers(start):
                prices = self._prices.history(now).real_time
                bid = strategy.bid(plan, prices, self._ledger.discharged_kwh(), now, start)
                bid = at_market_prices(
                    bid, strategy.terms.tariff, start, strategy.bidding.highest_per_mwh
                )
                hours[start] = self._describe(start, bid, moment)
        if hours != self._hours:
            self._hours = hours
            self._notes.keep("bids", {"hours": self.hours})

    def _describe(self, start: int, bid: Thresholds, moment: float) -> dict[str, Any]:
        below, above = bid.charge_below, bid.discharge_above
        battery, zone = self._strategy.terms.battery, self._strategy.zone
        edges = np.linspace(battery.soc_min_percent, battery.soc_max_percent, len(below) + 1)
        return {
            "hour_start": iso(start * INTERVAL_S, zone),
            "fixed_at": iso(moment, zone),
            "segments": [
                {
                    "soc_from_percent": round(low, 3),
                    "soc_to_percent": round(high, 3),
                    "charge_below_per_mwh": round(buy, 2),
                    "discharge_above_per_mwh": round(sell, 2),
                }
                for (low, high), buy, sell in zip(
                    pairwise(edges.tolist()), below.tolist(), above.tolist(), strict=True
                )
            ],
        }
